// Where the profile, the map and the colour bar go, with one scale for both axes of the map.

import { clamp, downwards, rightwards, upwards } from "../chart.js";
import { hiddenAxis } from "../data/map-message.js";
import { lengthUnit } from "../units.js";

const MARGIN = { left: 52, right: 76, top: 30, bottom: 38 };
const GAP = 14;
const PLAN_GAP = 58; // room for an axis of its own
const NEAR = 0.3; // the map is extended by up to this share to take in the array
const THINNEST = 0.04; // a map of a single row is drawn as a strip

/** The spans in metres of the whole picture, across and along the page. */
export function wholeView({ grid }, view) {
  const [across, along] = [...view].map((axis) => [...grid[axis]].sort((a, b) => a - b));
  if (view !== "xy" && along[0] > 0 && along[0] <= NEAR * (along[1] - along[0])) along[0] = 0;
  const size = Math.max(across[1] - across[0], along[1] - along[0]) || Math.abs(along[1]) || 1;
  const widen = ([low, high]) =>
    high > low ? [low, high] : [low - (size * THINNEST) / 2, high + (size * THINNEST) / 2];
  return [widen(across), widen(along)];
}

function zoomed([low, high], factor, centre) {
  const half = (high - low) / factor / 2;
  const middle = clamp(centre, low + half, high - half);
  return [middle - half, middle + half];
}

export function layOut(setup, view, zoom, width, height) {
  const plan = view === "xy";
  const [across, along] = wholeView(setup, view).map((span, n) =>
    zoomed(span, zoom.factor, zoom.centre[n]),
  );
  const gap = plan ? PLAN_GAP : GAP;
  const room = width - MARGIN.left - MARGIN.right - gap;
  const tall = Math.max(height - MARGIN.top - MARGIN.bottom, 20);
  const wide = Math.max(room - clamp(0.18 * room, 56, 130), 20);
  const perMetre = Math.min(wide / (across[1] - across[0]), tall / (along[1] - along[0]));
  const size = {
    width: (across[1] - across[0]) * perMetre,
    height: (along[1] - along[0]) * perMetre,
  };
  const profileWidth = Math.round(clamp(room - size.width, 20, 170));
  const left = Math.round(MARGIN.left + (room - size.width - profileWidth) / 2);
  const top = Math.round(MARGIN.top + (tall - size.height) / 2);
  const profile = { left, top, width: profileWidth, height: size.height };
  const map = { left: left + profileWidth + gap, top, ...size };
  const barHeight = Math.max(size.height, Math.min(tall, 140));
  const barTop = top + (size.height - barHeight) / 2;
  const zScale = setup.direction === "up" ? upwards : downwards;
  const v = plan ? upwards(along, map) : zScale(along, map);
  return {
    view,
    axes: [...view],
    hidden: hiddenAxis(view),
    unit: lengthUnit(setup.grid),
    perMetre,
    profile,
    map,
    bar: {
      left: Math.round(map.left + map.width + GAP),
      top: barTop,
      width: 12,
      height: barHeight,
    },
    u: rightwards(across, map),
    v,
    z: plan ? zScale(wholeView(setup, "xz")[1], profile) : v,
  };
}

/** The pixel of a point {x, y, z}. */
export const place = ({ u, v, axes }, point) => [u(point[axes[0]]), v(point[axes[1]])];
