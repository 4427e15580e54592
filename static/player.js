// The player panel. It plays the selected title, or shows a message that says why it cannot.

import { libraries, playbackUrl } from "./api.js";
import { emptyCacheInDemo } from "./demo.js";
import { byId, element, setChildren } from "./dom.js";
import { ENGINES, formatOf, loadLibrary } from "./engines.js";
import { describeError } from "./format.js";
import { loadSetting, saveSetting } from "./memory.js";
import { currentTitle, backendStatesKey, state, update, watch } from "./state.js";

/** @import { Library } from "./api.js" */
/** @import { Engine } from "./engines.js" */

/**
 * How many failures in a row are retried on a timer. After that, playback is retried only when the
 * origin comes back or a backend changes state.
 */
const MAX_TIMED_RETRIES = 3;
/** The wait before a timed retry. */
const RETRY_MS = 2000;

const video = byId("video", HTMLVideoElement);
const radios = [...byId("engines").querySelectorAll("input")];

/** The engine that the user chose. It is used for every title that it can play. */
let preferredEngine = "";
/** Whether the user lets scripts come from the CDN. */
let allowsCdn = loadSetting("cdn") !== null;
/** The current playback. Aborting it stops its engine. */
let playback = new AbortController();
/** How many times playback has failed since the video last played. */
let failures = 0;
/**
 * The time in seconds to resume from, after a failure or a change of engine.
 * @type {number | undefined}
 */
let resumeAt;

export function showPlayer() {
  for (const radio of radios) {
    radio.onchange = () => {
      preferredEngine = radio.value;
      play();
    };
  }
  video.onplaying = () => (failures = 0);
  video.ontimeupdate = () => {
    const isTimed = video.readyState > 0 && !currentTitle()?.live;
    if (isTimed) resumeAt = video.currentTime;
    update({ progress: isTimed ? video.currentTime / video.duration : NaN });
  };
  video.onended = async () => {
    await emptyCacheInDemo();
    restart();
  };

  // Start again when another title is selected, or this one is replaced or its privacy changes.
  let source = "";
  watch(["title", "titles"], () => {
    const before = source;
    const title = currentTitle();
    source = JSON.stringify([state.title, title?.manifests, title?.recipe, title?.private]);
    if (source !== before) restart();
  });

  // Retry a failed playback when the origin comes back or a backend changes state.
  let conditions = "";
  watch(["fleet", "outage"], () => {
    const before = conditions;
    conditions = state.outage || backendStatesKey();
    if (conditions !== before && failures > 0 && !state.outage) play();
  });
}

/** Plays the title from its beginning. */
function restart() {
  resumeAt = undefined;
  failures = 0;
  play();
}

/** Stops the current playback and starts a new one, at `resumeAt` if that is set. */
async function play() {
  playback.abort();
  playback = new AbortController();
  const { signal } = playback;
  const title = currentTitle();
  const { engine, manifest } = selectEngine();
  if (!title || !engine) return showIdle();

  showOverlay();
  const fail = (/** @type {unknown} */ why) => {
    if (signal.aborted) return;
    playback.abort();
    const failed = playback;
    showOverlay(
      "Playback stopped",
      [describeError(why)],
      element("button", { onclick: play }, "Try again"),
    );

    failures++;
    if (failures > MAX_TIMED_RETRIES) return;
    setTimeout(() => {
      const isStillStopped = playback === failed;
      if (isStillStopped) play();
    }, RETRY_MS);
  };

  try {
    const library = (await libraries()).find(({ name }) => name === engine.name);
    if (signal.aborted) return;
    if (library?.integrity && !allowsCdn) return askToLoad(library);
    if (library) await loadLibrary(library);
    const url = await playbackUrl(title, manifest);
    if (signal.aborted) return;

    // An engine reports a failure from inside its own handlers, where it cannot be stopped. So
    // `fail` is put off until the handler has returned.
    signal.onabort = engine.start({
      video,
      url,
      from: resumeAt,
      fail: (why) => setTimeout(fail, 0, why),
    });
  } catch (error) {
    fail(error);
  }
}

/**
 * Chooses an engine and a manifest for the title, and shows the choice under the video. An engine
 * with no manifest is to play the HLS that the origin writes for any title.
 */
function selectEngine() {
  const title = currentTitle();
  const manifestFor = (/** @type {Engine} */ { format }) =>
    title?.manifests.find((path) => formatOf(path) === format);
  const canPlay = (/** @type {Engine} */ engine) =>
    engine.format === "HLS" ? title?.manifests.length : manifestFor(engine);
  const usable = ENGINES.filter((engine) => engine.isSupported(video) && canPlay(engine));
  const preferred = usable.find(({ name }) => name === preferredEngine);
  const engine = preferred ?? usable.find(manifestFor) ?? usable[0];
  const manifest = engine && manifestFor(engine);

  for (const radio of radios) {
    radio.disabled = !usable.some(({ name }) => name === radio.value);
    radio.checked = radio.value === engine?.name;
  }
  setChildren(
    byId("playing"),
    title?.name ?? "Nothing is playing",
    " ",
    element("small", {}, manifest ?? (engine ? "as HLS, from /play" : "")),
  );
  return { engine, manifest };
}

/** Says why there is nothing to play. */
function showIdle() {
  const title = currentTitle();
  if (!title && state.fleet?.library.titles) {
    showOverlay("Nothing is playing", ["Choose a title from the list."]);
  } else if (!title) {
    showOverlay("No titles yet", ["Drop a video on this page, and it will play here."]);
  } else if (title.manifests.length === 0) {
    showOverlay("Waiting for a manifest", ["The title plays once its encoder has sent one."]);
  } else {
    showOverlay("This browser cannot play the title", ["Give one of its URLs to another player."]);
  }
}

/**
 * Asks the user's consent to load a library from the CDN.
 * @param {Library} library
 */
function askToLoad({ name, url }) {
  const onclick = () => {
    allowsCdn = true;
    saveSetting("cdn", "agreed");
    play();
  };
  const text = [
    `Your browser would fetch it from ${new URL(url).host}, and check it against a pinned hash. `,
    "To serve it yourself, start the origin with ",
    element("code", {}, "--players DIR"),
    ".",
  ];
  showOverlay(
    `${name} is not on this origin`,
    text,
    element("button", { onclick }, `Load ${name}`),
  );
}

/**
 * Covers the video with a message, or with no arguments uncovers it.
 * @param {string} [heading]
 * @param {(Node | string)[]} [text]
 * @param {Node[]} actions
 */
function showOverlay(heading = "", text = [], ...actions) {
  byId("curtain").hidden = !heading;
  video.inert = heading !== "";
  byId("curtain").replaceChildren(
    element("strong", {}, heading),
    element("p", {}, ...text),
    ...actions,
  );
}
