// Small pieces that several views are made of.

import { h } from "./dom.js";
import { words } from "./format.js";

/** @import { Child } from "./dom.js" */
/** @typedef {"ok" | "wait" | "bad" | "ended" | "unknown" | "culprit"} Tone */

/**
 * Each colour has its sign, so that none speaks alone.
 * @type {Record<Tone, string>}
 */
export const signs = { ok: "●", wait: "‖", bad: "✕", ended: "■", unknown: "?", culprit: "▲" };

/**
 * @param {Tone} tone
 * @param {string} text
 */
export function badge(tone, text) {
  return h(`span.badge.${tone}`, {}, h("span", { "aria-hidden": "true" }, signs[tone]), words(text));
}

/**
 * @param {string} view
 * @param {string} [argument]
 * @param {Record<string, string> | URLSearchParams} [query]
 */
export function address(view, argument = "", query = {}) {
  const parameters = String(new URLSearchParams(query));
  return `#/${view}${argument && "/"}${encodeURIComponent(argument)}${parameters && "?"}${parameters}`;
}

/**
 * @param {string} reference
 * @param {Child} text
 */
export function nodeLink(reference, text) {
  return h("a", { href: address("node", reference) }, text);
}

/**
 * Always takes its place, so that what follows it is patched and not rebuilt when it appears.
 * @param {string} message
 */
export function problem(message) {
  return h("p.note.bad", { role: "alert", hidden: !message }, message);
}

/**
 * Stands in for an answer that has not come.
 * @param {{error: string}} feed
 * @param {string} doing
 */
export function pending(feed, doing) {
  return feed.error ? problem(feed.error) : h("p.empty", {}, doing);
}

/**
 * @param {string} title
 * @param {Child[]} content
 */
export function card(title, ...content) {
  return h("section.card", { "data-key": title }, h("h2", {}, title), content);
}

/**
 * A list of names and values, without those that have no value.
 * @param {[string, Child][]} pairs
 */
export function facts(pairs) {
  const known = pairs.filter(([, value]) => value || value === 0);
  return h("dl.facts", {}, known.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]));
}

/**
 * @param {string[]} headings
 * @param {Child[][]} rows
 */
export function table(headings, rows) {
  return h("table", {},
    h("thead", {}, h("tr", {}, headings.map((heading) => h("th", { scope: "col" }, heading)))),
    h("tbody", {}, rows.map((row) => h("tr", {}, row.map((cell) => h("td", {}, cell))))));
}

/**
 * @param {string} label
 * @param {string} name
 * @param {Record<string, string>} options their texts, by value
 * @param {string} chosen
 */
export function choice(label, name, options, chosen) {
  const entries = Object.entries({ ...(Object.hasOwn(options, chosen) ? {} : { [chosen]: chosen }), ...options });
  return h("label", {}, label,
    h("select", { name }, entries.map(([value, text]) => h("option", { value, selected: value === chosen }, text))));
}

/**
 * @param {string} label
 * @param {string} name
 * @param {URLSearchParams} query
 */
export function tick(label, name, query) {
  return h("label", {}, h("input", { type: "checkbox", name, value: "true", checked: query.get(name) === "true" }), label);
}

/**
 * Gives the fields of a form that are not empty.
 * @param {Event} event of the form
 */
export function fieldsOf(event) {
  event.preventDefault();
  const fields = new URLSearchParams();
  for (const [name, value] of new FormData(/** @type {HTMLFormElement} */ (event.currentTarget))) {
    if (value !== "") fields.append(name, String(value));
  }
  return fields;
}

/**
 * Makes a form's fields follow the address when that changes under them, as with the Back button.
 * @param {URLSearchParams} query
 */
export function syncForm(query) {
  for (const field of document.querySelectorAll("main form [name]")) {
    if (field instanceof HTMLInputElement && field.type === "checkbox") field.checked = query.get(field.name) === "true";
    else if (field instanceof HTMLInputElement || field instanceof HTMLSelectElement) field.value = query.get(field.name) ?? "";
  }
}
