// The mean spectrum at the sensors, with the bands marked and the chosen one picked out.

import {
  begin,
  bottomAxis,
  extent,
  leftAxis,
  line,
  outline,
  placeholder,
  rightwards,
  shade,
  ticks,
  upwards,
  within,
} from "../chart.js";
import { highestShown } from "../data/signal.js";
import { $ } from "../dom.js";
import { ink } from "../theme.js";
import { decibels, prefixedUnit } from "../units.js";

const DEPTH_DB = 100;

function frequencySpan(frequency, bands) {
  const last = Math.min(frequency.at(-1), highestShown(bands));
  return [frequency[0], last > frequency[0] ? last : frequency.at(-1)];
}

/** Draws the panel, and returns its note. */
export function drawSpectrum(watch) {
  const { pen, width, height } = begin($("spectrum"));
  const box = { left: 34, top: 3, width: width - 36, height: height - 23 };
  const { frequency = [], level_db: levels } = watch.spectrum ?? {};
  if (frequency.length < 2) return placeholder(pen, box, "No data yet");
  const { setup, choice } = watch;
  const x = rightwards(frequencySpan(frequency, setup.bands), box);
  const shown = levels.slice(0, frequency.findLastIndex((at) => at <= x.high) + 2);
  const [low, high] = extent(shown, 20) ?? [0, 20];
  const y = upwards([Math.max(low, high - DEPTH_DB), high], box);
  const unit = prefixedUnit(x.high, "Hz");
  const marks = ticks(x, 60, unit.size).map(({ value, label }) => ({
    value,
    label: value ? `${label} ${unit.name}` : "0",
  }));
  leftAxis(pen, box, y, ticks(y, 20));
  bottomAxis(pen, box, x, marks, { grid: false });
  within(pen, box, () => {
    for (const { name, ranges } of setup.bands) markBand(pen, box, x, ranges, name === choice.band);
    line(
      pen,
      shown.map((level, n) => [x(frequency[n]), y(level ?? y.low)]),
      { colour: ink.text, width: 1.25 },
    );
  });
  outline(pen, box);
  return `${decibels(setup)} · ${choice.band} in blue`;
}

function markBand(pen, box, x, ranges, chosen) {
  for (const [low, high] of ranges) {
    const width = Math.max(x(high) - x(low), 2);
    const strip = { ...box, left: (x(low) + x(high) - width) / 2, width };
    shade(pen, strip, chosen ? ink.accent : ink.muted, chosen ? 0.3 : 0.12);
    shade(pen, { ...strip, height: 3 }, chosen ? ink.accent : ink.muted, chosen ? 1 : 0.6);
  }
}
