// The top of the page: the store's health, the connection to the origin, and the token form.

import { setToken, hasToken } from "./api.js";
import { byId, element, setChildren } from "./dom.js";
import { count, describeSurvival } from "./format.js";
import { state, watch } from "./state.js";
import { connect } from "./stream.js";

/** @import { BackendsReport } from "./api.js" */

/** The layout's parameters, each with the text of its tooltip. */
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
    connect().then(renderAccess);
  };
  watch(["fleet", "outage", "locked"], render);
}

function render() {
  const { fleet, outage, locked } = state;
  document.body.classList.toggle("stale", outage !== "");
  byId("outage").hidden = !outage;
  setChildren(byId("outage"), element("strong", {}, outage), " Trying again every second.");

  const { level, text } =
    fleet && !outage && !locked ? health(fleet) : { level: "down", text: "Not connected" };
  byId("health").dataset.state = level;
  setChildren(byId("health"), text);
  renderAccess();
  if (!fleet) return;
  renderHealing(fleet);

  const parameters = PARAMETERS.map(([name, title]) =>
    element("abbr", { title }, `${name} = ${fleet[name]}`),
  );
  setChildren(byId("shape"), element("span", {}, `${fleet.layout} layout`), ...parameters);
}

/**
 * Says what is being done about the dead backends, if there are any.
 * @param {BackendsReport} fleet
 */
function renderHealing(fleet) {
  const notice = byId("healing");
  const dead = fleet.backends.filter(({ dead }) => dead).map(({ id }) => id);
  notice.hidden = fleet.healing === null || dead.length === 0;
  notice.classList.toggle("bad", fleet.healing === "no_room");
  if (notice.hidden) return;

  const subject = `${dead.map((id) => `B${id}`).join(", ")} ${dead.length === 1 ? "has" : "have"}`;
  const heading = element("strong", {}, `${subject} been out for longer than --heal-after.`);
  setChildren(notice, heading, " ", ...describeHealing(fleet));
}

/** @param {BackendsReport} fleet */
function describeHealing(fleet) {
  const { healing, read_only: readOnly, library } = fleet;
  const missing = fleet.layout === "parity" ? "missing pieces" : "missing copies";
  if (healing === "done") return [`The ${missing} have been made again on other backends.`];
  if (healing === "no_room" && isTooNarrowForRows(fleet)) {
    return [
      `There is no room to make the ${missing} again, because each piece of a row needs a backend `,
      "of its own. Bring each backend back, or replace it with ",
      element("code", {}, "stripecast reshape --add NEW --drain ID"),
      ".",
    ];
  }
  if (healing === "no_room") {
    return [
      `There is no room to make the ${missing} again. If the other backends are full, free some `,
      "space. Otherwise bring a backend back, or put an empty one at its address and run ",
      element("code", {}, "stripecast repair"),
      ".",
    ];
  }
  if (readOnly) return [`Only the origin that writes can make the ${missing} again.`];
  const left = count(library.short_of_copies, "title");
  return [`The ${missing} are being made again on other backends, with ${left} to go.`];
}

/**
 * Whether a parity store has enough backends left to take a change, but too few to hold a row.
 * @param {BackendsReport} fleet
 */
function isTooNarrowForRows({ layout, k, t, r, backends }) {
  const placed = backends.filter(({ role }) => role !== "draining");
  const available = placed.filter(({ state }) => state === "up" || state === "slow").length;
  return layout === "parity" && available > r && available < Math.ceil(k / t) + r;
}

/** Asks for the token, unless the origin has accepted it. */
function renderAccess() {
  const { fleet, locked } = state;
  document.body.classList.toggle("locked", locked);
  byId("access").hidden = !locked && (!fleet || fleet.authorized);
  setChildren(byId("access-level"), locked ? "Private." : "Read-only.");

  const purpose = locked ? "To see this origin" : "To publish or to inject faults";
  const reason = hasToken()
    ? "The origin does not know that token."
    : `${purpose}, open the link that the origin printed, or give its token.`;
  setChildren(byId("access-reason"), reason);
}

/**
 * Sums up the store's health. `level` is the backend state whose colour and shape the text gets.
 * @param {BackendsReport} fleet
 */
function health({ backends, library, r }) {
  const upCount = backends.filter(({ state }) => state === "up").length;
  const leastSurvives = library.survives;

  let level = "up";
  if (leastSurvives < 0 || upCount === 0) {
    level = "down";
  } else if (upCount < backends.length || leastSurvives < r) {
    level = "slow";
  }

  let text = `${upCount} of ${count(backends.length, "backend")} up`;
  if (library.titles > 0) text += ` · ${describeSurvival(leastSurvives)}`;
  return { level, text };
}
