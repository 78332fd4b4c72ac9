// Level and dose over time, for each region; without regions, the strongest source's level.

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
  write,
} from "../chart.js";
import { BINS, seriesKey } from "../data/timeline.js";
import { $, setText } from "../dom.js";
import { ink, seriesColour } from "../theme.js";
import { decibels, powerOfTen } from "../units.js";
import { regionColour } from "./tables.js";

const TIME_UNITS = {
  60: [20, 1, "s"],
  600: [5, 60, "min"],
  3600: [20, 60, "min"],
  86400: [12, 3600, "h"],
};
const GAP_SECONDS = 3;

export function drawTimePlots(watch) {
  const series = watch?.setup ? seriesOf(watch) : [];
  const regional = Boolean(watch?.setup?.regions.length);
  const past = watch?.past;
  const lines = series.map((each) => ({ ...each, runs: runsOf(past, each.key) }));
  $("dose").parentElement.hidden = !regional;
  drawLevels(frame($("level"), past), lines, watch?.setup);
  if (regional) drawDoses(frame($("dose"), past), lines);
  if (watch?.setup)
    setText(
      $("time-note"),
      regional ? "of each region" : "strongest source; a dose needs a region",
    );
}

function seriesOf({ setup, choice, shown }) {
  if (!setup.regions.length) return [{ key: seriesKey(choice.band), colour: seriesColour(0) }];
  return setup.regions.map(({ name, band: own }) => {
    const band = own ?? choice.band;
    const reading = shown?.result.regions.find((each) => each.name === name && each.band === band);
    return {
      key: seriesKey(band, name),
      colour: regionColour(setup, name),
      threshold: reading?.threshold_db,
    };
  });
}

/** Splits a series where nothing was mapped, or nothing found, so that no line bridges a gap. */
function runsOf({ bins, span }, key) {
  const steps = bins
    .slice(1)
    .map(({ time }, n) => time - bins[n].time)
    .sort((a, b) => a - b);
  const usual = steps.length > 2 ? steps[steps.length >> 1] : 0;
  const longest = Math.max(GAP_SECONDS, 3 * usual, (3 * span) / BINS);
  const runs = [];
  bins.forEach(({ time, series }, n) => {
    if (!series.has(key)) return;
    if (!bins[n - 1]?.series.has(key) || time - bins[n - 1].time > longest) runs.push([]);
    runs.at(-1).push({ time, ...series.get(key) });
  });
  return runs;
}

function frame(canvas, past) {
  const { pen, width, height } = begin(canvas);
  const box = { left: 34, top: 17, width: width - 36, height: height - 37 };
  if (!past || past.now === null) return { pen, box };
  const x = rightwards([past.now - past.span, past.now], box);
  const [step, size, name] = TIME_UNITS[past.span];
  const marks = Array.from({ length: past.span / size / step + 1 }, (_, n) => ({
    value: past.now - n * step * size,
    label: n ? `−${n * step} ${name}` : "now",
  }));
  bottomAxis(pen, box, x, marks);
  return { pen, box, x };
}

function trace(pen, points, colour) {
  line(pen, points, { colour, width: 1.5 });
  const [x, y] = points.at(-1);
  shade(pen, { left: x - 1.5, top: y - 1.5, width: 3, height: 3 }, colour); // a lone point shows too
}

function drawLevels({ pen, box, x }, lines, setup) {
  if (setup) write(pen, `Level (${decibels(setup)} at 1 m)`, box.left, 7, { align: "left" });
  const levels = lines.flatMap(({ runs }) => runs.flat().flatMap(({ low, high }) => [low, high]));
  if (!x || !levels.some(Number.isFinite)) return placeholder(pen, box, "No level yet");
  const y = upwards(extent([...levels, ...lines.map(({ threshold }) => threshold)], 10), box);
  const pixel = (level) => (Number.isFinite(level) ? y(level) : y(y.low)); // silence
  leftAxis(pen, box, y, ticks(y, 20));
  within(pen, box, () => {
    for (const { runs, colour, threshold } of lines) {
      for (const run of runs) {
        const spread = ({ time, low, high }) => [low, high].map((level) => [x(time), pixel(level)]);
        line(pen, run.flatMap(spread), { colour, alpha: 0.35 });
        trace(
          pen,
          run.map(({ time, high }) => [x(time), pixel(high)]),
          colour,
        );
      }
      if (Number.isFinite(threshold)) {
        line(
          pen,
          [x.low, x.high].map((time) => [x(time), y(threshold)]),
          { colour, dash: [5, 4] },
        );
      }
    }
  });
  outline(pen, box);
}

function drawDoses({ pen, box, x }, lines) {
  const doses = lines.flatMap(({ runs }) => runs.flat().map(({ dose }) => dose));
  const most = extent(doses, 0, 0)?.[1] || 1;
  const power = most >= 0.1 && most < 1 ? 0 : 3 * Math.floor(Math.log10(most) / 3);
  write(pen, `Dose (${power ? `${powerOfTen(power)} ` : ""}Pa² s)`, box.left, 7, {
    align: "left",
    colour: ink.muted,
  });
  if (!x || !doses.length) return placeholder(pen, box, "No dose yet");
  const y = upwards([0, 1.08 * most], { ...box, height: box.height - 2 });
  leftAxis(pen, box, y, ticks(y, 20, 10 ** power));
  within(pen, box, () => {
    for (const { runs, colour } of lines) {
      for (const run of runs)
        trace(
          pen,
          run.map(({ time, dose }) => [x(time), y(dose)]),
          colour,
        );
    }
  });
  outline(pen, box);
}
