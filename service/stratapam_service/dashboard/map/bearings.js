// What lies over a map of directions: circles of trace speed, the compass, trails and bearings.
// Its axes are slownesses in s/m, pointing toward the source.

import { line, stroke } from "../chart.js";
import { fixed } from "../units.js";
import { HALO } from "./labels.js";
import { FOUND, REGION, RING, drawTrails, traceCross } from "./overlays.js";

const RADIAN = Math.PI / 180;

/** Each takes (pen, layout, scene), as OVERLAYS do. */
export const DIRECTION_OVERLAYS = [drawSpeeds, drawBearingTrails, drawBearings];

const toward = (azimuth, slowness) => [Math.sin(azimuth) * slowness, Math.cos(azimuth) * slowness];

/** The pixel of a slowness. A line's map is a strip, with everything along its middle. */
const pixel = ({ u, v, view }, [x, y]) => [u(x), v(view === "xy" ? y : 0)];
const place = (layout, { azimuth_deg, trace_speed }) =>
  pixel(layout, toward(azimuth_deg * RADIAN, 1 / (trace_speed ?? Infinity)));

/** The azimuth and trace speed under the pointer. */
export function describeSlowness([x, y], view) {
  const north = view === "xy" ? y : 0;
  const azimuth = (Math.atan2(x, north) / RADIAN + 360) % 360;
  return [`azimuth ${fixed(azimuth, 1)}°`, `${fixed(1 / Math.hypot(x, north), 0)} m/s`];
}

function drawSpeeds(pen, layout, { setup, label }) {
  if (layout.view !== "xy") return;
  const style = { colour: REGION, dash: [5, 4], alpha: 0.6 };
  const [x, y] = pixel(layout, [0, 0]);
  const edge = layout.perMetre / setup.trace_speed[0];
  for (const speed of setup.trace_speed.filter(Boolean)) {
    const radius = layout.perMetre / speed;
    stroke(pen, style, () => pen.arc(x, y, radius, 0, 2 * Math.PI));
    if (layout.alone) label(`${fixed(speed, 0)} m/s`, x + 0.71 * radius, y + 0.71 * radius + 8, REGION);
  }
  for (const azimuth of [0, 90, 180, 270]) {
    const [dx, dy] = toward(azimuth * RADIAN, edge);
    const end = [x + dx, y - dy];
    line(pen, [[x, y], end], { ...style, alpha: 0.25 });
    if (layout.alone) label(`${azimuth}°`, x + 0.94 * dx + 3, y - 0.94 * dy, REGION);
  }
}

function drawBearingTrails(pen, layout, scene) {
  drawTrails(pen, layout, scene, place);
}

/** Traces two standard errors in azimuth and in slowness. */
function traceErrors(pen, layout, bearing) {
  const { azimuth_deg, sigma_azimuth_deg, trace_speed, sigma_trace_speed } = bearing;
  if (trace_speed === null) return;
  for (let n = 0; n <= 48; n++) {
    const [cos, sin] = [Math.cos((n * Math.PI) / 24), Math.sin((n * Math.PI) / 24)];
    const azimuth = azimuth_deg + cos * Math.min(2 * (sigma_azimuth_deg ?? 0), 180);
    const slowness = (1 + (2 * sin * (sigma_trace_speed ?? 0)) / trace_speed) / trace_speed;
    pen.lineTo(...pixel(layout, toward(azimuth * RADIAN, Math.max(slowness, 0))));
  }
}

function drawBearings(pen, layout, { result, label }) {
  for (const bearing of (result.bearings ?? []).filter(({ band }) => band === layout.band)) {
    const [x, y] = place(layout, bearing);
    const style = { colour: FOUND, width: 1.5, halo: HALO };
    stroke(pen, style, () => traceCross(pen, x, y, RING - 2, RING + 6));
    stroke(pen, style, () => traceErrors(pen, layout, bearing));
    const side = x > layout.map.left + layout.map.width - 60 ? -1 : 1;
    label(`#${bearing.id}`, x + 14 * side, y - 15, FOUND, side > 0 ? "left" : "right");
  }
}
