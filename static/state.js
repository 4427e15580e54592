// The state that the panels share, and a way to be called when a part of it changes.

/** @import { BackendsReport, PlannedRead, Read, Refusal, Title, Witness } from "./api.js" */
/** @import { Upload } from "./uploads.js" */

export const state = {
  /** Why the event stream is not connected, or "" while it is. */
  outage: "",
  /** Whether the origin shows nothing without its token, and has not been given it. */
  locked: false,
  /**
   * The latest report on the backends, or null before the first.
   * @type {BackendsReport | null}
   */
  fleet: null,
  /**
   * Those on the page and the one that is playing, or null until the origin has sent them.
   * @type {Title[] | null}
   */
  titles: null,
  /** Which page of titles to ask for: those after a name, whose names contain some text. */
  wantedPage: { after: "", search: "" },
  /**
   * The titles on that page, and the `after` of the next page if there is one.
   * @type {{names: string[], next: string | null}}
   */
  page: { names: [], next: null },
  /**
   * The videos that are on their way to becoming titles, or have lately arrived or failed.
   * @type {Upload[]}
   */
  uploads: [],
  /** @type {Refusal[]} */
  refusals: [],
  /**
   * The latest batch of reads.
   * @type {{events: Read[], missed: number}}
   */
  reads: { events: [], missed: 0 },
  /** The name of the title that is playing. */
  title: "",
  /** The id of the track that the layout panel shows. */
  track: "",
  /**
   * How much of the title has played, from 0 to 1. It is NaN if the title is live or not loaded.
   */
  progress: NaN,
  /**
   * The picked segments as a LIST; null until the user picks.
   * @type {string | null}
   */
  picks: null,
  /**
   * How the picked segments would be read.
   * @type {{reads: PlannedRead[], witness?: Witness}}
   */
  plan: { reads: [] },
};

/** @typedef {typeof state} State */

/** @type {{keys: (keyof State)[], onChange: () => void}[]} */
const watchers = [];

/**
 * Changes the state, and calls the watchers of the keys whose values changed.
 * @param {Partial<State>} changes
 */
export function update(changes) {
  const before = { ...state };
  Object.assign(state, changes);
  // A watcher may call `update` itself, so compare with a copy of the state.
  const after = { ...state };

  for (const { keys, onChange } of watchers) {
    if (keys.some((key) => !Object.is(before[key], after[key]))) onChange();
  }
}

/**
 * Calls `onChange` after each update that changes one of `keys`.
 * @param {(keyof State)[]} keys
 * @param {() => void} onChange
 */
export function watch(keys, onChange) {
  watchers.push({ keys, onChange });
}

export const currentTitle = () => state.titles?.find(({ name }) => name === state.title);

export const currentTrack = () => currentTitle()?.tracks.find(({ id }) => id === state.track);

/** Why this page cannot change titles, or "" if it can. */
export function whyReadOnly() {
  const { fleet, outage, locked } = state;
  if (locked || fleet?.authorized === false) {
    return "This needs the origin's token. Give it at the top of the page.";
  }
  if (!fleet || outage) return "The console is not connected to the origin.";
  return fleet.read_only ? `This origin takes no changes: ${fleet.read_only}.` : "";
}

/** Whether to show parity. A store that is being converted has some under another layout's name. */
export const usesParity = () =>
  state.fleet?.layout === "parity" || (state.fleet?.library.parity_bytes ?? 0) > 0;

/** Text that changes when a backend comes, goes or changes state, and not with its counters. */
export const backendStatesKey = () =>
  state.fleet?.backends.map(({ id, role, state }) => `${id} ${role} ${state}`).join() ?? "";

/**
 * The list of segments that the user picked. Until the user picks, it is an example: the first
 * window of the track, or the newest if the title is live.
 */
export function currentPicks() {
  const track = currentTrack();
  if (!track?.count || !state.fleet) return "";
  const length = Math.min(state.fleet.k, track.count);
  const first = track.first + (currentTitle()?.live ? track.count - length : 0);
  return state.picks ?? `${first}-${first + length - 1}`;
}

/**
 * Makes this the title that plays, with its first track in view and no picks.
 * @param {Title | undefined} title
 */
export function selectTitle(title) {
  update({ title: title?.name ?? "", track: title?.tracks[0]?.id ?? "", picks: null });
}
