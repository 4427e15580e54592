// Lets files be dropped anywhere on the page.

import { byId, withErrorToast } from "./dom.js";

/** @param {(files: File[]) => Promise<void>} onFiles */
export function acceptDrops(onFiles) {
  // A drag enters the next element before it leaves the last, so it is over the page while it has
  // entered more often than it has left.
  let depth = 0;
  const setDepth = (/** @type {number} */ value) => {
    depth = Math.max(value, 0);
    byId("drop-hint").hidden = depth === 0;
  };

  onFileDrag("dragenter", () => setDepth(depth + 1));
  onFileDrag("dragleave", () => setDepth(depth - 1));
  onFileDrag("dragover", () => {});
  onFileDrag("drop", (files) => {
    setDepth(0);
    withErrorToast(() => onFiles(files))();
  });
}

/**
 * Handles an event of a drag that carries files, in place of the browser, which would open them.
 * @param {"dragenter" | "dragleave" | "dragover" | "drop"} type
 * @param {(files: File[]) => void} handle
 */
function onFileDrag(type, handle) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    handle([...event.dataTransfer.files]);
  });
}
