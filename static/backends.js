// A card for each backend: how it is, how it has been doing, and the switch for its fault.

import { setFault } from "./api.js";
import { injectFault } from "./demo.js";
import { byId, element, setChildren, keyedList, withErrorToast } from "./dom.js";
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
const CHART_BARS = 40;

/** Reports that throughput is averaged over: longer than a stripe waits for its turn. */
const THROUGHPUT_REPORTS = 20;

/** With more backends than this, cards leave out their charts. */
const MAX_CARDS_WITH_CHARTS = 12;

const faultMenu = byId("fault", HTMLSelectElement);

/** Each backend's bytes read so far, at each recent report. @type {Map<number, {at: number, total: number}[]>} */
let histories = new Map();

/** What the charts and the gauges count as full, which all cards share so that they compare. */
const scale = { bar: 1, stored: 1 };

export function showBackends() {
  faultMenu.append(...FAULTS.map(([name]) => new Option(name)));
  const showCards = keyedList(byId("cards"), (/** @type {Backend} */ { id }) => id, createCard);
  const render = () => {
    const { authorized = false, backends = [] } = state.fleet ?? {};
    byId("controls", HTMLFieldSetElement).disabled = !authorized || state.outage !== "";
    byId("cards").classList.toggle("many", backends.length > MAX_CARDS_WITH_CHARTS);
    const hint = backends.some((backend) => backend.takes_faults)
      ? "click one to break it, and again to mend it"
      : "start the origin with --allow-faults to break one";
    setChildren(byId("backends-hint"), authorized ? hint : "");
    showCards(backends);
  };
  watch(["fleet"], recordReport);
  watch(["fleet", "outage"], render);
  faultMenu.onchange = render;
}

function recordReport() {
  const [backends, at] = [state.fleet?.backends ?? [], performance.now()];
  const extend = (/** @type {Backend} */ { id, read_bytes: total }) => {
    // A count that fell is that of an origin which has restarted.
    const past = histories.get(id)?.filter((report) => report.total <= total) ?? [];
    return /** @type {const} */ ([id, past.slice(-BARS).concat({ at, total })]);
  };
  histories = new Map(backends.map(extend));
  scale.bar = Math.max(1, ...backends.flatMap(({ id }) => bytesPerReport(id)));
  scale.stored = Math.max(1, ...backends.map((backend) => backend.stored_bytes));
}

/** The bytes read between reports, newest first. @param {number} id */
function bytesPerReport(id) {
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
  const bars = Array.from({ length: CHART_BARS }, () => element("span"));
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
    setChildren(role, backend.role);
    setChildren(badge, backend.state);
    setChildren(latency, backend.latency_ms === null ? "–" : duration(backend.latency_ms));
    setChildren(rate, `${bytes(throughput(id))}/s`);
    setChildren(stored, bytes(backend.stored_bytes));
    gauge.style.width = `${(100 * backend.stored_bytes) / scale.stored}%`;
    const heights = bytesPerReport(id).map((amount) => `${(100 * amount) / scale.bar}%`);
    bars.forEach((bar, at) => (bar.style.height = heights[at] ?? "0"));
    setChildren(
      note,
      backend.fault
        ? element("strong", {}, `Fault: ${backend.fault.mode}`)
        : (backend.problem ?? ""),
    );

    const [, verb, fault] = FAULTS[faultMenu.selectedIndex] ?? [];
    const action = backend.fault ? "Restore" : (verb ?? "");
    setChildren(button, action);
    button.ariaLabel = `${action} backend ${id}`;
    button.disabled = !backend.takes_faults || byId("controls", HTMLFieldSetElement).disabled;
    button.onclick = withErrorToast(() =>
      fault && !backend.fault ? injectFault(id, fault) : setFault(id, null),
    );
  };
  return { root, show };
}
