// Settings that survive a reload of this tab, unless the browser forbids storage.

/** @param {string} key */
export function loadSetting(key) {
  try {
    return sessionStorage.getItem(storageKey(key));
  } catch {
    return null;
  }
}

/**
 * @param {string} key
 * @param {string} value
 */
export function saveSetting(key, value) {
  try {
    sessionStorage.setItem(storageKey(key), value);
  } catch {
    // Storage is forbidden. The caller still has the value until the page is reloaded.
  }
}

/**
 * Adds the page's path to a key, because several origins may share one host behind a proxy.
 * @param {string} key
 */
function storageKey(key) {
  return `stripecast ${location.pathname} ${key}`;
}
