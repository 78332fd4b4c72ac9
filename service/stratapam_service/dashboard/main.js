// Starts the page. Data flows one way: service -> Watch -> app -> the `show` functions.

import { writeBookmark } from "./bookmark.js";
import { $ } from "./dom.js";
import { keepInTouch } from "./link.js";
import { drawFigure } from "./map/figure.js";
import { showReadout, startPointer, wholeMap } from "./map/pointer.js";
import { startActions } from "./panels/actions.js";
import { showCondition } from "./panels/condition.js";
import { showControls, startControls } from "./panels/controls.js";
import { showFlag } from "./panels/flag.js";
import { showHealth } from "./panels/health.js";
import { startSaving } from "./panels/save.js";
import { drawSpectrum } from "./panels/spectrum.js";
import { showTables } from "./panels/tables.js";
import { drawTimePlots } from "./panels/time-plots.js";
import { startUpload } from "./panels/upload.js";
import { startTheme } from "./theme.js";

// Digits that change faster than this cannot be read.
const PANEL_MS = 250;

const app = {
  streams: [],
  /** The chosen stream's Watch. */
  watch: null,
  /** Why the last poll failed, or null. */
  trouble: null,
  display: { rangeDb: Number($("range").value), lockedDb: null, zoom: wholeMap(), cursor: null },
  /** Where things were last drawn on the map's canvas. */
  layout: null,
  redraw,
  pollNow: () => {},
};

let [frame, timer, panelsDrawn] = [null, null, -Infinity];

function redraw() {
  // At once, since a hidden tab gets no animation frames but still shows its title.
  showFlag(app);
  showCondition(app);
  frame ??= requestAnimationFrame(drawMap);
  timer ??= setTimeout(drawPanels, panelsDrawn + PANEL_MS - performance.now());
}

function drawMap() {
  frame = null;
  app.layout = drawFigure(app.watch, app.display);
  showReadout(app);
  showControls(app);
}

function drawPanels() {
  [timer, panelsDrawn] = [null, performance.now()];
  if (document.hidden) return;
  showHealth(app);
  showTables(app.watch);
  drawSpectrum(app.watch);
  drawTimePlots(app.watch);
  if (app.watch?.setup) writeBookmark(app.watch);
}

startTheme(redraw);
for (const start of [startControls, startPointer, startActions, startUpload, startSaving])
  start(app);
const resizes = new ResizeObserver(redraw);
for (const canvas of document.querySelectorAll("canvas")) resizes.observe(canvas.parentElement);
document.addEventListener("visibilitychange", () => {
  if (app.watch?.connected) app.watch.reopen(); // at the rate that suits
  app.pollNow();
});
addEventListener("hashchange", () => location.reload());
keepInTouch(app);
