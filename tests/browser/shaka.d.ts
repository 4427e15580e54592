// Shaka Player's types, as the global that its script defines for the watch page.

import player from "shaka-player/dist/shaka-player.ui";

declare global {
  export import shaka = player;
}
