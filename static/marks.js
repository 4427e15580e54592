// What lately happened to each cell of the playing title's layout.

/** @import { ReadKind, Read } from "./api.js" */

/** What each kind of mark is called, and what it means. @type {Record<ReadKind, [string, string]>} */
export const READ_KINDS = {
  read: ["Read", "A client waited for it."],
  ahead: ["Read ahead", "Read into the cache before a player asked."],
  cache: ["Cache hit", "Served from the origin's memory."],
  failed: ["Failed", "This backend failed, sent wrong bytes, or was outrun."],
  failover: ["Failover", "Read here after another backend failed."],
  hedge: ["Hedge", "Raced against a backend that was late, and won."],
};

const MARK_LIFETIME_MS = 30_000;

/** Far more than the cells on any screen. Under load the oldest go early. */
const MAX_MARKS = 20_000;

export class ReadMarks {
  /** Oldest first. @type {Map<string, {kind: ReadKind, at: number}>} */
  #marks = new Map();

  /** @type {Map<ReadKind, number>} */
  totals = new Map();

  /** Reads, of any title, that the stream had no room for. */
  missed = 0;

  /** @param {Read} read @param {number} now */
  add({ kind, track, segment, backend }, now) {
    const key = keyOf(track, segment, backend);
    this.#marks.delete(key);
    this.#marks.set(key, { kind, at: now });
    this.totals.set(kind, (this.totals.get(kind) ?? 0) + 1);
  }

  /** @param {string} track @param {number} segment @param {number | null} backend */
  get(track, segment, backend) {
    return this.#marks.get(keyOf(track, segment, backend));
  }

  /** @param {number} now */
  expire(now) {
    for (const [key, { at }] of this.#marks) {
      if (now - at < MARK_LIFETIME_MS && this.#marks.size <= MAX_MARKS) break;
      this.#marks.delete(key);
    }
  }
}

/** @param {string} track @param {number} segment @param {number | null} backend */
function keyOf(track, segment, backend) {
  return `${track}/${segment}/${backend}`;
}
