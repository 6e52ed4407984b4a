// Records a profile, and shows it in pprof's own views.

import { json, messageOf, request } from "./api.js";
import { h } from "./dom.js";
import { Feed } from "./feed.js";
import { counted } from "./format.js";
import { address, choice, fieldsOf, pending, problem, tick } from "./parts.js";

/** @import { View } from "./feed.js" */

const pprofViews = { flamegraph: "Flame graph", top: "Top", peek: "Callers" };

/** @param {View} view */
export function flameView(view) {
  return view.argument ? recorded(view) : recorder(view);
}

/** @param {View} view */
function recorder(view) {
  const { query, signal } = view;
  let error = "";
  /** @type {{began: number, seconds: number} | undefined} */
  let progress;

  /** @param {URLSearchParams} options */
  async function record(options) {
    if (progress) return;
    [progress, error] = [{ began: Date.now(), seconds: Number(options.get("seconds") ?? 10) }, ""];
    // Coming back to this address should offer a recording, not make one.
    history.replaceState(null, "", address("flame", "", options));
    const ticker = setInterval(view.redraw, 100);
    try {
      /** @type {KeptProfile} */
      const kept = await json(`v1/profile_views?${options}`, { signal, body: {} });
      location.hash = address("flame", kept.id);
    } catch (failure) {
      error = messageOf(failure);
    }
    clearInterval(ticker);
    progress = undefined;
    view.redraw();
  }

  if (query.has("start")) {
    query.delete("start");
    record(query);
  }
  return () => [
    h("h1", {}, "Flame graph"),
    h("form.card", { onsubmit: (event) => record(fieldsOf(event)) },
      h("p.dim", {}, "Samples the procs at the same time, and merges what it sees. Leaving this view ends the recording."),
      h("div.controls", {},
        h("label", {}, "Procs", h("input", { name: "proc", value: query.get("proc") ?? "", placeholder: "all, or rank3,node-b" })),
        h("label", {}, "Seconds", h("input", { name: "seconds", type: "number", min: 1, required: true, value: query.get("seconds") ?? 5 })),
        tick("Leave out sleeping threads", "active", query),
        tick("Native frames, which pause the job", "native", query),
        h("button.primary.push", {}, "Record"))),
    problem(error),
    progress && h("label.controls", {}, `Sampling for ${counted(progress.seconds, "second")}…`,
      h("progress", { max: progress.seconds * 1000, value: Date.now() - progress.began })),
  ];
}

/** @param {View} view */
function recorded(view) {
  const { argument: id, query, signal } = view;
  const base = `v1/profile_views/${encodeURIComponent(id)}`;
  const asked = query.get("view") ?? "";
  const name = Object.hasOwn(pprofViews, asked) ? asked : "flamegraph";
  const refinements = new URLSearchParams(query);
  refinements.delete("view");
  let error = "";

  /** @type {Feed<{html: string, kept: KeptProfile}>} */
  const feed = new Feed(async () => ({
    kept: await json(base, { signal }),
    html: await (await request(`${base}/${name}?${refinements}`, { signal })).text(),
  }), Infinity).serve(view);

  /**
   * @param {string} next
   * @param {URLSearchParams} parameters
   */
  const addressOf = (next, parameters) => address("flame", id, { ...Object.fromEntries(parameters), view: next });

  addEventListener("message", ({ source, data }) => {
    if (source !== document.querySelector("iframe")?.contentWindow) return;
    const parameters = new URLSearchParams(data.query);
    if (query.get("tagroot")) parameters.set("tagroot", query.get("tagroot") ?? "");
    location.hash = addressOf(Object.hasOwn(pprofViews, data.view) ? data.view : name, parameters);
  }, { signal });

  /** @param {Event} event */
  function split(event) {
    const parameters = new URLSearchParams(refinements);
    parameters.set("tagroot", fieldsOf(event).get("tagroot") ?? "");
    location.hash = addressOf(name, parameters);
  }

  // A plain link could not carry the token.
  async function download() {
    try {
      const href = URL.createObjectURL(await (await request(`${base}/download`, { signal })).blob());
      h("a", { href, download: "mesh.pb.gz" }).click();
      signal.addEventListener("abort", () => URL.revokeObjectURL(href));
    } catch (failure) {
      error = messageOf(failure);
      view.redraw();
    }
  }

  return () => {
    const missing = feed.value?.kept.missing ?? [];
    return [
      h("div.controls", {},
        h("h1", {}, "Profile"),
        h("span.tabs", {}, Object.entries(pprofViews).map(([each, text]) =>
          h("a", { href: addressOf(each, refinements), "aria-current": each === name && "page" }, text))),
        h("form.push", { onchange: split },
          choice("Split by", "tagroot", { "": "nothing", host: "host", proc: "proc", thread: "thread" }, query.get("tagroot") ?? "")),
        h("button", { onclick: download }, "Download"),
        h("a.button", { href: address("flame") }, "Record another")),
      problem(error),
      missing.length > 0 && h("details.note.wait", { open: missing.length <= 3 },
        h("summary", {}, `No samples from ${counted(missing.length, "source")}`), missing.map((line) => h("div", {}, line))),
      !feed.value ? pending(feed, "Drawing…") : h("iframe.pprof", {
        title: "pprof", src: `sandbox.html?${refinements}`, "data-key": `${name}?${refinements}`,
        onload: (event) => {
          if (handedOver.has(event.target)) return;
          handedOver.add(event.target);
          event.target.contentWindow.postMessage(feed.value?.html, "*");
        },
      }),
    ];
  };
}

/** The frames that have their view. Writing it makes a frame load once more. */
const handedOver = new WeakSet();
