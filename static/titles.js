// The list of titles: one page of the library at a time, which the origin searches and cuts.

import { byId, setChildren, keyedList } from "./dom.js";
import { state, update, watch } from "./state.js";
import { connect } from "./stream.js";
import { createTitleCard } from "./title-card.js";

/** @import { Title } from "./api.js" */

/** The pause in typing after which the origin is asked to search. */
const SEARCH_DELAY_MS = 200;

export function showTitles() {
  const filter = byId("filter", HTMLInputElement);
  const showRows = keyedList(
    byId("title-list"),
    (/** @type {Title} */ { name }) => name,
    createTitleCard,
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
    filter.hidden = total === 0 && !filter.value;
    previous.disabled = trail.length === 0;
    next.disabled = state.page.next === null;
    byId("title-pager").hidden = previous.disabled && next.disabled;

    const shownOf = shown.length < total ? `${shown.length} of ` : "";
    setChildren(byId("titles-count"), `${shownOf}${total.toLocaleString("en")}`);
    setChildren(byId("no-titles"), state.titles && shown.length === 0 ? whyEmpty(total) : "");
    showRows(shown);
  };

  const turnTo = (/** @type {string[]} */ newTrail) => {
    trail = newTrail;
    update({ wantedPage: { after: trail.at(-1) ?? "", search: filter.value.trim() } });
    byId("title-list").scrollTop = 0;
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

/** @param {number} total How many titles the library has. */
function whyEmpty(total) {
  if (state.wantedPage.search) return `No title has “${state.wantedPage.search}” in its name.`;
  if (total > 0) return "There are no more titles.";
  return "Drop a video anywhere on this page, and get a link that anyone can watch.";
}
