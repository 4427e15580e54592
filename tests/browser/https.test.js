// Private titles over HTTP/2, from nodes that speak TLS, in a page of another site.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";

import { DEMO, MODULES, open, serve, startServer, tempFolder } from "./harness.js";

const run = promisify(execFile);

const PLAYERS = {
  "hls.js": {
    script: "hls.js/dist/hls.min.js",
    manifest: ".m3u8",
    start: (url) => {
      const player = new window.Hls();
      player.loadSource(url);
      player.attachMedia(document.querySelector("video"));
    },
  },
  "dash.js": {
    script: "dashjs/dist/modern/umd/dash.all.min.js",
    manifest: ".mpd",
    start: (url) => {
      window.dashjs.MediaPlayer().create().initialize(document.querySelector("video"), url, true);
    },
  },
};

/** Makes a self-signed certificate, with the command in docs/https.md. */
async function makeCertificate() {
  const folder = tempFolder();
  const [cert, key] = [join(folder, "cert.pem"), join(folder, "key.pem")];
  await run("openssl", [
    ...["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "365", "-subj", "/CN=localhost"],
    ...["-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1", "-keyout", key, "-out", cert],
  ]);
  return { cert, flags: ["--tls-cert", cert, "--tls-key", key] };
}

/** Serves a page that has only a video element. */
async function serveSite(t) {
  const server = createServer((_, response) => {
    response.setHeader("content-type", "text/html");
    response.end("<video muted autoplay></video>");
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

/** The checksum of each packet that ffmpeg reads from a manifest. */
async function packets(input) {
  const output = ["-map", "0", "-c", "copy", "-f", "framemd5", "-"];
  const args = ["-nostdin", "-v", "error", "-i", input, ...output];
  const { stdout } = await run("ffmpeg", args, { maxBuffer: 64 << 20 });
  return stdout.split("\n").filter((line) => !line.startsWith("#"));
}

for (const [name, player] of Object.entries(PLAYERS)) {
  test(`${name} and ffmpeg play a private title over HTTPS with two nodes down`, async (t) => {
    const { cert, flags } = await makeCertificate();
    const startNode = () =>
      startServer(t, ["node", "--listen", "0", "--data", tempFolder(), ...flags]);
    const nodes = await Promise.all(Array.from({ length: 5 }, startNode));
    const backends = nodes.flatMap((node) => ["--backend", node.url]);
    const site = await serveSite(t);
    const settings = ["--ca-cert", cert, "--cors-origin", site, "--cache", "0"];
    const origin = await serve(t, ...backends, ...flags, ...settings);

    await origin.run("add", DEMO, "--private", "--ca-cert", cert);
    const { urls } = await origin.run("sign", "demo", "--ca-cert", cert);
    const link = urls.find((url) => url.endsWith(player.manifest));
    await Promise.all([nodes[0].stop(), nodes[3].stop()]);

    const page = await open(t, { url: site }, { token: "", ignoreHTTPSErrors: true });
    await page.context().route(`${origin.url}/**`, (route) => route.continue());
    const devtools = await page.context().newCDPSession(page);
    const protocols = new Set();
    devtools.on("Network.responseReceived", ({ response }) => {
      if (response.url.startsWith(origin.url)) protocols.add(response.protocol);
    });
    await devtools.send("Network.enable");

    await page.addScriptTag({ path: join(MODULES, player.script) });
    await page.evaluate(player.start, link);
    await page.plays(2);
    await page.seek(36);
    assert((await page.plays(2)) >= 38);
    assert.deepEqual([...protocols], ["h2"]);

    const unsigned = link.replace(/\/s\/[^/]+/, "");
    assert.equal(await page.evaluate(async (url) => (await fetch(url)).status, unsigned), 404);
    page.assertClean();

    const file = join(DEMO, link.split("/").at(-1));
    assert.deepEqual(await packets(link), await packets(file));
  });
}
