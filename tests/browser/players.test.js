// The three engines, and where their scripts come from.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { DEMO, tempFolder, MODULES, open, serve } from "./harness.js";

const CDN = "https://cdn.jsdelivr.net/npm/";

/** Reads the locally installed copy of a file on the CDN, and checks that the versions agree. */
function installed(url) {
  const [, name, version, path] = /^(.+?)@(.+?)\/(.+)$/.exec(url.slice(CDN.length));
  const manifest = JSON.parse(readFileSync(join(MODULES, name, "package.json")));
  assert.equal(version, manifest.version, url);
  return readFileSync(join(MODULES, name, path));
}

/** Answers requests to the CDN with `content(url)`, and returns the URLs that are asked for. */
async function mockCdn(page, content) {
  const asked = [];
  await page.route(`${CDN}**`, (route) => {
    const url = route.request().url();
    asked.push(url);
    const headers = { "access-control-allow-origin": "*", "content-type": "text/javascript" };
    return route.fulfill({ headers, body: content(url) });
  });
  return asked;
}

for (const engine of ["Native", "hls.js", "dash.js"]) {
  test(`${engine} plays and seeks while two backends are taken down`, async (t) => {
    const page = await open(t, await serve(t, DEMO, "--players", MODULES));
    await page.plays();
    await page.useEngine(engine);
    const scheme = engine === "Native" ? "http:" : "blob:";
    await page.locator(`video[src^="${scheme}"]`).waitFor();
    await page.plays();

    await page.press("Take down backend 0");
    await page.press("Take down backend 3");
    await page.shows("#health", "3 of 5 backends up · no failure to spare");
    await page.press("Empty the cache");
    await page.seek(36);
    assert((await page.plays(3)) >= 39);
    // Segment 18 starts at 36 s, and its stripe is B0, so a replica had to serve it.
    const replicas = page.locator("#table tbody tr", { hasText: "replica" });
    await replicas.locator('[data-segment="18"] [data-kind]').first().waitFor();
    await page.seek(2);
    assert((await page.plays()) < 36);

    await page.seek(47);
    await page.waitForFunction(() => document.querySelector("video").currentTime < 10);
    assert((await page.plays()) < 36, "it replays at the end");
    page.assertClean();
  });
}

test("the pinned hashes are those of the packages on npm", async (t) => {
  const { players } = await (await fetch(`${(await serve(t)).url}/api/players`)).json();
  assert.equal(players.length, 2);
  for (const { url, integrity } of players) {
    const hash = createHash("sha384").update(installed(url)).digest("base64");
    assert.equal(integrity, `sha384-${hash}`, url);
  }
});

test("nothing is asked of the CDN until the user agrees", async (t) => {
  const page = await open(t, await serve(t, DEMO));
  const asked = await mockCdn(page, installed);
  await page.plays();
  await page.useEngine("hls.js");
  await page.shows("#curtain", "cdn.jsdelivr.net");
  assert.deepEqual(asked, []);

  await page.press("Load hls.js");
  await page.plays();
  await page.useEngine("dash.js");
  await page.waitForFunction(() => "dashjs" in window);
  await page.plays();
  assert.equal(asked.length, 2);
  page.assertClean();
});

test("a script that the CDN has altered is not run", async (t) => {
  const page = await open(t, await serve(t, DEMO));
  await mockCdn(page, (url) => `${installed(url)}\n// altered`);
  await page.plays();
  await page.useEngine("hls.js");
  await page.press("Load hls.js");
  await page.shows("#curtain", "failed its hash");
  assert.equal(await page.evaluate(() => "Hls" in window), false);
});

test("a folder with no players is refused, with the remedy", async (t) => {
  await assert.rejects(serve(t, "--players", tempFolder()), /npm install hls\.js dashjs/);
});
