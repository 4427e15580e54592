// The plan for the picked segments: its rounds, why one is not enough, and how to ask for them.

import * as api from "./api.js";
import { emptyCacheInDemo } from "./demo.js";
import { byId, copyable, element, setChildren, withErrorToast, toast } from "./dom.js";
import { bytes, count, duration, describeError } from "./format.js";
import { formatList, parseList, range } from "./list.js";
import { currentPicks, currentTrack, backendStatesKey, state, update, watch } from "./state.js";

/** @import { Plan, PlannedRead, Selection, Witness } from "./api.js" */

const MAX_ROUNDS_SHOWN = 6;
const MAX_READS_SHOWN = 32;

/** Typing is given this long to go on, so that `4-` on the way to `4-6` is not planned. */
const TYPING_DELAY_MS = 250;

const input = byId("picks", HTMLInputElement);

/** What the plan on show was made from. */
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
  const planKey = JSON.stringify([picked, length, backendStatesKey(), k, t, layout]);
  if (planKey === shownPlanKey) return;
  shownPlanKey = planKey;
  if (document.activeElement !== input) input.value = currentPicks();

  const isEmpty = picked.list === "";
  byId("read", HTMLButtonElement).disabled = isEmpty;
  const command = `curl -sS -D - -o window.bin '${api.windowUrl(picked)}&init=true'`;
  setChildren(byId("command"), isEmpty ? "" : copyable("the command", command));
  if (isEmpty) return showResult([element("p", { className: "quiet" }, "No segment is picked.")]);
  try {
    const plan = await api.plan(picked);
    const batches = Math.ceil(length / k);
    const witness = plan.rounds > batches ? await witnessFor(picked) : undefined;
    if (planKey !== shownPlanKey) return;
    const why = witness ? [explainWitness(witness, t)] : [];
    showResult([summarise(plan, batches, k), listRounds(plan), ...why], {
      reads: plan.reads,
      witness,
    });
  } catch (error) {
    if (planKey !== shownPlanKey) return;
    // The origin's answer stands until something changes; anything else is worth another try.
    if (!(error instanceof api.Problem)) shownPlanKey = "";
    showResult([element("p", { className: "notice bad" }, describeError(error))]);
  }
}

/** @param {Node[]} verdict @param {typeof state.plan} [plan] */
function showResult(verdict, plan = { reads: [] }) {
  setChildren(byId("verdict"), ...verdict);
  update({ plan });
}

/** @param {Selection} picked @returns {Promise<Witness | undefined>} */
function witnessFor(picked) {
  return api.plan(picked, { strict: true }).then(
    () => undefined,
    (error) => error.witness,
  );
}

/** @param {Plan} plan @param {number} batches @param {number} k */
function summarise({ retriever, rounds, reads }, batches, k) {
  const how = retriever === "consecutive" ? "by the window router" : "by matching";
  const cut = batches > 1 ? ` in batches of ${k}` : "";
  const detail = ` for ${count(reads.length, "segment")}${cut}, ${how}`;
  return element(
    "p",
    { className: "summary" },
    element("strong", {}, count(rounds, "round")),
    detail,
  );
}

/** @param {Plan} plan */
function listRounds({ rounds, reads }) {
  const more = (/** @type {number} */ hidden, /** @type {string} */ noun) =>
    hidden > 0
      ? [element("span", { className: "quiet" }, `and ${count(hidden, `more ${noun}`)}`)]
      : [];
  const chip = (/** @type {PlannedRead} */ { segment, backend }) =>
    element("span", { className: "chip" }, element("b", {}, `${segment}`), ` from B${backend}`);
  const rows = range(0, Math.min(rounds, MAX_ROUNDS_SHOWN)).map((round) => {
    const own = reads.filter((read) => read.round === round);
    const name = element("span", { className: "quiet" }, `Round ${round + 1}`);
    const chips = own.slice(0, MAX_READS_SHOWN).map(chip);
    return element("li", {}, name, ...chips, ...more(own.length - chips.length, "read"));
  });
  const rest = more(rounds - rows.length, "round").map((text) => element("li", {}, text));
  return element("ol", { className: "rounds" }, ...rows, ...rest);
}

/** @param {Witness} witness @param {number} t */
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
