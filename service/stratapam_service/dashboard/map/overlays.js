// What lies over the map: the array, regions, trails, sources and true positions.

import { line, stroke, textWidth, write } from "../chart.js";
import { fitsPoorly, isCloud, isEcho, isUnarmed } from "../data/readings.js";
import { ink } from "../theme.js";
import { drawBoundaries } from "./boundaries.js";
import { drawElements } from "./elements.js";
import { HALO } from "./labels.js";
import { place } from "./layout.js";

// None of these is a colour of the map's palette.
export const [FOUND, TRUE, REGION, FLAGGED] = ["#5fe3ff", "#8dff9f", "#dfe6f5", "#ff4d5a"];
const EXTENT = { colour: "#ffffff", width: 1.5, dash: [6, 3] };
export const RING = 9;

/**
 * Drawn in this order on each map, and clipped to it. Each takes (pen, layout, scene), where the
 * scene is {setup, regions, profile, result, recent, at, sketch, label}, and `layout.band` is the
 * map's band. Text goes through `label`, so that none overlaps.
 */
export const OVERLAYS = [
  drawBoundaries,
  drawElements,
  drawRegions,
  drawTrails,
  drawTruth,
  drawSources,
  drawSketch,
];

function drawRegions(pen, layout, { setup: { grid }, regions, result, at, label }) {
  const here = (band) => layout.alone || !band || band === layout.band;
  for (const region of regions.filter(({ band }) => here(band))) {
    const [across, along, through] = [...layout.axes, layout.hidden].map(
      (axis) => region[axis] ?? grid[axis],
    );
    const flagged = result.regions.some(
      ({ name, band, flag }) => flag && name === region.name && here(band),
    );
    const missed = at !== null && (at < through[0] || at > through[1]);
    const [left, right] = across.map(layout.u);
    const [top, bottom] = along.map(layout.v).sort((a, b) => a - b);
    const style = flagged
      ? { colour: FLAGGED, width: 2.5, halo: HALO }
      : { colour: REGION, dash: [5, 4], alpha: missed ? 0.3 : 0.8 };
    stroke(pen, style, () => pen.rect(left, top, right - left, bottom - top));
    const { map } = layout;
    if (right < map.left || left > map.left + map.width) continue;
    if (bottom < map.top || top > map.top + map.height) continue;
    const y = top - 9 < map.top + 6 ? top + 10 : top - 9;
    label(isUnarmed(region) ? `${region.name}, not armed` : region.name, left + 2, y, REGION);
  }
}

function drawSketch(pen, { u, v }, { sketch }) {
  if (!sketch) return;
  const [[left, top], [right, bottom]] = [sketch.from, sketch.to].map(([a, b]) => [u(a), v(b)]);
  const style = { colour: REGION, width: 2, halo: HALO };
  stroke(pen, style, () => pen.rect(left, top, right - left, bottom - top));
}

/** `recent` holds the sources of the last results, oldest first, and `locate` gives their pixels. */
export function drawTrails(pen, layout, { recent }, locate = place) {
  const last = new Map();
  recent.forEach((sources, n) => {
    for (const source of sources.filter((each) => each.band === layout.band)) {
      const point = locate(layout, source);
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

/** Outlines a cloud at two standard deviations of its bubbles' positions. */
function traceExtent(pen, { u, v, axes }, source) {
  const [a, b] = [u, v].map((scale, n) => {
    const at = source[axes[n]];
    return Math.abs(scale(at + 2 * source[`extent_${axes[n]}`]) - scale(at));
  });
  pen.ellipse(u(source[axes[0]]), v(source[axes[1]]), a, b, 0, 0, 2 * Math.PI);
}

export function traceCross(pen, x, y, inner, outer) {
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

function drawSources(pen, layout, { result, label }) {
  const sources = result.sources.filter(({ band }) => band === layout.band);
  for (const source of sources) {
    const [x, y] = place(layout, source);
    const style = { colour: FOUND, width: 1.5, halo: HALO };
    if (isCloud(source))
      stroke(pen, { ...EXTENT, halo: HALO }, () => traceExtent(pen, layout, source));
    // The ellipse is often under a pixel, so a marker of fixed size says where to look.
    stroke(pen, style, () => traceCross(pen, x, y, RING - 2, RING + 6));
    const doubtful = source.edge || fitsPoorly(source) || isEcho(source);
    stroke(pen, { ...style, dash: doubtful ? [3, 3] : [] }, () =>
      traceEllipse(pen, layout, source),
    );
    const { left, top, width, height } = layout.map;
    if (x < left - RING || x > left + width + RING || y < top - RING || y > top + height + RING)
      continue;
    const echo = isEcho(source) ? ` echo of #${source.echo_of}?` : "";
    const text = `#${source.id}${echo}${fitsPoorly(source) ? " poor fit" : ""}`;
    const side = x + textWidth(pen, text, 600) + 18 > left + width ? -1 : 1;
    label(text, x + 14 * side, y + (y < top + 24 ? 15 : -15), FOUND, side > 0 ? "left" : "right");
  }
}

function drawTruth(pen, layout, { result }) {
  for (const point of result.truth ?? []) {
    const [x, y] = place(layout, point);
    stroke(pen, { colour: TRUE, width: 1.25, halo: HALO }, () => pen.arc(x, y, RING + 2, 0, 7));
  }
}

export function drawCursor(pen, { u, v, map, profile, view }, [across, along]) {
  const style = { colour: "#9aa5bd", alpha: 0.7, dash: [2, 3] };
  const from = view === "xy" || !profile ? map.left : profile.left;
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
export function drawKey(pen, right, y, limit, withTruth, withCloud) {
  const entries = [["found, with 2σ ellipse", FOUND, (x) => traceCross(pen, x, y, 2, 6)]];
  if (withTruth) entries.unshift(["true position", TRUE, (x) => pen.arc(x, y, 4.5, 0, 7)]);
  if (withCloud)
    entries.push(["extent, 2σ", EXTENT.colour, (x) => pen.ellipse(x, y, 3, 6, 0, 0, 7)]);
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
