// The top of the page: how the store is, whether the origin is there, and what the user may do.

import { setToken, hasToken } from "./api.js";
import { byId, element, setChildren } from "./dom.js";
import { count, describeSurvival } from "./format.js";
import { state, watch } from "./state.js";
import { connect } from "./stream.js";

/** @import { BackendsReport } from "./api.js" */

const PARAMETERS = /** @type {const} */ ([
  ["k", "segments in a window"],
  ["t", "reads from each backend in a round"],
  ["r", "failures survived"],
]);

export function showStatus() {
  const token = byId("token", HTMLInputElement);
  byId("access").onsubmit = (event) => {
    event.preventDefault();
    setToken(token.value);
    token.value = "";
    connect();
  };
  watch(["fleet", "titles", "outage"], render);
}

function render() {
  const { fleet, outage } = state;
  document.body.classList.toggle("stale", outage !== "");
  byId("outage").hidden = !outage;
  setChildren(byId("outage"), element("strong", {}, outage), " Trying again every second.");

  const [level, text] = fleet && !outage ? health(fleet) : ["down", "Not connected"];
  byId("health").dataset.state = level;
  setChildren(byId("health"), text);
  if (!fleet) return;

  const parameters = PARAMETERS.map(([name, title]) =>
    element("abbr", { title }, `${name} = ${fleet[name]}`),
  );
  setChildren(byId("shape"), element("span", {}, `${fleet.layout} layout`), ...parameters);

  byId("access").hidden = fleet.authorized;
  const reason = hasToken()
    ? "The origin does not know that token."
    : "To inject faults, open the link that the origin printed, or give its token.";
  setChildren(byId("access-reason"), reason);
}

/** @param {BackendsReport} fleet @returns {[string, string]} */
function health({ backends, r }) {
  const up = backends.filter(({ state }) => state === "up").length;
  const text = `${up} of ${count(backends.length, "backend")} up`;
  const margins = state.titles?.map(({ survives }) => survives) ?? [];
  const least = margins.reduce((a, b) => Math.min(a, b), r);
  const level = least < 0 || up === 0 ? "down" : up < backends.length || least < r ? "slow" : "up";
  return [level, margins.length ? `${text} · ${describeSurvival(least)}` : text];
}
