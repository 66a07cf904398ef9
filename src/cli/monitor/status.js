// SPDX-License-Identifier: MPL-2.0

/* global fetch, setInterval, AbortSignal, DOMParser */

/** Replaces the tiles with new ones, or says that those on the screen are old. */
async function refresh() {
  try {
    const response = await fetch("", { cache: "no-store", signal: AbortSignal.timeout(5000) });
    const tiles = new DOMParser().parseFromString(await response.text(), "text/html").querySelector("main");
    if (tiles) document.querySelector("main")?.replaceWith(tiles);
    document.body.className = tiles ? "fresh" : "stale";
  } catch {
    document.body.className = "stale";
  }
}

setInterval(refresh, 2000);
