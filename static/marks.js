// Remembers the latest read of each cell of the layout table, so that the cell can be marked.

/** @import { ReadKind, Read } from "./api.js" */

/**
 * Where a segment came from: a backend's id, the cache, or a rebuild from parity.
 * @typedef {number | "cache" | "rebuilt"} Source
 */

/**
 * What each kind of read is called, and what it means.
 * @type {Record<ReadKind, {name: string, meaning: string}>}
 */
export const READ_KINDS = {
  read: { name: "Read", meaning: "A client waited for it." },
  ahead: { name: "Read ahead", meaning: "Read into the cache before a player asked." },
  cache: { name: "Cache hit", meaning: "Served from the origin's memory." },
  failed: { name: "Failed", meaning: "This backend failed, sent wrong bytes, or was outrun." },
  failover: { name: "Failover", meaning: "Read here after another backend failed." },
  hedge: { name: "Hedge", meaning: "Raced against a backend that was late, and won." },
  rebuild: { name: "Rebuild", meaning: "Computed from parity and the rest of its row." },
};

/** How long a cell stays marked after a read. */
const MARK_LIFETIME_MS = 30_000;

/** The most marks kept: far more than fit on any screen. Past this, the oldest expire early. */
const MAX_MARKS = 20_000;

/** The marks of one title. */
export class ReadMarks {
  /**
   * By cell, with the oldest mark first.
   * @type {Map<string, {kind: ReadKind, at: number}>}
   */
  #marks = new Map();

  /**
   * How many reads of each kind there have been.
   * @type {Map<ReadKind, number>}
   */
  totals = new Map();

  /** How many reads, of any title, the origin left out of the event stream. */
  missed = 0;

  /**
   * @param {Read} read
   * @param {number} now
   */
  add({ kind, track, segment, backend }, now) {
    const source = kind === "rebuild" ? "rebuilt" : (backend ?? "cache");
    const key = keyOf(track, segment, source);
    // A map keeps the order of insertion, so deleting first moves the key to the end.
    this.#marks.delete(key);
    this.#marks.set(key, { kind, at: now });
    this.totals.set(kind, (this.totals.get(kind) ?? 0) + 1);
  }

  /**
   * @param {string} track
   * @param {number} segment
   * @param {Source} source
   */
  get(track, segment, source) {
    return this.#marks.get(keyOf(track, segment, source));
  }

  /**
   * Drops the marks that are too old or too many.
   * @param {number} now
   */
  expire(now) {
    for (const [key, { at }] of this.#marks) {
      if (now - at < MARK_LIFETIME_MS && this.#marks.size <= MAX_MARKS) break;
      this.#marks.delete(key);
    }
  }
}

/**
 * @param {string} track
 * @param {number} segment
 * @param {Source} source
 */
function keyOf(track, segment, source) {
  return `${track}/${segment}/${source}`;
}
