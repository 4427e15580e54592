// What the dialogs have in common: opening, closing, showing an error, and asking a question.

import { byId, copyable, element, setChildren } from "./dom.js";
import { describeError } from "./format.js";

/** @import { Child } from "./dom.js" */

export function enableDialogs() {
  for (const button of document.querySelectorAll("[data-closes]")) {
    button.addEventListener("click", () => button.closest("dialog")?.close());
  }
}

/** @param {HTMLDialogElement} dialog */
export function showDialog(dialog) {
  showError(dialog, "");
  dialog.showModal();
}

/**
 * Runs an action of a dialog, and shows in the dialog why it failed. An exclusive action does not
 * start while another is running, so that a double click acts once.
 * @param {HTMLDialogElement} dialog
 * @param {() => Promise<unknown>} action
 */
export async function runIn(dialog, action, { isExclusive = true } = {}) {
  if (isExclusive && dialog.classList.contains("busy")) return;
  if (isExclusive) dialog.classList.add("busy");
  showError(dialog, "");
  try {
    await action();
  } catch (error) {
    showError(dialog, describeError(error));
  }
  if (isExclusive) dialog.classList.remove("busy");
}

/**
 * Asks before a step that cannot be undone, and says whether the user agreed.
 * @param {{question: string, detail: string, yes: string, no?: string}} texts
 * @returns {Promise<boolean>}
 */
export function ask({ question, detail, yes, no = "Cancel" }) {
  const dialog = byId("question", HTMLDialogElement);
  setChildren(byId("question-heading"), question);
  setChildren(byId("question-text"), detail);
  setChildren(byId("agree"), yes);
  setChildren(byId("decline"), no);

  dialog.returnValue = "";
  byId("agree").onclick = () => dialog.close("yes");
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

/**
 * A text to copy, under a heading.
 * @param {string} heading
 * @param {string} text
 * @param {Child} [note] What follows the heading.
 */
export function copyEntry(heading, text, note = "") {
  const title = element("h3", {}, heading, " ", element("small", {}, note));
  return element("div", {}, title, copyable(heading, text));
}

/**
 * @param {HTMLDialogElement} dialog
 * @param {string} text
 */
function showError(dialog, text) {
  const place = dialog.querySelector("[role=alert]");
  if (place) place.textContent = text;
}
