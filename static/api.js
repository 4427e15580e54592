// The origin's routes and replies. URLs are relative, so that a proxy may add a prefix.

import { loadSetting, saveSetting } from "./memory.js";

/**
 * @typedef {{mode: string, latency_ms?: number, error_rate?: number}} Fault
 * @typedef {object} Backend
 * @property {number} id
 * @property {string} role
 * @property {"up" | "slow" | "down" | "blank" | "foreign"} state
 * @property {number} read_bytes
 * @property {number | null} latency_ms
 * @property {number} stored_bytes
 * @property {Fault | null} fault
 * @property {boolean} takes_faults
 * @property {string} [address]
 * @property {string} [problem]
 * @typedef {{layout: string, k: number, t: number, r: number}} LayoutParams
 * @typedef {LayoutParams & {authorized: boolean, backends: Backend[]}} BackendsReport
 * @typedef {{id: string, first: number, count: number}} Track
 * @typedef {object} Title
 * @property {string} name
 * @property {string[]} manifests
 * @property {number} bytes
 * @property {number} stored_bytes
 * @property {number} survives
 * @property {boolean} live
 * @property {string[]} warnings
 * @property {Track[]} tracks
 * @typedef {{index: number, path: string, size: number, gap: boolean, backends: number[]}} Segment
 * @typedef {"read" | "ahead" | "cache" | "failover" | "hedge" | "failed"} ReadKind
 * @typedef {object} Read
 * @property {ReadKind} kind
 * @property {string} title
 * @property {string} track
 * @property {number} segment
 * @property {number} bytes
 * @property {number | null} backend
 * @typedef {{segment: number, backend: number, round: number}} PlannedRead
 * @typedef {{retriever: string, rounds: number, reads: PlannedRead[]}} Plan
 * @typedef {{segments: number[], backends: number[]}} Witness
 * @typedef {{time: number, title: string, path: string, status: number, detail: string}} Refusal
 * @typedef {{name: string, url: string, integrity: string | null}} Library
 * @typedef {{title: string, track: string, list: string}} Selection Some segments of a track.
 */

const REQUEST_TIMEOUT_MS = 15_000;

let token = loadSetting("token") ?? "";

/** An error reply, with the origin's own account of the cause and the remedy. */
export class Problem extends Error {
  /** @param {{detail: string, witness?: Witness}} body */
  constructor({ detail, witness }) {
    super(detail);
    this.witness = witness;
  }
}

/** @param {string} text */
export function setToken(text) {
  // What a header cannot carry would fail every request. This way it is just a wrong token.
  token = text.trim().replace(/[^!-~]/g, "?");
  saveSetting("token", token);
}

export const hasToken = () => token !== "";

/** @param {AbortSignal} signal */
export const events = (signal) => request("api/events", { headers: authHeaders(), signal });

/** @returns {Promise<Library[]>} */
export const libraries = async () => (await getJson("api/players")).players;

/** With an empty list, all of them. @param {Selection} selection @returns {Promise<Segment[]>} */
export async function segments({ title, track, list }) {
  const query = list && `?segments=${encodeList(list)}`;
  return (await getJson(`api/titles/${encodeUrlPart(title)}/tracks/${track}${query}`)).segments;
}

/** @param {Selection} selection @returns {Promise<Plan>} */
export const plan = (selection, { strict = false } = {}) =>
  getJson(`plan/${selectionPath(selection)}${strict ? "&strict=true" : ""}`);

/** Reads segments as a client would, and counts their bytes. @param {Selection} selection */
export async function readWindow(selection) {
  // A long window may take any time; the origin aborts one that it cannot finish.
  const reader = (await request(windowUrl(selection), { signal: null })).body?.getReader();
  let bytes = 0;
  for (let chunk; (chunk = (await reader?.read())?.value);) bytes += chunk.length;
  return bytes;
}

/** @param {number} id @param {Fault | null} fault */
export const setFault = (id, fault) =>
  request(`api/backends/${id}/fault`, {
    method: fault ? "PUT" : "DELETE",
    headers: authHeaders(),
    body: fault && JSON.stringify(fault),
  });

export const emptyCache = () => request("api/cache", { method: "DELETE", headers: authHeaders() });

/** @param {Selection} selection */
export const windowUrl = (selection) => absolute(`window/${selectionPath(selection)}`);

/** The URL to give to viewers. @param {string} title @param {string} path */
export const mediaUrl = (title, path) => absolute(mediaPath(title, path));

/** The same file, which the browser will not cache. @param {string} title @param {string} path */
export const uncachedUrl = (title, path) => absolute(`console/${mediaPath(title, path)}`);

/** @param {string} url @param {RequestInit} [options] */
async function request(url, options) {
  const signal = AbortSignal.timeout(REQUEST_TIMEOUT_MS);
  const response = await fetch(url, { cache: "no-store", signal, ...options });
  if (response.ok) return response;
  const isProblem = response.headers.get("content-type") === "application/problem+json";
  throw isProblem ? new Problem(await response.json()) : new Error(`HTTP ${response.status}`);
}

/** @param {string} url */
async function getJson(url) {
  return (await request(url)).json();
}

/** @returns {HeadersInit} */
function authHeaders() {
  return token ? { authorization: `Bearer ${token}` } : {};
}

/** @param {Selection} selection */
function selectionPath({ title, track, list }) {
  return `${encodeUrlPart(title)}/${track}?segments=${encodeList(list)}`;
}

/** @param {string} title @param {string} path */
function mediaPath(title, path) {
  return `media/${[title, ...path.split("/")].map(encodeUrlPart).join("/")}`;
}

/** @param {string} url */
function absolute(url) {
  return new URL(url, document.baseURI).href;
}

/** @param {string} list */
function encodeList(list) {
  return list.split(",").map(encodeUrlPart).join(",");
}

/** One part of a URL, with nothing left in it that a shell would act on. @param {string} text */
function encodeUrlPart(text) {
  const escape = (/** @type {string} */ character) =>
    `%${character.charCodeAt(0).toString(16).toUpperCase()}`;
  return encodeURIComponent(text).replace(/[!'()*]/g, escape);
}
