// Keeps `state.uploads` up to date. An upload that this page sends is followed through its own
// reply. Any other, such as one from before a reload, is found by asking the origin.

import { describeError, sentence } from "./format.js";
import { cancelJob, findTitle, listJobs } from "./publishing.js";
import { state, update, watch } from "./state.js";
import { SENDING, sendVideo } from "./video-request.js";

/** @import { Title } from "./api.js" */
/** @import { Job, Progress } from "./publishing.js" */
/** @import { Video } from "./video-request.js" */

/**
 * One upload. It is running until it has a `result` or an `error`.
 * @typedef {{name: string, progress?: Progress, result?: Title, error?: string}} Upload
 */

/** Each holds a connection, and over HTTP/1.1 a browser opens only six to one host. */
const MAX_OPEN_REQUESTS = 3;

/** How often the origin is asked for its jobs, while one is running and while none is. */
const BUSY_POLL_MS = 1000;
const IDLE_POLL_MS = 5000;

/**
 * This page's uploads, and any other that it has seen succeed, by name.
 * @type {Map<string, Upload>}
 */
const own = new Map();
/**
 * What ends the request of each of those that is running.
 * @type {Map<string, AbortController>}
 */
const requests = new Map();
/**
 * The origin's jobs, as it last listed them.
 * @type {Job[]}
 */
let jobs = [];

/** The number of the latest poll. The reply to an earlier one is out of date. */
let pollNumber = 0;
let pollTimer = 0;

/** @param {Upload} upload */
export const isRunning = ({ result, error }) => !result && !error;

export function followUploads() {
  let wasAuthorized = false;
  watch(["fleet"], () => {
    const isAuthorized = state.fleet?.authorized ?? false;
    if (isAuthorized !== wasAuthorized) poll();
    wasAuthorized = isAuthorized;
  });

  // Leaving the page ends an upload that is still being sent.
  addEventListener("beforeunload", (event) => {
    const isSending = [...own.values()].some(({ progress }) => progress?.step === SENDING);
    if (isSending) event.preventDefault();
  });
}

/**
 * Throws if an upload under this name cannot start now.
 * @param {string} name
 */
export function checkRoomFor(name) {
  if (state.uploads.some((upload) => upload.name === name && isRunning(upload))) {
    throw new Error("a video of this name is on its way; wait for it, or cancel it");
  }
  if (requests.size >= MAX_OPEN_REQUESTS) {
    throw new Error(`this page sends ${MAX_OPEN_REQUESTS} videos at a time; wait for one to end`);
  }
}

/** @param {Video} video */
export async function startUpload(video) {
  const { name } = video;
  const request = new AbortController();
  const report = (/** @type {Omit<Upload, "name">} */ news) => {
    if (request.signal.aborted) return;
    own.set(name, { name, ...news });
    publish();
  };

  requests.set(name, request);
  report({ progress: { step: SENDING, done: 0, total: video.body.size } });
  let isReplyLost = false;
  try {
    const result = await sendVideo(video, (progress) => report({ progress }), request.signal);
    if (result) report({ result });
    else isReplyLost = !request.signal.aborted;
  } catch (error) {
    report({ error: describeError(error) });
  }
  requests.delete(name);
  forgetJob(name);

  // The job may well go on without its reply, so it is followed like any other.
  const progress = own.get(name)?.progress;
  if (isReplyLost && progress) {
    own.delete(name);
    jobs.push({ title: name, progress, error: null });
  }
  await poll();
}

/**
 * Takes an upload off the list. One that is running is cancelled.
 * @param {Upload} upload
 */
export async function removeUpload({ name, progress, result, error }) {
  requests.get(name)?.abort();
  try {
    if (!result) await cancelJob(name);
  } catch (problem) {
    // The origin need not have a job for an upload that it refused, or had not received whole.
    const mayBeUnknown = error || progress?.step === SENDING;
    if (!mayBeUnknown) throw problem;
  } finally {
    own.delete(name);
    forgetJob(name);
    await poll();
  }
}

/** @param {string} name */
function forgetJob(name) {
  jobs = jobs.filter(({ title }) => title !== name);
}

async function poll() {
  clearTimeout(pollTimer);
  const number = ++pollNumber;
  if (state.fleet?.authorized && !document.hidden) {
    // If the origin has gone, the top of the page says so, and the jobs stay as they were.
    const reply = await listJobs().catch(() => undefined);
    if (number !== pollNumber) return;
    if (reply) receive(reply.uploads, reply.added);
  }
  publish();
  pollTimer = setTimeout(poll, state.uploads.some(isRunning) ? BUSY_POLL_MS : IDLE_POLL_MS);
}

/**
 * @param {Job[]} listed
 * @param {string[]} added The titles whose jobs have succeeded.
 */
function receive(listed, added) {
  for (const { title: name, error } of jobs) {
    const hasEnded = !error && !listed.some(({ title }) => title === name);
    if (!hasEnded || own.has(name)) continue;
    if (added.includes(name)) showResult(name);
    else own.set(name, { name, error: "It was cancelled, or the origin stopped." });
  }
  jobs = listed;
}

/**
 * Keeps a job on the list after the origin has dropped it, if there is a title to show for it.
 * @param {string} name
 */
async function showResult(name) {
  const result = await findTitle(name).catch(() => undefined);
  if (!result || own.has(name)) return;
  own.set(name, { name, result });
  publish();
}

/** Joins this page's uploads with the origin's other jobs. */
function publish() {
  const uploads = new Map(own);
  for (const { title: name, progress, error } of jobs) {
    const isOwn = error ? own.has(name) : requests.has(name);
    if (isOwn) continue;
    uploads.set(name, error ? { name, error: sentence(error) } : { name, progress });
  }
  update({ uploads: [...uploads.values()] });
}
