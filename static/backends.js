// The backends panel. Each backend's card shows its state and recent reads, and has a button
// that injects or removes a fault.

import { setFault } from "./api.js";
import { injectFault } from "./demo.js";
import { byId, element, setChildren, keyedList, withErrorToast } from "./dom.js";
import { bytes, duration } from "./format.js";
import { state, watch } from "./state.js";

/** @import { Backend, Fault } from "./api.js" */

/**
 * The faults on offer: each one's name in the menu, and the text of its button.
 * @type {{name: string, action: string, fault: Fault}[]}
 */
const FAULTS = [
  { name: "Down", action: "Take down", fault: { mode: "down" } },
  { name: "Slow, by 1 s", action: "Slow down", fault: { mode: "slow", latency_ms: 1000 } },
  { name: "Hang", action: "Hang", fault: { mode: "hang" } },
  { name: "Flaky, half the time", action: "Make flaky", fault: { mode: "flaky", error_rate: 0.5 } },
  { name: "Cut reads short", action: "Cut reads", fault: { mode: "cut" } },
  { name: "Corrupt reads", action: "Corrupt", fault: { mode: "corrupt" } },
];

/** The bars in a card's chart. Each stands for one report, and the origin sends two a second. */
const CHART_BARS = 40;

/**
 * How many reports throughput is averaged over. They span more time than passes between one
 * viewer's reads of the same stripe.
 */
const THROUGHPUT_REPORTS = 20;

/** With more backends than this, cards leave out their charts. */
const MAX_CARDS_WITH_CHARTS = 12;

const faultMenu = byId("fault", HTMLSelectElement);

/**
 * By backend id, the total bytes read at each recent report, oldest first.
 * @type {Map<number, {at: number, total: number}[]>}
 */
let histories = new Map();

/**
 * The bytes that fill a bar, and a storage gauge. Cards share them so that they can be compared.
 */
const scale = { bar: 1, stored: 1 };

export function showBackends() {
  faultMenu.append(...FAULTS.map(({ name }) => new Option(name)));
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

/** Adds the latest report to each backend's history, and rescales the charts and gauges. */
function recordReport() {
  const backends = state.fleet?.backends ?? [];
  const at = performance.now();

  const previous = histories;
  histories = new Map();
  for (const { id, read_bytes: total } of backends) {
    // A total falls only when the origin restarts, so larger totals are from before the restart.
    const past = previous.get(id)?.filter((report) => report.total <= total) ?? [];
    histories.set(id, [...past.slice(-CHART_BARS), { at, total }]);
  }

  scale.bar = Math.max(1, ...backends.flatMap(({ id }) => bytesPerReport(id)));
  scale.stored = Math.max(1, ...backends.map((backend) => backend.stored_bytes));
}

/**
 * The bytes read from a backend between one report and the next, newest first.
 * @param {number} id
 */
function bytesPerReport(id) {
  const amounts = [];
  let previous;
  for (const report of histories.get(id) ?? []) {
    if (previous) amounts.push(report.total - previous.total);
    previous = report;
  }
  return amounts.reverse();
}

/**
 * The bytes per second recently read from a backend.
 * @param {number} id
 */
function throughput(id) {
  const recent = histories.get(id)?.slice(-THROUGHPUT_REPORTS) ?? [];
  const first = recent.at(0);
  const last = recent.at(-1);
  if (!first || !last) return 0;

  const elapsedMs = Math.max(last.at - first.at, 1000);
  return (1000 * (last.total - first.total)) / elapsedMs;
}

/** @param {Backend} backend */
function createCard({ id }) {
  const role = element("small");
  const badge = element("span", { className: "state" });
  const bars = Array.from({ length: CHART_BARS }, () => element("span"));
  const latency = element("dd");
  const rate = element("dd");
  const stored = element("dd");
  const gauge = element("span");
  const note = element("span", { className: "note" });
  const button = element("button");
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
    root.dataset.state = backend.state;
    root.title = [backend.address, backend.problem].filter(Boolean).join("\n");
    badge.dataset.state = backend.state;
    setChildren(role, backend.role);
    setChildren(badge, backend.state);

    setChildren(latency, backend.latency_ms === null ? "–" : duration(backend.latency_ms));
    setChildren(rate, `${bytes(throughput(id))}/s`);
    setChildren(stored, bytes(backend.stored_bytes));
    gauge.style.width = `${(100 * backend.stored_bytes) / scale.stored}%`;

    const heights = bytesPerReport(id).map((amount) => `${(100 * amount) / scale.bar}%`);
    for (const [index, bar] of bars.entries()) {
      bar.style.height = heights[index] ?? "0";
    }

    if (backend.fault) {
      setChildren(note, element("strong", {}, `Fault: ${backend.fault.mode}`));
    } else if (backend.damaged_copies > 0 && !backend.problem) {
      setChildren(note, `Damaged copies: ${backend.damaged_copies}`);
    } else {
      setChildren(note, backend.problem ?? "");
    }
    updateFaultButton(button, backend);
  };
  return { root, show };
}

/**
 * One named figure of a card.
 * @param {string} name
 * @param {Node} value
 */
function figure(name, value) {
  return element("div", {}, element("dt", {}, name), value);
}

/**
 * Makes the button remove the backend's fault if it has one, or else inject the menu's fault.
 * @param {HTMLButtonElement} button
 * @param {Backend} backend
 */
function updateFaultButton(button, backend) {
  const selected = FAULTS[faultMenu.selectedIndex];
  const action = backend.fault ? "Restore" : (selected?.action ?? "");
  setChildren(button, action);
  button.ariaLabel = `${action} backend ${backend.id}`;
  button.disabled = !backend.takes_faults || byId("controls", HTMLFieldSetElement).disabled;

  button.onclick = withErrorToast(() => {
    if (selected && !backend.fault) return injectFault(backend.id, selected.fault);
    return setFault(backend.id, null);
  });
}
