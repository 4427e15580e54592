// Numbers and errors in words.

const UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];

/** @param {number} amount */
export function bytes(amount) {
  const power = Math.min(Math.floor(Math.log2(Math.max(amount, 1)) / 10), UNITS.length - 1);
  const scaled = amount / 1024 ** power;
  return `${scaled.toFixed(power > 0 && scaled < 10 ? 1 : 0)} ${UNITS[power]}`;
}

/** @param {number} ms */
export function duration(ms) {
  return ms < 1000 ? `${ms.toFixed(ms < 10 ? 1 : 0)} ms` : `${(ms / 1000).toFixed(1)} s`;
}

/** @param {number} amount @param {string} noun One whose plural takes an s. */
export function count(amount, noun) {
  return `${amount.toLocaleString("en")} ${noun}${amount === 1 ? "" : "s"}`;
}

/** The origin writes its messages as clauses. @param {string} clause */
export function sentence(clause) {
  return clause.charAt(0).toUpperCase() + clause.slice(1).replace(/\.?$/, ".");
}

/** @param {unknown} error */
export function describeError(error) {
  return sentence(error instanceof Error ? error.message : String(error));
}

/** @param {number} survives As a title has it. */
export function describeSurvival(survives) {
  if (survives < 0) return "partly unreadable";
  return survives === 0 ? "no failure to spare" : `can stand ${count(survives, "more failure")}`;
}
