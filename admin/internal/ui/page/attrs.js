// What a node says of itself: its attrs and its last output.

import { h } from "./dom.js";
import { bytes, clock, duration, labelOf } from "./format.js";
import { card, facts, nodeLink } from "./parts.js";

const longestLine = 48;

/**
 * @param {string} name
 * @param {unknown} value
 */
function valueOf(name, value) {
  if (typeof value === "number" && name.endsWith("_bytes")) return `${value} (${bytes(value)})`;
  if (typeof value === "number" && name.endsWith("_ms")) return `${value} (${duration(value)})`;
  if (typeof value !== "string") {
    const line = JSON.stringify(value);
    return line.length <= longestLine ? line : h("details", {}, h("summary", {}, `${line.slice(0, longestLine / 2)}…`), JSON.stringify(value, null, 1));
  }
  if (name === "parent_proc") return nodeLink(value, labelOf(value));
  if (name.endsWith("_at") && !Number.isNaN(Date.parse(value))) return h("time", { datetime: value, title: value }, clock(value));
  return value || '""';
}

/** @param {Attrs} attrs */
export function attrList(attrs) {
  return facts(Object.entries(attrs).map(([name, value]) => [name, valueOf(name, value)]));
}

/**
 * @param {Attrs} attrs
 * @param {string[]} drawn the names of those that the view shows in its own way
 */
export function attrsCard(attrs, drawn = []) {
  const rest = Object.entries(attrs).filter(([name]) => !drawn.includes(name));
  return card("Attrs", rest.length > 0 ? h("div.mono", {}, attrList(Object.fromEntries(rest))) : h("p.dim", {}, "None."));
}

const colourCodes = /\x1b\[[0-9;?]*[A-Za-z]/g;

/**
 * A workload may publish anything as its flight recorder.
 * @param {string} recorder
 */
function linesOf(recorder) {
  try {
    return JSON.parse(recorder).map((/** @type {Attrs} */ event) => {
      const { message, ...others } = event.fields ?? {};
      const pairs = Object.entries(others).map(([name, value]) => `${name}=${JSON.stringify(value)}`);
      return [message ?? event.name, ...pairs].join(" ");
    }).join("\n");
  } catch {
    return recorder;
  }
}

/**
 * @param {string} title
 * @param {ActorFields | undefined} actor
 */
export function outputCard(title, actor) {
  const recorder = actor?.flight_recorder;
  if (!recorder) return card(title, h("p.dim", {}, "None was seen."));
  return card(title,
    recorder.includes('"target":"shared output"') && h("p.dim", {}, "Other procs write to the same output, so a line may be theirs."),
    h("div.output", { tabindex: 0, role: "group", "aria-label": title }, h("pre", {}, linesOf(recorder).replace(colourCodes, ""))));
}

/** @param {ActorFields | undefined} actor */
export function failureCard(actor) {
  const failure = actor?.failure_info;
  return failure && card(`Failed at ${clock(failure.occurred_at)}`, h("pre.note.bad", {}, failure.error_message));
}
