// Three ways to play a title in a video element, behind one interface.

import { element } from "./dom.js";

/** @import { Library } from "./api.js" */

/**
 * What an engine is asked to play.
 * @typedef {object} Playback
 * @property {HTMLVideoElement} video
 * @property {string} url
 * @property {number | undefined} from Where to start, in seconds. By default it is the
 *   beginning, or the edge of a live stream.
 * @property {(why: string) => void} fail Called when the engine gives up.
 */

/**
 * A way to play video: the browser itself, or a library.
 * @typedef {object} Engine
 * @property {string} name
 * @property {"HLS" | "DASH"} format
 * @property {(video: HTMLVideoElement) => boolean} isSupported Whether this browser can run it.
 * @property {(playback: Playback) => () => void} start Returns a function that stops it.
 */

/**
 * How far ahead a library may buffer. With its own default it would fetch a short title all at
 * once, and the console would then have no reads to show.
 */
const BUFFER_SECONDS = 8;

/**
 * The libraries put themselves on `window`, with no types.
 * @type {any}
 */
const globals = window;

/**
 * By URL, the scripts that have loaded or are loading.
 * @type {Map<string, Promise<unknown>>}
 */
const scriptLoads = new Map();

const hasMediaSource = () => "MediaSource" in window || "ManagedMediaSource" in window;

/**
 * In order of preference.
 * @type {Engine[]}
 */
export const ENGINES = [
  {
    name: "native",
    format: "HLS",
    isSupported: (video) => video.canPlayType("application/vnd.apple.mpegurl") !== "",
    start({ video, url, from, fail }) {
      video.onerror = () => fail(video.error?.message || "the browser gave no reason");
      video.onloadedmetadata = from ? () => (video.currentTime = from) : null;
      video.src = url;
      return () => {
        video.onerror = null;
        video.onloadedmetadata = null;
        video.removeAttribute("src");
        video.load();
      };
    },
  },
  {
    name: "hls.js",
    format: "HLS",
    isSupported: hasMediaSource,
    start({ video, url, from, fail }) {
      const { Hls } = globals;
      // hls.js starts its worker from a blob, which the Content Security Policy forbids.
      const hls = new Hls({
        enableWorker: false,
        maxMaxBufferLength: BUFFER_SECONDS,
        startPosition: from ?? -1,
      });
      hls.on(
        Hls.Events.ERROR,
        (/** @type {unknown} */ _, /** @type {any} */ { fatal, details }) => {
          if (fatal) fail(details);
        },
      );
      hls.loadSource(url);
      hls.attachMedia(video);
      return () => hls.destroy();
    },
  },
  {
    name: "dash.js",
    format: "DASH",
    isSupported: hasMediaSource,
    start({ video, url, from, fail }) {
      const { MediaPlayer } = globals.dashjs;
      const player = MediaPlayer().create();
      const buffer = {
        bufferTimeDefault: BUFFER_SECONDS,
        bufferTimeAtTopQuality: BUFFER_SECONDS,
        bufferTimeAtTopQualityLongForm: BUFFER_SECONDS,
      };
      player.updateSettings({ streaming: { buffer } });
      player.on(MediaPlayer.events.ERROR, (/** @type {any} */ { error }) => fail(error.message));
      player.initialize(video, undefined, true);
      // By default dash.js asks a public time server. With none, it uses the origin's Date header.
      player.clearDefaultUTCTimingSources();
      player.attachSource(url, from);
      return () => player.destroy();
    },
  },
];

/**
 * The streaming format of a manifest, judged by its path.
 * @param {string} manifest
 */
export const formatOf = (manifest) => (/\.mpd$/i.test(manifest) ? "DASH" : "HLS");

/**
 * Runs a library's script, unless it has been run already.
 * @param {Library} library
 */
export function loadLibrary(library) {
  if (!scriptLoads.has(library.url)) scriptLoads.set(library.url, addScript(library));
  return scriptLoads.get(library.url);
}

/**
 * Adds a library's script to the page, and resolves when it has run.
 * @param {Library} library
 */
function addScript({ name, url, integrity }) {
  return new Promise((resolve, reject) => {
    const onerror = () => {
      // Forget the failure, so that the next call tries again.
      scriptLoads.delete(url);
      const otherCause = integrity ? ", or failed its hash" : "";
      reject(new Error(`${name} could not be loaded from ${url}${otherCause}`));
    };
    const checks = integrity ? { integrity, crossOrigin: "anonymous" } : {};
    document.head.append(element("script", { src: url, ...checks, onload: resolve, onerror }));
  });
}
