// The dialog between choosing a video and sending it: its subtitles, its name and its options.

import { ask, runIn, showDialog } from "./dialogs.js";
import { byId, element, setChildren, toast, withErrorToast } from "./dom.js";
import { bytes } from "./format.js";
import { findTitle, listJobs, parseTitleName } from "./publishing.js";
import { whyReadOnly } from "./state.js";
import { tar } from "./tar.js";
import { checkRoomFor, startUpload } from "./uploads.js";

/** @import { Title } from "./api.js" */

/** The files that are taken as subtitles. Whether any other is a video is for the origin to say. */
const SUBTITLE_EXTENSIONS = [".srt", ".vtt", ".ass", ".ssa"];

const NO_FFMPEG =
  "This origin cannot take videos, because it has no ffmpeg. Install ffmpeg where it runs.";

const dialog = byId("upload", HTMLDialogElement);
const picker = byId("files", HTMLInputElement);
const nameInput = byId("upload-name", HTMLInputElement);

/** @type {File | undefined} */
let video;
/**
 * The subtitle files, by name.
 * @type {Map<string, File>}
 */
const subtitles = new Map();

export function enableUploadForm() {
  byId("choose-video").onclick = () => (whyReadOnly() ? toast(whyReadOnly()) : pick([]));
  byId("add-subtitles").onclick = () => pick(SUBTITLE_EXTENSIONS);
  picker.onchange = withErrorToast(async () => {
    const files = [...(picker.files ?? [])];
    // Otherwise choosing the same file again would be no change.
    picker.value = "";
    await offerFiles(files);
  });
  byId("upload-form").onsubmit = (event) => {
    event.preventDefault();
    runIn(dialog, submit);
  };
}

/**
 * Opens the dialog for these files, or adds them to it if it is open.
 * @param {File[]} files
 */
export async function offerFiles(files) {
  if (files.length === 0) return;
  if (whyReadOnly()) return toast(whyReadOnly());

  const [newVideo, ...otherVideos] = files.filter((file) => !isSubtitle(file));
  if (otherVideos.length > 0) return toast("Choose one video at a time, with its subtitle files.");
  if (!newVideo && !dialog.open) return toast("Choose the video together with its subtitle files.");
  if (newVideo?.size === 0) return toast(`“${newVideo.name}” is empty, or is a folder.`);

  if (!dialog.open) {
    byId("upload-form", HTMLFormElement).reset();
    subtitles.clear();
  }
  if (newVideo) {
    video = newVideo;
    nameInput.value = stem(newVideo.name);
  }
  for (const file of files.filter(isSubtitle)) subtitles.set(file.name, file);

  renderFiles();
  showDialog(dialog);
  await runIn(dialog, checkFfmpeg, { isExclusive: false });
}

/** @param {string[]} extensions Those to offer, or none for all files. */
function pick(extensions) {
  picker.accept = extensions.join();
  picker.click();
}

function renderFiles() {
  const files = video ? [video, ...subtitles.values()] : [];
  const row = (/** @type {File} */ { name, size }) =>
    element("li", {}, name, " ", element("small", {}, bytes(size)));
  setChildren(byId("upload-files"), ...files.map(row));
}

async function checkFfmpeg() {
  if (!(await listJobs()).ffmpeg) throw new Error(NO_FFMPEG);
}

async function submit() {
  const name = parseTitleName(nameInput.value);
  checkRoomFor(name);
  await checkFfmpeg();
  const old = await findTitle(name);
  if (!video || !dialog.open) return;
  if (old && !(await askToReplace(old))) return;

  startUpload({
    name,
    body: subtitles.size > 0 ? tar([video, ...subtitles.values()]) : video,
    isPrivate: byId("upload-private", HTMLInputElement).checked,
    hasLadder: byId("upload-ladder", HTMLInputElement).checked,
  });
  dialog.close();
  byId("titles-heading").focus();
}

/** @param {Title} old */
function askToReplace(old) {
  const privacy = old.private ? " It stays private." : "";
  return ask({
    question: `Replace “${old.name}”?`,
    detail: `A title has this name. Once the new video is ready, its links play that instead.${privacy}`,
    yes: "Replace",
    no: "Keep it",
  });
}

/** @param {File} file */
function isSubtitle({ name }) {
  return SUBTITLE_EXTENSIONS.some((extension) => name.toLowerCase().endsWith(extension));
}

/** @param {string} fileName */
function stem(fileName) {
  return fileName.replace(/(.)\.[^.]*$/, "$1");
}
