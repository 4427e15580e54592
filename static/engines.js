// Three ways to play a title in a video element, behind one interface.

import { element } from "./dom.js";

/** @import { Library } from "./api.js" */

/**
 * @typedef {object} Playback
 * @property {HTMLVideoElement} video
 * @property {string} url
 * @property {number | undefined} from Seconds; by default the start, or the edge of a live stream.
 * @property {(why: string) => void} fail Called when the engine gives up.
 * @typedef {object} Engine
 * @property {string} name
 * @property {"HLS" | "DASH"} format
 * @property {(video: HTMLVideoElement) => boolean} isSupported Whether this browser can run it.
 * @property {(playback: Playback) => () => void} start Returns a function that stops it.
 */

/** Seconds to buffer. By default a short title is fetched at once, and then no read is seen. */
const BUFFER_SECONDS = 8;

/** The libraries put themselves on `window`, with no types. @type {any} */
const globals = window;

/** @type {Map<string, Promise<unknown>>} */
const scriptLoads = new Map();

const hasMediaSource = () => "MediaSource" in window || "ManagedMediaSource" in window;

/** In order of preference. @type {Engine[]} */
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
        video.onerror = video.onloadedmetadata = null;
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
      // Its worker is a script from a blob, which the page's policy forbids.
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
      // Its default is a public time server. Without one it goes by the origin's Date header.
      player.clearDefaultUTCTimingSources();
      player.attachSource(url, from);
      return () => player.destroy();
    },
  },
];

/** @param {string} manifest A path. */
export const formatOf = (manifest) => (/\.mpd$/i.test(manifest) ? "DASH" : "HLS");

/** Runs a library's script, once. @param {Library} library */
export function loadLibrary({ name, url, integrity }) {
  const start = () =>
    new Promise((onload, reject) => {
      const onerror = () => {
        scriptLoads.delete(url);
        reject(
          new Error(
            `${name} could not be loaded from ${url}${integrity ? ", or failed its hash" : ""}`,
          ),
        );
      };
      const checks = integrity ? { integrity, crossOrigin: "anonymous" } : {};
      document.head.append(element("script", { src: url, ...checks, onload, onerror }));
    });
  if (!scriptLoads.has(url)) scriptLoads.set(url, start());
  return scriptLoads.get(url);
}
