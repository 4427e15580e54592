// Starts the console. Panels share nothing but the state in state.js, which stream.js feeds.

import { setToken } from "./api.js";
import { showBackends } from "./backends.js";
import { showDemoControls } from "./demo.js";
import { enableDialogs } from "./dialogs.js";
import { acceptDrops } from "./drop.js";
import { showLayout } from "./layout.js";
import { showPlan } from "./plan.js";
import { showPlayer } from "./player.js";
import { showRefusals } from "./refusals.js";
import { enableSharing } from "./share.js";
import { showStatus } from "./status.js";
import { connect } from "./stream.js";
import { enableStreamKeys } from "./stream-key.js";
import { showTitles } from "./titles.js";
import { enableUploadForm, offerFiles } from "./upload-form.js";
import { showUploads } from "./upload-list.js";
import { followUploads } from "./uploads.js";

showStatus();
showPlayer();
showLayout();
showBackends();
showDemoControls();
showPlan();
showTitles();
showUploads();
showRefusals();

enableDialogs();
enableSharing();
enableStreamKeys();
enableUploadForm();
acceptDrops(offerFiles);
followUploads();

addEventListener("hashchange", start);
document.addEventListener("visibilitychange", connect);
start();

/** Connects to the origin. A token in the URL is used, and removed from the browser's history. */
function start() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token !== null) {
    setToken(token);
    history.replaceState(null, "", location.pathname + location.search);
  }
  connect();
}
