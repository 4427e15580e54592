// Formats sizes, durations, counts and errors for display.

/** Each unit is 1024 times the one before. */
const UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];

/** @param {number} amount */
export function bytes(amount) {
  const power = Math.min(Math.floor(Math.log2(Math.max(amount, 1)) / 10), UNITS.length - 1);
  const scaled = amount / 1024 ** power;
  const decimals = power > 0 && scaled < 10 ? 1 : 0;
  return `${scaled.toFixed(decimals)} ${UNITS[power]}`;
}

/**
 * Says what a title or a library takes on the backends.
 * @param {{bytes: number, recorded_bytes?: number, stored_bytes: number, parity_bytes: number}} sizes
 */
export function describeStorage(sizes) {
  const { stored_bytes: stored, parity_bytes: parity } = sizes;
  const size = sizes.bytes + (sizes.recorded_bytes ?? 0);
  const overhead = size > 0 ? ` (${(stored / size).toFixed(2)}×)` : "";
  const parityShare = parity > 0 ? `, of which ${bytes(parity)} is parity` : "";
  return `${bytes(size)}, stored as ${bytes(stored)}${overhead}${parityShare}`;
}

/** @param {number} ms */
export function duration(ms) {
  if (ms < 10) return `${ms.toFixed(1)} ms`;
  if (ms < 1000) return `${ms.toFixed(0)} ms`;
  return `${(ms / 1000).toFixed(1)} s`;
}

/**
 * The length of a video, as a player shows it: `0:48` or `1:32:05`.
 * @param {number} seconds
 */
export function clockTime(seconds) {
  const whole = Math.round(seconds);
  const hours = Math.floor(whole / 3600);
  const minutes = Math.floor(whole / 60) % 60;
  const twoDigits = (/** @type {number} */ number) => `${number}`.padStart(2, "0");
  const start = hours > 0 ? `${hours}:${twoDigits(minutes)}` : `${minutes}`;
  return `${start}:${twoDigits(whole % 60)}`;
}

/**
 * A number with its noun, as in "2 tracks". The plural of the noun must end in a plain s.
 * @param {number} amount
 * @param {string} noun
 */
export function count(amount, noun) {
  return `${amount.toLocaleString("en")} ${noun}${amount === 1 ? "" : "s"}`;
}

/**
 * Adds a capital and a full stop, which the origin's messages do not have.
 * @param {string} clause
 */
export function sentence(clause) {
  return clause.charAt(0).toUpperCase() + clause.slice(1).replace(/\.?$/, ".");
}

/** @param {unknown} error */
export function describeError(error) {
  return sentence(error instanceof Error ? error.message : String(error));
}

/**
 * Says how many more failures a title can stand, given its `survives` field.
 * @param {number} survives
 */
export function describeSurvival(survives) {
  if (survives < 0) return "partly unreadable";
  return survives === 0 ? "no failure to spare" : `can stand ${count(survives, "more failure")}`;
}
