// What the console knows, and a way to hear when part of it changes.

/** @import { BackendsReport, PlannedRead, Read, Refusal, Title, Witness } from "./api.js" */

export const state = {
  /** Why the origin cannot be heard, or "" while it can. */
  outage: "",
  /** @type {BackendsReport | null} */
  fleet: null,
  /** By name; null until the origin has said. @type {Title[] | null} */
  titles: null,
  /** @type {Refusal[]} */
  refusals: [],
  /** The latest batch of reads. @type {{events: Read[], missed: number}} */
  reads: { events: [], missed: 0 },
  /** The name of the title that is playing. */
  title: "",
  /** The id of the track in the layout. */
  track: "",
  /** How much of the title has played, from 0 to 1; NaN if that has no meaning. */
  progress: NaN,
  /** The picked segments as a LIST; null until the user picks. @type {string | null} */
  picks: null,
  /** How they would be read. @type {{reads: PlannedRead[], witness?: Witness}} */
  plan: { reads: [] },
};

/** @typedef {typeof state} State */

/** @type {{keys: (keyof State)[], onChange: () => void}[]} */
const watchers = [];

/** @param {Partial<State>} changes */
export function update(changes) {
  const before = { ...state };
  const after = { ...Object.assign(state, changes) };
  for (const { keys, onChange } of watchers) {
    if (keys.some((key) => !Object.is(before[key], after[key]))) onChange();
  }
}

/** @param {(keyof State)[]} keys @param {() => void} onChange */
export function watch(keys, onChange) {
  watchers.push({ keys, onChange });
}

export const currentTitle = () => state.titles?.find(({ name }) => name === state.title);

export const currentTrack = () => currentTitle()?.tracks.find(({ id }) => id === state.track);

/** Text that changes when a backend comes, goes or changes state, and not with its counters. */
export const backendStatesKey = () =>
  state.fleet?.backends.map(({ id, role, state }) => `${id} ${role} ${state}`).join() ?? "";

/** The user's picks, or until there are any, a window as an example: the first, or the newest. */
export function currentPicks() {
  const track = currentTrack();
  if (!track?.count || !state.fleet) return "";
  const length = Math.min(state.fleet.k, track.count);
  const first = track.first + (currentTitle()?.live ? track.count - length : 0);
  return state.picks ?? `${first}-${first + length - 1}`;
}

/** @param {Title | undefined} title */
export function selectTitle(title) {
  update({ title: title?.name ?? "", track: title?.tracks[0]?.id ?? "", picks: null });
}
