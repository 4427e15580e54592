// The console's panels, as a visitor meets them.

import assert from "node:assert/strict";
import { once } from "node:events";
import { copyFileSync, cpSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { join } from "node:path";
import { test } from "node:test";

import { DEMO, tempFolder, open, serve, TOKEN } from "./harness.js";

/** Runs in the page, and says whether it scrolls sideways. */
const isTooWide = () => document.documentElement.scrollWidth > innerWidth;

test("a first visit shows reads, a failover, a hedge and cache hits", async (t) => {
  const page = await open(t, await serve(t, DEMO));
  await page.plays();
  assert(await page.locator("video").evaluate((video) => video.muted));
  assert(!page.url().includes("token"));
  await page.waitForFunction(() => document.querySelector("#track").value === "360p");
  await page.showsRead("read");
  await page.showsRead("ahead");
  await page.showsRead("cache");
  assert.equal(await page.locator("#table [data-held]").count(), 3 * 24);
  await page.shows("#storage", /\(3\.00×\)$/);
  assert.doesNotMatch(await page.locator("#layout").innerText(), /parity|rebuil/i);

  await page.press("Take down backend 1");
  await page.shows("#legend li", /Failover [1-9]/);
  await page.locator("#fault").selectOption("Hang");
  await page.press("Hang backend 2");
  await page.shows("#legend li", /Hedge [1-9]/);

  await page.press("Restore backend 1");
  await page.press("Restore backend 2");
  await page.shows("#health", "5 of 5 backends up · can stand 2 more failures");
  page.assertClean();
});

test("picked segments get a plan, a witness and a command that works", async (t) => {
  const page = await open(t, await serve(t, DEMO));
  await page.shows("#verdict", "1 round for 3 segments, by the window router");
  await page.press("Take down backend 0");
  await page.press("Take down backend 3");
  for (const segment of [0, 3, 6]) await page.press(`Segment ${segment}`);
  await page.shows("#verdict", "3 rounds for 3 segments, by matching");
  await page.shows("#verdict", "can be read only from B4");

  const [, url] = /'(.*)'/.exec(await page.locator("#command code").innerText());
  assert.equal((await fetch(url)).headers.get("stripecast-rounds"), "3");

  await page.locator("#picks").fill("99");
  await page.locator("#verdict .bad").waitFor();
  page.assertClean();
});

test("a parity store shows its parity, and plays by rebuilding two lost stripes", async (t) => {
  const page = await open(t, await serve(t, DEMO, "--layout", "parity", "-k", "4"));
  await page.plays();
  await page.shows("#cards h3", "B5 parity");
  await page.shows("#storage", /\(1\.\d\d×\), of which .* is parity/);
  await page.shows("#title-list", "is parity");
  await page.locator("#table [data-parity]").first().waitFor();
  assert.equal(await page.locator("#table [data-held]").count(), 24);
  assert.equal(await page.locator("#table [data-parity]").count(), 2 * 24);
  await page.shows("#verdict", "1 round for 4 segments, by the window router");

  await page.press("Take down backend 0");
  await page.press("Take down backend 1");
  await page.shows("#health", "4 of 6 backends up · no failure to spare");
  await page.shows("#verdict", "1 round for 4 segments from 4 reads");
  await page.shows("#verdict .chip", "parity from B5, to rebuild 0-1");
  assert.equal(await page.locator("#table .rebuilt [data-planned]").count(), 2);
  assert.equal(await page.locator("#table [data-parity][data-planned]").count(), 2);

  // This window lies across two rows, and has a lost segment in each.
  await page.locator("#picks").fill("1-4");
  await page.shows("#verdict", "2 rounds for 4 segments from 8 reads");
  await page.shows("#verdict", "Why not one round? Segments 1,4 will be rebuilt");

  await page.press("Empty the cache");
  await page.reload();
  await page.plays();
  await page.locator("#table .rebuilt [data-kind=rebuild]").first().waitFor();
  await page.shows("#legend li", /Rebuild [1-9]/);
  await page.shows("#storage", /· [1-9]\d* pieces? rebuilt/);
  page.assertClean();
});

test("past r failures it says what is lost, and plays again when a backend is back", async (t) => {
  const page = await open(t, await serve(t, DEMO));
  await page.plays();
  for (const id of [0, 3, 4]) await page.press(`Take down backend ${id}`);
  await page.shows("#title-list", "partly unreadable");
  await page.press("Empty the cache");
  await page.reload();
  await page.shows("#curtain", "Playback stopped");
  await page.press("Restore backend 3");
  await page.plays();
  page.assertClean();
});

test("names like HTML tags stay text", async (t) => {
  const name = "<img src=x onerror=alert(1)> 'a' #1%";
  const file = "<b>bold.m3u8";
  const title = join(tempFolder(), name);
  cpSync(DEMO, title, { recursive: true });
  renameSync(join(title, "master.m3u8"), join(title, file));
  const origin = await serve(t, title);
  const page = await open(t, origin);
  await page.plays();
  await fetch(`${origin.url}/media/<i>/<script>.ts`, { method: "PUT", body: "no token" });

  await page.shows("#title-list", name);
  await page.shows("#playing", `${name} ${file}`);
  await page.shows("#refusal-list", "<i>/<script>.ts");
  assert.equal(await page.locator("main :is(img, script, i), #playing b").count(), 0);
  assert.equal((await page.locator("#command code").innerText()).split("'").length, 3);
  page.assertClean();
});

test("without the token it is read-only, and says so", async (t) => {
  const origin = await serve(t, DEMO);
  const page = await open(t, origin, { token: "" });
  await page.shows("#access", "Read-only");
  await page.plays();
  assert.equal(await page.locator("#backends button:enabled").count(), 0);
  assert.equal((await fetch(`${origin.url}/api/cache`, { method: "DELETE" })).status, 401);

  await page.getByLabel("Token").fill("wrong");
  await page.press("Unlock");
  await page.shows("#access", "does not know that token");
  await page.getByLabel("Token").fill(` ${TOKEN} `);
  await page.press("Unlock");
  await page.press("Take down backend 4");
  await page.shows("#cards", "Fault: down");
  page.assertClean();
});

test("a private title is hidden until the token is given, and plays through a link", async (t) => {
  const origin = await serve(t);
  await origin.run("add", DEMO, "--private");
  const page = await open(t, origin, { token: "" });
  await page.shows("#curtain", "No titles yet");

  await page.getByLabel("Token").fill(TOKEN);
  await page.press("Unlock");
  await page.plays();
  assert.match(await page.locator("video").getAttribute("src"), /\/s\/[^/]+\/console\/media\//);
  await page.showsRead("read");
  await page.shows("#title-list", "Private");
  await page.shows("#verdict", "1 round for 3 segments");
  await page.shows("#command", "Authorization: Bearer $TOKEN");
  page.assertClean();
});

test("a private origin shows nothing until the token is given", async (t) => {
  const page = await open(t, await serve(t, DEMO, "--private"), { token: "" });
  await page.shows("#access", "To see this origin");
  assert(await page.locator("main").isHidden());

  await page.getByLabel("Token").fill("wrong");
  await page.press("Unlock");
  await page.shows("#access", "does not know that token");
  await page.getByLabel("Token").fill(TOKEN);
  await page.press("Unlock");
  await page.plays();
  await page.press("Read them");
  await page.shows("#toast", /^Read \d/);

  await page.reload();
  await page.plays();
  page.assertClean();
});

test("it says when the origin has gone, and follows titles once it is back", async (t) => {
  const origin = await serve(t);
  const page = await open(t, origin);
  await page.shows("#curtain", "No titles yet");
  await origin.stop();
  await page.shows("#outage", "The origin has gone");
  await origin.restart();
  await page.locator("#outage").waitFor({ state: "hidden" });
  await origin.run("add", DEMO);
  await page.plays();
  await origin.run("rm", "demo");
  await page.shows("#curtain", "No titles yet");
  page.assertClean();
});

test("a track of 10,000 segments is worked by keyboard, on a phone's width", async (t) => {
  const title = join(tempFolder(), "long");
  mkdirSync(title);
  for (const file of ["init.mp4", "0.m4s"])
    copyFileSync(join(DEMO, "180p", file), join(title, file));
  const head = '#EXTM3U\n#EXT-X-VERSION:7\n#EXT-X-TARGETDURATION:2\n#EXT-X-MAP:URI="init.mp4"\n';
  const body = "#EXT-X-DISCONTINUITY\n#EXTINF:2,\n0.m4s\n".repeat(10_000);
  writeFileSync(join(title, "long.m3u8"), `${head}${body}#EXT-X-ENDLIST\n`);
  const page = await open(t, await serve(t, title), { viewport: { width: 360, height: 740 } });

  await page.getByRole("button", { name: "Segment 0", exact: true }).focus();
  for (const key of ["End", "Space", "ArrowLeft", "ArrowLeft", "Shift+Enter"]) {
    await page.keyboard.press(key);
  }
  await page.shows("#command", "segments=9997-9999");
  await page.locator('#table [data-segment="9999"] [data-planned]').waitFor();
  assert((await page.locator("#table td").count()) < 100);
  assert.equal(await page.evaluate(isTooWide), false);
  page.assertClean();
});

test("a ring of 128 backends is drawn whole", async (t) => {
  const page = await open(t, await serve(t, DEMO, "--layout", "ring", "-m", "128"));
  await page.plays();
  await page.press("Take down backend 127");
  await page.shows("#health", "127 of 128 backends up");
  assert.equal(await page.locator("#table [data-held]").count(), 3 * 24);
  assert.equal(await page.evaluate(isTooWide), false);
  page.assertClean();
});

test("it works under a proxy's prefix", async (t) => {
  const origin = await serve(t, DEMO);
  const unprefixedUrls = [];
  const proxy = createServer((incoming, reply) => {
    if (!incoming.url.startsWith("/video/")) unprefixedUrls.push(incoming.url);
    const url = origin.url + incoming.url.replace(/^\/video/, "");
    const onward = request(url, { method: incoming.method, headers: incoming.headers }, (answer) =>
      answer.pipe(reply.writeHead(answer.statusCode, answer.headers)),
    );
    incoming.pipe(onward).on("error", () => reply.destroy());
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  t.after(() => proxy.close().closeAllConnections());

  const url = `http://127.0.0.1:${proxy.address().port}/video`;
  const page = await open(t, { url });
  await page.plays();
  await page.press("Take down backend 0");
  await page.shows("#health", "4 of 5");
  await page.press("Share demo");
  await page.shows("#share", `${url}/watch/demo`);
  await page.shows("#share", `${url}/media/demo/master.m3u8`);
  assert.deepEqual(unprefixedUrls, []);
  page.assertClean();
});

test("the console's own copy of a file is uncached, and cannot run as a page", async (t) => {
  const { url } = await serve(t, DEMO);
  const reply = await fetch(`${url}/console/media/demo/master.m3u8`);
  assert.equal(await reply.text(), readFileSync(join(DEMO, "master.m3u8"), "utf8"));
  assert.equal(reply.headers.get("cache-control"), "no-store");
  assert.equal(reply.headers.get("content-security-policy"), "sandbox");
});
