// One title in the list: its poster, state, viewers, health and size, and what can be done to it.

import { ask } from "./dialogs.js";
import { byId, element, setChildren, toast, warning, withErrorToast } from "./dom.js";
import { clockTime, count, describeStorage, describeSurvival } from "./format.js";
import { createPoster } from "./poster.js";
import { changeSettings, deleteTitle } from "./publishing.js";
import { openShare } from "./share.js";
import { selectTitle, state, whyReadOnly } from "./state.js";
import { removeUpload } from "./uploads.js";

/** @import { Title } from "./api.js" */

const STATE_LABELS = { live: "Live", stalled: "Stalled", ended: "Ended" };

/** @param {Title} title */
export function createTitleCard({ name }) {
  const poster = createPoster();
  const length = element("span", { className: "length" });
  const picture = element("div", { className: "poster" }, poster.root, length);

  const play = element("button", { className: "name", ariaLabel: `Play ${name}` }, name);
  const streamState = element("span", { className: "chip" });
  const privacy = element("span", { className: "chip" }, "Private");
  const viewers = element("span");
  const health = element("span", { className: "state" });
  const size = element("p", { className: "quiet" });
  const facts = element(
    "div",
    { className: "facts" },
    element("p", {}, play, streamState, privacy),
    element("p", {}, viewers, health),
    size,
  );

  const share = element("button", { ariaLabel: `Share ${name}` }, "Share");
  const togglePrivacy = element("button");
  const remove = element("button", { ariaLabel: `Delete ${name}` }, "Delete");
  const actions = element("div", { className: "actions" }, share, togglePrivacy, remove);
  share.onclick = () => openShare(name);
  remove.onclick = withErrorToast(() => askAndDelete(name));

  const warnings = element("div", { className: "warnings" });
  const root = element("li", {}, picture, facts, actions, warnings);

  const show = (/** @type {Title} */ title) => {
    poster.show(title);
    length.hidden = !title.duration;
    setChildren(length, clockTime(title.duration ?? 0));

    play.onclick = picture.onclick = () => {
      selectTitle(title);
      byId("player").scrollIntoView({ block: "nearest" });
    };
    play.ariaCurrent = `${name === state.title}`;
    streamState.hidden = !title.state;
    streamState.classList.toggle("live", title.state === "live");
    setChildren(streamState, title.state ? STATE_LABELS[title.state] : "");
    privacy.hidden = !title.private;

    setChildren(viewers, count(title.viewers, "viewer"));
    health.dataset.state = healthLevel(title);
    setChildren(health, describeSurvival(title.survives));
    setChildren(size, `${count(title.tracks.length, "track")} · ${describeStorage(title)}`);

    const change = title.private ? "Make public" : "Make private";
    setChildren(togglePrivacy, change);
    togglePrivacy.ariaLabel = `${change}: ${name}`;
    togglePrivacy.onclick = withErrorToast(() => setPrivate(name, !title.private));
    togglePrivacy.hidden = remove.hidden = whyReadOnly() !== "";

    setChildren(warnings, ...title.warnings.map(warning));
  };
  return { root, show };
}

/**
 * The backend state whose colour and shape show a title's health.
 * @param {Title} title
 */
function healthLevel({ survives }) {
  if (survives < 0) return "down";
  const isFullyProtected = survives >= (state.fleet?.r ?? 0);
  return isFullyProtected ? "up" : "slow";
}

/**
 * @param {string} name
 * @param {boolean} isPrivate
 */
async function setPrivate(name, isPrivate) {
  if (!isPrivate && !(await askToMakePublic(name))) return;

  const settings = await changeSettings(name, { private: isPrivate });
  if (isPrivate) toast(`“${name}” now plays only through a signed link.`);
  else if (settings.private) toast("This origin has --private, so every title stays private.");
  else toast(`“${name}” is public.`);
}

/** @param {string} name */
function askToMakePublic(name) {
  return ask({
    question: `Make “${name}” public?`,
    detail: "Anyone who can reach the origin will be able to find it and watch it.",
    yes: "Make public",
  });
}

/** @param {string} name */
async function askAndDelete(name) {
  const isAgreed = await ask({
    question: `Delete “${name}”?`,
    detail: "Its links and embeds stop playing. This cannot be undone.",
    yes: "Delete",
  });
  if (!isAgreed) return;

  await deleteTitle(name);
  const upload = state.uploads.find(({ result }) => result?.name === name);
  if (upload) await removeUpload(upload);
  // The button that had the focus goes with its card.
  byId("titles-heading").focus();
  toast(`Deleted “${name}”.`);
}
