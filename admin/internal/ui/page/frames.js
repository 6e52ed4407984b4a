// Frames of a stack, with the user's own bright and those of libraries folded.

import { h } from "./dom.js";
import { baseName, counted } from "./format.js";

/**
 * @param {Frame} frame
 * @param {boolean} [parts] whether this is where its procs part from the others
 */
function frameLine(frame, parts) {
  const file = frame.is_library ? (frame.short_filename ?? baseName(frame.filename)) : frame.filename;
  const folder = file.slice(0, file.length - baseName(file).length);
  return h(frame.is_library ? "div.frame.library" : "div.frame", { title: frame.filename },
    h("strong", {}, frame.name), " ",
    h("span.dim", {}, folder), h("span", {}, baseName(file), frame.line > 0 && `:${frame.line}`),
    parts && [" ", h("span.parts", {}, "◀ parts here")]);
}

/**
 * @param {Frame[]} frames in the order in which they are shown
 * @param {{parts?: boolean, keep?: Frame}} options parts marks the first frame, and keep is never folded
 */
export function frameList(frames, { parts, keep }) {
  const folds = (/** @type {number} */ i) => frames[i]?.is_library && frames[i] !== keep && !(parts && i === 0);
  const lines = [];
  for (let start = 0, end = 1; start < frames.length; start = end++) {
    while (folds(start) && folds(end)) end++;
    lines.push(end - start === 1 ? frameLine(frames[start], parts && start === 0) : h("details.fold", {},
      h("summary", {}, counted(end - start, "library frame")),
      frames.slice(start, end).map((frame) => frameLine(frame))));
  }
  return h("div.frames", {}, lines);
}

/** @param {Dump} dump */
export function drawDump({ Ok: dump, Failed: failed, BinaryNotFound: missing }) {
  if (!dump) {
    return h("p.note.bad", {}, failed?.message ?? `py-spy was not found (${missing?.searched.join(", ")}): pip install py-spy on that host.`);
  }
  // The interpreter lists its newest thread first.
  const isMain = (/** @type {Thread} */ thread) => Number(thread.os_thread_id === dump.pid);
  const threads = dump.stack_traces.toReversed().sort((a, b) => isMain(b) - isMain(a));
  return [
    dump.warnings.map((warning) => h("p.note.wait", {}, warning)),
    threads.map((thread) => [
      h("h3", {},
        thread.thread_name ?? (isMain(thread) ? "MainThread" : `thread ${thread.os_thread_id ?? thread.thread_id}`),
        h("span.dim", {}, thread.active ? " active" : " idle", thread.owns_gil && ", holds the GIL")),
      frameList(thread.frames, { keep: thread.frames[0] }),
    ]),
  ];
}
