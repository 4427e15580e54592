// Demo mode, which makes the origin read from its backends so that there is something to see.
// Without it, a short title is soon served only from the cache, and the origin's probes find an
// injected fault before a single viewer's reads run into it.

import * as api from "./api.js";
import { byId, withErrorToast, toast } from "./dom.js";
import { currentTrack, state, watch } from "./state.js";

/** @import { Fault, Selection } from "./api.js" */

/** How far to search for a segment that a given backend serves: one turn of the largest ring. */
const MAX_SEGMENTS_SEARCHED = 128;

/** The most segments read to show a fault, however large k is. */
const MAX_WINDOW_SEGMENTS = 8;

const checkbox = byId("demo", HTMLInputElement);

/** Whether the user has changed the checkbox. Until then the console chooses its value. */
let isSetByUser = false;

export function showDemoControls() {
  checkbox.onchange = () => (isSetByUser = true);
  watch(["fleet"], () => {
    // An origin that refuses faults is in real use, so its cache must not be emptied by default.
    const allowsFaults =
      state.fleet?.authorized && state.fleet.backends.every((backend) => backend.takes_faults);
    if (!isSetByUser) checkbox.checked = Boolean(allowsFaults);
  });
  byId("empty-cache").onclick = withErrorToast(async () => {
    await api.emptyCache();
    toast("The cache is empty. The next reads go to the backends.");
  });
}

/** In demo mode, empties the cache so that the next reads go to the backends. */
export const emptyCacheInDemo = withErrorToast(async () => isDemoOn() && api.emptyCache());

/**
 * Injects a fault, and in demo mode reads a window that runs into it.
 * @param {number} id
 * @param {Fault} fault
 */
export async function injectFault(id, fault) {
  const affectedWindow = isDemoOn() ? await findWindowReadFrom(id) : undefined;
  await api.setFault(id, fault);
  if (!affectedWindow) return;
  await api.emptyCache();
  // If the window cannot be read, the layout and titles panels already show why.
  api.readWindow(affectedWindow).catch(() => {});
}

function isDemoOn() {
  return checkbox.checked && state.fleet?.authorized;
}

/**
 * Finds a window near the playhead that has a segment which this backend would serve.
 * @param {number} id
 * @returns {Promise<Selection | undefined>}
 */
async function findWindowReadFrom(id) {
  const track = currentTrack();
  if (!track?.count || !state.fleet) return undefined;

  const length = Math.min(state.fleet.k, MAX_WINDOW_SEGMENTS);
  const lastWindowStart = Math.max(track.first, track.first + track.count - length);
  const playing = track.first + Math.floor(state.progress * track.count);
  // `playing` is NaN for a live title, and then the search starts at the last window.
  const searchStart = playing < lastWindowStart ? playing + 1 : lastWindowStart;

  const select = (/** @type {number} */ start, /** @type {number} */ count) => ({
    title: state.title,
    track: track.id,
    list: `${start}-${start + count - 1}`,
  });
  const plan = await api.plan(select(searchStart, MAX_SEGMENTS_SEARCHED)).catch(() => undefined);
  const read = plan?.reads.find(({ backend }) => backend === id);
  if (!read) return undefined;
  return select(Math.min(read.segment, lastWindowStart), length);
}
