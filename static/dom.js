// Making and updating elements. Strings only ever become text nodes, never markup.

import { describeError } from "./format.js";

/** @typedef {Node | string} Child */

const TOAST_MS = 5000;

let toastTimer = 0;

/**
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
 * An element of index.html.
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
 * Sets the children unless they are the same already, which keeps a selection of text, and keeps a
 * screen reader from saying it all again.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function setChildren(parent, ...children) {
  const fresh = element("div", {}, ...children).childNodes;
  const old = parent.childNodes;
  const isSame =
    fresh.length === old.length && [...fresh].every((a, i) => a.isEqualNode(old[i] ?? null));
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
      if (!keys.has(key) && views.delete(key)) root.remove();
    }
    items.forEach((item, at) => {
      const view = views.get(keyOf(item)) ?? create(item);
      views.set(keyOf(item), view);
      view.show(item);
      if (parent.children[at] !== view.root)
        parent.insertBefore(view.root, parent.children[at] ?? null);
    });
  };
}

/** A line of text with a button that copies it. @param {string} label @param {string} text */
export function copyable(label, text) {
  const code = element("code", {}, text);
  const copy = async () => {
    getSelection()?.selectAllChildren(code);
    // Plain HTTP has no clipboard, but on loopback.
    if (!isSecureContext) return toast("Selected, for you to copy.");
    await navigator.clipboard.writeText(text);
    toast("Copied.");
  };
  const button = element(
    "button",
    { onclick: withErrorToast(copy), ariaLabel: `Copy ${label}` },
    "Copy",
  );
  return element("p", { className: "copyable" }, code, button);
}

/** Says something in passing. @param {string} text */
export function toast(text) {
  byId("toast").textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => byId("toast").replaceChildren(), TOAST_MS);
}

/** A handler that tells the user if `action` fails. @param {() => Promise<unknown>} action */
export function withErrorToast(action) {
  return () => action().catch((error) => toast(describeError(error)));
}
