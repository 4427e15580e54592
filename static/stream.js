// Keeps the state up to date from /api/events. EventSource would not do: it cannot send the token.

import { events, Problem } from "./api.js";
import { sentence } from "./format.js";
import { selectTitle, currentTitle, currentTrack, state, update } from "./state.js";

/** @import { Title } from "./api.js" */

/** The origin speaks twice a second, so after this long it is gone even if the socket is not. */
const SILENCE_TIMEOUT_MS = 5000;
const RETRY_MS = 1000;

let connection = new AbortController();

/** Opens the stream anew. A hidden tab holds none, and so costs the origin nothing. */
export async function connect() {
  connection.abort();
  const { signal } = (connection = new AbortController());
  while (!signal.aborted && !document.hidden) {
    const error = await listen(signal).catch((error) => error);
    if (signal.aborted) return;
    update({ outage: error instanceof Problem ? sentence(error.message) : "The origin has gone." });
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

/** @param {AbortSignal} signal */
async function listen(signal) {
  const silence = new AbortController();
  const startWatchdog = () => setTimeout(() => silence.abort(), SILENCE_TIMEOUT_MS);
  let watchdog = startWatchdog();
  const response = await events(AbortSignal.any([signal, silence.signal]));
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  /** @type {Map<string, Title>} */
  const titles = new Map();
  let unfinished = "";
  for (let chunk; (chunk = (await reader?.read())?.value);) {
    clearTimeout(watchdog);
    watchdog = startWatchdog();
    const messages = (unfinished + chunk).split("\n\n");
    unfinished = messages.pop() ?? "";
    for (const message of messages) {
      try {
        receive(message, titles);
      } catch (error) {
        // A fault of the console's own must not pass for an outage.
        reportError(error);
      }
    }
  }
}

/** @param {string} message @param {Map<string, Title>} titles Those heard of on this stream. */
function receive(message, titles) {
  const [, name, text] = /^event: (\w+)\ndata: (.*)$/s.exec(message) ?? [];
  const data = text && JSON.parse(text);
  switch (name) {
    case "backends":
      return update({ fleet: data, outage: "" });
    case "reads":
      return update({ reads: data });
    case "refusals":
      return update({ refusals: data.refusals });
    case "titles":
      for (const removed of data.removed) titles.delete(removed);
      for (const title of data.changed) titles.set(title.name, title);
      update({ titles: [...titles.values()].sort((a, b) => (a.name < b.name ? -1 : 1)) });
      if (!currentTrack()) selectTitle(currentTitle() ?? state.titles?.[0]);
  }
}
