// One host, proc or actor.

import { json, resolve } from "./api.js";
import { attrsCard, failureCard, outputCard } from "./attrs.js";
import { h } from "./dom.js";
import { Feed } from "./feed.js";
import { bytes, clock, labelOf } from "./format.js";
import { drawDump } from "./frames.js";
import { States, diagnosisFeed, hasEnded, meshFeed, named, plainState, recentDiagnosis } from "./mesh.js";
import { address, badge, card, facts, nodeLink, pending, problem, table } from "./parts.js";
import { cpu, memory, plot } from "./plot.js";

/** @import { Child } from "./dom.js" */
/** @import { View } from "./feed.js" */
/** @import { State } from "./mesh.js" */

/**
 * @typedef {object} Family
 * @property {MeshNode} node
 * @property {MeshNode[]} above its containers, the host first
 * @property {MeshNode[]} below the first of its children
 * @property {MeshNode} [speaker] of a host: the actor whose output stands for it
 */

/** Each child costs a call at every update, so those beyond are only named. */
const detailedChildren = 32;

/**
 * @param {string} reference
 * @param {AbortSignal} signal
 * @returns {Promise<Family>}
 */
async function loadFamily(reference, signal) {
  const node = await resolve(reference, signal);
  const above = [];
  for (let parent = node.parent; parent && parent !== "root"; parent = above[0].parent) above.unshift(await resolve(parent, signal));
  // A child may end and be forgotten between the two calls.
  const answers = await Promise.allSettled(ownChildren(node).slice(0, detailedChildren).map((child) => resolve(child, signal)));
  const below = answers.flatMap((answer) => (answer.status === "fulfilled" ? [answer.value] : []));
  const main = node.properties.Host && (below.find((proc) => proc.properties.Proc?.state !== "exited") ?? below[0])?.children[0];
  return { node, above, below, speaker: main ? await resolve(main, signal) : undefined };
}

/** @param {MeshNode} node */
function ownChildren(node) {
  return node.children.filter((child) => !child.startsWith("service@") && !node.properties.Proc?.system_children.includes(child));
}

/** @param {MeshNode} node */
function nameOf({ identity, properties }) {
  return properties.Host?.name ?? properties.Proc?.proc_name ?? labelOf(identity);
}

/** @returns {(node: MeshNode) => State} */
function stateReader() {
  const mesh = meshFeed.value;
  const states = mesh && new States(mesh, recentDiagnosis());
  return ({ identity, properties: { Host: host, Proc: proc, Actor: actor } }) => {
    const known = mesh?.procs.get(identity);
    if (proc) return known && states ? states.ofProc(known) : plainState(proc);
    return named(host?.status ?? actor?.actor_status.split(":")[0] ?? "unknown");
  };
}

/** @param {View} view */
export function nodeView(view) {
  const feed = new Feed((signal) => loadFamily(view.argument, signal), 2000).serve(view);
  meshFeed.serve(view);
  diagnosisFeed.serve(view);
  /** @type {Feed<Dump> | undefined} */
  let dump;

  /**
   * @param {MeshNode} proc
   * @param {boolean} native
   */
  function takeDump(proc, native) {
    dump = new Feed((signal) => json(`v1/pyspy/${encodeURIComponent(proc.identity)}?native=${native}`, { signal }), Infinity).serve(view);
  }

  /** @param {MeshNode} subject a host or a proc */
  function buttons(subject) {
    const { Host: host, Proc: proc } = subject.properties;
    if (host ? host.status !== "alive" : !proc || hasEnded(proc)) return undefined;
    const picked = { proc: host?.name ?? subject.identity };
    return h("span.controls.push", {},
      host ? h("a.button.primary", { href: address("stacks", "", picked) }, "Dump stacks") : [
        h("button.primary", { onclick: () => takeDump(subject, false) }, "Dump stacks"),
        h("button", { onclick: () => takeDump(subject, true) }, "With native frames"),
      ],
      h("a.button", { href: address("flame", "", { ...picked, seconds: "3", start: "true" }) }, "Flame graph"));
  }

  return () => {
    const family = feed.value;
    if (!family) return [h("h1", {}, labelOf(view.argument)), pending(feed, "Asking its host…")];
    const { node, above } = family;
    const stateOf = stateReader();
    const { tone, text } = stateOf(node);
    const proc = [node, ...above].find((each) => each.properties.Proc);
    const history = proc?.properties.Proc?.attrs.history ?? [];
    return [
      h("p.trail", {}, h("a", { href: "#/" }, "mesh"), above.map((each) => [" / ", nodeLink(each.identity, nameOf(each))])),
      h("div.controls", {}, h("h1", {}, nameOf(node)), badge(tone, tone === "culprit" ? `culprit: ${text}` : text), buttons(proc ?? node)),
      problem(feed.error || (node.properties.Error?.message ?? "")),
      h("div.columns", {},
        h("div", {},
          h("div", {}, dump && card(dump.value ? `Stacks at ${clock(dump.at)}, innermost call first` : "Stacks",
            dump.value ? drawDump(dump.value) : pending(dump, "Reading…"))),
          history.length > 0 && card(proc === node ? "Recent use" : "Recent use of its proc", h("div.plots", {}, plot(history, cpu), plot(history, memory))),
          activity(family, stateOf)),
        h("div", {}, identity(node))),
    ];
  };
}

/**
 * @param {Family} family
 * @param {(node: MeshNode) => State} stateOf
 * @returns {Child}
 */
function activity({ node, below, speaker }, stateOf) {
  const row = (/** @type {MeshNode} */ child) => [nodeLink(child.identity, nameOf(child)), badge(stateOf(child).tone, stateOf(child).text)];
  const rest = ownChildren(node).slice(detailedChildren);
  const more = rest.length > 0 && h("p.links", {}, rest.map((child) => nodeLink(child, labelOf(child))));
  if (node.properties.Host) {
    const rows = below.map((child) => {
      const history = child.properties.Proc?.attrs.history ?? [];
      return [...row(child), child.properties.Proc?.pid, plot(history, cpu), plot(history, memory)];
    });
    return [
      card("Procs", rows.length > 0 ? table(["Name", "State", "Pid", "CPU", "Memory"], rows) : h("p.dim", {}, "None."), more),
      speaker && outputCard(`Last output of ${labelOf(speaker.parent ?? "")}`, speaker.properties.Actor),
    ];
  }
  const actor = node.properties.Actor ?? below.find((child) => labelOf(child.identity) === "main")?.properties.Actor;
  const handlers = node.properties.Actor?.execution?.active_handlers ?? [];
  return [
    failureCard(actor),
    handlers.length > 0 && card("Handlers in progress",
      table(["Handler", "Calls", "Since"], handlers.map((each) => [each.name, each.active_count, clock(each.oldest_since)]))),
    outputCard("Last output", actor),
    below.length > 0 && card("Actors", table(["Name", "State", "Type", "Messages", "Queue"], below.map((child) => {
      const fields = child.properties.Actor;
      return [...row(child), fields?.actor_type, fields?.messages_processed, fields?.queue_depth];
    })), more),
  ];
}

/**
 * @param {MeshNode} node
 * @returns {Child}
 */
function identity({ identity: reference, properties: { Host: host, Proc: proc, Actor: actor } }) {
  const agentSize = host?.memory.process_rss_bytes;
  return [
    card(host ? "Host" : proc ? "Proc" : "Actor", facts([
      ["Address", host?.addr],
      ["Agent's memory", agentSize ? bytes(agentSize) : ""],
      ["Pid", proc?.pid],
      ["Rank", proc?.rank],
      ["Process state", proc?.state],
      ["Command", proc?.command && h("code", {}, proc.command)],
      ["Type", actor?.actor_type],
      ["Status", actor?.actor_status],
      ["Created", actor?.created_at && clock(actor.created_at)],
      ["Messages", actor?.messages_processed],
      ["Queue", actor?.queue_depth],
      ["Last handler", actor?.last_message_handler],
      ["Reference", h("code", {}, reference)],
    ])),
    attrsCard((host ?? proc ?? actor)?.attrs ?? {}, proc ? ["history", "exception"] : []),
  ];
}
