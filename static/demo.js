// Demo mode. A short title is soon all cache hits, and probes find a fault before a lone viewer
// does, so left alone the origin has little to show. Here it is made to go to its backends.

import * as api from "./api.js";
import { byId, withErrorToast, toast } from "./dom.js";
import { currentTrack, state, watch } from "./state.js";

/** @import { Fault, Selection } from "./api.js" */

/** The most segments searched for one that a backend serves: one turn of the largest ring. */
const MAX_SEGMENTS_SEARCHED = 128;

/** The most segments read to show a fault, however large k is. */
const MAX_WINDOW_SEGMENTS = 8;

const checkbox = byId("demo", HTMLInputElement);

let isSetByUser = false;

export function showDemoControls() {
  checkbox.onchange = () => (isSetByUser = true);
  watch(["fleet"], () => {
    // An origin that refuses faults is in real use, and its cache is not for playing with.
    const allowsFaults =
      state.fleet?.authorized && state.fleet.backends.every((backend) => backend.takes_faults);
    if (!isSetByUser) checkbox.checked = Boolean(allowsFaults);
  });
  byId("empty-cache").onclick = withErrorToast(async () => {
    await api.emptyCache();
    toast("The cache is empty. The next reads go to the backends.");
  });
}

/** In demo mode, sees to it that what is read next comes from the backends. */
export const emptyCacheInDemo = withErrorToast(async () => isDemoOn() && api.emptyCache());

/** Injects a fault, and in demo mode reads a window that runs into it. @param {number} id @param {Fault} fault */
export async function injectFault(id, fault) {
  const affectedWindow = isDemoOn() ? await findWindowReadFrom(id) : undefined;
  await api.setFault(id, fault);
  if (!affectedWindow) return;
  await api.emptyCache();
  // If the window cannot be read, the layout and the titles say so.
  api.readWindow(affectedWindow).catch(() => {});
}

function isDemoOn() {
  return checkbox.checked && state.fleet?.authorized;
}

/**
 * A window near the playhead that is now read, in part, from this backend.
 * @param {number} id
 * @returns {Promise<Selection | undefined>}
 */
async function findWindowReadFrom(id) {
  const track = currentTrack();
  if (!track?.count || !state.fleet) return undefined;
  const length = Math.min(state.fleet.k, MAX_WINDOW_SEGMENTS);
  const latest = Math.max(track.first, track.first + track.count - length);
  const playing = track.first + Math.floor(state.progress * track.count);
  const from = playing < latest ? playing + 1 : latest;
  const run = (/** @type {number} */ start, /** @type {number} */ count) => ({
    title: state.title,
    track: track.id,
    list: `${start}-${start + count - 1}`,
  });
  const plan = await api.plan(run(from, MAX_SEGMENTS_SEARCHED)).catch(() => undefined);
  const read = plan?.reads.find(({ backend }) => backend === id);
  return read && run(Math.min(read.segment, latest), length);
}
