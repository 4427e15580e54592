// Publishing from the console, with no terminal: upload, share, embed, delete and go live.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { copyFileSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { test } from "node:test";

import {
  DEMO,
  launch,
  open,
  openEmbedded,
  serve,
  serveWithPath,
  tempFolder,
  TOKEN,
} from "./harness.js";

const PHONE = { viewport: { width: 360, height: 740 } };

/** Twelve seconds of video with sound, in six segments. */
const FILM = join(tempFolder(), "input.mp4");
execFileSync("ffmpeg", [
  ..."-v error -f lavfi -i testsrc2=size=320x180:rate=24 -f lavfi -i sine -t 12".split(" "),
  ..."-c:v libx264 -preset ultrafast -pix_fmt yuv420p -g 48 -c:a aac".split(" "),
  FILM,
]);

/** Copies the film under this name, and returns the path of the copy. */
function film(name) {
  const path = join(tempFolder(), name);
  copyFileSync(FILM, path);
  return path;
}

function textFile(name, text) {
  const path = join(tempFolder(), name);
  writeFileSync(path, text);
  return path;
}

/** Starts an origin whose ffmpeg packages nothing until the test calls `origin.letFfmpegRun()`. */
async function serveWithHeldFfmpeg(t, ...args) {
  const folder = tempFolder();
  const gate = join(folder, "go");
  const real = execFileSync("which", ["ffmpeg"], { encoding: "utf8" }).trim();
  const script = `#!/bin/sh
    case "$*" in *" -progress "*)
      while [ -d '${folder}' ] && [ ! -e '${gate}' ]; do sleep 0.1; done
    esac
    exec '${real}' "$@"`;
  writeFileSync(join(folder, "ffmpeg"), script, { mode: 0o755 });

  const origin = await serveWithPath(t, folder + delimiter + process.env.PATH, ...args);
  return { ...origin, letFfmpegRun: () => writeFileSync(gate, "") };
}

/** Opens the console, and waits until it has heard from the origin. */
async function openConsole(t, origin, options) {
  const permissions = ["clipboard-read", "clipboard-write"];
  const page = await open(t, origin, { permissions, ...options });
  await page.shows("#health", "backends up");

  return Object.assign(page, {
    /** Presses a button of the dialog that asks a question. */
    answer: (name) => page.getByRole("alertdialog").getByRole("button", { name }).click(),
    /** Presses a Copy button, and returns what is then on the clipboard. */
    async copy(what) {
      await page.evaluate(() => navigator.clipboard.writeText(""));
      await page.press(`Copy ${what}`);
      let text = "";
      while (!text) text = await page.evaluate(() => navigator.clipboard.readText());
      return text;
    },
    async takeDown(...ids) {
      for (const id of ids) await page.press(`Take down backend ${id}`);
      await page.shows("#health", `${5 - ids.length} of 5 backends up`);
      await page.press("Empty the cache");
      await page.shows("#toast", "The cache is empty");
    },
  });
}

async function api({ url }, route) {
  const headers = { authorization: `Bearer ${TOKEN}` };
  return (await fetch(`${url}/api/${route}`, { headers })).json();
}

const titleNames = async (origin) => (await api(origin, "titles")).titles.map(({ name }) => name);

/** Waits until the first title's poster has been drawn. */
function showsPoster(page) {
  return page.waitForFunction(() => document.querySelector("#title-list canvas")?.width > 0);
}

/** Starts the video of a watch page, as a viewer would. */
async function pressPlay(frame) {
  await frame.locator(".loaded .shaka-big-buttons-container button").click();
}

test("a dropped film plays in another site's frame, with two backends down", async (t) => {
  const origin = await serveWithHeldFfmpeg(t);
  const page = await openConsole(t, origin);
  await page.drop(film("Summer holiday.mp4"));
  assert.equal(await page.locator("#upload-name").inputValue(), "Summer holiday");
  await page.press("Upload");

  await page.shows("#upload-list", /Packaging/);
  await page.getByRole("progressbar", { name: "Progress of Summer holiday" }).waitFor();
  origin.letFfmpegRun();
  await page.shows("#upload-list", "Ready to watch");
  await page.shows("#title-list .length", "0:12");
  await showsPoster(page);

  await page.press("Get the link to Summer holiday");
  assert.equal(await page.copy("Watch link"), `${origin.url}/watch/Summer%20holiday`);
  const code = await page.copy("Embed code");
  await page.press("Close");
  await page.takeDown(0, 3);

  const frame = await openEmbedded(t, origin, code);
  await pressPlay(frame);
  await frame.plays(5);
  assert(await frame.evaluate(() => document.fullscreenEnabled));
  await page.shows("#title-list", /[1-9] viewer/);
  frame.assertClean();
  page.assertClean();
});

test("a private film plays in a frame by a signed link, and its markup stays text", async (t) => {
  const name = `<img src=x onerror=alert(1)> "Tom" & 'Jerry'`;
  const cue = "<img src=x onerror=alert(1)> 1 < 2 & <script>alert(2)</script>";
  // A tar header has no room for a name this long.
  const stem = "é".repeat(60);
  const subtitles = textFile(`${stem}.en.srt`, `1\r\n00:00:00,000 --> 00:00:12,000\r\n${cue}\r\n`);

  const origin = await serve(t);
  const page = await openConsole(t, origin);
  const urls = [];
  page.on("request", (request) => urls.push(decodeURIComponent(request.url())));
  await page.drop(subtitles, film(`${stem}.mp4`));
  await page.locator("#upload-name").fill(name);
  await page.locator("#upload-private").check();
  await page.press("Upload");
  await page.shows("#upload-list", "Ready to watch");
  await page.shows("#title-list", name);
  await showsPoster(page);
  assert(!urls.some((url) => url.includes(TOKEN)));
  assert.deepEqual((await (await fetch(`${origin.url}/api/titles`)).json()).titles, []);

  await page.press(`Share ${name}`);
  await page.shows("#share-heading", name);
  await page.getByLabel("The link works for").selectOption("1 week");
  const [, token] = /\/s\/([^/]+)\/watch\//.exec(await page.copy("Watch link"));
  const { exp } = JSON.parse(Buffer.from(token.split(".")[1], "base64url"));
  assert.equal(Math.round((exp - Date.now() / 1000) / (24 * 3600)), 7);
  const code = await page.copy("Embed code");
  assert.equal(await page.locator(":is(main, dialog) :is(img, script, iframe)").count(), 0);
  await page.press("Close");
  await page.takeDown(1, 4);

  const frame = await openEmbedded(t, origin, code);
  assert.equal(await frame.page().locator("iframe").getAttribute("title"), name);
  await pressPlay(frame);
  await frame.plays(3);

  // Subtitles must show even if no more video is fetched after they are turned on.
  await frame.waitForFunction(() => {
    const video = document.querySelector("video");
    video.loop = true;
    return video.buffered.end(0) > video.duration - 1;
  });
  await frame.locator("#player").hover({ position: { x: 50, y: 100 } });
  await frame.locator(".shaka-overflow-menu-button").click();
  await frame.locator(".shaka-overflow-menu .shaka-caption-button").click();
  await frame.getByRole("menuitemradio", { name: "English" }).click();
  await frame.locator(".shaka-text-container", { hasText: cue }).waitFor();
  assert.equal(await frame.locator("img[onerror]").count(), 0);
  frame.assertClean();

  await page.press("Restore backend 1");
  await page.press("Restore backend 4");
  await page.shows("#health", "5 of 5");
  const manifest = `${origin.url}/s/${token}/media/${encodeURIComponent(name)}/master.m3u8`;
  assert((await fetch(manifest)).ok);
  await page.press(`Share ${name}`);
  await page.press("Void earlier links");
  await page.answer("Void them");
  await page.shows("#share", "no longer work");
  assert(!(await fetch(manifest)).ok);
  page.assertClean();
});

test("uploads queue, are still shown after a reload, and can be cancelled", async (t) => {
  const origin = await serveWithHeldFfmpeg(t);
  const page = await openConsole(t, origin);
  for (const [name, step] of [
    ["first", "Packaging"],
    ["second", "Waiting for its turn"],
    ["third", "Waiting for its turn"],
  ]) {
    await page.drop(film(`${name}.mp4`));
    await page.press("Upload");
    await page.shows("#upload-list li", name + step);
  }
  await page.press("Cancel the upload of third");
  await page.locator("#upload-list li", { hasText: "third" }).waitFor({ state: "detached" });

  await page.reload();
  await page.shows("#upload-list li", "secondWaiting for its turn");
  await page.press("Cancel the upload of first");
  await page.shows("#upload-list li", "secondPackaging");
  origin.letFfmpegRun();
  await page.press("Get the link to second");
  assert.deepEqual(await titleNames(origin), ["second"]);
  assert.equal(await page.locator("#upload-list li").count(), 1);
  page.assertClean();
});

test("a replacement that is cancelled elsewhere is not shown as ready", async (t) => {
  const origin = await serveWithHeldFfmpeg(t, DEMO);
  const page = await openConsole(t, origin);
  await page.drop(film("demo.mp4"));
  await page.press("Upload");
  await page.answer("Replace");
  await page.shows("#upload-list li", "demoPackaging");
  await page.reload();
  await page.shows("#upload-list li", "demoPackaging");

  const headers = { authorization: `Bearer ${TOKEN}` };
  await fetch(`${origin.url}/api/titles/demo/video`, { method: "DELETE", headers });
  await page.shows("#upload-list li", "It was cancelled");
});

test("it asks before it replaces a title, and a failure leaves the old one", async (t) => {
  const origin = await serve(t, DEMO);
  const page = await openConsole(t, origin);
  const choose = async (path) => {
    const chooser = page.waitForEvent("filechooser");
    await page.press("Upload a video");
    await (await chooser).setFiles(path);
  };

  await choose(textFile("demo.mp4", "This is not a video."));
  await page.press("Upload");
  await page.answer("Keep it");
  await page.locator("#upload-name").fill("a/b");
  await page.press("Upload");
  await page.shows("#upload [role=alert]", "cannot have a slash");
  assert(await page.locator("#upload-list").isHidden());

  await page.locator("#upload-name").fill("demo");
  await page.press("Upload");
  await page.answer("Replace");
  await page.locator("#upload-list .bad").waitFor();
  await page.shows("#title-list .length", "0:48");
  await page.press("Dismiss the upload of demo");

  await choose(film("demo.mp4"));
  await page.getByLabel("Several qualities").check();
  await page.press("Upload");
  const request = page.waitForRequest(/ladder=1080%2C720%2C360/);
  await page.answer("Replace");
  await request;
  await page.shows("#title-list .length", "0:12");
  page.assertClean();
});

test("it says when the token is missing, and when the origin has no ffmpeg", async (t) => {
  const page = await openConsole(t, await serveWithPath(t, tempFolder(), DEMO), { token: "" });
  await page.drop(FILM);
  await page.shows("#toast", "needs the origin's token");
  assert(await page.getByRole("button", { name: "Delete demo" }).isHidden());

  await page.getByLabel("Token").fill(TOKEN);
  await page.press("Unlock");
  await page.getByRole("button", { name: "Delete demo" }).waitFor();
  await page.drop(FILM);
  await page.shows("#upload [role=alert]", "has no ffmpeg");
  page.assertClean();
});

test("a title is made private and public, and deleted only after asking", async (t) => {
  const { localUrl } = await serve(t, DEMO, "--public-url", "https://example.test/video");
  const origin = { url: localUrl };
  const page = await openConsole(t, origin);
  const status = async () => (await fetch(`${origin.url}/media/demo/master.m3u8`)).status;

  await page.press("Make private: demo");
  await page.shows("#toast", "only through a signed link");
  assert.equal(await status(), 404);
  await page.press("Make public: demo");
  await page.answer("Make public");
  await page.shows("#toast", "is public");
  await page.press("Share demo");
  assert.equal(await page.copy("Watch link"), "https://example.test/video/watch/demo");
  await page.keyboard.press("Escape");

  // Enter in the question presses the safe button.
  await page.getByRole("button", { name: "Delete demo" }).press("Enter");
  await page.shows("#question", "Delete “demo”?");
  await page.keyboard.press("Enter");
  await page.locator("#question").waitFor({ state: "hidden" });
  assert.equal(await status(), 200);

  await page.press("Delete demo");
  await page.answer("Delete");
  await page.shows("#no-titles", "Drop a video");
  assert.deepEqual(await titleNames(origin), []);
  page.assertClean();
});

test("a stream key comes with an ffmpeg command that goes live", async (t) => {
  const origin = await serve(t);
  const page = await openConsole(t, origin);
  await page.press("Go live");
  await page.locator("#live-name").fill("Tom's match");
  await page.locator("#live-private").check();
  await page.getByLabel("Record").check();
  await page.press("Make a stream key");

  const oldUrl = await page.copy("Upload URL");
  await page.press("Replace the key");
  await page.answer("Replace");
  await page.locator("#live-key", { hasNotText: oldUrl }).waitFor();
  assert(!(await fetch(`${oldUrl}0.ts`, { method: "PUT", body: "late" })).ok);
  const command = await page.copy("ffmpeg command");

  await page.press("Share");
  await page.shows("#share", /\/s\/[^/]+\/watch\/Tom%27s%20match/);
  await page.keyboard.press("Escape");
  await page.keyboard.press("Escape");

  launch(t, "sh", ["-c", `cd '${dirname(FILM)}' && exec ${command}`]);
  await page.shows("#title-list .chip.live", "Live");
  const title = await api(origin, "titles/Tom's match");
  assert.deepEqual([title.private, title.keep], [true, "all"]);
  page.assertClean();
});

for (const [screen, options] of Object.entries({ desktop: {}, phone: PHONE })) {
  test(`the console and its dialogs pass axe-core on a ${screen}`, async (t) => {
    const origin = await serveWithHeldFfmpeg(t, DEMO);
    const page = await openConsole(t, origin, options);
    const check = async () => {
      await page.assertAccessible();
      const overflow = await page.evaluate(() => {
        const { scrollWidth, clientWidth } =
          document.querySelector("dialog[open]") ?? document.documentElement;
        return scrollWidth - clientWidth;
      });
      assert.equal(overflow, 0);
    };

    await page.drop(film(`${"long".repeat(30)}.mp4`));
    await check();
    await page.press("Upload");
    await page.press("Make private: demo");
    await page.press("Take down backend 1");
    await page.shows("#health", "4 of 5");
    await check();

    await page.press("Share demo");
    await page.shows("#share", "Embed code");
    await check();
    await page.press("Void earlier links");
    await check();
    await page.answer("Cancel");
    await page.press("Close");

    await page.press("Go live");
    await check();
    await page.locator("#live-name").fill("match");
    await page.press("Make a stream key");
    await page.shows("#live", "ffmpeg command");
    await check();
    origin.letFfmpegRun();
    page.assertClean();
  });
}
