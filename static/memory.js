// What outlasts a reload of this tab. A browser may forbid storage, and then nothing does.

/** @param {string} key */
export function loadSetting(key) {
  try {
    return sessionStorage.getItem(storageKey(key));
  } catch {
    return null;
  }
}

/** @param {string} key @param {string} value */
export function saveSetting(key, value) {
  try {
    sessionStorage.setItem(storageKey(key), value);
  } catch {
    // The caller has the value for as long as the page lives.
  }
}

/** Several origins may stand behind one proxy, each under its prefix. @param {string} key */
function storageKey(key) {
  return `stripecast ${location.pathname} ${key}`;
}
