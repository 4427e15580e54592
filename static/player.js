// The player: which engine plays the chosen title, and what stands in its place when none does.

import { libraries, uncachedUrl } from "./api.js";
import { coolCache } from "./demo.js";
import { byId, element, fill } from "./dom.js";
import { ENGINES, formatOf, load } from "./engines.js";
import { explain } from "./format.js";
import { recall, remember } from "./memory.js";
import { currentTitle, fleetStates, state, update, watch } from "./state.js";

/** @import { Library } from "./api.js" */
/** @import { Engine } from "./engines.js" */

/** A failure is retried this often, and after that whenever the origin or a backend changes. */
const RETRIES = 3;
const RETRY_MS = 2000;

const video = byId("video", HTMLVideoElement);
const radios = [...byId("engines").querySelectorAll("input")];

/** The engine that the user chose. It plays the titles that it can. */
let preferred = "";
/** Whether the user lets scripts come from the CDN. */
let agreed = recall("cdn") !== null;
/** The present playback; aborting it stops its engine. */
let playback = new AbortController();
let failures = 0;
/** Where to go on from, after a failure or a change of engine. @type {number | undefined} */
let position;

export function showPlayer() {
  for (const radio of radios) {
    radio.onchange = () => {
      preferred = radio.value;
      play();
    };
  }
  video.onplaying = () => (failures = 0);
  video.ontimeupdate = () => {
    const isTimed = video.readyState > 0 && !currentTitle()?.live;
    if (isTimed) position = video.currentTime;
    update({ progress: isTimed ? video.currentTime / video.duration : NaN });
  };
  video.onended = async () => {
    await coolCache();
    restart();
  };

  let source = "";
  watch(["title", "titles"], () => {
    const before = source;
    source = JSON.stringify([state.title, currentTitle()?.manifests]);
    if (source !== before) restart();
  });
  let conditions = "";
  watch(["fleet", "outage"], () => {
    const before = conditions;
    conditions = state.outage || fleetStates();
    if (conditions !== before && failures > 0 && !state.outage) play();
  });
}

function restart() {
  position = undefined;
  failures = 0;
  play();
}

async function play() {
  playback.abort();
  const { signal } = (playback = new AbortController());
  const { engine, manifest } = select();
  if (!engine || !manifest) return showIdle();

  curtain();
  const fail = (/** @type {unknown} */ why) => {
    if (signal.aborted) return;
    playback.abort();
    const failed = playback;
    curtain("Playback stopped", [explain(why)], element("button", { onclick: play }, "Try again"));
    if (++failures <= RETRIES) setTimeout(() => playback === failed && play(), RETRY_MS);
  };
  try {
    const library = (await libraries()).find(({ name }) => name === engine.name);
    if (signal.aborted) return;
    if (library?.integrity && !agreed) return askToLoad(library);
    if (library) await load(library);
    if (signal.aborted) return;
    const url = uncachedUrl(state.title, manifest);
    // An engine reports from inside its own handlers, where it cannot be torn down.
    signal.onabort = engine.start({
      video,
      url,
      from: position,
      fail: (why) => setTimeout(fail, 0, why),
    });
  } catch (error) {
    fail(error);
  }
}

/** Settles on an engine and a manifest for the title, and shows which. */
function select() {
  const title = currentTitle();
  const manifestFor = (/** @type {Engine} */ { format }) =>
    title?.manifests.find((path) => formatOf(path) === format);
  const able = ENGINES.filter((engine) => engine.works(video) && manifestFor(engine));
  const engine = able.find(({ name }) => name === preferred) ?? able[0];
  const manifest = engine && manifestFor(engine);
  for (const radio of radios) {
    radio.disabled = !able.some(({ name }) => name === radio.value);
    radio.checked = radio.value === engine?.name;
  }
  fill(
    byId("playing"),
    title?.name ?? "Nothing is playing",
    " ",
    element("small", {}, manifest ?? ""),
  );
  return { engine, manifest };
}

function showIdle() {
  const title = currentTitle();
  if (!title) {
    curtain("No titles yet", ["Add one with ", element("code", {}, "stripecast add PATH"), "."]);
  } else if (title.manifests.length === 0) {
    curtain("Waiting for a manifest", ["The title plays once its encoder has sent one."]);
  } else {
    curtain("This browser cannot play the title", ["Give one of its URLs to another player."]);
  }
}

/** @param {Library} library */
function askToLoad({ name, url }) {
  const onclick = () => {
    agreed = true;
    remember("cdn", "agreed");
    play();
  };
  const text = [
    `Your browser would fetch it from ${new URL(url).host}, and check it against a pinned hash. `,
    "To serve it yourself, start the origin with ",
    element("code", {}, "--players DIR"),
    ".",
  ];
  curtain(`${name} is not on this origin`, text, element("button", { onclick }, `Load ${name}`));
}

/**
 * Covers the video with a message, or with no arguments uncovers it.
 * @param {string} [heading]
 * @param {(Node | string)[]} [text]
 * @param {Node[]} actions
 */
function curtain(heading = "", text = [], ...actions) {
  byId("curtain").hidden = !heading;
  video.inert = heading !== "";
  byId("curtain").replaceChildren(
    element("strong", {}, heading),
    element("p", {}, ...text),
    ...actions,
  );
}
