// Where each band's map goes, with its colour bar and the profile. A map's axes share one scale.

import { clamp, downwards, rightwards, upwards } from "../chart.js";
import { hiddenAxis } from "../data/map-message.js";
import { mapUnit } from "../units.js";
import { extentOf } from "./elements.js";

// Around one map, with its colour bar beside it or below it. Several maps go without axis titles.
const MARGINS = {
  one: [
    { left: 52, right: 78, top: 24, bottom: 38 },
    { left: 52, right: 10, top: 24, bottom: 86, below: true },
  ],
  several: [
    { left: 34, right: 68, top: 20, bottom: 22 },
    { left: 34, right: 8, top: 20, bottom: 72, below: true },
  ],
};
const BAR_BELOW = 44; // the bar, its numbers and its title
const HEADING = 18; // a line above all the maps, when each has a name of its own
const [GAP, BAR] = [14, 12];
const PLAN_GAP = 58; // room for an axis of its own
const NEAR = 0.5; // an axis is extended by up to this share of the map to take in the array
const LEVEL_NEAR = 0.3; // the same for a level array, whose depth one label can tell
const CLEAR = 0.02; // of the map, beyond the outermost elements
const THINNEST = 0.04; // a map of a single row is drawn as a strip
const SLOWNESS_STRIP = 0.2; // a line's directions, with room for their labels
const SHORTEST_BAR = 150; // holds its title

/** The spans in metres of the whole picture, across and along the page. */
export function wholeView({ grid, array, trace_speed, boundaries }, view) {
  const spans = [...view].map((axis) => [...grid[axis]].sort((a, b) => a - b));
  const size = Math.max(...spans.map(([low, high]) => high - low)) || Math.abs(spans[1][1]) || 1;
  const [across, along] = spans.map(([low, high], n) => {
    if (trace_speed) return [low, high];
    // An array given without z is a row of ticks on the edge, which may run on past the map.
    if (!array.z && view[n] !== "z") return [low, high];
    const [first, last] = extentOf(array, view[n]);
    const clear = array.z ? CLEAR * size : 0;
    const whole = [Math.min(low, first - clear), Math.max(high, last + clear)];
    const near = array.z ? NEAR * size : LEVEL_NEAR * (high - low);
    return whole[1] - whole[0] - (high - low) <= near ? whole : [low, high];
  });
  for (const { z } of view[1] === "z" ? (boundaries ?? []) : []) {
    if (Math.max(along[0] - z, z - along[1]) > LEVEL_NEAR * size) continue;
    along[0] = Math.min(along[0], z - CLEAR * size);
    along[1] = Math.max(along[1], z + CLEAR * size);
  }
  const half = (size * (trace_speed ? SLOWNESS_STRIP : THINNEST)) / 2;
  const widen = ([low, high]) => (high > low ? [low, high] : [low - half, high + half]);
  return [widen(across), widen(along)];
}

function zoomed([low, high], factor, centre) {
  const half = (high - low) / factor / 2;
  const middle = clamp(centre, low + half, high - half);
  return [middle - half, middle + half];
}

/** The sizes that result from one number of columns and one place for the colour bars. */
function arrange({ spans, count, withProfile, view }, width, height, columns, margin) {
  const [across, along] = spans.map(([low, high]) => high - low);
  const rows = Math.ceil(count / columns);
  const heading = count > 1 ? HEADING : 0;
  const gap = withProfile ? (view === "xy" ? PLAN_GAP : GAP) : 0;
  const room = width / columns - margin.left - margin.right - gap;
  const tall = Math.max((height - heading) / rows - margin.top - margin.bottom, 10);
  const wide = Math.max(room - (withProfile ? clamp(0.18 * room, 72, 130) : 0), 10);
  const perMetre = Math.min(wide / across, tall / along);
  const size = { width: across * perMetre, height: along * perMetre };
  const profileWidth = withProfile ? Math.round(clamp(room - size.width, 20, 170)) : 0;
  const body = margin.below ? size.height : Math.max(size.height, Math.min(tall, SHORTEST_BAR));
  const rowHeight = body + margin.top + margin.bottom;
  const used = heading + rows * rowHeight;
  return {
    columns,
    margin,
    gap,
    room,
    perMetre,
    size,
    profileWidth,
    body,
    rowHeight,
    heading,
    used,
  };
}

/** The arrangement with the largest maps. Colour bars go below only for a clear gain. */
function bestArrangement(content, width, height) {
  const candidates = Array.from({ length: content.count }, (_, n) =>
    MARGINS[content.count > 1 ? "several" : "one"].map((margin) =>
      arrange(content, width, height, n + 1, margin),
    ),
  );
  const merit = ({ perMetre, margin }) => perMetre * (margin.below ? 0.85 : 1);
  return candidates.flat().reduce((best, each) => (merit(each) > merit(best) ? each : best));
}

function contentOf({ setup, view, zoom, bands, withProfile }) {
  const spans = wholeView(setup, view).map((span, n) => zoomed(span, zoom.factor, zoom.centre[n]));
  return { spans, count: bands.length, withProfile, view };
}

/** The height that the figure would fill at this width, up to `most`. */
export const naturalHeight = (wishes, width, most) =>
  Math.ceil(bestArrangement(contentOf(wishes), width, most).used);

/** Returns a layout for each of `wishes.bands`. `profile` is null where none is drawn. */
export function layOut(wishes, width, height) {
  const { setup, view, bands, withProfile } = wishes;
  const content = contentOf(wishes);
  const plan = bestArrangement(content, width, height);
  const { columns, margin, gap, room, size, profileWidth, body, rowHeight } = plan;
  const zScale = setup.direction === "up" ? upwards : downwards;
  const first = Math.max((height - plan.used) / 2, 0);
  return bands.map((band, n) => {
    const cell = ((n % columns) * width) / columns;
    const left = Math.round(cell + margin.left + (room - size.width - profileWidth) / 2);
    const rowTop = first + plan.heading + Math.floor(n / columns) * rowHeight + margin.top;
    const top = Math.round(rowTop + (body - size.height) / 2);
    const profile = withProfile ? { left, top, width: profileWidth, height: size.height } : null;
    const map = { left: left + profileWidth + gap, top, ...size };
    const barWidth = clamp(width / columns - 28, 20, 320);
    const bar = margin.below
      ? {
          left: Math.round(cell + (width / columns - barWidth) / 2),
          top: Math.round(top + size.height + margin.bottom - BAR_BELOW),
          width: barWidth,
          height: BAR - 2,
        }
      : { left: Math.round(map.left + map.width + GAP), top: rowTop, width: BAR, height: body };
    const v = view === "xy" ? upwards(content.spans[1], map) : zScale(content.spans[1], map);
    return {
      band,
      alone: bands.length === 1,
      view,
      axes: [...view],
      hidden: hiddenAxis(view),
      unit: mapUnit(setup),
      perMetre: plan.perMetre,
      headingY: plan.heading ? first + HEADING / 2 : top - 14,
      profile,
      map,
      bar,
      u: rightwards(content.spans[0], map),
      v,
      z: view === "xy" && profile ? zScale(wholeView(setup, "xz")[1], profile) : v,
    };
  });
}

/** The pixel of a point {x, y, z}. */
export const place = ({ u, v, axes }, point) => [u(point[axes[0]]), v(point[axes[1]])];
