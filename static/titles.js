// The titles, with their URLs, warnings, storage, and how many more failures they can stand.

import { mediaUrl } from "./api.js";
import { byId, copyable, element, setChildren, keyedList } from "./dom.js";
import { count, describeStorage, describeSurvival } from "./format.js";
import { selectTitle, state, update, watch } from "./state.js";
import { connect } from "./stream.js";

/** @import { Title } from "./api.js" */

/** The pause in typing after which the origin is asked to search. */
const SEARCH_DELAY_MS = 200;
/** The most manifest URLs listed for one title. */
const MAX_URLS_SHOWN = 8;

/** With more titles than this, there is a box to search them. */
const MAX_TITLES_WITHOUT_SEARCH = 5;

const STATE_LABELS = { live: "Live", stalled: "Stalled", ended: "Ended" };

export function showTitles() {
  const filter = byId("filter", HTMLInputElement);
  const showRows = keyedList(
    byId("title-list"),
    (/** @type {Title} */ { name }) => name,
    createRow,
  );
  const previous = byId("previous-titles", HTMLButtonElement);
  const next = byId("next-titles", HTMLButtonElement);
  /**
   * The `after` of each page from the second to the one that is wanted.
   * @type {string[]}
   */
  let trail = [];

  const render = () => {
    const { names } = state.page;
    const shown = names.flatMap((name) => state.titles?.find((title) => title.name === name) ?? []);
    const total = state.fleet?.library.titles ?? 0;
    filter.hidden = total <= MAX_TITLES_WITHOUT_SEARCH && !filter.value;
    previous.disabled = trail.length === 0;
    next.disabled = state.page.next === null;
    byId("title-pager").hidden = previous.disabled && next.disabled;

    const shownOf = shown.length < total ? `${shown.length} of ` : "";
    setChildren(byId("titles-count"), `${shownOf}${total.toLocaleString("en")}`);
    showRows(shown);
  };

  const turnTo = (/** @type {string[]} */ newTrail) => {
    trail = newTrail;
    update({ wantedPage: { after: trail.at(-1) ?? "", search: filter.value.trim() } });
    connect();
  };
  previous.onclick = () => turnTo(trail.slice(0, -1));
  next.onclick = () => {
    // After a second click, the page that the first one asked for may not have arrived yet.
    const after = state.page.next;
    if (after !== null && after !== trail.at(-1)) turnTo([...trail, after]);
  };
  let searchTimer = 0;
  filter.oninput = () => {
    clearTimeout(searchTimer);
    searchTimer = setTimeout(() => turnTo([]), SEARCH_DELAY_MS);
  };
  watch(["titles", "title", "page", "fleet"], render);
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
 * The URLs of a title's manifests or, if it is private, the command that signs a link to it.
 * @param {Title} title
 */
function waysToPlay({ name, manifests, private: isPrivate }) {
  if (isPrivate) {
    const quotedName = `'${name.replaceAll("'", "'\\''")}'`;
    return [copyable("the command that signs a link", `stripecast sign ${quotedName}`)];
  }
  const shown = manifests.slice(0, MAX_URLS_SHOWN);
  return shown.map((path) => copyable(`the URL of ${path}`, mediaUrl(name, path)));
}

/** @param {Title} title */
function createRow({ name }) {
  const button = element("button", { className: "name", ariaLabel: `Play ${name}` }, name);
  const streamState = element("span", { className: "chip" });
  const privacy = element("span", { className: "chip" }, "Private");
  const health = element("span", { className: "state" });
  const facts = element("p", { className: "quiet" });
  const urls = element("div");
  const warnings = element("div");
  const root = element(
    "li",
    {},
    element("header", {}, button, streamState, privacy, health),
    facts,
    urls,
    warnings,
  );

  const show = (/** @type {Title} */ title) => {
    button.onclick = () => selectTitle(title);
    button.ariaCurrent = `${name === state.title}`;
    streamState.hidden = !title.state;
    streamState.classList.toggle("live", title.state === "live");
    setChildren(streamState, title.state ? STATE_LABELS[title.state] : "");
    privacy.hidden = !title.private;
    health.dataset.state = healthLevel(title);
    setChildren(health, describeSurvival(title.survives));

    setChildren(facts, `${count(title.tracks.length, "track")} · ${describeStorage(title)}`);

    setChildren(urls, ...waysToPlay(title));

    const warn = (/** @type {string} */ text) =>
      element("p", { className: "notice warn" }, element("strong", {}, "Warning: "), text);
    setChildren(warnings, ...title.warnings.map(warn));
  };
  return { root, show };
}
