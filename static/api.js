// The origin's routes and replies. URLs are relative, so that a proxy may add a prefix.

import { loadSetting, saveSetting } from "./memory.js";

/**
 * A fault that is injected into a backend.
 * @typedef {{mode: string, latency_ms?: number, error_rate?: number}} Fault
 */

/**
 * One backend, as the origin reports it.
 * @typedef {object} Backend
 * @property {number} id
 * @property {string} role
 * @property {"up" | "slow" | "down" | "blank" | "foreign"} state
 * @property {boolean} dead Whether it has been out for longer than `--heal-after`.
 * @property {number} read_bytes The total since the origin started.
 * @property {number | null} latency_ms
 * @property {number} stored_bytes
 * @property {number} damaged_copies Copies that are missing, corrupt or unreadable.
 * @property {Fault | null} fault
 * @property {boolean} takes_faults Whether a fault may be injected into it.
 * @property {string} [address]
 * @property {string} [problem] What is wrong with it, if anything.
 */

/**
 * The name of the store's layout, and its parameters.
 * @typedef {{layout: string, k: number, t: number, r: number}} LayoutParams
 */

/**
 * What an origin says of its store, besides the layout.
 * @typedef {object} StoreReport
 * @property {boolean} authorized Whether the origin accepted the token.
 * @property {string | null} [public_url] Where viewers reach the origin, if it has been told.
 * @property {string | null} read_only Why the origin takes no changes.
 * @property {"copying" | "done" | "no_room" | null} healing What is done about dead backends.
 * @property {number} rebuilds The pieces rebuilt from parity since the origin started.
 * @property {LibraryTotals} library
 * @property {Backend[]} backends
 */

/**
 * Figures for all the titles together.
 * @typedef {object} LibraryTotals
 * @property {number} titles
 * @property {number} short_of_copies The titles that can stand fewer than r more failures.
 * @property {number} survives
 * @property {number} bytes
 * @property {number} stored_bytes
 * @property {number} parity_bytes
 */

/** @typedef {LayoutParams & StoreReport} BackendsReport */

/**
 * A track, which has `count` segments numbered from `first`.
 * @typedef {{id: string, first: number, count: number}} Track
 */

/**
 * One HLS or DASH presentation.
 * @typedef {object} Title
 * @property {string} name
 * @property {string[]} manifests
 * @property {number} bytes The size of one copy.
 * @property {number} recorded_bytes The size of what only its recording has.
 * @property {number} stored_bytes The size of all the copies and the parity together.
 * @property {number} parity_bytes
 * @property {number} survives How many more backends can fail. Negative if a part is unreadable.
 * @property {boolean} live
 * @property {"live" | "stalled" | "ended"} [state] Only a title that was pushed has one.
 * @property {boolean} private Whether viewers need a signed link.
 * @property {number} viewers
 * @property {number | null} duration In seconds.
 * @property {string | null} poster The path of a picture among the title's files.
 * @property {string} [recipe] For a packaged video, a digest of its file and its options.
 * @property {string[]} warnings
 * @property {Track[]} tracks
 */

/**
 * One segment of a track.
 * @typedef {object} Segment
 * @property {number} index
 * @property {string} path
 * @property {number} size
 * @property {boolean} gap
 * @property {number[]} backends The backends that have a plain copy.
 * @property {number[]} [parity] The backends that have parity of its row.
 */

/**
 * How a read went. `READ_KINDS` in marks.js explains each.
 * @typedef {"read" | "ahead" | "cache" | "failover" | "hedge" | "failed" | "rebuild"} ReadKind
 */

/**
 * One read of a segment, as the event stream reports it.
 * @typedef {object} Read
 * @property {ReadKind} kind
 * @property {string} title
 * @property {string} track
 * @property {number} segment
 * @property {number} bytes
 * @property {number | null} backend Null for a cache hit or a rebuild.
 */

/**
 * From which backend, and in which round, a plan reads one segment or one piece of parity.
 * @typedef {object} PlannedRead
 * @property {number} segment For parity, the first segment that it rebuilds.
 * @property {number} backend
 * @property {number} round
 * @property {number[]} [rebuilds] The lost segments that this read helps to rebuild.
 * @property {number} [parity] Which of the row's parity pieces is read, if one is.
 */

/**
 * How the origin would read some segments. `retriever` names the method that chose the backends.
 * @typedef {{retriever: string, rounds: number, reads: PlannedRead[]}} Plan
 */

/**
 * Proof that one round is not enough: segments that are too many for the backends that hold them.
 * @typedef {{segments: number[], backends: number[]}} Witness
 */

/**
 * An upload that the origin refused. `time` is in seconds since 1970.
 * @typedef {{time: number, title: string, path: string, status: number, detail: string}} Refusal
 */

/**
 * The script of a player library. Only a script on the CDN has an `integrity` hash.
 * @typedef {{name: string, url: string, integrity: string | null}} Library
 */

/**
 * Some segments of a track. `list` is in the syntax of list.js.
 * @typedef {{title: string, track: string, list: string}} Selection
 */

/**
 * A token that opens one title until `expires`, which is in seconds since 1970.
 * @typedef {{token: string, expires: number, warnings: string[]}} SignedLink
 */

/** How long a request may take, unless its caller gives a signal of its own. */
const REQUEST_TIMEOUT_MS = 15_000;

/** The admin token, or "" if the user has given none. */
let token = loadSetting("token") ?? "";

/** An error reply, whose message is the origin's description of the cause and the remedy. */
export class Problem extends Error {
  /** @param {{status: number, detail: string, witness?: Witness}} body */
  constructor({ status, detail, witness }) {
    super(detail);
    this.status = status;
    this.witness = witness;
  }
}

/**
 * Uses this token from now on, and after a reload.
 * @param {string} text
 */
export function setToken(text) {
  // A character that a header cannot carry would make every request throw. Replacing it turns
  // that into an ordinary wrong token.
  token = text.trim().replace(/[^!-~]/g, "?");
  saveSetting("token", token);
}

export const hasToken = () => token !== "";

/**
 * Opens the event stream, for one page of titles and for the title named in `title`.
 * @param {{limit: string, after: string, search: string, title: string}} query
 * @param {AbortSignal} signal
 */
export const events = (query, signal) =>
  request(`api/events?${new URLSearchParams(query)}`, { signal });

/** @returns {Promise<Library[]>} */
export const libraries = async () => (await getJson("api/players")).players;

/**
 * Fetches the selected segments, or the whole track if the list is empty.
 * @param {Selection} selection
 * @returns {Promise<Segment[]>}
 */
export async function segments({ title, track, list }) {
  const query = list && `?segments=${encodeList(list)}`;
  return (await getJson(`${titlePath(title)}/tracks/${track}${query}`)).segments;
}

/**
 * Asks how the segments would be read. With `strict`, a batch that needs two rounds is refused.
 * @param {Selection} selection
 * @returns {Promise<Plan>}
 */
export const plan = (selection, { strict = false } = {}) =>
  getJson(`plan/${selectionPath(selection)}${strict ? "&strict=true" : ""}`);

/**
 * Reads segments as a client would, and counts their bytes.
 * @param {Selection} selection
 */
export async function readWindow(selection) {
  // There is no timeout, because a long window may take any time. The origin aborts a window
  // that it cannot finish.
  const response = await request(windowUrl(selection), { signal: null });
  const reader = response.body?.getReader();

  let bytes = 0;
  while (reader) {
    const { done, value: chunk } = await reader.read();
    if (done) break;
    bytes += chunk.length;
  }
  return bytes;
}

/**
 * Injects a fault into a backend, or removes its fault if given null.
 * @param {number} id
 * @param {Fault | null} fault
 */
export const setFault = (id, fault) =>
  request(`api/backends/${id}/fault`, {
    method: fault ? "PUT" : "DELETE",
    body: fault && JSON.stringify(fault),
  });

export const emptyCache = () => request("api/cache", { method: "DELETE" });

/** @param {Selection} selection */
export const windowUrl = (selection) => absolute(`window/${selectionPath(selection)}`);

/**
 * Fetches one of a title's files. The token goes in a header, so the title may be private.
 * @param {string} title
 * @param {string} path
 */
export async function mediaFile(title, path) {
  return (await request(mediaPath(title, path), { cache: "no-cache" })).blob();
}

/**
 * Signs a link to a title. `expires` is a time like `7d`, and `rotate` voids the earlier links.
 * @param {string} title
 * @param {{expires?: string, rotate?: boolean}} [options]
 * @returns {Promise<SignedLink>}
 */
export async function sign(title, options = {}) {
  const body = JSON.stringify(options);
  return (await request(`${titlePath(title)}/sign`, { method: "POST", body })).json();
}

/**
 * A URL for the console's player. A player cannot send the token, so for a private title this is a
 * newly signed link.
 * @param {Title} title
 * @param {string | undefined} path One of the title's manifests, which the browser will not cache.
 *   With none, the URL is that of the HLS that the origin writes.
 */
export async function playbackUrl(title, path) {
  const route = path
    ? `console/${mediaPath(title.name, path)}`
    : `play/${encodeUrlPart(title.name)}/master.m3u8`;
  if (!title.private) return absolute(route);

  const link = await sign(title.name);
  return absolute(`s/${link.token}/${route}`);
}

/**
 * Fetches a URL with the token, and throws if the reply is an error.
 * @param {string} url
 * @param {RequestInit} [options]
 */
export async function request(url, options) {
  const signal = AbortSignal.timeout(REQUEST_TIMEOUT_MS);
  const response = await fetch(url, {
    cache: "no-store",
    headers: authHeaders(),
    signal,
    ...options,
  });
  if (response.ok) return response;

  const isProblem = response.headers.get("content-type") === "application/problem+json";
  if (isProblem) throw new Problem(await response.json());
  throw new Error(`HTTP ${response.status}`);
}

/** @param {string} url */
export async function getJson(url) {
  return (await request(url)).json();
}

/** @returns {Record<string, string>} */
export function authHeaders() {
  return token ? { authorization: `Bearer ${token}` } : {};
}

/** @param {string} title */
export function titlePath(title) {
  return `api/titles/${encodeUrlPart(title)}`;
}

/** @param {Selection} selection */
function selectionPath({ title, track, list }) {
  return `${encodeUrlPart(title)}/${track}?segments=${encodeList(list)}`;
}

/**
 * @param {string} title
 * @param {string} path
 */
export function mediaPath(title, path) {
  return `media/${[title, ...path.split("/")].map(encodeUrlPart).join("/")}`;
}

/** @param {string} url */
export function absolute(url) {
  return new URL(url, document.baseURI).href;
}

/** @param {string} list */
function encodeList(list) {
  return list.split(",").map(encodeUrlPart).join(",");
}

/**
 * Encodes one part of a URL. It also escapes `!'()*`, so that the URL is safe in a shell command.
 * @param {string} text
 */
export function encodeUrlPart(text) {
  const escape = (/** @type {string} */ character) =>
    `%${character.charCodeAt(0).toString(16).toUpperCase()}`;
  return encodeURIComponent(text).replace(/[!'()*]/g, escape);
}
