// The spectra of single windows against time, newest on the right.

import { begin, bottomAxis, clamp, leftAxis, outline, placeholder } from "../chart.js";
import { rightwards, shade, ticks, upwards, within, write } from "../chart.js";
import { $ } from "../dom.js";
import { drawBar } from "../map/colour-scale.js";
import { COLOURS } from "../map/palette.js";
import { ink } from "../theme.js";
import { decibels, duration, prefixedUnit } from "../units.js";

const SHORTEST = 30; // seconds shown; more for a slow stream
const FEWEST_COLUMNS = 30;
const LATE = 4; // so many usual steps without a column is a gap
const [LEAST_DB, MOST_DB] = [30, 80];
const scratch = document.createElement("canvas");

const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];

/** From just under the noise to the loudest bin, in steps of 5 dB so that the colours hold still. */
function levelSpan(columns) {
  const loudest = Math.max(...columns.map(({ level_db }) => Math.max(...level_db)));
  const noise = median(columns.map((column) => (column.noise ??= median([...column.level_db]))));
  const low = 5 * Math.floor(Math.max(noise - 3, loudest - MOST_DB) / 5);
  return [low, Math.max(5 * Math.ceil(loudest / 5), low + LEAST_DB)];
}

/** One pixel for each bin of each column, with the highest frequency at the top. */
function paint(columns, [low, high]) {
  const [width, height] = [columns.length, columns[0].level_db.length];
  const image = new ImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  columns.forEach(({ level_db }, n) =>
    level_db.forEach((level, bin) => {
      const share = clamp((level - low) / (high - low), 0, 1);
      pixels[(height - 1 - bin) * width + n] = COLOURS[Math.round(255 * share)];
    }),
  );
  Object.assign(scratch, { width, height }).getContext("2d").putImageData(image, 0, 0);
}

/** Bins that share a row of the screen give it their highest level, so that no tone drops out. */
function thinned(column, merged) {
  if (column.thin?.merged !== merged) {
    const { level_db: levels, seconds } = column;
    const level_db = Array.from({ length: Math.ceil(levels.length / merged) }, (_, n) =>
      Math.max(...levels.slice(n * merged, (n + 1) * merged)),
    );
    column.thin = { merged, seconds, level_db };
  }
  return column.thin;
}

/** Draws the panel, and returns its note. */
export function drawSpectrogram({ setup, choice, signal }) {
  const { pen, width, height } = begin($("spectrogram"));
  const box = { left: 44, top: 6, width: width - 96, height: height - 26 };
  const newest = signal.columns.at(-1);
  if (!(newest?.frequency.length > 1)) return placeholder(pen, box, "No data yet");
  const { frequency, seconds: now } = newest;
  const alike = signal.columns.filter(
    (each) => each.frequency.length === frequency.length && each.frequency[1] === frequency[1],
  );
  const steps = alike.slice(1).map(({ seconds }, n) => seconds - alike[n].seconds);
  const step = Math.max(median(steps) ?? 0, newest.duration, 0.1);
  const span = Math.max(SHORTEST, FEWEST_COLUMNS * step);
  const merged = Math.ceil(frequency.length / Math.max(box.height, 1));
  const columns = alike.filter((each) => each.seconds >= now - span).map((c) => thinned(c, merged));

  const spacing = frequency[1] - frequency[0];
  const lowest = frequency[0] - spacing / 2;
  const x = rightwards([-span, 0], box);
  const y = upwards([lowest, lowest + spacing * merged * columns[0].level_db.length], box);
  const levels = levelSpan(columns);
  paint(columns, levels);
  within(pen, box, () => {
    pen.imageSmoothingEnabled = false;
    columns.forEach(({ seconds }, n) => {
      const since = seconds - (columns[n - 1]?.seconds ?? -Infinity);
      const start = seconds - (since > LATE * step ? step : since);
      const [left, right] = [Math.floor(x(start - now)), Math.ceil(x(seconds - now))];
      pen.drawImage(scratch, n, 0, 1, scratch.height, left, box.top, right - left, box.height);
    });
  });
  for (const [low, high] of setup.bands.find(({ name }) => name === choice.band)?.ranges ?? []) {
    const [top, bottom] = [high, low].map((at) => clamp(y(at), box.top, box.top + box.height));
    const mark = { left: box.left + box.width + 2, top, width: 3 };
    shade(pen, { ...mark, height: Math.max(bottom - top, 2) }, ink.accent);
  }
  const unit = prefixedUnit(y.high, "Hz");
  const ago = ({ value }) => ({ value, label: value ? `−${duration(-value)}` : "newest" });
  leftAxis(pen, box, y, ticks(y, 20, unit.size), { grid: false });
  write(pen, unit.name, 7, box.top + box.height / 2, { turn: -1 });
  bottomAxis(pen, box, x, ticks(x, 64, span > 300 ? 60 : 1).map(ago), { grid: false });
  outline(pen, box);
  drawBar(pen, { ...box, left: box.left + box.width + 10, width: 8 }, levels, "");
  return `${decibels(setup)} · ${choice.band} in blue`;
}
