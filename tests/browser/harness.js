// Starts real origins and a real Chromium for the tests. No request leaves loopback.

import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { after } from "node:test";
import { promisify } from "node:util";

import axe from "axe-core";
import { chromium } from "playwright-core";

const ROOT = resolve(import.meta.dirname, "../..");
const BINARY = resolve(ROOT, process.env.STRIPECAST_BIN ?? "target/debug/stripecast");

/** The demo title. */
export const DEMO = join(ROOT, "media/demo");
/** The folder that has the player libraries, for `--players`. */
export const MODULES = join(import.meta.dirname, "node_modules");
/** The admin token, with characters that must be escaped in a URL. */
export const TOKEN = "a+token/with=signs";

/** How long a test waits for the page. It can be long, because a wait that succeeds ends early. */
const WAIT_TIMEOUT_MS = 40_000;

/** These keep Chromium off the GPU and stop its background traffic. */
const CHROMIUM_FLAGS = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

const scratch = mkdtempSync(join(tmpdir(), "stripecast-"));
let browser;

after(async () => {
  await browser?.close();
  rmSync(scratch, { recursive: true, force: true });
});

/** Creates an empty folder, which is removed when the tests end. */
export const tempFolder = () => mkdtempSync(join(scratch, "test-"));

/** Runs a program until it is stopped or the test ends. */
export function launch(t, program, args, env = process.env) {
  const child = spawn(program, args, { env, stdio: ["ignore", "pipe", "pipe"] });
  let log = "";
  child.stderr.on("data", (text) => (log += text));
  const ended = once(child, "close").then(() => log);
  const stop = () => child.kill("SIGKILL") && ended;
  t.after(stop);
  return { stdout: child.stdout, stderr: child.stderr, ended, stop };
}

/** Starts `stripecast serve` or `stripecast node`, and waits until it says where it listens. */
export async function startServer(t, args, env) {
  const server = launch(t, BINARY, [...args, "--json", "--token", TOKEN], env);
  const [line] = await Promise.race([
    once(createInterface(server.stdout), "line"),
    server.ended.then((log) => assert.fail(`the server ended: ${log}`)),
  ]);
  const { url, local_url: localUrl } = JSON.parse(line);
  return { url, localUrl, stop: server.stop };
}

/** Starts `stripecast serve` with these arguments, on a free port. */
export const serve = (t, ...args) => serveWithPath(t, process.env.PATH, ...args);

/** As `serve`, for an origin that looks for ffmpeg in this `PATH`. */
export async function serveWithPath(t, PATH, ...args) {
  const env = { ...process.env, PATH };
  const data = tempFolder();
  const start = (listen) =>
    startServer(t, ["serve", ...args, "--data", data, "--listen", listen], env);

  let server = await start("127.0.0.1:0");
  const { url, localUrl } = server;
  return {
    url,
    /** Where it listens, which is not `url` if it has `--public-url`. */
    localUrl,
    stop: () => server.stop(),
    restart: async () => (server = await start(new URL(url).host)),
    /** Runs one of the commands that act on an origin. */
    async run(...args) {
      const flags = ["--json", "--origin", url, "--token", TOKEN];
      const { stdout } = await promisify(execFile)(BINARY, [...args, ...flags]);
      return JSON.parse(stdout);
    },
  };
}

/**
 * Opens the console. `page.assertClean()` then checks that there was no page error, no breach of
 * the Content Security Policy, and no request to another host. Such a request is never sent.
 */
export async function open(t, { url }, { token = TOKEN, ...options } = {}) {
  const page = await newPage(t, options);
  const problems = await collectProblems(page, [url]);
  await page.goto(token ? `${url}/#token=${encodeURIComponent(token)}` : `${url}/`);

  return Object.assign(page, {
    assertClean: () => assert.deepEqual(problems, []),
    assertAccessible: () => assertAccessible(page.mainFrame()),
    drop: (...files) => drop(page, files),
    press: (name) => page.getByRole("button", { name, exact: true }).click(),
    useEngine: (name) => page.getByRole("radio", { name }).check(),
    /** Waits until the element that `selector` finds has this text in it. */
    shows: (selector, hasText) => page.locator(selector, { hasText }).first().waitFor(),
    /** Waits until a cell of the layout is marked with this kind of read. */
    showsRead: (kind) => page.locator(`#table [data-kind=${kind}]`).first().waitFor(),
    plays: (seconds = 1) => plays(page, seconds),
    seek: (time) => page.locator("video").evaluate((video, to) => (video.currentTime = to), time),
  });
}

/** Opens a page of another site, which has only a video element and a script from `MODULES`. */
export async function openSite(t, script) {
  const site = await servePage(t, "<video muted autoplay></video>");
  const page = await newPage(t, { viewport: { width: 400, height: 240 } });
  await page.goto(site);
  await page.addScriptTag({ path: join(MODULES, script) });
  return Object.assign(page, { plays: (seconds = 1) => plays(page, seconds) });
}

/** Opens a page of another site that has this embed code, as a new visitor. Returns its frame. */
export async function openEmbedded(t, { url }, code) {
  const site = await servePage(t, code);
  const page = await newPage(t, { viewport: { width: 800, height: 500 } });
  const problems = await collectProblems(page, [url, site]);
  await page.goto(site);

  const frame = await (await page.locator("iframe").elementHandle()).contentFrame();
  return Object.assign(frame, {
    assertClean: () => assert.deepEqual(problems, []),
    plays: (seconds = 1) => plays(frame, seconds),
  });
}

/** Starts another site on a port of its own, and returns its URL. */
export async function startSite(t, handler) {
  const site = createServer(handler);
  await once(site.listen(0, "127.0.0.1"), "listening");
  t.after(() => site.close().closeAllConnections());
  return `http://127.0.0.1:${site.address().port}`;
}

/** Starts a site that has only one page, and returns its URL. */
export function servePage(t, html) {
  return startSite(t, (_, response) => {
    response.setHeader("content-type", "text/html; charset=utf-8");
    response.end(`<!doctype html>${html}`);
  });
}

/** Returns a list that gains the page's errors, and its requests to origins other than `urls`. */
export async function collectProblems(page, urls) {
  const problems = [];
  page.on("pageerror", (error) => problems.push(error.stack));
  page.on("console", (message) => {
    if (/Content Security Policy/i.test(message.text())) problems.push(message.text());
  });
  await page.context().route(
    ({ origin }) => !urls.some((url) => new URL(url).origin === origin),
    (route) => {
      problems.push(`a request to ${route.request().url()}`);
      return route.abort();
    },
  );
  return problems;
}

/** Drags files from the disk onto the page and lets go, through the browser's own input. */
async function drop(page, files) {
  const session = await page.context().newCDPSession(page);
  const data = { items: [], files, dragOperationsMask: 1 };
  for (const type of ["dragEnter", "dragOver", "drop"]) {
    await session.send("Input.dispatchDragEvent", { type, x: 200, y: 400, data });
  }
  await session.detach();
}

/** Checks that axe-core finds nothing serious in a frame, in either theme. */
export async function assertAccessible(frame) {
  await frame.evaluate(axe.source);
  for (const colorScheme of ["dark", "light"]) {
    await frame.page().emulateMedia({ colorScheme });
    const { violations } = await frame.evaluate(() => globalThis.axe.run());
    const findings = violations
      .filter(({ impact }) => impact === "serious" || impact === "critical")
      .flatMap(({ id, nodes }) =>
        nodes.map((node) => `${id}: ${node.html} ${node.failureSummary}`),
      );
    assert.deepEqual(findings, [], `in the ${colorScheme} theme`);
  }
}

export async function newPage(t, options) {
  browser ??= await chromium.launch({ executablePath: findChromium(), args: CHROMIUM_FLAGS });
  const context = await browser.newContext({ viewport: { width: 1440, height: 900 }, ...options });
  t.after(() => context.close());
  const page = await context.newPage();
  page.setDefaultTimeout(WAIT_TIMEOUT_MS);
  return page;
}

/** Waits until the video's clock and decoder have advanced by `seconds`, and returns its time. */
export async function plays(page, seconds) {
  const measure = () => {
    const video = document.querySelector("video");
    const frames = video.getVideoPlaybackQuality().totalVideoFrames;
    return !video.seeking && video.readyState >= 3 && { time: video.currentTime, frames };
  };
  const from = await (await page.waitForFunction(measure)).jsonValue();

  const hasMoved = ({ time, frames, seconds }) => {
    const video = document.querySelector("video");
    const decoded = video.getVideoPlaybackQuality().totalVideoFrames - frames;
    return video.currentTime >= time + seconds && decoded >= 10 * seconds && video.currentTime;
  };
  return (await page.waitForFunction(hasMoved, { ...from, seconds })).jsonValue();
}

function findChromium() {
  const paths = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium"));
  const found = process.env.CHROMIUM ?? paths.find(existsSync);
  assert(found, "these tests need chromium on PATH, or its path in CHROMIUM");
  return found;
}
