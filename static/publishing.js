// The origin's routes that change titles, and those that a change needs first.

import { getJson, request, titlePath } from "./api.js";

/** @import { Title } from "./api.js" */

/**
 * The step that a job is at. `total` is 0 if the step's size is not known.
 * @typedef {{step: string, done: number, total: number}} Progress
 */

/**
 * A video that the origin is receiving or packaging, or that has lately failed.
 * @typedef {{title: string, progress: Progress, error: string | null}} Job
 */

/** The origin's limit on a title's name, in UTF-8. */
const MAX_NAME_BYTES = 255;

/**
 * The name that the origin will use for this text. It is checked here, because a browser would
 * resolve a name like `..` in the URL before the origin could refuse it.
 * @param {string} text
 */
export function parseTitleName(text) {
  const name = text.trim().normalize("NFC");
  if (/^\.{0,2}$/.test(name)) throw new Error("give the title a name");
  if (/[/\\\p{Cc}]/u.test(name)) {
    throw new Error("a name cannot have a slash, a backslash or a control character");
  }
  if (new TextEncoder().encode(name).length > MAX_NAME_BYTES) {
    throw new Error(`a name can have at most ${MAX_NAME_BYTES} bytes`);
  }
  return name;
}

/**
 * @param {string} name
 * @returns {Promise<Title | undefined>}
 */
export async function findTitle(name) {
  const query = new URLSearchParams({ prefix: name, limit: "1" });
  const [first] = (await getJson(`api/titles?${query}`)).titles;
  return first?.name === name ? first : undefined;
}

/** @param {string} name */
export const deleteTitle = (name) => request(titlePath(name), { method: "DELETE" });

/**
 * Changes the settings that are given, and returns those now in force. The title need not exist.
 * @param {string} name
 * @param {{private?: boolean, keep?: string}} settings
 * @returns {Promise<{private: boolean}>}
 */
export async function changeSettings(name, settings) {
  const body = JSON.stringify(settings);
  return (await request(titlePath(name), { method: "PATCH", body })).json();
}

/**
 * The key with which an encoder pushes a title. With `rotate`, a new key replaces the old.
 * @param {string} name
 * @returns {Promise<string>}
 */
export async function streamKey(name, { rotate = false } = {}) {
  const response = await request(`${titlePath(name)}/key?rotate=${rotate}`, { method: "POST" });
  return (await response.json()).key;
}

/** @returns {Promise<{ffmpeg: boolean, uploads: Job[], added: string[]}>} */
export const listJobs = () => getJson("api/uploads");

/**
 * Cancels a job, or takes one that has failed off the origin's list.
 * @param {string} name
 */
export const cancelJob = (name) => request(`${titlePath(name)}/video`, { method: "DELETE" });
