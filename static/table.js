// Draws backends by segments, as in Table II of the paper. Only the columns in view are created.

import { element, setChildren, keyedList } from "./dom.js";
import { bytes } from "./format.js";
import { READ_KINDS } from "./marks.js";

/** @import { Backend, ReadKind, Segment } from "./api.js" */

/**
 * What the table shows about one segment.
 * @typedef {object} Column
 * @property {number} index The segment's number.
 * @property {Segment | undefined} segment Undefined until it has been fetched.
 * @property {boolean} picked
 * @property {boolean} inWitness Whether it is in the plan's witness.
 * @property {boolean} playing
 * @property {boolean} focusable Whether the Tab key stops here. It does in only one column.
 * @property {number | undefined} planned The backend that the plan reads it from.
 * @property {(backend: number | null) => {kind: ReadKind, at: number} | undefined} mark Gives
 *   the latest read of the segment from a backend, or from the cache for null.
 */

/**
 * A row of the table: a backend, or null for the cache.
 * @typedef {Backend | null} Row
 */

/** The keyframes and the duration of the animation that a tile plays when it is read. */
const FLASH = [{ scale: 1.6, filter: "brightness(1.4)" }, {}];
const FLASH_MS = 450;

const reducedMotion = matchMedia("(prefers-reduced-motion: reduce)");

/**
 * Returns a function that draws into `table`. Cells name their segment in `data-segment`.
 * @param {HTMLTableElement} table
 */
export function createTable(table) {
  const headRow = table.createTHead().insertRow();
  /** @type {Column[]} */
  let columns = [];

  const showHead = rowCells(headRow, () => element("td"), createHeading);
  const showRows = keyedList(table.createTBody(), (/** @type {Row} */ row) => row?.id, createRow);

  /** @param {Row} row */
  function createRow(row) {
    const backend = row?.id ?? null;
    const root = element("tr", { className: row ? "" : "cache" });
    const label = element("th", { scope: "row" });
    const showCells = rowCells(
      root,
      () => label,
      (index) => createCell(index, backend),
    );

    const show = (/** @type {Row} */ latest) => {
      setData(root, "state", latest?.state);
      setChildren(label, ...rowLabel(latest));
      showCells(columns);
    };
    return { root, show };
  }

  return (/** @type {Backend[]} */ backends, /** @type {Column[]} */ shown) => {
    columns = shown;
    showHead(columns);
    showRows([...backends, null]);
  };
}

/**
 * Returns a function that fills a row with its label and then a cell for each column.
 * @param {HTMLTableRowElement} row
 * @param {() => Element} createLabel
 * @param {(index: number) => {root: Element, show: (column: Column) => void}} create
 */
function rowCells(row, createLabel, create) {
  // In this list, null stands for the label.
  const show = keyedList(
    row,
    (/** @type {Column | null} */ column) => column?.index,
    (column) => {
      if (!column) return { root: createLabel(), show() {} };
      const cell = create(column.index);
      return { root: cell.root, show: (latest) => latest && cell.show(latest) };
    },
  );
  return (/** @type {Column[]} */ columns) => show([null, ...columns]);
}

/**
 * Creates the heading of a column, which is a button that picks its segment.
 * @param {number} index
 */
function createHeading(index) {
  const button = element("button", { ariaLabel: `Segment ${index}` }, `${index}`);
  const root = element("th", { scope: "col" }, button);
  setData(root, "segment", index);
  const show = (/** @type {Column} */ { segment, picked, inWitness, playing, focusable }) => {
    button.ariaPressed = `${picked}`;
    button.tabIndex = focusable ? 0 : -1;
    button.title = segment ? `${segment.path}, ${segment.gap ? "a gap" : bytes(segment.size)}` : "";
    setData(root, "blamed", inWitness);
    setData(root, "playing", playing);
  };
  return { root, show };
}

/**
 * Creates the cell of one segment on one backend, or in the cache for null.
 * @param {number} index
 * @param {number | null} backend
 */
function createCell(index, backend) {
  const tile = element("span", { className: "tile", role: "img" });
  const root = element("td", {}, tile);
  setData(root, "segment", index);
  const show = (/** @type {Column} */ { segment, picked, planned, mark }) => {
    const held = backend !== null && segment?.backends.includes(backend);
    const { kind, at = -Infinity } = mark(backend) ?? {};
    setData(root, "picked", picked);
    setData(tile, "held", held);
    setData(tile, "planned", planned === backend);

    const heldLabel = held ? "Held" : "Empty";
    const label = kind ? READ_KINDS[kind].name : heldLabel;
    if (tile.ariaLabel !== label) tile.ariaLabel = label;
    setData(tile, "kind", kind);

    const isRecent = performance.now() - at < FLASH_MS / 2;
    if (isRecent && !reducedMotion.matches && tile.getAnimations().length === 0) {
      tile.animate(FLASH, { duration: FLASH_MS, easing: "ease-out" });
    }
  };
  return { root, show };
}

/** @param {Row} row */
function rowLabel(row) {
  if (!row) return [element("small", {}, "cache")];
  const name = element("span", { className: "state" }, `B${row.id}`);
  setData(name, "state", row.state);
  return [name, " ", element("small", {}, row.state === "up" ? row.role : row.state)];
}

/**
 * Sets a data attribute, or removes it if the value is false or undefined. An attribute that is
 * already right is not touched, because thousands of cells are updated many times a second.
 * @param {HTMLElement} target
 * @param {string} name
 * @param {string | number | boolean | undefined} value
 */
function setData({ dataset }, name, value) {
  const text = value === undefined || value === false ? undefined : `${value}`;
  if (dataset[name] === text) return;
  if (text === undefined) delete dataset[name];
  else dataset[name] = text;
}
