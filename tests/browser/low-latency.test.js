// A stock ffmpeg pushes in chunks, and players on another site follow it closely.
//
// The delays are always printed, but they depend on the machine. With STRIPECAST_STRICT_LATENCY=1,
// the players are watched for a minute, and must stay within 2 s of the encoder with no stall.

import assert from "node:assert/strict";
import { createInterface } from "node:readline";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { launch, MODULES, open, openSite, serve, TOKEN } from "./harness.js";

const IS_STRICT = process.env.STRIPECAST_STRICT_LATENCY === "1";
const WATCH_SECONDS = IS_STRICT ? 60 : 5;
const MAX_DELAY_SECONDS = 2;

/** How long a player has played before it is judged. It may start behind, and catch up. */
const SETTLE_SECONDS = IS_STRICT ? 5 : 2;

const FRAME_RATE = 25;

/** Each frame shows its own number as 16 black or white bars, with the lowest bit on the left. */
const PICTURE = `color=s=16x2:r=${FRAME_RATE},format=gray,geq=lum='255*mod(floor(N/pow(2,X)),2)'`;

/** `showinfo` logs each frame as it goes into the encoder. */
const ENCODE_ARGS = `-nostats -re -f lavfi -i ${PICTURE} -re -f lavfi -i sine=r=48000 -t 180
  -vf showinfo,scale=160:90:flags=neighbor -c:v libx264 -preset ultrafast -pix_fmt yuv420p
  -tune zerolatency -force_key_frames expr:gte(t,n_forced*2) -sc_threshold 0 -c:a aac`;

const CHUNKED_DASH = `-f dash -ldash 1 -streaming 1 -seg_duration 2 -frag_type duration
  -frag_duration 0.2 -use_timeline 0 -window_size 6 -target_latency 1`;

/** Each player's script, and a function that starts it in the page. */
const PLAYERS = {
  "hls.js": {
    script: "hls.js/dist/hls.min.js",
    start(url) {
      // Without this, hls.js never makes up the time that it took to start.
      const hls = new window.Hls({ maxLiveSyncPlaybackRate: 1.5 });
      hls.loadSource(url);
      hls.attachMedia(document.querySelector("video"));
    },
  },
  "dash.js": {
    script: "dashjs/dist/modern/umd/dash.all.min.js",
    start(url) {
      const player = window.dashjs.MediaPlayer().create();
      player.initialize(document.querySelector("video"), undefined, true);
      // Without this, it would fall back on a public time server.
      player.clearDefaultUTCTimingSources();
      player.attachSource(url);
    },
  },
  Shaka: {
    script: "shaka-player/dist/shaka-player.compiled.js",
    async start(url) {
      const player = new window.shaka.Player();
      await player.attach(document.querySelector("video"));
      await player.load(url).catch((error) => Promise.reject(new Error(JSON.stringify(error))));
    },
  },
};

const HLS = "/play/match/master.m3u8";
const DASH = "/media/match/live.mpd";

/** Starts ffmpeg. `startedAt` is the time of its frame 0, by the frame that was least late. */
function startEncoder(t, origin, uploadUrl) {
  const args = `${ENCODE_ARGS} ${CHUNKED_DASH} -utc_timing_url ${origin.url}/time`.split(/\s+/);
  const { stderr, stop } = launch(t, "ffmpeg", [...args, `${uploadUrl}live.mpd`]);
  const encoder = { stop, startedAt: Infinity };
  createInterface(stderr).on("line", (line) => {
    const frame = /showinfo.* n: *(\d+) /.exec(line)?.[1];
    if (frame === undefined) return;
    encoder.startedAt = Math.min(encoder.startedAt, Date.now() - (frame * 1000) / FRAME_RATE);
  });
  return encoder;
}

/** Starts an origin that has two backends down, and an encoder that pushes to it. */
async function startStream(t, ...keyFlags) {
  const origin = await serve(t, "--players", MODULES);
  const { url } = await origin.run("key", "match", ...keyFlags);
  for (const backend of [0, 3]) {
    const response = await fetch(`${origin.url}/api/backends/${backend}/fault`, {
      method: "PUT",
      headers: { authorization: `Bearer ${TOKEN}` },
      body: JSON.stringify({ mode: "down" }),
    });
    assert(response.ok);
  }
  return { origin, uploadUrl: url, encoder: startEncoder(t, origin, url) };
}

/** Waits until the video's playlist passes `check`, and returns it. */
async function waitForPlaylist(origin, check) {
  for (let tries = 0; tries < 400; tries++) {
    const playlist = await (await fetch(`${origin.url}/play/match/0/index.m3u8`)).text();
    if (check(playlist)) return playlist;
    await sleep(100);
  }
  assert.fail(`the playlist never passed ${check}`);
}

const countSegments = (playlist) => playlist.split("#EXTINF").length - 1;

/** Runs in the page. For `seconds`, it notes which frame is on the screen, and counts stalls. */
async function watchScreen(seconds) {
  const video = document.querySelector("video");
  const canvas = new OffscreenCanvas(16, 1).getContext("2d", { willReadFrequently: true });
  canvas.imageSmoothingEnabled = false;
  let stalls = 0;
  video.addEventListener("waiting", () => stalls++);

  const samples = [];
  const until = Date.now() + seconds * 1000;
  while (Date.now() < until && !video.ended) {
    canvas.drawImage(video, 0, 0, 16, 1);
    const { data } = canvas.getImageData(0, 0, 16, 1);
    let frame = 0;
    for (let bit = 0; bit < 16; bit++) if (data[bit * 4] > 128) frame += 2 ** bit;
    samples.push({ frame, at: Date.now() });
    await new Promise((resolve) => setTimeout(resolve, 100));
  }
  return { samples, stalls, hasEnded: video.ended };
}

test("hls.js and dash.js follow the encoder closely while two backends are down", async (t) => {
  const { origin, encoder } = await startStream(t);
  const paths = { "hls.js": HLS, "dash.js": DASH };
  const pages = {};
  for (const name in paths) pages[name] = await openSite(t, PLAYERS[name].script);
  await waitForPlaylist(origin, (text) => countSegments(text) >= 2 && text.includes("-X-PART:"));

  const follow = async (name) => {
    const page = pages[name];
    const requests = [];
    page.on("request", (request) => requests.push(request.url()));
    await page.evaluate(PLAYERS[name].start, origin.url + paths[name]);
    await page.plays(SETTLE_SECONDS);
    const { samples, stalls } = await page.evaluate(watchScreen, WATCH_SECONDS);

    const delays = samples.map(
      ({ frame, at }) => (at - encoder.startedAt) / 1000 - frame / FRAME_RATE,
    );
    delays.sort((a, b) => a - b);
    const [least, median, most] = [0, delays.length >> 1, -1].map((index) => delays.at(index));
    const figures = [least, median, most].map((delay) => delay.toFixed(2)).join(" / ");
    t.diagnostic(`${name}: least / median / most delay ${figures} s, ${stalls} stalls`);
    await page.plays();
    return { name, requests, least, most, stalls };
  };
  const [hls, dash] = await Promise.all(Object.keys(paths).map(follow));

  assert(
    hls.requests.some((url) => url.includes("_HLS_part=")),
    "hls.js waits for parts",
  );
  assert(
    hls.requests.some((url) => /\/\d+\.\d+\.m4s/.test(url)),
    "hls.js fetches parts",
  );
  assert(dash.requests.includes(`${origin.url}/time`), "dash.js sets its clock by the origin");
  if (!IS_STRICT) return;
  for (const { name, least, most, stalls } of [hls, dash]) {
    assert(least > 0 && most < MAX_DELAY_SECONDS, `${name} was ${least} to ${most} s behind`);
    assert.equal(stalls, 0, `${name} stalled`);
  }
});

test("Shaka plays a low-latency push as HLS and as DASH", async (t) => {
  const { origin } = await startStream(t);
  await waitForPlaylist(origin, (text) => countSegments(text) >= 2);
  const play = async (path) => {
    const page = await openSite(t, PLAYERS.Shaka.script);
    await page.evaluate(PLAYERS.Shaka.start, origin.url + path);
    await page.plays(5);
  };
  await Promise.all([HLS, DASH].map(play));
});

test("hls.js plays a clip across a restart of the encoder", async (t) => {
  const { origin, uploadUrl, encoder } = await startStream(t, "--keep", "all");
  const page = await openSite(t, PLAYERS["hls.js"].script);
  await waitForPlaylist(origin, (text) => countSegments(text) >= 3);
  await encoder.stop();
  const second = startEncoder(t, origin, uploadUrl);
  const runsOf = (text) => text.split("#EXT-X-DISCONTINUITY\n").map(countSegments);
  const playlist = await waitForPlaylist(origin, (text) => runsOf(text)[1] >= 3);
  await second.stop();

  const restart = 2 * runsOf(playlist)[0];
  const clip = `${origin.url}${HLS}?start=${restart - 3}&end=${restart + 3}`;
  await page.evaluate(PLAYERS["hls.js"].start, clip);
  await page.waitForFunction(() => document.querySelector("video").currentTime > 0);
  const { samples, hasEnded } = await page.evaluate(watchScreen, 40);

  assert(hasEnded, "the clip played to its end");
  const frames = samples.map(({ frame }) => frame);
  const steps = frames.slice(1).map((frame, index) => frame - frames[index]);
  assert.equal(steps.filter((step) => step < 0).length, 1, `one restart in ${frames}`);
  assert(frames.at(-1) > 3 * FRAME_RATE, `the second run played: ${frames}`);
});

test("the console plays a DASH push as HLS, and shows when its encoder stalls", async (t) => {
  const { origin, encoder } = await startStream(t);
  await waitForPlaylist(origin, (text) => countSegments(text) >= 2);
  const page = await open(t, origin);
  await page.shows("#title-list", "Live");
  await page.useEngine("hls.js");
  await page.shows("#playing", "from /play");
  await page.plays(2);

  await encoder.stop();
  await page.shows("#title-list", "Stalled");
  page.assertClean();
});
