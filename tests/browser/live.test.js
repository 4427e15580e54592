// A stock ffmpeg pushes in real time, and a browser watches.

import assert from "node:assert/strict";
import { test } from "node:test";

import { launch, MODULES, open, serve } from "./harness.js";

/** ffmpeg's arguments for two minutes of test picture and tone, encoded in real time. */
const ENCODE_ARGS = `-v error -re -f lavfi -i testsrc2=size=320x180:rate=25 -f lavfi -i sine -t 120
  -c:v libx264 -preset ultrafast -pix_fmt yuv420p -g 25 -c:a aac`;

/** For each engine, the manifest to push and ffmpeg's arguments for that format. */
const PUSH_FORMATS = {
  "hls.js": ["live.m3u8", "-f hls -hls_time 1 -hls_list_size 8 -hls_flags delete_segments"],
  "dash.js": ["live.mpd", "-f dash -seg_duration 1 -window_size 8"],
};

for (const [engine, [manifest, muxer]] of Object.entries(PUSH_FORMATS)) {
  test(`${engine} plays a live push while two backends fail and return`, async (t) => {
    // With no cache, every segment that plays has come from a backend.
    const origin = await serve(t, "--players", MODULES, "--cache", "0");
    const { url } = await origin.run("key", "match");
    launch(t, "ffmpeg", [...`${ENCODE_ARGS} ${muxer}`.split(/\s+/), url + manifest]);
    const page = await open(t, origin);
    await page.shows("#title-list", "Live");
    await page.getByRole("button", { name: "Segment 4", exact: true }).waitFor();
    await page.useEngine(engine);
    await page.locator('video[src^="blob:"]').waitFor();
    await page.plays(2);
    const source = await page.locator("video").getAttribute("src");

    await page.press("Take down backend 0");
    await page.press("Take down backend 3");
    await page.shows("#health", "3 of 5 backends up");
    await page.plays(8);
    await page.press("Restore backend 0");
    await page.press("Restore backend 3");
    await page.shows("#health", "5 of 5 backends up");
    await page.plays(4);

    assert.equal(await page.locator("video").getAttribute("src"), source, "it never restarted");
    assert.equal(await page.locator('#table [data-segment="0"]').count(), 0, "the window slid");
    await page.showsRead("read");
    assert.deepEqual(await page.locator("#refusal-list li").allInnerTexts(), []);
    page.assertClean();
  });
}

test("a push with the wrong key is shown, with its cause", async (t) => {
  const origin = await serve(t);
  const page = await open(t, origin);
  const key = "0123456789abcdef".repeat(2);
  await fetch(`${origin.url}/ingest/${key}/match/live0.ts`, { method: "PUT", body: "video" });
  await page.shows("#refusal-list", /403.*match\/live0\.ts.*not this title's key/);
  assert(!(await page.content()).includes(key));
  page.assertClean();
});
