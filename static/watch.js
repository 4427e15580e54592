// The watch page. It plays what the origin wrote in the page, and says why when it cannot.
//
// This is a classic script and not a module, so that it also runs in a sandboxed frame.

/* global shaka */

"use strict";

/** The wait before the first retry. It doubles each time, up to the longest. */
const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 10_000;

/** How many times in a row playback is retried by itself. A button then offers more. */
const MAX_RETRIES = 6;

/** How long the origin has to say what the page should now show. */
const PAGE_TIMEOUT_MS = 10_000;

/** How long playback waits for data before the viewer is told. */
const STALL_MS = 8000;

/** A viewer who is further than this from the live edge is offered a way back. */
const BEHIND_LIVE_SECONDS = 4;

/** Whether the address says where to start. A live stream otherwise starts at its edge. */
const HAS_START = new URLSearchParams(location.search).has("start");

/**
 * What the origin wrote in a page.
 * @typedef {object} Page
 * @property {string} title
 * @property {string[]} sources Manifests, best first. If there are none, `notice` says why.
 * @property {string} poster
 * @property {string} thumbnails
 * @property {string} notice
 * @property {boolean} mayPass Whether the cause of the notice may go away.
 */

/**
 * Shaka Player, or the browser's own.
 * @typedef {object} Engine
 * @property {(url: string, time: number | null) => Promise<void>} load
 * @property {() => Promise<void>} unload
 * @property {() => boolean} isLive
 * @property {(url: string) => Promise<unknown>} addThumbnails
 */

const find = (/** @type {string} */ selector) =>
  /** @type {HTMLElement} */ (document.querySelector(selector));

const container = find("#player");
const video = /** @type {HTMLVideoElement} */ (find("video"));
const notice = find("#notice");
const retryButton = find("#retry");

/** Why playback stopped. */
class Failure extends Error {
  /**
   * @param {string} message For the viewer.
   * @param {boolean} mayPass Whether the same source may work later.
   */
  constructor(message, mayPass) {
    super(message);
    this.mayPass = mayPass;
  }
}

const INTERRUPTED = new Failure("The video could not be loaded.", true);
const UNPLAYABLE = new Failure("This browser cannot play this video.", false);
const ELSEWHERE = new Failure("Parts of this video are on another site, so it cannot play.", false);

/** Ends the playback that is under way. @type {(failure: Failure) => void} */
let fail = () => {};

/** @returns {Page} */
function readPage(/** @type {Document} */ page) {
  const { sources, poster = "", thumbnails = "", mayPass } = page.body.dataset;
  if (sources === undefined) throw new Error("this is a proxy's page, and not the origin's");
  return {
    title: page.querySelector("h1")?.textContent ?? "",
    sources: sources.split(" ").filter(Boolean),
    poster,
    thumbnails,
    notice: page.querySelector("#notice")?.textContent ?? "",
    mayPass: mayPass === "true",
  };
}

/** What the origin would put in this page now, or null if it does not answer. */
async function fetchPage() {
  try {
    const signal = AbortSignal.timeout(PAGE_TIMEOUT_MS);
    const response = await fetch(location.href, { headers: { accept: "text/html" }, signal });
    return readPage(new DOMParser().parseFromString(await response.text(), "text/html"));
  } catch {
    return null;
  }
}

/** Shows a notice, or none for "". Writing the same text again would make a screen reader repeat it. */
function say(/** @type {string} */ text) {
  if (notice.textContent !== text) notice.textContent = text;
}

/** Waits before a retry. The wait is partly random, so that an audience does not return as one. */
function backOff(/** @type {number} */ retries) {
  const longest = Math.min(FIRST_RETRY_MS * 2 ** retries, LONGEST_RETRY_MS);
  return new Promise((resolve) => setTimeout(resolve, longest * (0.5 + Math.random() / 2)));
}

/** Shows the button for another try, and waits until it is pressed. */
async function offerRetry() {
  retryButton.hidden = false;
  await new Promise((resolve) => retryButton.addEventListener("click", resolve, { once: true }));
  retryButton.hidden = true;
}

/** The browser's own player, for an origin or a browser without Shaka. @returns {Engine} */
function nativeEngine() {
  const failure = () =>
    video.error?.code === MediaError.MEDIA_ERR_NETWORK ? INTERRUPTED : UNPLAYABLE;
  video.controls = true;
  video.addEventListener("error", () => fail(failure()));
  return {
    load: (url, time) =>
      new Promise((resolve, reject) => {
        video.onerror = () => reject(failure());
        video.onloadedmetadata = () => {
          if (time) video.currentTime = time;
          resolve();
        };
        video.src = url;
      }),
    async unload() {
      video.removeAttribute("src");
      video.load();
    },
    isLive: () => video.duration === Infinity,
    addThumbnails: async () => {},
  };
}

/** One of Shaka's errors in a viewer's words. */
function failureOf(/** @type {shaka.util.Error} */ error) {
  const { Category, Code } = shaka.util.Error;
  if (error.code === Code.REQUEST_FILTER_ERROR) return ELSEWHERE;
  if (error.category !== Category.NETWORK) {
    return new Failure(`This video cannot be played (Shaka error ${error.code}).`, false);
  }

  // The origin says why it writes no playlist, for example that nothing is in the span of a clip.
  const [url, status, body] = error.data;
  if (error.code === Code.BAD_HTTP_STATUS && status < 500 && /\/master\.m3u8/.test(url)) {
    try {
      return new Failure(`This video cannot be played: ${JSON.parse(body).detail}.`, false);
    } catch {
      return INTERRUPTED;
    }
  }
  return INTERRUPTED;
}

/** Adds the control `go_live`, which shows while the viewer is behind the live edge. */
function registerLiveButton(/** @type {shaka.Player} */ player) {
  const button = document.createElement("button");
  button.className = "live-button";
  button.textContent = "Go live";
  button.hidden = true;
  button.addEventListener("click", () => {
    player.goToLive();
    video.play().catch(() => {});
  });
  setInterval(() => {
    const isBehind = player.seekRange().end - video.currentTime > BEHIND_LIVE_SECONDS;
    button.hidden = !(player.isDynamic() && isBehind && video.played.length > 0);
  }, 500);

  class LiveButton extends shaka.ui.Element {}
  shaka.ui.Controls.registerElement("go_live", {
    create(parent, controls) {
      parent.append(button);
      return new LiveButton(parent, controls);
    },
  });
}

/**
 * Shaka gives its settings the role of a menu, though they are plain buttons, and names each button
 * without the choice that it shows. Both would mislead a screen reader.
 */
function mendSettingsMenu() {
  const menu = find(".shaka-overflow-menu");
  menu.setAttribute("role", "group");
  menu.querySelectorAll(":scope > button").forEach((button, index) => {
    const label = button.querySelector(".shaka-overflow-button-label");
    if (!label) return;
    label.id = `setting-${index}`;
    button.setAttribute("aria-labelledby", label.id);
  });

  // The menu of speeds is a slider with buttons. The others are real menus, which lead back.
  menu.querySelector(".shaka-playback-rates")?.setAttribute("role", "group");
  menu.querySelector(".shaka-playback-rate-slider")?.setAttribute("aria-label", "Speed");
  menu
    .querySelector(".shaka-playback-rate-preset-btn")
    ?.parentElement?.setAttribute("role", "menu");
  menu.querySelectorAll(".shaka-back-to-overflow-button").forEach((button, index) => {
    if (button.closest("[role=menu]")) button.setAttribute("role", "menuitem");
    const label = button.querySelector("span");
    if (!label) return;
    button.id = `back-${index}`;
    label.id = `back-from-${index}`;
    button.setAttribute("aria-labelledby", `${button.id} ${label.id}`);
  });
}

function addControls(/** @type {shaka.Player} */ player) {
  registerLiveButton(player);
  const overlay = new shaka.ui.Overlay(player, container, video);
  const playAndVolume = overlay.isMobile() ? ["mute"] : ["play_pause", "mute_volume"];
  overlay.configure({
    controlPanelElements: [
      ...playAndVolume,
      "time_and_duration",
      "go_live",
      "spacer",
      "overflow_menu",
      "fullscreen",
    ],
    topControlPanelElements: [],
    bigButtons: [overlay.isMobile() ? "play_pause_buffering" : "play_pause"],
    overflowMenuButtons: ["captions", "language", "quality", "playback_rate", "picture_in_picture"],
    customContextMenu: false,
    enableKeyboardPlaybackControlsInWindow: true,
    showAudioCodec: false,
    showVideoCodec: false,
    // A window of that kind needs inline styles, which the page's policy forbids.
    documentPictureInPicture: { enabled: false },
    // A tag in the media could otherwise replace the poster with one on another host.
    mediaSession: { handleMetadata: false },
  });
  mendSettingsMenu();
}

/**
 * With HLS, Shaka times subtitles by a video segment that it buffers after they were first turned
 * on. So they would never show in a video that is already buffered to its end. Turning them on and
 * off as the video loads makes it note the timing from the start.
 */
function prepareSubtitles(/** @type {shaka.Player} */ player) {
  const tracks = player.getTextTracks();
  if (!tracks[0] || tracks.some(({ active }) => active)) return;
  player.selectTextTrack(tracks[0]);
  player.selectTextTrack(null);
}

/** @returns {Promise<Engine>} */
async function shakaEngine() {
  const player = new shaka.Player();
  addControls(player);
  player.configure({
    streaming: { lowLatencyMode: true },
    // Shaka's search for captions that no playlist declares fails on a segment that has only parts.
    manifest: { hls: { disableClosedCaptionsDetection: true } },
  });
  await player.attach(video);

  // A manifest may name a clock or a segment on another host. The page's policy would block the
  // request, and this keeps it from being tried.
  player.getNetworkingEngine()?.registerRequestFilter((_, request) => {
    const isOwn = (/** @type {URL} */ url) => url.host === location.host || url.host === "";
    const own = request.uris.filter((uri) => isOwn(new URL(uri, location.href)));
    if (own.length === 0 && request.uris.length > 0) throw ELSEWHERE;
    request.uris = own;
  });

  player.addEventListener("error", (event) => {
    const error = /** @type {CustomEvent<shaka.util.Error>} */ (event).detail;
    // Shaka would retry a live stream for ever, even once its link has expired.
    const isRefused = error.code === shaka.util.Error.Code.BAD_HTTP_STATUS && error.data[1] === 403;
    if (isRefused || error.severity === shaka.util.Error.Severity.CRITICAL) fail(failureOf(error));
  });

  // A live stream has moved on by the time that the viewer first presses play.
  video.addEventListener("play", () => {
    if (player.isDynamic() && video.played.length === 0 && !HAS_START) player.goToLive();
  });

  return {
    async load(url, time) {
      await player.load(url, time).catch((error) => Promise.reject(failureOf(error)));
      prepareSubtitles(player);
    },
    unload: () => player.unload(),
    isLive: () => player.isDynamic(),
    addThumbnails: (url) => player.addThumbnailsTrack(url, "text/vtt"),
  };
}

/** Tells the viewer when playback has been waiting for long, and ends it if the title has gone. */
function reportStalls() {
  let timer = 0;
  const check = async () => {
    timer = setTimeout(check, STALL_MS);
    say("Waiting for more of the video…");
    if ((await fetchPage())?.notice) fail(INTERRUPTED);
  };
  video.addEventListener("waiting", () => {
    timer ||= setTimeout(check, STALL_MS);
  });
  for (const name of ["playing", "pause", "emptied"]) {
    video.addEventListener(name, () => {
      clearTimeout(timer);
      timer = 0;
      if (container.classList.contains("loaded")) say("");
    });
  }
}

/**
 * Loads the first source that this browser can play.
 * @param {Engine} engine
 * @param {Page} page
 * @param {number | null} time
 */
async function loadAny(engine, page, time) {
  let first;
  for (const source of page.sources) {
    try {
      return await engine.load(new URL(source, location.href).href, time);
    } catch (failure) {
      first ??= failure;
      if (/** @type {Failure} */ (failure).mayPass) break;
    }
  }
  throw first;
}

/**
 * Plays until something fails, and returns the failure. It leaves in `resume` how to carry on.
 * @param {Engine} engine
 * @param {Page} page
 * @param {{ time: number | null, isPlaying: boolean, retries: number }} resume
 * @returns {Promise<Failure>}
 */
async function play(engine, page, resume) {
  if (page.poster) video.poster = page.poster;
  try {
    await loadAny(engine, page, resume.time);
  } catch (failure) {
    return /** @type {Failure} */ (failure);
  }

  say("");
  container.classList.add("loaded");
  // The video does without thumbnails, and a browser may refuse to play until the viewer asks.
  if (page.thumbnails) {
    engine.addThumbnails(new URL(page.thumbnails, location.href).href).catch(() => {});
  }
  if (resume.isPlaying) video.play().catch(() => {});

  /** @type {Failure} */
  const failure = await new Promise((resolve) => (fail = resolve));
  container.classList.remove("loaded");
  const { played, currentTime, paused } = video;
  // A segment that always fails is still reached after a moment of playing, which is no recovery.
  if (played.length > 0 && Math.abs(currentTime - (resume.time ?? 0)) > 1) resume.retries = 0;
  resume.time = engine.isLive() && !HAS_START ? null : currentTime || resume.time;
  resume.isPlaying = !paused;
  await engine.unload();
  return failure;
}

/** Waits until the origin has something to play, and returns that page. Null means that it never will. */
async function waitForVideo(/** @type {Page} */ page) {
  for (let retries = 0; page.sources.length === 0; retries++) {
    say(page.notice);
    if (!page.mayPass) return null;
    await backOff(retries);
    page = (await fetchPage()) ?? page;
  }
  document.title = find("h1").textContent = page.title;
  return page;
}

async function main() {
  const firstPage = readPage(document);
  const hasShaka = "shaka" in window;
  if (hasShaka) shaka.polyfill.installAll();
  const canUseShaka = hasShaka && shaka.Player.isBrowserSupported();
  const engine = canUseShaka ? await shakaEngine() : nativeEngine();

  reportStalls();
  for (const name of ["play", "pause", "emptied"]) {
    video.addEventListener(name, () => container.classList.toggle("playing", !video.paused));
  }

  // A viewer who has waited for a stream to begin wants it to play.
  const isPlaying = firstPage.sources.length === 0;
  const resume = { time: HAS_START ? 0 : null, isPlaying, retries: 0 };
  let page = await waitForVideo(firstPage);
  while (page) {
    const failure = await play(engine, page, resume);

    // The origin may know better: the link may have expired, or the title may have gone.
    page = (await fetchPage()) ?? page;
    if (page.sources.length > 0) {
      if (failure.mayPass && resume.retries < MAX_RETRIES) {
        say(`${failure.message} Trying again…`);
        await backOff(resume.retries++);
      } else {
        say(failure.message);
        await offerRetry();
        say("");
        resume.retries = 0;
      }
    }
    page = await waitForVideo(page);
  }
}

main();
