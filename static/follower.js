// Chooses the track and the segments for the layout panel to show, so that reads stay in view.

/** @import { Read, Track } from "./api.js" */

/**
 * The recent reads of one track.
 * @typedef {object} TrackActivity
 * @property {number} recentBytes The bytes read, with older reads counting for less.
 * @property {number} at When the latest batch of reads arrived.
 * @property {number[]} segments The segments read in that batch.
 */

/** A read counts for half as much after this long. Players fetch in bursts some seconds apart. */
const HALF_LIFE_MS = 8000;

/** The view switches to another track only if that track is this many times as busy. */
const TRACK_SWITCH_FACTOR = 2;

/** The view jumps to another part of the track only after this long with no read near it. */
const IDLE_BEFORE_JUMP_MS = 3000;

/** A read is near the view if it is within this many of the view's widths from its start. */
const NEARBY_WIDTHS = 1.5;

/** Keeps a record of where one title is being read. */
export class ReadFollower {
  /**
   * By track id.
   * @type {Map<string, TrackActivity>}
   */
  #activity = new Map();

  /** When a read was last in or near the view. */
  #lastReadInViewAt = -Infinity;

  /**
   * Records one batch of reads.
   * @param {Read[]} reads
   * @param {number} now
   */
  record(reads, now) {
    const trackIds = new Set(reads.map(({ track }) => track));
    for (const id of trackIds) {
      let recentBytes = this.#recentBytes(id, now);
      const segments = [];
      for (const read of reads.filter(({ track }) => track === id)) {
        recentBytes += read.bytes;
        segments.push(read.segment);
      }
      this.#activity.set(id, { recentBytes, at: now, segments });
    }
  }

  /**
   * The id of the track to show. Tracks are compared by bytes, so video wins over its audio.
   * @param {string} shown The id of the track that is shown now.
   * @param {Track[]} tracks
   * @param {number} now
   */
  chooseTrack(shown, tracks, now) {
    let best = shown;
    let bestScore = this.#recentBytes(shown, now) * TRACK_SWITCH_FACTOR;
    for (const { id } of tracks) {
      const score = this.#recentBytes(id, now);
      if (score > bestScore) {
        best = id;
        bestScore = score;
      }
    }
    return best;
  }

  /**
   * The first segment to show in a view of `width` segments. With many viewers there are reads
   * all over the track, so the view stays with the reads that it already shows.
   * @param {Track} track
   * @param {{start: number, width: number}} view
   * @param {number} now
   */
  chooseStart({ id }, { start, width }, now) {
    const { at = 0, segments = [] } = this.#activity.get(id) ?? {};
    const nearbyEnd = start + NEARBY_WIDTHS * width;
    const nearby = segments.filter((segment) => segment >= start && segment < nearbyEnd);
    if (nearby.length > 0) {
      this.#lastReadInViewAt = at;
      // Scroll forward just enough to show the furthest read and one segment after it.
      return Math.max(start, Math.max(...nearby) + 2 - width);
    }

    const [elsewhere] = segments;
    const isIdle = now - this.#lastReadInViewAt > IDLE_BEFORE_JUMP_MS;
    if (elsewhere !== undefined && isIdle) return elsewhere - 1;
    return start;
  }

  /**
   * The bytes read from a track, decayed to the time `now`.
   * @param {string} id
   * @param {number} now
   */
  #recentBytes(id, now) {
    const { recentBytes = 0, at = now } = this.#activity.get(id) ?? {};
    return recentBytes * 2 ** ((at - now) / HALF_LIFE_MS);
  }
}
