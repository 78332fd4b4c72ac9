// What lies over the map: the array, regions, trails, sources and true positions.

import { clamp, line, shade, stroke, textWidth, write } from "../chart.js";
import { ink } from "../theme.js";
import { significant } from "../units.js";
import { place } from "./layout.js";

// The map is dark in both themes, and none of these is a colour of its palette.
const HALO = "rgb(6 6 22 / 85%)";
const [FOUND, TRUE, REGION, FLAGGED] = ["#5fe3ff", "#8dff9f", "#dfe6f5", "#ff4d5a"];
const LABEL = { align: "left", weight: 600, halo: HALO };
const RING = 9;

export function drawArray(pen, layout, { array, direction }) {
  const { u, v, map, axes, unit } = layout;
  const across = array[axes[0]] ?? [0];
  if (layout.view === "xy") {
    across.forEach((x, n) => {
      const box = { left: u(x) - 1, top: v(array.y?.[n] ?? 0) - 1, width: 2, height: 2 };
      shade(pen, box, REGION, 0.4);
    });
    return;
  }
  const y = clamp(v(0), map.top, map.top + map.height);
  const away = Math.abs(y - v(0)) > 1;
  const columns = new Set(across.map((x) => Math.round(u(x))));
  const width = columns.size * 5 < map.width ? 3 : 1.5;
  for (const x of columns) {
    shade(pen, { left: x - width / 2, top: y - 5, width, height: 10 }, REGION, away ? 0.45 : 0.95);
  }
  const side = direction === "up" ? "below" : "above";
  const text = away
    ? `array, ${significant(Math.abs(v.invert(y)) / unit.size)} ${unit.name} ${side}`
    : "array";
  const x = clamp(Math.min(...columns), map.left + 6, map.left + map.width - 40);
  write(pen, text, x, y + (y < map.top + map.height / 2 ? 15 : -15), { ...LABEL, colour: REGION });
}

export function drawRegions(pen, layout, { regions, grid }, readings, at) {
  for (const region of regions) {
    const [across, along, through] = [...layout.axes, layout.hidden].map(
      (axis) => region[axis] ?? grid[axis],
    );
    const flagged = readings.some(({ name, flag }) => flag && name === region.name);
    const missed = at !== null && (at < through[0] || at > through[1]);
    const [left, right] = across.map(layout.u);
    const [top, bottom] = along.map(layout.v).sort((a, b) => a - b);
    const style = flagged
      ? { colour: FLAGGED, width: 2.5, halo: HALO }
      : { colour: REGION, dash: [5, 4], alpha: missed ? 0.3 : 0.8 };
    stroke(pen, style, () => pen.rect(left, top, right - left, bottom - top));
    const y = top - 9 < layout.map.top + 6 ? top + 10 : top - 9;
    write(pen, region.name, left + 2, y, { ...LABEL, colour: REGION });
  }
}

/** `recent` holds the sources of the last results, oldest first. */
export function drawTrails(pen, layout, recent, band) {
  const last = new Map();
  recent.forEach((sources, n) => {
    for (const source of sources.filter((each) => each.band === band)) {
      const point = place(layout, source);
      const style = { colour: FOUND, width: 1.5, alpha: 0.1 + (0.9 * (n + 1)) / recent.length };
      if (last.has(source.id)) line(pen, [last.get(source.id), point], style);
      last.set(source.id, point);
    }
  });
}

/** Traces the ellipse of two standard errors: a circle under the covariance's Cholesky factor. */
function traceEllipse(pen, { u, v, axes, view }, source) {
  const [a, b] = axes.map((axis) => 2 * (source[`sigma_${axis}`] ?? 0));
  const rho = view === "xz" ? (source.rho_xz ?? 0) : 0;
  for (let n = 0; n <= 48; n++) {
    const [cos, sin] = [Math.cos((n * Math.PI) / 24), Math.sin((n * Math.PI) / 24)];
    const along = b * (rho * cos + Math.sqrt(1 - rho ** 2) * sin);
    pen.lineTo(u(source[axes[0]] + a * cos), v(source[axes[1]] + along));
  }
}

function traceCross(pen, x, y, inner, outer) {
  for (const [dx, dy] of [
    [1, 0],
    [-1, 0],
    [0, 1],
    [0, -1],
  ]) {
    pen.moveTo(x + dx * inner, y + dy * inner);
    pen.lineTo(x + dx * outer, y + dy * outer);
  }
}

export function drawSources(pen, layout, sources) {
  for (const source of sources) {
    const [x, y] = place(layout, source);
    const style = { colour: FOUND, width: 1.5, halo: HALO };
    // The ellipse is often under a pixel, so a marker of fixed size says where to look.
    stroke(pen, style, () => traceCross(pen, x, y, RING - 2, RING + 6));
    stroke(pen, { ...style, dash: source.edge ? [3, 3] : [] }, () =>
      traceEllipse(pen, layout, source),
    );
  }
  labelSources(pen, layout, sources);
}

/** Beside each source, on the side away from the map's edge, and clear of the other labels. */
function labelSources(pen, layout, sources) {
  const { left, top, width } = layout.map;
  const taken = [];
  for (const source of sources) {
    const [x, y] = place(layout, source);
    const side = x > left + width - 50 ? -1 : 1;
    let row = y + (y < top + 24 ? 15 : -15);
    while (taken.some(([at, other]) => Math.abs(at - x) < 36 && Math.abs(other - row) < 13))
      row += 13;
    taken.push([x, row]);
    const options = { ...LABEL, colour: FOUND, size: 12, align: side > 0 ? "left" : "right" };
    write(pen, `#${source.id}`, x + 14 * side, row, options);
  }
}

export function drawTruth(pen, layout, truth) {
  for (const point of truth) {
    const [x, y] = place(layout, point);
    stroke(pen, { colour: TRUE, width: 1.25, halo: HALO }, () => pen.arc(x, y, RING + 2, 0, 7));
  }
}

export function drawCursor(pen, { u, v, map, profile, view }, [across, along]) {
  const style = { colour: "#9aa5bd", alpha: 0.7, dash: [2, 3] };
  const from = view === "xy" ? map.left : profile.left;
  line(
    pen,
    [
      [u(across), map.top],
      [u(across), map.top + map.height],
    ],
    style,
  );
  line(
    pen,
    [
      [from, v(along)],
      [map.left + map.width, v(along)],
    ],
    style,
  );
}

/** Draws the key leftwards from `right`, leaving out what would pass `limit`. */
export function drawKey(pen, right, y, limit, withTruth) {
  const entries = [["found, with 2σ ellipse", FOUND, (x) => traceCross(pen, x, y, 2, 6)]];
  if (withTruth) entries.unshift(["true position", TRUE, (x) => pen.arc(x, y, 4.5, 0, 7)]);
  const widths = entries.map(([text]) => textWidth(pen, text) + 34);
  if (right - widths.reduce((a, b) => a + b) < limit) return;
  entries.forEach(([text, colour, trace], n) => {
    right -= widths[n];
    pen.beginPath();
    pen.roundRect(right + 12, y - 8, 16, 16, 4);
    Object.assign(pen, { fillStyle: "#14122e" }).fill();
    stroke(pen, { colour, width: 1.5 }, () => trace(right + 20));
    write(pen, text, right + 34, y, { align: "left", colour: ink.muted });
  });
}
