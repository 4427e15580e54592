// The origin's LIST syntax for segments: `4-6`, `0,3,6-8` or `4-`.

/** @import { Track } from "./api.js" */

/** The origin refuses a longer list. */
const MAX_ITEMS = 100_000;

/**
 * The segments of `track` that a list names. A malformed item is skipped here, because the
 * origin's reply will say what is wrong with it.
 * @param {string} list
 * @param {Track} track
 */
export function parseList(list, { first, count }) {
  const segments = [];
  for (const item of list.split(",")) {
    const match = /^\s*(\d+)\s*(-)?\s*(\d+)?\s*$/.exec(item);
    if (!match) continue;

    const [, start, dash, end] = match;
    const lastNamed = Number(dash ? (end ?? Infinity) : start);
    const from = Math.max(Number(start), first);
    const to = Math.min(lastNamed, first + count - 1);
    for (let segment = from; segment <= to && segments.length < MAX_ITEMS; segment++) {
      segments.push(segment);
    }
  }
  return segments;
}

/**
 * The shortest list for a set of numbers.
 * @param {Iterable<number>} numbers
 */
export function formatList(numbers) {
  const all = new Set(numbers);
  const starts = [...all].filter((number) => !all.has(number - 1));
  starts.sort((a, b) => a - b);

  const items = [];
  for (const start of starts) {
    let end = start;
    while (all.has(end + 1)) end++;
    items.push(end > start ? `${start}-${end}` : `${start}`);
  }
  return items.join(",");
}

/**
 * `length` consecutive numbers, from `start`.
 * @param {number} start
 * @param {number} length
 */
export function range(start, length) {
  return Array.from({ length }, (_, offset) => start + offset);
}
