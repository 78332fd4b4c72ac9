// Which levels the colours stand for, and the bar that says so.

import { bottomAxis, line, outline, rightwards, shade, textWidth, ticks } from "../chart.js";
import { upwards, write } from "../chart.js";
import { belowPeak } from "../data/map-message.js";
import { ink } from "../theme.js";
import { decibels, referenceDb } from "../units.js";
import { PALETTE } from "./palette.js";

// A map of noise peaks some 10 dB over its median, which then stays in the scale's darker half.
const OVER_NOISE_DB = 24;
// The beams of a few sensors are all nearly as loud, so a map with no bearing is dimmed by this.
const QUIET_BEAMS_DB = 6;

function medianValue(values) {
  const counts = new Uint32Array(256);
  for (let n = 0; n < values.length; n++) counts[values[n]]++;
  let seen = 0;
  return counts.findIndex((count) => (seen += count) >= values.length / 2);
}

/**
 * The level of the brightest colour, on the scale of the map's `peak_db`: the peak, unless that is
 * so near the noise that noise would look loud. The noise is the median pixel. Where sources fill
 * the picture that is too high, and their signal-to-noise ratio gives it instead.
 */
export function automaticTop(map, result) {
  if (map.peak_db === null) return null;
  if (map.columns.axis === "slowness_x") {
    const heard = map.cumulative || result.bearings.some(({ band }) => band === map.band);
    return map.peak_db + (heard ? 0 : QUIET_BEAMS_DB);
  }
  const ratios = result.sources
    .filter(({ band }) => band === map.band && !map.cumulative)
    .map(({ snr_db }) => snr_db ?? Infinity);
  const overNoise = Math.max(-belowPeak(map, medianValue(map.values)), ...ratios);
  return map.peak_db + Math.max(OVER_NOISE_DB - overNoise, 0);
}

/** Draws the palette from `low` to `high` dB, upright or level to suit the box. */
export function drawBar(pen, box, [low, high], title) {
  const upright = box.height > box.width;
  const [right, bottom] = [box.left + box.width, box.top + box.height];
  const end = upright ? [box.left, box.top] : [right, bottom];
  const gradient = pen.createLinearGradient(box.left, bottom, ...end);
  for (let n = 0; n < 256; n += 5) gradient.addColorStop(n / 255, `rgb(${PALETTE[n]})`);
  shade(pen, box, gradient);
  outline(pen, box);
  const axis = (upright ? upwards : rightwards)([low, high], box);
  if (!upright) {
    bottomAxis(pen, box, axis, ticks(axis, 32), { grid: false });
    return write(pen, title, box.left + box.width / 2, bottom + 26);
  }
  for (const { value, label } of ticks(axis, Math.min(box.height / 5, 36))) {
    const y = Math.floor(axis(value)) + 0.5;
    const tick = [right, right + 4].map((x) => [x, y]);
    line(pen, tick, { colour: ink.muted });
    write(pen, label, right + 7, y, { align: "left" });
  }
  if (title) write(pen, title, right + 42, box.top + box.height / 2, { turn: -1 });
}

/** The paper's methods map the field at each pixel; the others, what it sends to the array. */
const AT_THE_ARRAY = ["matched", "heterogeneous"];

export function drawColourBar(pen, box, setup, { cumulative, topDb, rangeDb }) {
  const unit = decibels(setup, cumulative);
  const whole = AT_THE_ARRAY.includes(setup.method) ? `${unit} at the array` : unit;
  const title = textWidth(pen, whole) < Math.max(box.width, box.height) + 24 ? whole : unit;
  const top = (topDb ?? NaN) - referenceDb(setup);
  drawBar(pen, box, [top - rangeDb, top], title);
}
