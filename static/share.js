// The dialog with a title's watch link, embed code and manifests. For a private title, it signs them.

import { sign } from "./api.js";
import { ask, copyEntry, runIn, showDialog } from "./dialogs.js";
import { byId, element, setChildren, toast, warning } from "./dom.js";
import { embedCode, mediaUrl, watchUrl } from "./links.js";
import { changeSettings, findTitle } from "./publishing.js";
import { whyReadOnly } from "./state.js";

/** @import { SignedLink } from "./api.js" */

/** The most manifest URLs listed for one title. */
const MAX_URLS_SHOWN = 8;

const dialog = byId("share", HTMLDialogElement);
const lifetime = byId("share-lifetime", HTMLSelectElement);

/** The name of the title that the dialog is about. */
let name = "";
/** The number of the latest request for links. The reply to an earlier one is out of date. */
let requestNumber = 0;

export function enableSharing() {
  lifetime.onchange = refresh;
  byId("void-links").onclick = () => runIn(dialog, voidLinks);
}

/** @param {string} title Its name. It need not exist yet. */
export function openShare(title) {
  name = title;
  setChildren(byId("share-heading"), `Share “${name}”`);
  setChildren(byId("share-audience"));
  setChildren(byId("share-links"));
  showSigning(false);
  showDialog(dialog);
  refresh();
}

function refresh() {
  return runIn(dialog, fetchLinks, { isExclusive: false });
}

async function fetchLinks() {
  const number = ++requestNumber;
  // Until the new links come, the old ones must not be copied.
  byId("share-links").inert = true;

  const title = await findTitle(name);
  // A stream that has not begun is not a title yet, but it has settings.
  const settings = title ?? (await changeSettings(name, {}));
  const link = settings.private ? await sign(name, { expires: lifetime.value }) : undefined;
  if (number !== requestNumber) return;

  showSigning(settings.private);
  setChildren(byId("share-audience"), describeAudience(link));
  const warnings = title && link ? link.warnings.map(warning) : [];
  setChildren(byId("share-links"), ...warnings, ...entries(title?.manifests ?? [], link?.token));
  byId("share-links").inert = false;
}

/** @param {boolean} isPrivate */
function showSigning(isPrivate) {
  byId("share-signing").hidden = !isPrivate;
  byId("void-links").hidden = !isPrivate || whyReadOnly() !== "";
}

/** @param {SignedLink | undefined} link */
function describeAudience(link) {
  if (!link) return "This title is public. Anyone who can reach the origin can watch it.";
  const end = new Date(link.expires * 1000);
  const time = end.toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
  return `This title is private. The links and the embed code below work until ${time}.`;
}

/**
 * @param {string[]} manifests
 * @param {string | undefined} token
 */
function entries(manifests, token) {
  const url = watchUrl(name, token);
  const open = element("a", { href: url, target: "_blank" }, "Open in a new tab");
  const manifestEntry = (/** @type {string} */ path) =>
    copyEntry(path, mediaUrl(name, path, token), "for a player of your own");
  return [
    copyEntry("Watch link", url, open),
    copyEntry("Embed code", embedCode(name, url), "for your site"),
    ...manifests.slice(0, MAX_URLS_SHOWN).map(manifestEntry),
  ];
}

async function voidLinks() {
  const isAgreed = await ask({
    question: `Void the links to “${name}”?`,
    detail: "Every link and embed code that has been signed so far stops working.",
    yes: "Void them",
  });
  if (!isAgreed) return;
  await sign(name, { rotate: true });
  await fetchLinks();
  toast("The earlier links no longer work.");
}
