// Sends a video to the origin, and follows the lines of its reply. It uses XMLHttpRequest, because
// fetch does not tell how much of a body has been sent.

import { authHeaders, Problem, titlePath } from "./api.js";

/** @import { Title } from "./api.js" */
/** @import { Progress } from "./publishing.js" */

/**
 * A video file, or a tar archive of one with its subtitles, and what to make of it.
 * @typedef {{name: string, body: Blob, isPrivate: boolean, hasLadder: boolean}} Video
 */

/** The step in which the browser sends the file. The origin names the later ones. */
export const SENDING = "uploading";

/** The heights of the qualities, as `stripecast add --ladder` has them. */
const LADDER = "1080,720,360";

/**
 * Resolves with the new title. It resolves with null if the reply breaks off after the origin has
 * taken the video, because packaging then goes on.
 * @param {Video} video
 * @param {(progress: Progress) => void} onProgress
 * @param {AbortSignal} signal
 * @returns {Promise<Title | null>}
 */
export function sendVideo({ name, body, isPrivate, hasLadder }, onProgress, signal) {
  const query = new URLSearchParams();
  if (isPrivate) query.set("private", "true");
  if (hasLadder) query.set("ladder", LADDER);

  const request = new XMLHttpRequest();
  request.open("PUT", `${titlePath(name)}/video?${query}`);
  for (const [header, value] of Object.entries(authHeaders())) {
    request.setRequestHeader(header, value);
  }

  let isTaken = false;
  request.upload.onprogress = ({ loaded }) => {
    onProgress({ step: SENDING, done: loaded, total: body.size });
  };
  request.onprogress = () => {
    if (request.status !== 200) return;
    isTaken = true;
    const { progress } = lastLine(request.responseText);
    if (progress) onProgress(progress);
  };
  signal.onabort = () => request.abort();

  return new Promise((resolve, reject) => {
    request.onloadend = () => {
      if (request.status === 200) {
        const { result = null, error } = lastLine(request.responseText);
        return error ? reject(new Error(error)) : resolve(result);
      }
      return isTaken ? resolve(null) : reject(refusal(request));
    };
    request.send(body);
  });
}

/**
 * The last whole line of a reply.
 * @param {string} text
 * @returns {{progress?: Progress, result?: Title, error?: string}}
 */
function lastLine(text) {
  const end = text.lastIndexOf("\n");
  if (end <= 0) return {};
  return JSON.parse(text.slice(text.lastIndexOf("\n", end - 1) + 1, end));
}

/**
 * Why the origin did not take the video.
 * @param {XMLHttpRequest} request
 */
function refusal(request) {
  if (request.getResponseHeader("content-type") === "application/problem+json") {
    return new Problem(JSON.parse(request.responseText));
  }
  if (request.status === 413) return new Error("a proxy before the origin refuses a file this big");
  if (request.status !== 0) return new Error(`HTTP ${request.status}`);
  return new Error("the upload broke off, because the connection was lost or the file unreadable");
}
