// The uploads above the titles: how far each is, and then its link or why it failed.

import { byId, element, keyedList, setChildren, withErrorToast } from "./dom.js";
import { bytes } from "./format.js";
import { openShare } from "./share.js";
import { state, watch } from "./state.js";
import { isRunning, removeUpload } from "./uploads.js";
import { SENDING } from "./video-request.js";

/** @import { Progress } from "./publishing.js" */
/** @import { Upload } from "./uploads.js" */

/**
 * The steps that may take long. Any other is shown as "Preparing".
 * @type {Record<string, string>}
 */
const STEP_LABELS = {
  [SENDING]: "Uploading",
  receiving: "Uploading",
  queued: "Waiting for its turn",
  packaging: "Packaging",
  storing: "Storing",
};

export function showUploads() {
  const list = byId("upload-list");
  const showRows = keyedList(list, (/** @type {Upload} */ { name }) => name, createRow);
  watch(["uploads"], () => {
    list.hidden = state.uploads.length === 0;
    showRows(state.uploads);
  });
}

/** @param {Upload} upload */
function createRow({ name }) {
  // A screen reader hears each new step, but not each new figure.
  const step = element("span", { role: "status" });
  const figure = element("span", { className: "quiet" });
  const bar = element("progress", { ariaLabel: `Progress of ${name}` });
  const share = element(
    "button",
    { className: "primary", ariaLabel: `Get the link to ${name}` },
    "Get the link",
  );
  // One button cancels and later dismisses, so that it keeps the focus when the upload ends.
  const end = element("button");
  const text = element("p", {}, element("strong", {}, name), step, figure);
  const root = element("li", { className: "notice" }, text, bar, share, end);

  const show = (/** @type {Upload} */ upload) => {
    const { progress, result, error } = upload;
    root.classList.toggle("bad", Boolean(error));
    root.classList.toggle("good", Boolean(result));
    setChildren(step, error ?? (result ? "Ready to watch" : describeStep(progress)));
    setChildren(figure, progress?.total ? describeAmount(progress) : "");

    bar.hidden = !isRunning(upload);
    if (progress?.total) bar.value = progress.done / progress.total;
    else bar.removeAttribute("value");

    share.hidden = !result;
    share.onclick = () => openShare(name);

    const verb = isRunning(upload) ? "Cancel" : "Dismiss";
    setChildren(end, verb);
    end.ariaLabel = `${verb} the upload of ${name}`;
    end.onclick = withErrorToast(async () => {
      byId("titles-heading").focus();
      await removeUpload(upload);
    });
  };
  return { root, show };
}

/** @param {Upload["progress"]} progress */
function describeStep(progress) {
  return STEP_LABELS[progress?.step ?? ""] ?? "Preparing";
}

/** @param {Progress} progress */
function describeAmount({ step, done, total }) {
  if (step === SENDING) return `${bytes(done)} of ${bytes(total)}`;
  return `${Math.min(Math.floor((100 * done) / total), 100)}%`;
}
