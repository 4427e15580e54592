// The layout panel. It decides which segments of which track are in view, and lets the user
// pick segments. table.js does the drawing.

import * as api from "./api.js";
import { byId, element, setChildren } from "./dom.js";
import { ReadFollower } from "./follower.js";
import { count, describeStorage } from "./format.js";
import { formatList, parseList, range } from "./list.js";
import { READ_KINDS, ReadMarks } from "./marks.js";
import {
  currentPicks,
  currentTitle,
  currentTrack,
  state,
  update,
  usesParity,
  watch,
} from "./state.js";
import { createTable } from "./table.js";

/** @import { ReadKind, Segment, Track } from "./api.js" */
/** @import { Source } from "./marks.js" */
/** @import { Row } from "./table.js" */

/** The width of the row labels, in pixels. */
const LABEL_WIDTH = 104;

/** The width in pixels of a column whose segment number has this many digits. */
const columnWidth = (/** @type {number} */ digits) => Math.max(26, 8 + 7 * digits);

/** Holders are fetched again this often, because repair and reshaping move pieces. */
const HOLDERS_REFRESH_MS = 2000;

const table = byId("table", HTMLTableElement);
const follow = byId("follow", HTMLInputElement);
const slider = byId("position", HTMLInputElement);
const tracks = byId("track", HTMLSelectElement);
const drawTable = createTable(table);

let marks = new ReadMarks();
let follower = new ReadFollower();

/** The first segment in view. */
let start = 0;
/** The number of segments in view. */
let width = 1;
/** The segment that has the keyboard's focus. */
let cursor = 0;
/** The segment last picked. Picking another with Shift picks all those between the two. */
let anchor = 0;

/** The segments last fetched: their track, their list and when. `busy` is true during a fetch. */
let holders = { track: "", list: "", at: 0, busy: false, segments: /** @type {Segment[]} */ ([]) };

export function showLayout() {
  watch(["title"], () => {
    marks = new ReadMarks();
    follower = new ReadFollower();
    follow.checked = true;
    start = 0;
  });
  watch(["reads"], recordReads);
  watch(["fleet", "titles", "title", "track", "reads", "picks", "plan"], render);
  new ResizeObserver(() => requestAnimationFrame(render)).observe(byId("layout"));

  tracks.onchange = () => {
    follow.checked = false;
    update({ track: tracks.value });
  };
  slider.oninput = () => moveTo(slider.valueAsNumber);
  table.onclick = ({ target, shiftKey }) => {
    const cell = target instanceof Element ? target.closest("[data-segment]") : null;
    if (cell) pick(Number(cell.getAttribute("data-segment")), shiftKey);
  };
  table.onkeydown = moveCursor;
}

function recordReads() {
  const now = performance.now();
  const reads = state.reads.events.filter(({ title }) => title === state.title);
  for (const read of reads) marks.add(read, now);
  marks.missed += state.reads.missed;

  follower.record(reads, now);
  if (follow.checked) {
    const titleTracks = currentTitle()?.tracks ?? [];
    update({ track: follower.chooseTrack(state.track, titleTracks, now) });
  }
}

/**
 * Scrolls the view at the request of the user, and so stops following reads.
 * @param {number} first
 */
function moveTo(first) {
  follow.checked = false;
  start = first;
  render();
}

/**
 * Toggles a segment, or with `extendsRange` picks all those from the anchor to it.
 * @param {number} segment
 * @param {boolean} extendsRange
 */
function pick(segment, extendsRange) {
  const track = currentTrack();
  if (!track) return;
  const picks = new Set(parseList(state.picks ?? "", track));
  if (extendsRange && picks.has(anchor)) {
    const between = range(Math.min(anchor, segment), Math.abs(segment - anchor) + 1);
    for (const index of between) picks.add(index);
  } else if (picks.has(segment)) {
    picks.delete(segment);
  } else {
    picks.add(segment);
  }

  cursor = segment;
  anchor = segment;
  update({ picks: formatList(picks) });
}

/**
 * Moves the focus along the track, and the view with it.
 * @param {KeyboardEvent} event
 */
function moveCursor(event) {
  const track = currentTrack();
  /** @type {Record<string, number>} */
  const steps = {
    ArrowLeft: -1,
    ArrowRight: 1,
    PageUp: -width,
    PageDown: width,
    Home: -Infinity,
    End: Infinity,
  };
  const by = steps[event.key];
  if (!track || !by || event.altKey || event.metaKey) return;
  event.preventDefault();
  cursor = clamp(cursor + by, track.first, track.first + track.count - 1);
  moveTo(clamp(start, cursor + 1 - width, cursor));
  table.tHead?.querySelectorAll("button")[cursor - start]?.focus();
}

function render() {
  const track = currentTrack() ?? { id: "", first: 0, count: 0 };
  const end = track.first + track.count;
  const availableWidth = byId("table-frame").clientWidth - LABEL_WIDTH;
  const columnsThatFit = Math.floor(availableWidth / columnWidth(`${end}`.length));
  width = Math.min(Math.max(columnsThatFit, 1), track.count);
  if (follow.checked) start = follower.chooseStart(track, { start, width }, performance.now());
  start = clamp(start, track.first, end - width);
  cursor = clamp(cursor, start, start + width - 1);

  marks.expire(performance.now());
  fetchHolders(track);
  drawTable(rows(), columns(track));
  renderLegend();
  renderStorage();

  const ids = currentTitle()?.tracks.map(({ id }) => id) ?? [];
  setChildren(tracks, ...ids.map((id) => new Option(id)));
  if (tracks.value !== track.id) tracks.value = track.id;
  byId("pager").hidden = width === track.count;
  Object.assign(slider, { min: track.first, max: end - width, value: start });
  setChildren(byId("extent"), `${start}–${start + width - 1} of ${track.first}–${end - 1}`);
}

/** @returns {Row[]} */
function rows() {
  const backends = state.fleet?.backends ?? [];
  return usesParity() ? [...backends, "rebuilt", "cache"] : [...backends, "cache"];
}

/**
 * Where the plan gets each segment in view: from backends, and by a rebuild if the segment is lost.
 * @returns {Map<number, Source[]>}
 */
function plannedSources() {
  const sources = new Map(
    range(start, width).map((index) => [index, /** @type {Source[]} */ ([])]),
  );
  for (const { segment, backend, rebuilds = [] } of state.plan.reads) {
    sources.get(segment)?.push(backend);
    for (const lost of rebuilds) sources.get(lost)?.push("rebuilt");
  }
  return sources;
}

/**
 * Describes each column in view, for table.js to draw.
 * @param {Track} track
 */
function columns(track) {
  const picks = new Set(parseList(currentPicks(), track));
  const planned = plannedSources();
  // The API does not give the times of segments, so assume that they are equally long.
  const playing = track.first + Math.floor(state.progress * track.count);
  const segments = holders.track === `${state.title}/${track.id}` ? holders.segments : [];
  return range(start, width).map((index) => ({
    index,
    segment: segments.find((segment) => segment.index === index),
    picked: picks.has(index),
    inWitness: state.plan.witness?.segments.includes(index) ?? false,
    playing: index === playing,
    focusable: index === cursor,
    planned: planned.get(index) ?? [],
    mark: (/** @type {Source} */ source) => marks.get(track.id, index, source),
  }));
}

/**
 * Fetches the holders of the segments in view, one request at a time.
 * @param {Track} track
 */
async function fetchHolders({ id, count }) {
  const track = `${state.title}/${id}`;
  const at = performance.now();
  const list = `${start}-${start + width - 1}`;
  const isFresh =
    track === holders.track && list === holders.list && at - holders.at < HOLDERS_REFRESH_MS;
  if (isFresh || holders.busy || width === 0 || state.outage) return;

  holders.busy = true;

  // If the whole track is in view, ask with an empty list. A live track may just have dropped its
  // first segment, and the origin would refuse a list that starts with it.
  const selection = { title: state.title, track: id, list: width < count ? list : "" };
  const kept = holders.track === track ? holders.segments : [];
  const segments = await api.segments(selection).catch(() => kept);
  holders = { track, list, at, busy: false, segments };
  render();
}

/** Shows what each kind of tile means, and how many reads of each kind there have been. */
function renderLegend() {
  const entries = [];
  for (const kind of /** @type {ReadKind[]} */ (Object.keys(READ_KINDS))) {
    if (kind === "rebuild" && !usesParity()) continue;
    const { name, meaning } = READ_KINDS[kind];
    const total = (marks.totals.get(kind) ?? 0).toLocaleString("en");
    entries.push(legendEntry({ kind }, name, meaning, total));
  }
  entries.push(legendEntry({ held: true }, "Held", "The backend has a copy."));
  if (usesParity()) {
    const meaning = "The backend has a parity piece of the segment's row.";
    entries.push(legendEntry({ parity: true }, "Parity", meaning));
  }
  entries.push(
    legendEntry(
      { held: true, planned: true },
      "Planned",
      "The plan for the picked segments reads it here.",
    ),
  );

  const missedText = `${marks.missed.toLocaleString("en")} more came too fast to show`;
  const missed = marks.missed > 0 ? element("li", {}, missedText) : "";
  setChildren(byId("legend"), ...entries, missed);
}

/** Shows what all the titles take on the backends, and how much the origin has rebuilt. */
function renderStorage() {
  const { fleet } = state;
  const facts = [];
  if (fleet?.library.bytes) facts.push(`All titles: ${describeStorage(fleet.library)}`);
  if (fleet && usesParity()) facts.push(`${count(fleet.rebuilds, "piece")} rebuilt`);
  setChildren(byId("storage"), facts.join(" · "));
}

/**
 * @param {object} tileData The data attributes that give the sample tile its look.
 * @param {string} name
 * @param {string} meaning
 * @param {string} [total]
 */
function legendEntry(tileData, name, meaning, total = "") {
  const tile = element("span", { className: "tile" });
  Object.assign(tile.dataset, tileData);
  return element("li", { title: meaning }, tile, name, " ", element("b", {}, total));
}

/**
 * @param {number} value
 * @param {number} least
 * @param {number} most
 */
function clamp(value, least, most) {
  return Math.max(least, Math.min(value, most));
}
