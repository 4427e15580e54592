// The layout panel: which stretch of which track is in view, and picking segments in it.

import * as api from "./api.js";
import { byId, element, setChildren } from "./dom.js";
import { ReadFollower } from "./follower.js";
import { formatList, parseList, range } from "./list.js";
import { READ_KINDS, ReadMarks } from "./marks.js";
import { currentPicks, currentTitle, currentTrack, state, update, watch } from "./state.js";
import { createTable } from "./table.js";

/** @import { ReadKind, Segment, Track } from "./api.js" */

/** Pixels: the row labels, and a column as its number grows. */
const LABEL_WIDTH = 104;
const columnWidth = (/** @type {number} */ digits) => Math.max(26, 8 + 7 * digits);

/** Holders are fetched again this often, as repair and reshaping move pieces. */
const HOLDERS_REFRESH_MS = 2000;

const table = byId("table", HTMLTableElement);
const follow = byId("follow", HTMLInputElement);
const slider = byId("position", HTMLInputElement);
const tracks = byId("track", HTMLSelectElement);
const drawTable = createTable(table);

let marks = new ReadMarks();
let follower = new ReadFollower();
/** The first column in view, and how many there are. */
let [start, width] = [0, 1];
/** The column with the keyboard's focus, and the one that a pick with Shift runs from. */
let [cursor, anchor] = [0, 0];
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
  if (follow.checked)
    update({ track: follower.chooseTrack(state.track, currentTitle()?.tracks ?? [], now) });
}

/** @param {number} first */
function moveTo(first) {
  follow.checked = false;
  start = first;
  render();
}

/** @param {number} segment @param {boolean} extendsRange */
function pick(segment, extendsRange) {
  const track = currentTrack();
  if (!track) return;
  const picks = new Set(parseList(state.picks ?? "", track));
  if (extendsRange && picks.has(anchor)) {
    for (const at of range(Math.min(anchor, segment), Math.abs(segment - anchor) + 1))
      picks.add(at);
  } else if (!picks.delete(segment)) {
    picks.add(segment);
  }
  cursor = anchor = segment;
  update({ picks: formatList(picks) });
}

/** Moves the focus along the track, and the view with it. @param {KeyboardEvent} event */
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
  width = Math.min(
    Math.max(Math.floor(availableWidth / columnWidth(`${end}`.length)), 1),
    track.count,
  );
  if (follow.checked) start = follower.chooseStart(track, { start, width }, performance.now());
  start = clamp(start, track.first, end - width);
  cursor = clamp(cursor, start, start + width - 1);

  marks.expire(performance.now());
  fetchHolders(track);
  drawTable(state.fleet?.backends ?? [], columns(track));
  renderLegend();

  const ids = currentTitle()?.tracks.map(({ id }) => id) ?? [];
  setChildren(tracks, ...ids.map((id) => new Option(id)));
  if (tracks.value !== track.id) tracks.value = track.id;
  byId("pager").hidden = width === track.count;
  Object.assign(slider, { min: track.first, max: end - width, value: start });
  setChildren(byId("extent"), `${start}–${start + width - 1} of ${track.first}–${end - 1}`);
}

/** @param {Track} track */
function columns(track) {
  const picks = new Set(parseList(currentPicks(), track));
  const planned = new Map(state.plan.reads.map(({ segment, backend }) => [segment, backend]));
  // Segments are taken to be equally long: the API does not give their times.
  const playing = track.first + Math.floor(state.progress * track.count);
  const segments = holders.track === `${state.title}/${track.id}` ? holders.segments : [];
  return range(start, width).map((index) => ({
    index,
    segment: segments.find((segment) => segment.index === index),
    picked: picks.has(index),
    inWitness: state.plan.witness?.segments.includes(index) ?? false,
    playing: index === playing,
    focusable: index === cursor,
    planned: planned.get(index),
    mark: (/** @type {number | null} */ backend) => marks.get(track.id, index, backend),
  }));
}

/** Fetches who holds the columns in view, one request at a time. @param {Track} track */
async function fetchHolders({ id, count }) {
  const [track, at] = [`${state.title}/${id}`, performance.now()];
  const list = `${start}-${start + width - 1}`;
  const isFresh =
    track === holders.track && list === holders.list && at - holders.at < HOLDERS_REFRESH_MS;
  if (isFresh || holders.busy || width === 0 || state.outage) return;
  holders.busy = true;
  // All of a track is asked for as such, since a live one may just have lost its first segment.
  const selection = { title: state.title, track: id, list: width < count ? list : "" };
  const kept = holders.track === track ? holders.segments : [];
  const segments = await api.segments(selection).catch(() => kept);
  holders = { track, list, at, busy: false, segments };
  render();
}

function renderLegend() {
  const entry = (
    /** @type {object} */ data,
    /** @type {string[]} */ [name = "", title],
    total = "",
  ) => {
    const tile = element("span", { className: "tile" });
    Object.assign(tile.dataset, data);
    return element("li", { title }, tile, name, " ", element("b", {}, total));
  };
  const kinds = /** @type {ReadKind[]} */ (Object.keys(READ_KINDS));
  setChildren(
    byId("legend"),
    ...kinds.map((kind) =>
      entry({ kind }, READ_KINDS[kind], (marks.totals.get(kind) ?? 0).toLocaleString("en")),
    ),
    entry({ held: true }, ["Held", "The backend has a copy."]),
    entry({ held: true, planned: true }, [
      "Planned",
      "The plan for the picked segments reads it here.",
    ]),
    marks.missed > 0
      ? element("li", {}, `${marks.missed.toLocaleString("en")} more came too fast to show`)
      : "",
  );
}

/** @param {number} value @param {number} least @param {number} most */
function clamp(value, least, most) {
  return Math.max(least, Math.min(value, most));
}
