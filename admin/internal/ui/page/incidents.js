// The list of incidents.

import { json } from "./api.js";
import { h } from "./dom.js";
import { Feed } from "./feed.js";
import { clock, counted } from "./format.js";
import { address, badge, choice, fieldsOf, pending, problem, syncForm, table } from "./parts.js";

/** @import { View } from "./feed.js" */
/** @import { Tone } from "./parts.js" */

const pageSize = 50;

/** @type {Record<string, Tone>} */
const tones = { open: "bad", acknowledged: "wait", silenced: "ended", resolved: "ok" };

/** @param {string} status */
export function statusBadge(status) {
  return badge(tones[status] ?? "unknown", status);
}

/** @param {View} view */
export function incidentsView(view) {
  const { query } = view;
  const page = Number(query.get("page") ?? 1);
  const asked = new URLSearchParams([...query, ["page_size", String(pageSize)]]);
  /** @type {Feed<Paged<Incident>>} */
  const feed = new Feed((signal) => json(`v1/alerts/incidents?${asked}`, { signal }), 2000).serve(view);
  syncForm(query);

  /**
   * @param {number} number
   * @param {string} text
   */
  const pageLink = (number, text) =>
    h("a.button", { href: address("incidents", "", { ...Object.fromEntries(query), page: String(number) }) }, text);

  /** @param {Paged<Incident>} list */
  function drawList({ items, total }) {
    if (total === 0) return h("p.empty", {}, "No incidents. One opens by itself when a job stalls, a proc fails or a host is lost.");
    return [
      h("div.card", {}, table(["No.", "Status", "What happened", "Severity", "Began", "Last fired"], items.map((incident) => [
        incident.id,
        statusBadge(incident.status),
        [h("a", { href: address("incidents", String(incident.id)) }, incident.summary || incident.rule_name), h("div.dim", {}, incident.rule_name)],
        incident.severity,
        h("time", {}, clock(incident.started_at)),
        h("time", {}, clock(incident.last_fired_at)),
      ]))),
      h("div.controls", {},
        h("span.dim", {}, counted(total, "incident")),
        page > 1 && pageLink(page - 1, "Newer"),
        page * pageSize < total && pageLink(page + 1, "Older")),
    ];
  }

  const statuses = { "": "any", ...Object.fromEntries(Object.keys(tones).map((status) => [status, status])) };
  return () => [
    h("div.controls", {},
      h("h1", {}, "Incidents"),
      h("form.push", { onchange: (event) => (location.hash = address("incidents", "", fieldsOf(event))) },
        choice("Status", "status", statuses, query.get("status") ?? ""))),
    problem(feed.value ? feed.error : ""),
    feed.value ? drawList(feed.value) : pending(feed, "Loading…"),
  ];
}
