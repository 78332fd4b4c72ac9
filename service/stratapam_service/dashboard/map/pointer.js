// The read-out, zoom and pan, by mouse, finger or keyboard.

import { clamp } from "../chart.js";
import { belowPeak } from "../data/map-message.js";
import { $, setText } from "../dom.js";
import { fixed, length, referenceDb } from "../units.js";
import { describeSlowness } from "./bearings.js";
import { valueAt } from "./heat.js";
import { seenFromArray, speedAt } from "./profile.js";

const MAX_ZOOM = 256;
const KEY_STEP = 4; // pixels, or ten times as many with Shift
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export const wholeMap = () => ({ factor: 1, centre: [0, 0] });
const middle = ({ u, v }) => [u, v].map((axis) => (axis.low + axis.high) / 2);

export function startPointer(app) {
  const canvas = $("map");
  const on = (target, type, handle) =>
    target.addEventListener(type, (event) => {
      if (app.layout) handle(event);
      app.redraw();
    });
  on(canvas, "pointerdown", (event) => point(app, event));
  on(canvas, "pointermove", (event) => (event.buttons ? drag : point)(app, event));
  // A finger leaves as soon as it lifts, and would take the read-out with it.
  on(
    canvas,
    "pointerleave",
    (event) => event.pointerType === "mouse" && (app.display.cursor = null),
  );
  on(canvas, "blur", () => (app.display.cursor = null));
  on(canvas, "dblclick", () => zoom(app, 2));
  on(canvas, "keydown", (event) => press(app, event));
  on($("zoom-in"), "click", () => zoom(app, 2));
  on($("zoom-out"), "click", () => zoom(app, 0.5));
}

/** The position in metres under a pointer, by the axes of one map. */
export const under = ({ u, v }, { offsetX, offsetY }) => [u.invert(offsetX), v.invert(offsetY)];

/** The layout of the map that a pointer is on, if it is on any. */
export const mapUnder = (layouts, event) =>
  layouts.find((layout) =>
    under(layout, event).every((at, n) => {
      const axis = n ? layout.v : layout.u;
      return at >= axis.low && at <= axis.high;
    }),
  );

function point({ layouts, display }, event) {
  const layout = mapUnder(layouts, event);
  display.cursor = layout ? under(layout, event) : null;
  display.pointedBand = layout?.band ?? null;
}

function drag(app, event) {
  const { layout, display } = app;
  if (display.drawing || display.zoom.factor === 1 || !display.cursor) return point(app, event);
  // Keeps the point that was taken hold of under the pointer.
  const now = under(layout, event);
  display.zoom.centre = middle(layout).map((at, n) => at + display.cursor[n] - now[n]);
}

/** The strongest source, or else the middle of the picture. */
function focus({ layout, watch: { shown } }) {
  const source = shown?.result.sources.find(({ band }) => band === layout.band);
  return source ? layout.axes.map((axis) => source[axis]) : middle(layout);
}

function zoom(app, by) {
  const { display } = app;
  const factor = clamp(display.zoom.factor * by, 1, MAX_ZOOM);
  display.zoom = { factor, centre: display.cursor ?? focus(app) };
}

function press(app, event) {
  const { layout, display } = app;
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key in ARROWS) {
    const from = display.cursor ?? focus(app);
    const step = display.cursor ? KEY_STEP * (event.shiftKey ? 10 : 1) : 0;
    const axes = [layout.u, layout.v];
    const to = axes.map((axis, n) => axis.invert(axis(from[n]) + step * ARROWS[event.key][n]));
    display.cursor = axes.map((axis, n) => clamp(to[n], axis.low, axis.high));
    display.zoom.centre = middle(layout).map((at, n) => at + to[n] - display.cursor[n]);
  } else if (event.key === "+" || event.key === "=") zoom(app, 2);
  else if (event.key === "-") zoom(app, 0.5);
  else if (event.key === "Escape") Object.assign(display, { zoom: wholeMap(), cursor: null });
  else return;
  event.preventDefault();
}

export function showReadout({ layout, watch, display }) {
  const active = Boolean(layout && display.cursor);
  const hint = display.drawing ? "Drag a box on the map" : "Point at the map for values";
  setText($("readout"), active ? describe(layout, watch, display) : hint);
  $("readout").classList.toggle("hint", !active);
  $("map").classList.toggle("drawing", display.drawing);
  $("draw-region").setAttribute("aria-pressed", String(display.drawing));
  $("map").classList.toggle("zoomed", display.zoom.factor > 1);
}

function describe({ axes, unit, band, view }, { shown, profile, setup }, { cursor }) {
  const parts = setup.trace_speed
    ? describeSlowness(cursor, view)
    : axes.map((axis, n) => `${axis} ${length(cursor[n], unit)} ${unit.name}`);
  const map = shown?.maps.find((each) => each.band === band);
  const value = map && map.peak_db !== null ? valueAt(map, cursor) : null;
  if (value !== null) {
    const [bound, below] = [value ? "" : "≤ ", belowPeak(map, value)];
    parts.push(`${bound}${fixed(map.peak_db + below - referenceDb(setup), 1)} dB`);
    parts.push(`${bound}${fixed(below, 1)} re peak`);
  }
  if (profile && axes[1] === "z" && !setup.trace_speed) {
    parts.push(`${fixed(speedAt(seenFromArray(profile, setup), cursor[1]), 1)} m/s`);
  }
  return parts.join(" · ");
}
