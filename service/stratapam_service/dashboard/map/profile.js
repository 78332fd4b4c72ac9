// The sound-speed profile, on the map's z axis.

import {
  bottomAxis,
  extent,
  leftAxis,
  line,
  outline,
  rightwards,
  ticks,
  within,
  write,
} from "../chart.js";
import { ink } from "../theme.js";
import { drawFlow, flowVaries } from "./flow.js";

const LEAST_SPREAD = 6; // m/s, so that a uniform medium gets an axis too

/** [z, speed] pairs on the map's z axis, and rising. */
export function seenFromArray(profile, { array_at, reverse }) {
  const levels = profile.z.map((z, n) => [
    (z - array_at) * (reverse ? -1 : 1),
    profile.sound_speed[n],
  ]);
  return reverse ? levels.reverse() : levels;
}

/** Linear between levels and constant beyond them. */
export function speedAt(levels, z) {
  const next = levels.findIndex(([level]) => level > z);
  if (next <= 0) return levels.at(next)[1];
  const [[z0, c0], [z1, c1]] = [levels[next - 1], levels[next]];
  return c0 + ((c1 - c0) * (z - z0)) / (z1 - z0);
}

/** The speed of a medium that has only one, or else null. */
export const constantSpeed = ({ sound_speed: speeds, field }) =>
  !field && speeds.every((speed) => speed === speeds[0]) ? speeds[0] : null;

export function zTitle(setup, unit, pixels) {
  const word = setup.direction === "up" ? "Height" : "Depth";
  const zero = setup.array.z ? "z = 0" : "the array";
  const origin = setup.array_at || setup.reverse || setup.origin?.elevation ? ` from ${zero}` : "";
  return pixels > 170 ? `${word}${origin}, z (${unit.name})` : `z (${unit.name})`;
}

export function drawProfile(pen, { profile: box, z, unit }, setup, profile) {
  const title = zTitle(setup, unit, box.height);
  leftAxis(pen, box, z, ticks(z, 40, unit.size));
  write(pen, title, box.left - 43, box.top + box.height / 2, { turn: -1, size: 12 });
  drawCurve(pen, box, z, seenFromArray(profile, setup));
  if (flowVaries(profile)) {
    const along = (axis) => ({ z: profile.z, sound_speed: profile.flow.map((pair) => pair[axis]) });
    const components = [0, 1].map((axis) => levelsWithin(seenFromArray(along(axis), setup), z));
    drawFlow(pen, box, z, components);
  }
  outline(pen, box);
  const name = profile.field ? "Mean speed" : box.width > 105 ? "Sound speed" : "Speed";
  write(pen, `${name} (m/s)`, box.left + box.width / 2, box.top + box.height + 29, { size: 12 });
}

/** One tick alone gives no scale, so a narrow axis gets a whole number near each end instead. */
function speedTicks(speed, { left, width }) {
  const round = ticks(speed, 36).filter(({ value }) => speed(value) < left + width - 12);
  if (round.length > 1 || width < 50) return round;
  const ends = [Math.floor(speed.invert(left + 14)), Math.floor(speed.invert(left + width - 12))];
  return ends
    .map((value) => Math.max(value, Math.ceil(speed.low)))
    .map((value) => ({ value, label: String(value) }));
}

/** The levels on the axis `z`, with one at each of its ends. */
export function levelsWithin(levels, z) {
  const end = (at) => [at, speedAt(levels, at)];
  return [end(z.low), ...levels.filter(([at]) => at > z.low && at <= z.high), end(z.high)];
}

function drawCurve(pen, box, z, levels) {
  const shown = levelsWithin(levels, z);
  const speed = rightwards(
    extent(
      shown.map(([, c]) => c),
      LEAST_SPREAD,
      0.14,
    ),
    box,
  );
  bottomAxis(pen, box, speed, speedTicks(speed, box));
  const points = shown.map(([at, c]) => [speed(c), z(at)]);
  within(pen, box, () => {
    pen.beginPath();
    for (const point of [[box.left, z(z.low)], ...points, [box.left, z(z.high)]])
      pen.lineTo(...point);
    Object.assign(pen, { fillStyle: ink.accent, globalAlpha: 0.1 }).fill();
    line(pen, points, { colour: ink.accent, width: 2 });
  });
}
