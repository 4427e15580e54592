// The watch page, as a viewer uses it.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";

import {
  assertAccessible,
  collectProblems,
  DEMO,
  launch,
  MODULES,
  newPage,
  plays,
  serve,
  servePage,
  startSite,
  tempFolder,
  TOKEN,
} from "./harness.js";

const PHONE = {
  viewport: { width: 390, height: 700 },
  isMobile: true,
  hasTouch: true,
  userAgent: "Mozilla/5.0 (Linux; Android 14) AppleWebKit/537.36 Chrome/140.0 Mobile Safari/537.36",
};

const MARKUP = `<img src=x onerror="document.title='run'">`;

const TEST_PICTURE = "-f lavfi -i testsrc2=s=160x90:r=25";
const ENCODE = "-c:v libx264 -preset ultrafast -pix_fmt yuv420p -g 25 -c:a aac";

const words = (text) => text.trim().split(/\s+/);
const ffmpeg = (cwd, args) => promisify(execFile)("ffmpeg", words(`-v error ${args}`), { cwd });

/** The demo with a poster, thumbnails, subtitles and a second language, all written by hand. */
async function makeFilm() {
  const folder = join(tempFolder(), "film");
  cpSync(DEMO, folder, { recursive: true });
  const write = (name, ...lines) => writeFileSync(join(folder, name), `${lines.join("\n")}\n`);
  await ffmpeg(folder, "-i 360p.m3u8 -ss 11 -frames:v 1 poster.jpg");
  await ffmpeg(folder, "-i 180p.m3u8 -vf fps=1/24,scale=160:90,tile=2x1 -frames:v 1 sheet.jpg");
  write(
    "thumbnails.vtt",
    "WEBVTT\n",
    "00:00.000 --> 00:24.000\nsheet.jpg#xywh=0,0,160,90\n",
    "00:24.000 --> 00:48.000\nsheet.jpg#xywh=160,0,160,90",
  );

  const escaped = MARKUP.replace("<", "&lt;").replace(">", "&gt;");
  write("en.vtt", "WEBVTT\n", "00:00.000 --> 00:48.000", `Hello ${escaped}`, MARKUP);
  write(
    "en.m3u8",
    "#EXTM3U",
    "#EXT-X-TARGETDURATION:48",
    "#EXTINF:48,",
    "en.vtt",
    "#EXT-X-ENDLIST",
  );

  cpSync(join(folder, "audio"), join(folder, "french"), { recursive: true });
  const audio = readFileSync(join(folder, "audio.m3u8"), "utf8");
  write("french.m3u8", audio.replaceAll("audio/", "french/"));

  const demo = readFileSync(join(folder, "master.m3u8"), "utf8").split("\n");
  const variants = demo.slice(demo.findIndex((line) => line.startsWith("#EXT-X-STREAM-INF")));
  write(
    "master.m3u8",
    "#EXTM3U",
    '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="English",LANGUAGE="en",DEFAULT=YES,URI="audio.m3u8"',
    '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="French",LANGUAGE="fr",URI="french.m3u8"',
    '#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="English",LANGUAGE="en",URI="en.m3u8"',
    ...variants.map((line) => line.replace(/AUDIO="[^"]*"/, 'AUDIO="a",SUBTITLES="s"')),
  );
  return folder;
}

const FILM = await makeFilm();

async function takeDown(origin, backends) {
  for (const backend of backends) {
    const response = await fetch(`${origin.url}/api/backends/${backend}/fault`, {
      method: "PUT",
      headers: { authorization: `Bearer ${TOKEN}` },
      body: JSON.stringify({ mode: "down" }),
    });
    assert(response.ok);
  }
}

/**
 * Opens the watch page at `url`, alone or in a frame of another site. `assertClean()` then checks that
 * there was no page error, no breach of the page's policy, no referrer and no request to another host.
 */
async function watch(t, url, { isFramed = false, hasShaka = true, ...options } = {}) {
  const embed = `<iframe src="${url}" width="800" height="450"></iframe>`;
  const site = isFramed && (await servePage(t, embed));
  const page = await newPage(t, { viewport: { width: 960, height: 540 }, ...options });

  const problems = await collectProblems(page, [url, site || url]);
  page.on("request", (sent) => {
    if (!sent.isNavigationRequest() && sent.headers().referer) problems.push(sent.url());
  });
  if (!hasShaka) await page.route("**/players/shaka.*", (route) => route.abort());

  await page.goto(site || url);
  const frame = page.frames().at(-1);
  const video = frame.locator("video");
  return {
    page,
    frame,
    video,
    assertClean: () => assert.deepEqual(problems, []),
    plays: (seconds = 1) => plays(frame, seconds),
    until: async (check) => frame.waitForFunction(check, await video.elementHandle()),
    says: (hasText) => frame.locator("#notice", { hasText }).waitFor(),
    pressPlay: () => frame.locator(".loaded .shaka-big-buttons-container button").click(),
    async seesThumbnail() {
      await frame.locator("#player").hover();
      await frame.locator(".shaka-seek-bar").hover();
      await frame.waitForFunction(
        () => document.querySelector(".shaka-player-ui-thumbnail-image").naturalWidth > 0,
      );
    },
    /** Chooses `item` in a menu of the settings. */
    async choose(menu, item) {
      await frame.locator("#player").hover({ position: { x: 50, y: 100 } });
      await frame.locator(".shaka-overflow-menu-button").click();
      await frame.locator(`.shaka-overflow-menu .shaka-${menu}-button`).click();
      await frame.getByRole("menuitemradio", { name: item }).first().click();
      await page.keyboard.press("Escape");
    },
  };
}

test("the build has the player, in the version that these tests pin", async (t) => {
  const pinned = (folder) => {
    const lock = JSON.parse(readFileSync(join(import.meta.dirname, folder, "package-lock.json")));
    return lock.packages["node_modules/shaka-player"].integrity;
  };
  assert.equal(pinned("../../static"), pinned("."));

  const served = await (await fetch(`${(await serve(t)).url}/players/shaka.js`)).text();
  const installed = readFileSync(join(MODULES, "shaka-player/dist/shaka-player.ui.js"), "utf8");
  assert(served === installed, "the build has no Shaka Player, or another one");
});

test("it plays in another site's frame while two backends are down", async (t) => {
  const origin = await serve(t, DEMO);
  await takeDown(origin, [0, 3]);
  const viewer = await watch(t, `${origin.url}/watch/demo`, { isFramed: true });
  await viewer.pressPlay();
  await viewer.plays(3);
  viewer.assertClean();
});

test("a private title plays with subtitles under a link, behind a proxy's prefix", async (t) => {
  const origin = await serve(t, FILM, "--private");
  await takeDown(origin, [1, 4]);
  const proxy = await startSite(t, (asked, response) => {
    if (!asked.url.startsWith("/video/")) return response.writeHead(404).end();
    const url = origin.url + asked.url.slice("/video".length);
    const pass = (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers));
    asked.pipe(
      request(url, { headers: asked.headers }, pass).on("error", () => response.destroy()),
    );
  });

  const stranger = await watch(t, `${proxy}/video/watch/film`);
  await stranger.says("There is no video here");
  await assertAccessible(stranger.frame);

  const { token } = await origin.run("sign", "film");
  const viewer = await watch(t, `${proxy}/video/s/${token}/watch/film`, { isFramed: true });
  await viewer.pressPlay();
  await viewer.plays();
  await viewer.choose("caption", "English");
  await viewer.frame.locator(".shaka-text-container", { hasText: "Hello" }).waitFor();
  viewer.assertClean();
});

test("a packaged video has its poster, thumbnails and subtitles", async (t) => {
  const folder = tempFolder();
  await ffmpeg(folder, `${TEST_PICTURE} -f lavfi -i sine -t 20 ${ENCODE} talk.mp4`);
  writeFileSync(join(folder, "talk.en.srt"), "1\n00:00:00,000 --> 00:00:20,000\nGood morning\n");
  const origin = await serve(t);
  await origin.run("add", join(folder, "talk.mp4"));

  const viewer = await watch(t, `${origin.url}/watch/talk`);
  const { frame } = viewer;
  await frame.locator('.loaded video[poster$="talk/poster.jpg"]').waitFor();
  await viewer.pressPlay();
  await viewer.choose("caption", "English");
  await frame.locator(".shaka-text-container", { hasText: "Good morning" }).waitFor();
  await viewer.seesThumbnail();
  viewer.assertClean();
});

test("markup in a title and in subtitles shows as text", async (t) => {
  const origin = await serve(t);
  await origin.run("add", FILM, "--title", MARKUP);
  const viewer = await watch(t, `${origin.url}/watch/${encodeURIComponent(MARKUP)}`);
  await viewer.pressPlay();
  await viewer.choose("caption", "English");
  await viewer.frame.locator(".shaka-text-container", { hasText: `Hello ${MARKUP}` }).waitFor();

  assert.equal(await viewer.frame.locator("h1").textContent(), MARKUP);
  assert.equal(await viewer.page.title(), MARKUP);
  assert.equal(await viewer.frame.locator("img[onerror]").count(), 0);
  viewer.assertClean();
});

test("a viewer chooses quality and audio, and sees a poster and thumbnails", async (t) => {
  const viewer = await watch(t, `${(await serve(t, FILM)).url}/watch/film`);
  const { page, frame } = viewer;
  await frame.locator('.loaded video[poster$="film/poster.jpg"]').waitFor();
  await assertAccessible(viewer.frame);
  await viewer.pressPlay();

  await viewer.choose("resolution", "180p");
  await viewer.until((video) => video.videoHeight === 180);
  await viewer.choose("resolution", "360p");
  await viewer.until((video) => video.videoHeight === 360);
  const french = page.waitForResponse(/french\/\d+\.m4s/);
  await viewer.choose("language", /fran|French/i);
  await french;
  await viewer.plays();

  await viewer.seesThumbnail();
  await frame.locator(".shaka-overflow-menu-button").click();
  await assertAccessible(viewer.frame);
  for (const menu of ["caption", "language", "resolution", "playbackrate"]) {
    await frame.locator(`.shaka-overflow-menu .shaka-${menu}-button`).click();
    await assertAccessible(viewer.frame);
    await frame.locator(".shaka-back-to-overflow-button:visible").click();
  }
  viewer.assertClean();
});

test("the keyboard plays, seeks and mutes", async (t) => {
  const viewer = await watch(t, `${(await serve(t, DEMO)).url}/watch/demo`);
  const { keyboard } = viewer.page;
  await viewer.frame.locator(".loaded").waitFor();
  await keyboard.press("Space");
  await viewer.plays();
  await keyboard.press("k");
  await viewer.until((video) => video.paused);
  await keyboard.press("5");
  await viewer.until((video) => Math.round(video.currentTime) === 24);
  await keyboard.press("ArrowRight");
  await viewer.until((video) => Math.round(video.currentTime) === 29);
  await keyboard.press("m");
  await viewer.until((video) => video.muted);
  viewer.assertClean();
});

test("it fits a phone", async (t) => {
  const viewer = await watch(t, `${(await serve(t, FILM)).url}/watch/film`, PHONE);
  await viewer.frame.locator(".loaded .shaka-fullscreen-button").waitFor();
  for (const control of await viewer.frame.locator("button:visible, input:visible").all()) {
    const { x, y, width, height } = await control.boundingBox();
    assert(x >= 0 && x + width <= PHONE.viewport.width && y + height <= PHONE.viewport.height);
  }
  await assertAccessible(viewer.frame);
  await viewer.frame.locator(".shaka-big-buttons-container button").tap();
  await viewer.plays();
  viewer.assertClean();
});

test("it plays MPEG-TS, DASH alone, and a clip", async (t) => {
  const [ts, dash] = [tempFolder(), tempFolder()];
  const input = `${TEST_PICTURE} -f lavfi -i sine -t 6 ${ENCODE}`;
  await ffmpeg(ts, `${input} -hls_time 1 -hls_playlist_type vod index.m3u8`);
  await ffmpeg(dash, `${input} -seg_duration 1 index.mpd`);
  const origin = await serve(t, DEMO);
  await origin.run("add", ts, "--title", "ts");
  await origin.run("add", dash, "--title", "dash");

  for (const [path, seconds] of Object.entries({ ts: 6, dash: 6, "demo?start=10&end=20": 10 })) {
    const viewer = await watch(t, `${origin.url}/watch/${path}`);
    await viewer.pressPlay();
    await viewer.plays();
    const duration = await viewer.video.evaluate((video) => video.duration);
    assert(Math.abs(duration - seconds) < 2.5, `${path} lasts ${duration} s`);
    viewer.assertClean();
    await viewer.page.close();
  }
  const late = await watch(t, `${origin.url}/watch/demo?start=100`);
  await late.says("This video cannot be played: ");
});

test("it waits for a stream, plays its parts, and finds the live edge again", async (t) => {
  const origin = await serve(t);
  const { url } = await origin.run("key", "match", "--keep", "all");
  const viewer = await watch(t, `${origin.url}/watch/match`);
  const { page, frame } = viewer;
  await viewer.says("has not begun");
  // A browser lets a page start a video only once the viewer has touched it.
  await page.mouse.click(10, 100);

  const push = `-v error -re ${TEST_PICTURE} -re -f lavfi -i sine=r=48000 -t 120 ${ENCODE}
    -tune zerolatency -f dash -ldash 1 -streaming 1 -seg_duration 2 -frag_type duration
    -frag_duration 0.2 -use_timeline 0 -window_size 6 ${url}live.mpd`;
  launch(t, "ffmpeg", words(push));
  await page.waitForRequest(/play\/match\/.*_HLS_part=/);
  await viewer.plays();
  assert.equal(await page.title(), "match");

  await viewer.until((video) => video.currentTime > 10);
  await page.keyboard.press("Home");
  await viewer.until((video) => video.currentTime < 5);
  await frame.locator("#player").hover();
  const goLive = frame.getByRole("button", { name: "Go live" });
  await goLive.click();
  assert((await viewer.plays()) > 10);
  await goLive.waitFor({ state: "hidden" });
  viewer.assertClean();
  await page.close();

  const latecomer = await watch(t, `${origin.url}/watch/match?start=2`);
  await latecomer.pressPlay();
  await latecomer.plays();
  assert((await latecomer.video.evaluate((video) => video.played.start(0))) < 4);
});

test("a link that expires during playback says so", async (t) => {
  const origin = await serve(t, DEMO, "--private");
  const { token } = await origin.run("sign", "demo", "--expires", "10s");
  const url = `${origin.url}/s/${token}/watch/demo`;
  const viewer = await watch(t, url);
  await viewer.frame.locator(".loaded").waitFor();
  while ((await fetch(url, { method: "HEAD" })).ok) await viewer.page.waitForTimeout(250);

  await viewer.page.keyboard.press("8");
  await viewer.says("This link has expired");
  await viewer.page.reload();
  await viewer.says("This link has expired");
  viewer.assertClean();
});

test("it carries on from the same place when the origin is back", async (t) => {
  const origin = await serve(t, DEMO);
  const viewer = await watch(t, `${origin.url}/watch/demo`);
  await viewer.pressPlay();
  await viewer.plays();
  await origin.stop();
  await viewer.page.keyboard.press("7");
  await viewer.says("Trying again");

  await origin.restart();
  await viewer.frame.locator(".loaded").waitFor();
  assert((await viewer.plays()) > 33);
  viewer.assertClean();
});

test("a segment on another host is not asked for", async (t) => {
  let requests = 0;
  const other = await startSite(t, (_, response) => response.end(String(++requests)));
  const folder = tempFolder();
  const lines = ["#EXTM3U", "#EXT-X-TARGETDURATION:2", "#EXTINF:2,", `${other}/0.ts`];
  writeFileSync(join(folder, "index.m3u8"), [...lines, "#EXT-X-ENDLIST"].join("\n"));
  const origin = await serve(t);
  await origin.run("add", folder, "--title", "remote");

  const viewer = await watch(t, `${origin.url}/watch/remote`);
  await viewer.says("on another site");
  assert.equal(requests, 0);
  viewer.assertClean();
});

test("without Shaka, the browser's own controls play it", async (t) => {
  const viewer = await watch(t, `${(await serve(t, DEMO)).url}/watch/demo`, { hasShaka: false });
  await viewer.frame.locator(".loaded video[controls]").press("Space");
  await viewer.plays();
  viewer.assertClean();
});
