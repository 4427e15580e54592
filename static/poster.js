// A title's poster, which is fetched once it is in view. It is drawn on a canvas, because an <img>
// cannot send the token that a private title needs.

import { mediaFile } from "./api.js";
import { element } from "./dom.js";
import { backendStatesKey } from "./state.js";

/** @import { Title } from "./api.js" */

/** The most pixels kept of a poster: twice its size on the page. */
const MAX_WIDTH = 288;
const MAX_HEIGHT = 162;

export function createPoster() {
  const canvas = element("canvas", { width: 0, height: 0, ariaHidden: "true" });
  /** @type {Title | undefined} */
  let wanted;
  let isInView = false;
  /** Which version of the title was last fetched. */
  let fetchedVersion = "";
  /**
   * The backends' states when that failed. It is tried again once they change.
   * @type {string | undefined}
   */
  let failedWith;

  const refresh = async () => {
    if (!wanted || !isInView) return;
    const version = `${wanted.poster} ${wanted.recipe ?? wanted.bytes}`;
    const isWorthRetrying = failedWith !== undefined && failedWith !== backendStatesKey();
    if (version === fetchedVersion && !isWorthRetrying) return;

    fetchedVersion = version;
    failedWith = undefined;
    canvas.width = 0;
    if (!wanted.poster) return;
    try {
      const picture = await createImageBitmap(await mediaFile(wanted.name, wanted.poster));
      if (version === fetchedVersion) draw(canvas, picture);
      picture.close();
    } catch {
      failedWith = backendStatesKey();
    }
  };

  const observer = new IntersectionObserver((entries) => {
    isInView = entries.at(-1)?.isIntersecting ?? false;
    refresh();
  });
  observer.observe(canvas);

  const show = (/** @type {Title} */ title) => {
    wanted = title;
    refresh();
  };
  return { root: canvas, show };
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {ImageBitmap} picture
 */
function draw(canvas, picture) {
  const scale = Math.min(MAX_WIDTH / picture.width, MAX_HEIGHT / picture.height);
  canvas.width = MAX_WIDTH;
  canvas.height = MAX_HEIGHT;
  const context = canvas.getContext("2d");
  if (!context) return;

  const width = picture.width * scale;
  const height = picture.height * scale;
  context.fillRect(0, 0, MAX_WIDTH, MAX_HEIGHT);
  context.imageSmoothingQuality = "high";
  context.drawImage(picture, (MAX_WIDTH - width) / 2, (MAX_HEIGHT - height) / 2, width, height);
}
