// The origin's LIST syntax for segments: `4-6`, `0,3,6-8` or `4-`.

/** @import { Track } from "./api.js" */

/** The origin refuses a longer list. */
const MAX_ITEMS = 100_000;

/**
 * The segments of `track` that a list names. What is malformed is left for the origin to explain.
 * @param {string} list
 * @param {Track} track
 */
export function parseList(list, { first, count }) {
  const segments = [];
  for (const item of list.split(",")) {
    const [, start, dash, end] = /^\s*(\d+)\s*(-)?\s*(\d+)?\s*$/.exec(item) ?? [];
    const last = Math.min(Number(dash ? (end ?? Infinity) : start), first + count - 1);
    for (let at = Math.max(Number(start), first); at <= last && segments.length < MAX_ITEMS; at++) {
      segments.push(at);
    }
  }
  return segments;
}

/** The shortest list for a set of numbers. @param {Iterable<number>} numbers */
export function formatList(numbers) {
  const all = new Set(numbers);
  const starts = [...all].filter((at) => !all.has(at - 1)).sort((a, b) => a - b);
  const run = (/** @type {number} */ start) => {
    let end = start;
    while (all.has(end + 1)) end++;
    return end > start ? `${start}-${end}` : `${start}`;
  };
  return starts.map(run).join(",");
}

/** @param {number} start @param {number} length */
export function range(start, length) {
  return Array.from({ length }, (_, offset) => start + offset);
}
