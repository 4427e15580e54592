// Where to look so as to see reads: which track of a title, and which stretch of it.

/** @import { Read, Track } from "./api.js" */

/** How fast a track's reads stop counting. Players fetch in bursts some seconds apart. */
const HALF_LIFE_MS = 8000;

/** The view leaves its track for one that is this many times as busy. */
const TRACK_SWITCH_FACTOR = 2;

/** The view leaves a stretch where reads were seen only after this long without one. */
const IDLE_BEFORE_JUMP_MS = 3000;

export class ReadFollower {
  /** By track, its fading count of bytes, and its latest batch of them. */
  #activity = /** @type {Map<string, {recentBytes: number, at: number, segments: number[]}>} */ (
    new Map()
  );
  #lastReadInViewAt = -Infinity;

  /** @param {Read[]} reads One batch. @param {number} now */
  record(reads, now) {
    for (const id of new Set(reads.map(({ track }) => track))) {
      const own = reads.filter(({ track }) => track === id);
      const recentBytes = own.reduce((sum, { bytes }) => sum + bytes, this.#recentBytes(id, now));
      this.#activity.set(id, { recentBytes, at: now, segments: own.map(({ segment }) => segment) });
    }
  }

  /**
   * The track to show in place of `shown`. Going by bytes puts video before its audio.
   * @param {string} shown
   * @param {Track[]} tracks
   * @param {number} now
   */
  chooseTrack(shown, tracks, now) {
    const score = (/** @type {string} */ id) =>
      this.#recentBytes(id, now) * (id === shown ? TRACK_SWITCH_FACTOR : 1);
    return tracks.reduce((best, { id }) => (score(id) > score(best) ? id : best), shown);
  }

  /**
   * Where a view of `width` segments should start. With many viewers reads are everywhere, so it
   * stays with those that it shows, and moves on with them.
   * @param {Track} track
   * @param {{start: number, width: number}} view
   * @param {number} now
   */
  chooseStart({ id }, { start, width }, now) {
    const { at = 0, segments = [] } = this.#activity.get(id) ?? {};
    const near = segments.filter((segment) => segment >= start && segment < start + 1.5 * width);
    if (near.length > 0) {
      this.#lastReadInViewAt = at;
      return Math.max(start, Math.max(...near) + 2 - width);
    }
    const [elsewhere] = segments;
    return elsewhere !== undefined && now - this.#lastReadInViewAt > IDLE_BEFORE_JUMP_MS
      ? elsewhere - 1
      : start;
  }

  /** @param {string} id @param {number} now */
  #recentBytes(id, now) {
    const { recentBytes = 0, at = now } = this.#activity.get(id) ?? {};
    return recentBytes * 2 ** ((at - now) / HALF_LIFE_MS);
  }
}
