// Keeps the state up to date from /api/events. It uses fetch, because EventSource cannot send
// the token.

import { events, Problem } from "./api.js";
import { sentence } from "./format.js";
import { selectTitle, currentTitle, currentTrack, state, update } from "./state.js";

/** @import { Title } from "./api.js" */

/**
 * The origin sends an event twice a second. After this long with none it is taken to be gone, even
 * if the socket is still open.
 */
const SILENCE_TIMEOUT_MS = 5000;
/** The wait before connecting again. */
const RETRY_MS = 1000;

/** The most titles on a page. */
const PAGE_TITLES = 50;

let connection = new AbortController();

/** Closes the event stream and opens a new one. A hidden tab opens none, to spare the origin. */
export async function connect() {
  connection.abort();
  connection = new AbortController();
  const { signal } = connection;

  while (!signal.aborted && !document.hidden) {
    const error = await listen(signal).catch((error) => error);
    if (signal.aborted) return;
    // Trying again is no use until the user gives a token, which connects anew.
    if (error instanceof Problem && error.status === 401)
      return update({ locked: true, outage: "" });

    update({ outage: error instanceof Problem ? sentence(error.message) : "The origin has gone." });
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

/**
 * Reads one event stream until it ends, fails or falls silent.
 * @param {AbortSignal} signal
 */
async function listen(signal) {
  const silence = new AbortController();
  const startWatchdog = () => setTimeout(() => silence.abort(), SILENCE_TIMEOUT_MS);
  let watchdog = startWatchdog();
  const query = { limit: `${PAGE_TITLES}`, ...state.wantedPage, title: state.title };
  const response = await events(query, AbortSignal.any([signal, silence.signal]));
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();

  /** @type {Map<string, Title>} */
  const titles = new Map();
  // The start of a message whose end has not arrived yet.
  let unfinished = "";
  while (reader) {
    const { value: chunk } = await reader.read();
    if (!chunk) break;
    clearTimeout(watchdog);
    watchdog = startWatchdog();

    const messages = (unfinished + chunk).split("\n\n");
    unfinished = messages.pop() ?? "";
    for (const message of messages) {
      try {
        if (!signal.aborted) receive(message, titles, query.title);
      } catch (error) {
        // A bug in the console must not be shown as an outage of the origin.
        reportError(error);
      }
    }
  }
}

/**
 * Applies one message to the state.
 * @param {string} message
 * @param {Map<string, Title>} titles The titles that this stream has announced, by name.
 * @param {string} followed The title that this stream reports on, on the page or not.
 */
function receive(message, titles, followed) {
  const [, name, text] = /^event: (\w+)\ndata: (.*)$/s.exec(message) ?? [];
  const data = text && JSON.parse(text);
  switch (name) {
    case "backends":
      return update({ fleet: data, outage: "", locked: false });
    case "reads":
      return update({ reads: data });
    case "refusals":
      return update({ refusals: data.refusals });
    case "titles":
      // The title that is playing may only have been pushed off the page. A new stream will tell.
      if (state.title !== followed && data.removed.includes(state.title)) return connect();

      for (const removed of data.removed) titles.delete(removed);
      for (const title of data.changed) titles.set(title.name, title);
      update({
        titles: [...titles.values()].sort((a, b) => (a.name < b.name ? -1 : 1)),
        page: data.page ?? state.page,
      });
      if (!currentTrack()) selectTitle(currentTitle() ?? state.titles?.[0]);
  }
}
