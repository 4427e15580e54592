// A card for each backend: how it is, how it has been doing, and the switch for its fault.

import { setFault } from "./api.js";
import { inject } from "./demo.js";
import { byId, element, fill, keyedList, reporting } from "./dom.js";
import { bytes, duration } from "./format.js";
import { state, watch } from "./state.js";

/** @import { Backend, Fault } from "./api.js" */

/** Each fault's name in the menu, and what its button does. @type {[string, string, Fault][]} */
const FAULTS = [
  ["Down", "Take down", { mode: "down" }],
  ["Slow, by 1 s", "Slow down", { mode: "slow", latency_ms: 1000 }],
  ["Hang", "Hang", { mode: "hang" }],
  ["Flaky, half the time", "Make flaky", { mode: "flaky", error_rate: 0.5 }],
  ["Cut reads short", "Cut reads", { mode: "cut" }],
  ["Corrupt reads", "Corrupt", { mode: "corrupt" }],
];

/** The chart has a bar for each report, of which there are two a second. */
const BARS = 40;

/** Reports that throughput is averaged over: longer than a stripe waits for its turn. */
const AVERAGED = 20;

/** With more backends than this, cards leave out their charts. */
const MANY = 12;

const menu = byId("fault", HTMLSelectElement);

/** Each backend's bytes read so far, at each recent report. @type {Map<number, {at: number, total: number}[]>} */
let histories = new Map();

/** What the charts and the gauges count as full, which all cards share so that they compare. */
const scale = { bar: 1, stored: 1 };

export function showBackends() {
  menu.append(...FAULTS.map(([name]) => new Option(name)));
  const showCards = keyedList(byId("cards"), (/** @type {Backend} */ { id }) => id, createCard);
  const render = () => {
    const { authorized = false, backends = [] } = state.fleet ?? {};
    byId("controls", HTMLFieldSetElement).disabled = !authorized || state.outage !== "";
    byId("cards").classList.toggle("many", backends.length > MANY);
    const hint = backends.some((backend) => backend.takes_faults)
      ? "click one to break it, and again to mend it"
      : "start the origin with --allow-faults to break one";
    fill(byId("backends-hint"), authorized ? hint : "");
    showCards(backends);
  };
  watch(["fleet"], record);
  watch(["fleet", "outage"], render);
  menu.onchange = render;
}

function record() {
  const [backends, at] = [state.fleet?.backends ?? [], performance.now()];
  const extend = (/** @type {Backend} */ { id, read_bytes: total }) => {
    // A count that fell is that of an origin which has restarted.
    const past = histories.get(id)?.filter((report) => report.total <= total) ?? [];
    return /** @type {const} */ ([id, past.slice(-BARS).concat({ at, total })]);
  };
  histories = new Map(backends.map(extend));
  scale.bar = Math.max(1, ...backends.flatMap(({ id }) => increments(id)));
  scale.stored = Math.max(1, ...backends.map((backend) => backend.stored_bytes));
}

/** The bytes read between reports, newest first. @param {number} id */
function increments(id) {
  const totals = histories.get(id)?.map(({ total }) => total) ?? [];
  return totals
    .slice(1)
    .map((total, at) => total - (totals[at] ?? 0))
    .reverse();
}

/** Bytes a second. @param {number} id */
function throughput(id) {
  const recent = histories.get(id)?.slice(-AVERAGED) ?? [];
  const [first, last] = [recent.at(0), recent.at(-1)];
  return first && last
    ? (1000 * (last.total - first.total)) / Math.max(last.at - first.at, 1000)
    : 0;
}

/** @param {Backend} backend */
function createCard({ id }) {
  const [role, badge] = [element("small"), element("span", { className: "state" })];
  const [latency, rate, stored] = [element("dd"), element("dd"), element("dd")];
  const [note, button] = [element("span", { className: "note" }), element("button")];
  const gauge = element("span");
  const bars = Array.from({ length: BARS }, () => element("span"));
  const figure = (/** @type {string} */ name, /** @type {Node} */ value) =>
    element("div", {}, element("dt", {}, name), value);
  const root = element(
    "li",
    { className: "panel card" },
    element("header", {}, element("h3", {}, `B${id} `, role), badge),
    element("div", { className: "chart", ariaHidden: "true" }, ...bars),
    element("dl", {}, figure("Latency", latency), figure("Reading", rate), figure("Holds", stored)),
    element("div", { className: "gauge", ariaHidden: "true" }, gauge),
    element("footer", {}, note, button),
  );

  const show = (/** @type {Backend} */ backend) => {
    root.dataset.state = badge.dataset.state = backend.state;
    root.title = [backend.address, backend.problem].filter(Boolean).join("\n");
    fill(role, backend.role);
    fill(badge, backend.state);
    fill(latency, backend.latency_ms === null ? "–" : duration(backend.latency_ms));
    fill(rate, `${bytes(throughput(id))}/s`);
    fill(stored, bytes(backend.stored_bytes));
    gauge.style.width = `${(100 * backend.stored_bytes) / scale.stored}%`;
    const heights = increments(id).map((amount) => `${(100 * amount) / scale.bar}%`);
    bars.forEach((bar, at) => (bar.style.height = heights[at] ?? "0"));
    fill(
      note,
      backend.fault
        ? element("strong", {}, `Fault: ${backend.fault.mode}`)
        : (backend.problem ?? ""),
    );

    const [, verb, fault] = FAULTS[menu.selectedIndex] ?? [];
    const action = backend.fault ? "Restore" : (verb ?? "");
    fill(button, action);
    button.ariaLabel = `${action} backend ${id}`;
    button.disabled = !backend.takes_faults || byId("controls", HTMLFieldSetElement).disabled;
    button.onclick = reporting(() =>
      fault && !backend.fault ? inject(id, fault) : setFault(id, null),
    );
  };
  return { root, show };
}
