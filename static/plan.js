// The plan panel. It shows how the picked segments would be read, why that takes more than one
// round if it does, and a command that reads them.

import * as api from "./api.js";
import { emptyCacheInDemo } from "./demo.js";
import { byId, copyable, element, setChildren, withErrorToast, toast } from "./dom.js";
import { bytes, count, duration, describeError } from "./format.js";
import { formatList, parseList, range } from "./list.js";
import {
  currentPicks,
  currentTitle,
  currentTrack,
  backendStatesKey,
  state,
  update,
  watch,
} from "./state.js";

/** @import { Plan, PlannedRead, Selection, Witness } from "./api.js" */

/** The most rounds listed. The rest are only counted. */
const MAX_ROUNDS_SHOWN = 6;
/** The most reads listed in one round. The rest are only counted. */
const MAX_READS_SHOWN = 32;

/** How long to wait after a key press, so that `4-` on the way to `4-6` is not planned. */
const TYPING_DELAY_MS = 250;

const input = byId("picks", HTMLInputElement);

/**
 * The inputs of the plan that is shown or being fetched, as text. Equal inputs need no new plan.
 */
let shownPlanKey = "";

export function showPlan() {
  let timer = 0;
  input.oninput = () => {
    clearTimeout(timer);
    timer = setTimeout(() => update({ picks: input.value }), TYPING_DELAY_MS);
  };
  byId("read").onclick = withErrorToast(async () => {
    await emptyCacheInDemo();
    const started = performance.now();
    const size = await api.readWindow(selection());
    toast(`Read ${bytes(size)} in ${duration(performance.now() - started)}.`);
  });
  watch(["picks", "title", "titles", "track", "fleet"], render);
}

/** @returns {Selection} */
function selection() {
  return { title: state.title, track: state.track, list: currentPicks().trim() };
}

async function render() {
  const picked = selection();
  const { k = 1, t = 1, layout } = state.fleet ?? {};
  const track = currentTrack();
  const length = track ? parseList(picked.list, track).length : 0;
  const isPrivate = currentTitle()?.private;
  // A plan changes when rows are encoded, as well as when the layout does.
  const placement = [k, t, layout, currentTitle()?.parity_bytes];
  const planKey = JSON.stringify([picked, length, isPrivate, backendStatesKey(), placement]);
  if (planKey === shownPlanKey) return;
  shownPlanKey = planKey;
  if (document.activeElement !== input) input.value = currentPicks();

  const isEmpty = picked.list === "";
  byId("read", HTMLButtonElement).disabled = isEmpty;
  const tokenFlag = isPrivate ? '-H "Authorization: Bearer $TOKEN" ' : "";
  const command = `curl -sS ${tokenFlag}-D - -o window.bin '${api.windowUrl(picked)}&init=true'`;
  setChildren(byId("command"), isEmpty ? "" : copyable("the command", command));
  if (isEmpty) return showResult([element("p", { className: "quiet" }, "No segment is picked.")]);

  try {
    const plan = await api.plan(picked);
    const batches = Math.ceil(length / k);
    const lost = rebuiltSegments(plan);
    const hasExtraRounds = plan.rounds > batches;
    // A witness counts one read for each segment, so it does not explain a plan with rebuilds.
    const witness = hasExtraRounds && lost.length === 0 ? await witnessFor(picked) : undefined;
    // The inputs may have changed while the requests were under way.
    if (planKey !== shownPlanKey) return;

    const why = witness ? [explainWitness(witness, t)] : [];
    if (lost.length > 0) why.push(explainRebuilds(lost, hasExtraRounds, t));
    showResult([summarise(plan, length, k), listRounds(plan), ...why], {
      reads: plan.reads,
      witness,
    });
  } catch (error) {
    if (planKey !== shownPlanKey) return;
    // A refusal by the origin holds until the inputs change. After any other error, such as a
    // timeout, the next render tries again.
    if (!(error instanceof api.Problem)) shownPlanKey = "";
    showResult([element("p", { className: "notice bad" }, describeError(error))]);
  }
}

/**
 * Shows `verdict` in this panel, and shares the plan with the layout panel.
 * @param {Node[]} verdict
 * @param {typeof state.plan} [plan]
 */
function showResult(verdict, plan = { reads: [] }) {
  setChildren(byId("verdict"), ...verdict);
  update({ plan });
}

/**
 * Asks for a plan of one round, to get the witness that comes with the refusal.
 * @param {Selection} picked
 * @returns {Promise<Witness | undefined>}
 */
function witnessFor(picked) {
  return api.plan(picked, { strict: true }).then(
    () => undefined,
    (error) => error.witness,
  );
}

/**
 * The segments that a plan rebuilds from parity.
 * @param {Plan} plan
 */
function rebuiltSegments({ reads }) {
  return [...new Set(reads.flatMap(({ rebuilds }) => rebuilds ?? []))];
}

/**
 * @param {Plan} plan
 * @param {number} length The number of segments picked.
 * @param {number} k
 */
function summarise({ retriever, rounds, reads }, length, k) {
  const method = retriever === "consecutive" ? "by the window router" : "by matching";
  const batching = length > k ? ` in batches of ${k}` : "";
  // With rebuilds, there is no longer one read for each segment.
  const work = reads.some(({ rebuilds }) => rebuilds?.length)
    ? `${count(length, "segment")} from ${count(reads.length, "read")}`
    : count(reads.length, "segment");
  const detail = ` for ${work}${batching}, ${method}`;
  return element(
    "p",
    { className: "summary" },
    element("strong", {}, count(rounds, "round")),
    detail,
  );
}

/** @param {Plan} plan */
function listRounds({ rounds, reads }) {
  const rows = [];
  for (const round of range(0, Math.min(rounds, MAX_ROUNDS_SHOWN))) {
    const roundReads = reads.filter((read) => read.round === round);
    const name = element("span", { className: "quiet" }, `Round ${round + 1}`);
    const chips = roundReads.slice(0, MAX_READS_SHOWN).map(readChip);
    const row = element("li", {}, name, ...chips);

    const hiddenReads = roundReads.length - chips.length;
    if (hiddenReads > 0) row.append(moreNote(hiddenReads, "read"));
    rows.push(row);
  }

  const hiddenRounds = rounds - rows.length;
  if (hiddenRounds > 0) rows.push(element("li", {}, moreNote(hiddenRounds, "round")));
  return element("ol", { className: "rounds" }, ...rows);
}

/** @param {PlannedRead} read */
function readChip({ segment, backend, rebuilds, parity }) {
  return element(
    "span",
    { className: "chip" },
    element("b", {}, parity === undefined ? `${segment}` : "parity"),
    ` from B${backend}`,
    rebuilds?.length ? `, to rebuild ${formatList(rebuilds)}` : "",
  );
}

/**
 * A note such as "and 3 more rounds".
 * @param {number} hidden
 * @param {string} noun
 */
function moreNote(hidden, noun) {
  return element("span", { className: "quiet" }, `and ${count(hidden, `more ${noun}`)}`);
}

/**
 * @param {Witness} witness
 * @param {number} t
 */
function explainWitness({ segments, backends }, t) {
  const holders = backends.map((id) => `B${id}`).join(", ");
  const text =
    ` The ${segments.length} segments ${formatList(segments)} can be read only from ${holders}, ` +
    `which can serve ${backends.length * t} in a round.`;
  return element(
    "p",
    { className: "notice warn" },
    element("strong", {}, "Why not one round?"),
    text,
  );
}

/**
 * @param {number[]} lost
 * @param {boolean} hasExtraRounds Whether some batch takes more than one round.
 * @param {number} t
 */
function explainRebuilds(lost, hasExtraRounds, t) {
  const subject = `${lost.length === 1 ? "Segment" : "Segments"} ${formatList(lost)}`;
  const text = `${subject} will be rebuilt, from parity and other segments of the same row.`;
  if (!hasExtraRounds) return element("p", { className: "notice" }, text);
  return element(
    "p",
    { className: "notice warn" },
    element("strong", {}, "Why not one round?"),
    ` ${text} Counting those, a backend has more than ${count(t, "read")} in a batch.`,
  );
}
