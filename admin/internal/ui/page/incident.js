// One incident: its report, its timeline, and what an operator can do about it.

import { json, messageOf, request } from "./api.js";
import { attrList } from "./attrs.js";
import { h } from "./dom.js";
import { Feed } from "./feed.js";
import { clock, words } from "./format.js";
import { statusBadge } from "./incidents.js";
import { markdown } from "./markdown.js";
import { address, badge, card, choice, facts, fieldsOf, nodeLink, pending, problem } from "./parts.js";

/** @import { View } from "./feed.js" */
/** @typedef {[Incident, Paged<IncidentEvent>, Investigation]} Story */

/** @param {View} view */
export function incidentView(view) {
  const base = `v1/alerts/incidents/${encodeURIComponent(view.argument)}`;
  /** @type {Feed<Story>} */
  const feed = new Feed((signal) => Promise.all([
    json(base, { signal }), json(`${base}/events`, { signal }), json(`${base}/investigation`, { signal }),
  ]), 1500).serve(view);
  let refusal = "";

  /**
   * @param {string} action
   * @param {object} body
   */
  async function act(action, body) {
    refusal = await request(`${base}/${action}`, { body }).then(() => "", messageOf);
    feed.refresh();
    view.redraw();
  }

  /** @param {Event} event */
  function silence(event) {
    const fields = fieldsOf(event);
    act("silence", { until: fields.get("until"), reason: fields.get("reason") });
  }

  return () => {
    if (!feed.value) return [h("h1", {}, `Incident ${view.argument}`), pending(feed, "Loading…")];
    const [incident, events, report] = feed.value;
    return [
      h("p.trail", {}, h("a", { href: address("incidents") }, "incidents"), ` / ${incident.id}`),
      h("h1", {}, incident.summary || incident.rule_name),
      h("div.controls", {},
        statusBadge(incident.status),
        h("button.push", { onclick: () => act("ack", {}) }, "Acknowledge"),
        h("button", { onclick: () => act("resolve", {}) }, "Resolve"),
        h("button", { onclick: () => act("investigation", {}) }, "Investigate again")),
      problem(refusal || feed.error),
      h("div.columns", {},
        h("div", {}, drawReport(report)),
        h("div", {},
          card("Timeline", timeline(events.items)),
          card("Silence notifications", h("form.controls", { onsubmit: silence },
            choice("For", "until", { "30m": "30 min", "2h": "2 h", "8h": "8 h", "24h": "24 h" }, "2h"),
            h("input", { name: "reason", required: true, placeholder: "Reason", "aria-label": "Reason", size: 12 }),
            h("button", {}, "Silence"))),
          card("Alert", facts([
            ["Rule", incident.rule_name],
            ["Description", incident.description],
            ["Severity", incident.severity],
            ["Target", incident.target_name],
            ["Began", clock(incident.started_at)],
            ["Ended", incident.ended_at && clock(incident.ended_at)],
            ["Fired", `${incident.event_count} ×, last at ${clock(incident.last_fired_at)}`],
            ["Silenced until", incident.silenced_until && clock(incident.silenced_until)],
            ["Runbook", outsideLink(incident.runbook_url ?? "")],
            ...Object.entries(incident.labels ?? {}),
          ])))),
    ];
  };
}

/**
 * Whoever sends an alert chooses this text, so only a web address becomes a link.
 * @param {string} url
 */
function outsideLink(url) {
  return /^https?:\/\//.test(url) ? h("a", { href: url, rel: "noreferrer" }, url) : url;
}

/** @param {IncidentEvent[]} events */
function timeline(events) {
  return h("ol.timeline", {}, events.toSorted((a, b) => a.id - b.id).map((event) => h("li", {},
    h("time.dim", {}, clock(event.occurred_at)), " ", h("strong", {}, words(event.event_type)),
    h("div.dim", {}, event.reason || event.message))));
}

/** @param {Investigation} report */
function drawReport(report) {
  if (report.status === "pending" || report.status === "running" || report.queued) {
    return card("Report", h("p", { role: "status" }, badge("wait", "investigating")), h("progress", { "aria-label": "Investigating" }));
  }
  if (report.status !== "ready") {
    return card("Report", h("p", { role: "status" }, badge(report.status === "failed" ? "bad" : "unknown", report.status)), h("p", {}, report.status_reason));
  }
  const { reference, ...target } = report.pinpointed_target ?? {};
  const { evidence = [], suggested_actions: actions = [], related_alerts: related = [] } = report;
  return [
    card("Report",
      h("p", { role: "status" }, badge("ok", "ready"), h("span.dim", {},
        report.confidence !== undefined && ` confidence ${report.confidence.toFixed(2)}`,
        report.affected_window && ` · ${report.affected_window.split("/").map(clock).join(" to ")}`,
        report.salvaged && " · salvaged from an unfinished investigation",
        report.fallback && " · the model's answer could not be structured")),
      report.stale && h("p.note.wait", {}, "The incident has changed since this was written."),
      report.model_error && h("p.note.wait", {}, report.model_error),
      h("p.lead", {}, report.root_cause),
      h("div.mono", {}, attrList(target)),
      typeof reference === "string" && h("p", {}, nodeLink(reference, "Open the culprit"))),
    actions.length > 0 && card("Suggested actions", h("ol", {}, actions.map((action) => h("li", {},
      action.label, " ", ["high", "medium"].includes(action.danger) && badge("bad", `${action.danger} danger`),
      action.command && h("pre", {}, action.command))))),
    evidence.length > 0 && card("Evidence", h("ol", {}, evidence.map((step) => h("li", {}, h("code", {}, step.tool), " ", step.summary)))),
    report.findings_md && card("Findings", h("div.prose", {}, markdown(report.findings_md))),
    related.length > 0 && card("Related incidents", h("ul", {}, related.map((other) => h("li", {},
      h("a", { href: address("incidents", String(other.incident_id)) }, `${other.incident_id}: ${other.rule_name}`), " ", statusBadge(other.status))))),
  ];
}
