// The dialog that makes a stream key, and a command that pushes a stream with it.

import { ask, copyEntry, runIn, showDialog } from "./dialogs.js";
import { byId, setChildren, toast } from "./dom.js";
import { ingestUrl } from "./links.js";
import { changeSettings, findTitle, parseTitleName, streamKey } from "./publishing.js";
import { openShare } from "./share.js";
import { whyReadOnly } from "./state.js";

/** As `stripecast key` prints it. Browsers play what it makes, which has a key frame every 2 s. */
const PUSH_COMMAND = [
  "ffmpeg -re -i input.mp4 -sn -c:a aac -ac 2",
  "-c:v libx264 -preset veryfast -pix_fmt yuv420p -vf 'crop=trunc(iw/2)*2:trunc(ih/2)*2'",
  "-force_key_frames 'expr:gte(t,n_forced*2)' -sc_threshold 0",
  "-f hls -hls_time 2 -hls_list_size 6 -method PUT",
].join(" ");

const dialog = byId("live", HTMLDialogElement);
const form = byId("live-form", HTMLFormElement);

/** The name of the title whose key is shown. */
let name = "";

export function enableStreamKeys() {
  byId("go-live").onclick = () => {
    if (whyReadOnly()) return toast(whyReadOnly());
    form.reset();
    showStep({ hasKey: false });
    showDialog(dialog);
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    runIn(dialog, makeKey);
  };
  byId("replace-key").onclick = () => runIn(dialog, replaceKey);
  byId("share-stream").onclick = () => openShare(name);
}

async function makeKey() {
  name = parseTitleName(byId("live-name", HTMLInputElement).value);
  const old = await findTitle(name);
  if (old && !old.state) throw new Error("a video has this name; choose another, or delete it");

  // A box that is not ticked changes nothing, so that looking up a stream's key never makes the
  // stream public or drops its recording.
  await changeSettings(name, {
    private: byId("live-private", HTMLInputElement).checked || undefined,
    keep: byId("live-record", HTMLInputElement).checked ? "all" : undefined,
  });
  showKey(await streamKey(name));
}

async function replaceKey() {
  const isAgreed = await ask({
    question: `Replace the key of “${name}”?`,
    detail: "The old key stops working at once, even for an encoder that is using it.",
    yes: "Replace",
    no: "Keep it",
  });
  if (isAgreed) showKey(await streamKey(name, { rotate: true }));
}

/** @param {string} key */
function showKey(key) {
  const url = ingestUrl(name, key);
  const quotedUrl = `'${url.replaceAll("'", "%27")}index.m3u8'`;
  setChildren(
    byId("live-key"),
    copyEntry("Upload URL", url, "has the key, so keep it secret"),
    copyEntry("ffmpeg command", `${PUSH_COMMAND} ${quotedUrl}`, "streams input.mp4"),
  );
  showStep({ hasKey: true });
  byId("live-key").focus();
}

/** @param {{hasKey: boolean}} step */
function showStep({ hasKey }) {
  setChildren(byId("live-heading"), hasKey ? `Stream to “${name}”` : "Go live");
  for (const id of ["live-settings", "make-key"]) byId(id).hidden = hasKey;
  for (const id of ["live-key", "replace-key", "share-stream"]) byId(id).hidden = !hasKey;
}
