// Drawing a new region's box on the map, by mouse or finger.

import { clamp } from "../chart.js";
import { $ } from "../dom.js";
import { addRegion } from "../panels/region-form.js";
import { mapUnder, under } from "./pointer.js";

const LEAST_PIXELS = 4; // anything thinner was a tap or a slip

function corner(layout, event) {
  const step = layout.unit.size / 10 ** layout.unit.decimals;
  return under(layout, event).map((at, n) => {
    const { low, high } = n ? layout.v : layout.u;
    return clamp(Math.round(at / step) * step, low, high);
  });
}

function finish(app, layout) {
  const { display } = app;
  const { from, to } = display.sketch;
  const spans = from.map((at, n) => [at, to[n]].sort((a, b) => a - b));
  display.sketch = null;
  if (spans.some(([low, high]) => (high - low) * layout.perMetre < LEAST_PIXELS)) return;
  display.drawing = false;
  addRegion(app, { band: layout.band, [layout.axes[0]]: spans[0], [layout.axes[1]]: spans[1] });
}

export function startSketch(app) {
  const { display } = app;
  const canvas = $("map");
  // Looked up each time, since an alarm's bar may move the map in mid-drag.
  const begun = () => app.layouts.find(({ band }) => band === display.sketch.band) ?? app.layout;
  const on = (target, type, handle) =>
    target.addEventListener(type, (event) => {
      if (display.drawing) handle(event);
      app.redraw();
    });
  $("draw-region").addEventListener("click", () => {
    display.drawing = !display.drawing;
    app.redraw();
  });
  on(canvas, "pointerdown", (event) => {
    const layout = mapUnder(app.layouts, event);
    if (event.button || !event.isPrimary || !layout) return;
    canvas.setPointerCapture(event.pointerId);
    display.sketch = { band: layout.band, from: corner(layout, event), to: corner(layout, event) };
  });
  on(canvas, "pointermove", (event) => {
    if (display.sketch && event.isPrimary) display.sketch.to = corner(begun(), event);
  });
  on(canvas, "pointerup", (event) => display.sketch && event.isPrimary && finish(app, begun()));
  on(canvas, "pointercancel", () => (display.sketch = null));
  on(window, "keydown", ({ key }) => {
    if (key === "Escape") Object.assign(display, { drawing: false, sketch: null });
  });
}
