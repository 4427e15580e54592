// The console with more titles than fit on a page, and with a backend that stays down.

import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { DEMO, open, serve, tempFolder } from "./harness.js";

/** Makes the folders of tiny titles with these names. */
function tinyTitles(names) {
  const parent = tempFolder();
  return names.map((name) => {
    const folder = join(parent, name);
    mkdirSync(folder);
    writeFileSync(join(folder, "0.ts"), name);
    const playlist = "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n0.ts\n#EXT-X-ENDLIST\n";
    writeFileSync(join(folder, "index.m3u8"), playlist);
    return folder;
  });
}

const numbered = (prefix, length) => Array.from({ length }, (_, at) => `${prefix} ${100 + at}`);

test("every title is reached by pages or by search, while one goes on playing", async (t) => {
  const origin = await serve(t, DEMO, ...tinyTitles(numbered("film", 110)), "-k", "1", "-r", "0");
  const page = await open(t, origin);
  await page.shows("#titles-count", "50 of 111");
  await page.plays();

  // These push the title that is playing off the first page.
  await origin.run("add", ...tinyTitles(numbered("advert", 50)));
  await page.shows("#title-list", "advert 149");
  await page.shows("#titles-count", "50 of 161");
  await page.shows("#playing", "demo");

  for (const last of ["film 148", "film 198", "film 209"]) {
    await page.press("Next titles");
    await page.shows("#title-list", last);
  }
  assert(await page.locator("#next-titles").isDisabled());
  await page.press("Previous titles");
  await page.shows("#title-list", "film 149");
  await page.shows("#playing", "demo");

  await page.getByLabel("Find a title").fill("LM 20");
  await page.shows("#titles-count", "10 of 161");
  await page.press("Play film 207");
  await page.shows("#playing", "film 207");

  await page.getByLabel("Find a title").fill("<b>");
  await page.shows("#no-titles", "No title has “<b>” in its name.");
  page.assertClean();
});

test("it says what healing has done, and when it has no room", async (t) => {
  const page = await open(t, await serve(t, DEMO, "-k", "2", "-r", "1", "--heal-after", "1s"));
  await page.press("Take down backend 2");
  await page.shows("#healing", "have been made again");
  await page.shows("#health", "2 of 3 backends up · can stand 1 more failure");

  await page.press("Take down backend 0");
  await page.shows("#healing", "There is no room");
  await page.press("Restore backend 0");
  await page.press("Restore backend 2");
  await page.locator("#healing").waitFor({ state: "hidden" });
  page.assertClean();
});
