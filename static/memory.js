// What outlasts a reload of this tab. A browser may forbid storage, and then nothing does.

/** @param {string} key */
export function recall(key) {
  try {
    return sessionStorage.getItem(scoped(key));
  } catch {
    return null;
  }
}

/** @param {string} key @param {string} value */
export function remember(key, value) {
  try {
    sessionStorage.setItem(scoped(key), value);
  } catch {
    // The caller has the value for as long as the page lives.
  }
}

/** Several origins may stand behind one proxy, each under its prefix. @param {string} key */
function scoped(key) {
  return `stripecast ${location.pathname} ${key}`;
}
