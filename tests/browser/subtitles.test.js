// A packaged film's subtitles, as each player shows them.

import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { openSite, serve, tempFolder } from "./harness.js";

const WORDS = "Café <img src=x onerror=alert(1)> & <script> --> end";

/** Makes a film that turns from black to white at 4 s, which is when its one cue starts. */
function makeFilm() {
  const folder = tempFolder();
  const inputs = "-f lavfi -i color=s=64x36:r=20:d=8,negate=enable='gte(t,4)' -f lavfi -i sine=d=8";
  const args = `-v error ${inputs} -g 20 -pix_fmt yuv420p film.mp4`.split(" ");
  execFileSync("ffmpeg", args, { cwd: folder });
  const srt = `\ufeff1\r\n00:00:04,000 --> 00:00:06,000\r\n<i>${WORDS}</i>\r\n`;
  writeFileSync(join(folder, "film.fr.srt"), srt, "utf16le");
  return join(folder, "film.mp4");
}

function startHls(url) {
  const player = new window.Hls({ subtitlePreference: { lang: "fr" } });
  player.loadSource(url);
  player.attachMedia(document.querySelector("video"));
}

function startDash(url) {
  const player = window.dashjs.MediaPlayer().create();
  player.initialize(document.querySelector("video"), url, true);
}

/** With a container, Shaka draws the cues itself, as it does on the watch page. */
async function startShaka(url) {
  const player = new window.shaka.Player();
  player.setVideoContainer(document.body);
  await player.attach(document.querySelector("video"));
  await player.load(url);
  player.selectTextTrack(player.getTextTracks()[0]);
}

/** The text of the cue that is on the screen, whether the browser or Shaka has drawn it. */
function shownText() {
  const tracks = [...document.querySelector("video").textTracks];
  const track = tracks.find((it) => it.mode === "showing" && it.activeCues?.length > 0);
  const cue =
    track?.activeCues[0].getCueAsHTML() ?? document.querySelector(".shaka-text-container");
  return cue?.textContent ?? "";
}

async function pauseAt(time) {
  const video = document.querySelector("video");
  video.pause();
  video.currentTime = time;
  await new Promise((resolve) => video.addEventListener("seeked", resolve, { once: true }));
}

function hasColor(color) {
  const canvas = document.createElement("canvas").getContext("2d");
  canvas.drawImage(document.querySelector("video"), 0, 0);
  const isWhite = canvas.getImageData(9, 9, 1, 1).data[0] > 128;
  return color === (isWhite ? "white" : "black");
}

const SHAKA = "shaka-player/dist/shaka-player.compiled.js";

for (const [name, script, start, path] of [
  ["hls.js", "hls.js/dist/hls.min.js", startHls, "media/film/master.m3u8"],
  ["hls.js", "hls.js/dist/hls.min.js", startHls, "play/film/master.m3u8"],
  ["dash.js", "dashjs/dist/modern/umd/dash.all.min.js", startDash, "media/film/manifest.mpd"],
  ["Shaka", SHAKA, startShaka, "media/film/master.m3u8"],
  ["Shaka", SHAKA, startShaka, "media/film/manifest.mpd"],
]) {
  test(`${name} shows a cue of ${path} as text, and with its picture`, async (t) => {
    const origin = await serve(t, makeFilm());
    const page = await openSite(t, script);
    await page.evaluate(start, `${origin.url}/${path}`);

    await page.waitForFunction(shownText);

    for (const [time, color, text] of [
      [3.88, "black", ""],
      [4.12, "white", WORDS],
    ]) {
      await page.evaluate(pauseAt, time);
      // The frame from before the seek can still be showing when "seeked" fires.
      await page.waitForFunction(hasColor, color);
      await page.waitForFunction(`(${shownText})() === ${JSON.stringify(text)}`);
    }
  });
}
