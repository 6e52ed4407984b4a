// The Markdown that reports are written in. A model's text may repeat what a job printed, so
// links, images and HTML stay as they were typed.

import { h } from "./dom.js";

/** @import { Child } from "./dom.js" */

const bullet = /^\s*[-*+]\s+/;
const numbered = /^\s*\d+[.)]\s+/;
const fence = /^\s*```/;
const heading = /^#{1,6}\s+/;
const tableRow = /^\s*\|/;

/** @param {string} text */
function inline(text) {
  return text.split(/(`[^`]+`|\*\*[^*]+\*\*)/).map((piece, i) => {
    if (i % 2 === 0) return piece;
    return piece.startsWith("`") ? h("code", {}, piece.slice(1, -1)) : h("strong", {}, piece.slice(2, -2));
  });
}

/**
 * @param {string} text
 * @returns {Child[]}
 */
export function markdown(text) {
  const lines = text.split(/\r?\n/);
  let next = 0;
  const takeWhile = (/** @type {(line: string) => boolean} */ belongs) => {
    const start = next;
    while (next < lines.length && belongs(lines[next])) next++;
    return lines.slice(start, next);
  };

  const blocks = [];
  while (next < lines.length) {
    const line = lines[next];
    const marker = [bullet, numbered].find((each) => each.test(line));
    if (line.trim() === "") {
      next++;
    } else if (fence.test(line)) {
      next++;
      blocks.push(h("pre", {}, takeWhile((each) => !fence.test(each)).join("\n")));
      next++;
    } else if (heading.test(line)) {
      blocks.push(h("h3", {}, inline(lines[next++].replace(heading, ""))));
    } else if (marker) {
      const items = takeWhile((each) => marker.test(each)).map((each) => h("li", {}, inline(each.replace(marker, ""))));
      blocks.push(marker === bullet ? h("ul", {}, items) : h("ol", { start: parseInt(line, 10) }, items));
    } else if (tableRow.test(line)) {
      blocks.push(h("pre", {}, takeWhile((each) => tableRow.test(each)).join("\n")));
    } else {
      const isProse = (/** @type {string} */ each) => each.trim() !== "" && ![bullet, numbered, fence, heading, tableRow].some((start) => start.test(each));
      blocks.push(h("p", {}, inline(takeWhile(isProse).join(" "))));
    }
  }
  return blocks;
}
