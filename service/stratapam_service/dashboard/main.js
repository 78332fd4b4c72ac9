// Starts the page. Data flows one way: service -> Watch -> app -> the `show` functions.

import { readBookmark, writeBookmark } from "./bookmark.js";
import { $ } from "./dom.js";
import { keepInTouch } from "./link.js";
import { drawFigure } from "./map/figure.js";
import { showReadout, startPointer, wholeMap } from "./map/pointer.js";
import { startSketch } from "./map/sketch.js";
import { startActions } from "./panels/actions.js";
import { showAlarms, startAlarms } from "./panels/alarms.js";
import { showCalibration, startCalibration } from "./panels/calibration.js";
import { startChannels } from "./panels/channels.js";
import { showCondition } from "./panels/condition.js";
import { showControls, startControls } from "./panels/controls.js";
import { showHealth } from "./panels/health.js";
import { startRegionForm } from "./panels/region-form.js";
import { startSaving } from "./panels/save.js";
import { fetchSignal, showSignal, startSignal } from "./panels/signal.js";
import { startSound } from "./panels/sound.js";
import { showTables } from "./panels/tables.js";
import { drawTimePlots } from "./panels/time-plots.js";
import { startUpload } from "./panels/upload.js";
import { startTheme } from "./theme.js";

// Digits that change faster than this cannot be read.
const PANEL_MS = 250;

// Each takes `app`. A panel is a function in PANELS, and one in STARTERS if it has controls.
const PANELS = [showHealth, showTables, showSignal, showCalibration, drawTimePlots];
const STARTERS = [
  startControls,
  startPointer,
  startActions,
  startUpload,
  startCalibration,
  startSaving,
  startSignal,
  startChannels,
  startAlarms,
  startSound,
  startRegionForm,
  startSketch,
];

const app = {
  streams: [],
  /** The chosen stream's Watch. */
  watch: null,
  /** Why the last poll failed, or null. */
  trouble: null,
  display: {
    rangeDb: Number($("range").value),
    lockedDb: null,
    zoom: wholeMap(),
    cursor: null,
    pointedBand: null,
    drawing: false,
    sketch: null,
    signal: readBookmark().signal,
  },
  /** Where each band's map was last drawn on the canvas. */
  layouts: [],
  /** The one that the pointer and the keys act on. */
  get layout() {
    const of = (name) => this.layouts.find(({ band }) => band === name);
    return of(this.display.pointedBand) ?? of(this.watch?.choice.band) ?? this.layouts[0];
  },
  redraw,
  pollNow: () => {},
};

let [frame, timer, panelsDrawn] = [null, null, -Infinity];

function redraw() {
  // At once, since a hidden tab gets no animation frames but still shows its title.
  showAlarms(app);
  showCondition(app);
  fetchSignal(app);
  frame ??= requestAnimationFrame(drawMap);
  timer ??= setTimeout(drawPanels, panelsDrawn + PANEL_MS - performance.now());
}

function drawMap() {
  frame = null;
  showControls(app);
  writeBookmark(app); // with the map, so that a reload shows what was on the screen
  app.layouts = drawFigure(app.watch, app.display);
  showReadout(app);
}

function drawPanels() {
  [timer, panelsDrawn] = [null, performance.now()];
  if (document.hidden) return;
  for (const show of PANELS) show(app);
}

startTheme(redraw);
for (const start of STARTERS) start(app);
const resizes = new ResizeObserver(redraw);
for (const canvas of document.querySelectorAll("main canvas, #calibration canvas"))
  resizes.observe(canvas.parentElement);
document.addEventListener("visibilitychange", () => {
  if (app.watch?.connected) app.watch.reopen(); // at the rate that suits
  app.pollNow();
});
addEventListener("hashchange", () => location.reload());
keepInTouch(app);
