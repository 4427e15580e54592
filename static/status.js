// The top of the page: how the store is, whether the origin is there, and what the user may do.

import { adoptToken, hasToken } from "./api.js";
import { byId, element, fill } from "./dom.js";
import { count, margin } from "./format.js";
import { state, watch } from "./state.js";
import { connect } from "./stream.js";

/** @import { Fleet } from "./api.js" */

const PARAMETERS = /** @type {const} */ ([
  ["k", "segments in a window"],
  ["t", "reads from each backend in a round"],
  ["r", "failures survived"],
]);

export function showStatus() {
  const token = byId("token", HTMLInputElement);
  byId("access").onsubmit = (event) => {
    event.preventDefault();
    adoptToken(token.value);
    token.value = "";
    connect();
  };
  watch(["fleet", "titles", "outage"], render);
}

function render() {
  const { fleet, outage } = state;
  document.body.classList.toggle("stale", outage !== "");
  byId("outage").hidden = !outage;
  fill(byId("outage"), element("strong", {}, outage), " Trying again every second.");

  const [level, text] = fleet && !outage ? health(fleet) : ["down", "Not connected"];
  byId("health").dataset.state = level;
  fill(byId("health"), text);
  if (!fleet) return;

  const parameters = PARAMETERS.map(([name, title]) =>
    element("abbr", { title }, `${name} = ${fleet[name]}`),
  );
  fill(byId("shape"), element("span", {}, `${fleet.layout} layout`), ...parameters);

  byId("access").hidden = fleet.authorized;
  const reason = hasToken()
    ? "The origin does not know that token."
    : "To inject faults, open the link that the origin printed, or give its token.";
  fill(byId("access-reason"), reason);
}

/** @param {Fleet} fleet @returns {[string, string]} */
function health({ backends, r }) {
  const up = backends.filter(({ state }) => state === "up").length;
  const text = `${up} of ${count(backends.length, "backend")} up`;
  const margins = state.titles?.map(({ survives }) => survives) ?? [];
  const least = margins.reduce((a, b) => Math.min(a, b), r);
  const level = least < 0 || up === 0 ? "down" : up < backends.length || least < r ? "slow" : "up";
  return [level, margins.length ? `${text} · ${margin(least)}` : text];
}
