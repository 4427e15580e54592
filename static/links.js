// The URLs and the embed code that are given to other people. They start with the origin's
// `--public-url`, or else with this page's address, which has any prefix that a proxy adds.

import { absolute, encodeUrlPart, mediaPath } from "./api.js";
import { state } from "./state.js";

/**
 * @param {string} title
 * @param {string} [token] That of a signed link.
 */
export const watchUrl = (title, token) => publicUrl(`watch/${encodeUrlPart(title)}`, token);

/**
 * @param {string} title
 * @param {string} path
 * @param {string} [token] That of a signed link.
 */
export const mediaUrl = (title, path, token) => publicUrl(mediaPath(title, path), token);

/**
 * The folder to which an encoder pushes.
 * @param {string} title
 * @param {string} key
 */
export const ingestUrl = (title, key) => publicUrl(`ingest/${key}/${encodeUrlPart(title)}/`);

/**
 * HTML that shows a watch page in another site, as wide as its place there.
 * @param {string} title
 * @param {string} url
 */
export function embedCode(title, url) {
  return (
    `<iframe src="${escapeHtml(url)}" title="${escapeHtml(title)}" ` +
    'allow="autoplay; fullscreen; picture-in-picture" ' +
    'style="width: 100%; aspect-ratio: 16 / 9; border: 0"></iframe>'
  );
}

/**
 * @param {string} route
 * @param {string} [token]
 */
function publicUrl(route, token) {
  const path = token ? `s/${token}/${route}` : route;
  const base = state.fleet?.public_url;
  return base ? `${base}/${path}` : absolute(path);
}

/** @param {string} text */
function escapeHtml(text) {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
