// Making and updating elements. Strings only ever become text nodes, never markup.

import { describeError } from "./format.js";

/** @typedef {Node | string} Child */

/** How long a toast stays on the screen. */
const TOAST_MS = 5000;

let toastTimer = 0;

/**
 * Creates an element with these properties and children.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} [properties]
 * @param {Child[]} children
 */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return /** @type {HTMLElementTagNameMap[Tag]} */ (made);
}

/**
 * Finds an element of index.html, and throws if it is missing or of another type.
 * @template {HTMLElement} [Type=HTMLElement]
 * @param {string} id
 * @param {new () => Type} [type]
 */
export function byId(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof (type ?? HTMLElement))) throw new Error(`the page lacks #${id}`);
  return /** @type {Type} */ (found);
}

/**
 * Replaces an element's children, unless the new ones are equal to the old. Leaving them alone
 * keeps the user's text selection, and stops a screen reader from reading them out again.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function setChildren(parent, ...children) {
  const fresh = element("div", {}, ...children).childNodes;
  const old = parent.childNodes;
  const isSame =
    fresh.length === old.length && [...fresh].every((node, i) => node.isEqualNode(old[i] ?? null));
  if (!isSame) parent.replaceChildren(...fresh);
}

/**
 * Returns a function that shows a list of items in `parent`. An item keeps its element for as long
 * as its key is listed, so focus and clicks survive updates.
 * @template Item
 * @param {Element} parent
 * @param {(item: Item) => unknown} keyOf
 * @param {(item: Item) => {root: Element, show: (item: Item) => void}} create
 */
export function keyedList(parent, keyOf, create) {
  /** @type {Map<unknown, ReturnType<typeof create>>} */
  const views = new Map();
  return (/** @type {Item[]} */ items) => {
    const keys = new Set(items.map(keyOf));
    for (const [key, { root }] of views) {
      if (keys.has(key)) continue;
      views.delete(key);
      root.remove();
    }

    for (const [index, item] of items.entries()) {
      const key = keyOf(item);
      const view = views.get(key) ?? create(item);
      views.set(key, view);
      view.show(item);

      const occupant = parent.children[index] ?? null;
      if (occupant !== view.root) parent.insertBefore(view.root, occupant);
    }
  };
}

/**
 * A line of text with a button that copies it.
 * @param {string} label
 * @param {string} text
 */
export function copyable(label, text) {
  const code = element("code", {}, text);
  const copy = async () => {
    getSelection()?.selectAllChildren(code);
    // Over plain HTTP, browsers offer the clipboard only to pages on loopback.
    if (!isSecureContext) return toast("Selected, for you to copy.");
    await navigator.clipboard.writeText(text);
    toast("Copied.");
  };
  const button = element(
    "button",
    { type: "button", onclick: withErrorToast(copy), ariaLabel: `Copy ${label}` },
    "Copy",
  );
  return element("p", { className: "copyable" }, code, button);
}

/**
 * A warning from the origin, in a box.
 * @param {string} text
 */
export function warning(text) {
  return element("p", { className: "notice warn" }, element("strong", {}, "Warning: "), text);
}

/**
 * Shows a message for a few seconds. An open dialog hides the page from screen readers, so each
 * dialog has a place of its own for it.
 * @param {string} text
 */
export function toast(text) {
  clearToasts();
  const inDialogs = [...document.querySelectorAll("dialog[open] .toast")];
  (inDialogs.at(-1) ?? byId("toast")).textContent = text;
  toastTimer = setTimeout(clearToasts, TOAST_MS);
}

function clearToasts() {
  clearTimeout(toastTimer);
  for (const place of document.querySelectorAll(".toast")) place.replaceChildren();
}

/**
 * Returns an event handler that runs `action`, and shows a toast if it fails.
 * @param {() => Promise<unknown>} action
 */
export function withErrorToast(action) {
  return () => action().catch((error) => toast(describeError(error)));
}
