// The panel of uploads that the origin refused. Encoders ignore error replies, so this is where
// an operator finds out about them.

import { byId, element, setChildren } from "./dom.js";
import { sentence } from "./format.js";
import { state, watch } from "./state.js";

/** @import { Refusal } from "./api.js" */

export function showRefusals() {
  watch(["refusals"], () => {
    byId("refusals").hidden = state.refusals.length === 0;
    setChildren(byId("refusal-list"), ...state.refusals.map(row));
  });
}

/** @param {Refusal} refusal */
function row({ time, title, path, status, detail }) {
  const when = new Date(time * 1000);
  return element(
    "li",
    {},
    element("time", { className: "quiet", dateTime: when.toISOString() }, when.toLocaleString()),
    element("span", { className: "chip" }, `${status}`),
    element("code", {}, title ? `${title}/${path}` : path),
    element("span", {}, sentence(detail)),
  );
}
