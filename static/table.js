// Draws backends by segments, as in Table II of the paper. Only the columns in view are created.

import { element, setChildren, keyedList } from "./dom.js";
import { bytes } from "./format.js";
import { READ_KINDS } from "./marks.js";

/** @import { Backend, ReadKind, Segment } from "./api.js" */
/** @import { Source } from "./marks.js" */

/**
 * What the table shows about one segment.
 * @typedef {object} Column
 * @property {number} index The segment's number.
 * @property {Segment | undefined} segment Undefined until it has been fetched.
 * @property {boolean} picked
 * @property {boolean} inWitness Whether it is in the plan's witness.
 * @property {boolean} playing
 * @property {boolean} focusable Whether the Tab key stops here. It does in only one column.
 * @property {Source[]} planned Where the plan gets it, or parity for it.
 * @property {(source: Source) => {kind: ReadKind, at: number} | undefined} mark Gives the
 *   latest read of the segment from a source.
 */

/**
 * A row of the table: a backend, or one of the origin's own sources.
 * @typedef {Backend | "cache" | "rebuilt"} Row
 */

/** @param {Row} row */
const sourceOf = (row) => (typeof row === "string" ? row : row.id);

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
  const showRows = keyedList(table.createTBody(), sourceOf, createRow);

  /** @param {Row} row */
  function createRow(row) {
    const root = element("tr", { className: typeof row === "string" ? row : "" });
    const label = element("th", { scope: "row" });
    const showCells = rowCells(
      root,
      () => label,
      (index) => createCell(index, sourceOf(row)),
    );

    const show = (/** @type {Row} */ latest) => {
      setData(root, "state", typeof latest === "string" ? undefined : latest.state);
      setChildren(label, ...rowLabel(latest));
      showCells(columns);
    };
    return { root, show };
  }

  return (/** @type {Row[]} */ rows, /** @type {Column[]} */ shown) => {
    columns = shown;
    showHead(columns);
    showRows(rows);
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
 * Creates the cell of one segment in one row.
 * @param {number} index
 * @param {Source} source
 */
function createCell(index, source) {
  const tile = element("span", { className: "tile", role: "img" });
  const root = element("td", {}, tile);
  setData(root, "segment", index);
  const show = (/** @type {Column} */ { segment, picked, planned, mark }) => {
    const isBackend = typeof source === "number";
    const held = isBackend && segment?.backends.includes(source);
    const parity = isBackend && !held && segment?.parity?.includes(source);
    const { kind, at = -Infinity } = mark(source) ?? {};
    setData(root, "picked", picked);
    setData(tile, "held", held);
    setData(tile, "parity", parity);
    setData(tile, "planned", planned.includes(source));

    let label = "Empty";
    if (kind) label = READ_KINDS[kind].name;
    else if (held) label = "Held";
    else if (parity) label = "Parity";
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
  if (typeof row === "string") return [element("small", {}, row)];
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
