// Level and dose over time, for each region; without regions, the strongest source's level.
// Bearings, where there are any, are drawn beside them.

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
import { doseUnit, fixed, powerOfTen, sourceDecibels } from "../units.js";
import { regionColour } from "./tables.js";

const TIME_UNITS = {
  60: [20, 1, "s"],
  600: [5, 60, "min"],
  3600: [20, 60, "min"],
  86400: [12, 3600, "h"],
};
const GAP_SECONDS = 3;
const LINEAR_RATIO = 10; // a dose further under the largest would lie flat on a linear axis

export function drawTimePlots({ watch }) {
  const series = watch?.setup ? seriesOf(watch) : [];
  const regional = Boolean(watch?.setup?.regions.length);
  const past = watch?.past;
  const lines = series.map((each) => ({ ...each, runs: runsOf(past, each.key) }));
  $("dose").parentElement.hidden = !regional;
  const bearings = (past?.bins ?? []).flatMap((bin) => bin.bearings);
  const far = bearings.filter(({ band }) => band === watch.choice.band);
  const directions = Boolean(watch?.setup?.trace_speed);
  $("azimuth").parentElement.hidden = !directions && !far.length;
  if (directions || far.length) drawBearings(frame($("azimuth"), past), far, watch.setup);
  setText($("time-title"), directions ? "Level and bearing" : "Level and dose");
  drawLevels(frame($("level"), past), lines, watch?.setup);
  if (regional) drawDoses(frame($("dose"), past), lines, watch.setup);
  if (watch?.setup)
    setText(
      $("time-note"),
      directions ? "" : regional ? "of each region" : "strongest source; a dose needs a region",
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
      limit: reading?.dose_limit,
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
  if (setup) write(pen, `Level, ${sourceDecibels(setup)}`, box.left, 7, { align: "left" });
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

/** Dots, which cross north with no line across. A line tells only the angle from z, toward +x. */
function drawBearings({ pen, box, x }, bearings, { grid }) {
  const [title, ends] = grid.y ? ["Azimuth (°)", [0, 360]] : ["Angle toward +x (°)", [-90, 90]];
  const angle = ({ azimuth_deg, polar_deg }) =>
    grid.y ? azimuth_deg : (azimuth_deg < 180 ? 1 : -1) * polar_deg;
  write(pen, title, box.left, 7, { align: "left" });
  if (!x || !bearings.length) return placeholder(pen, box, "No bearing yet");
  const behind = !grid.y && bearings.some(({ polar_deg }) => polar_deg > 90);
  const [low, high] = behind ? [-180, 180] : ends;
  const y = upwards([low, high], box);
  const shares = box.height > 70 ? [0, 0.25, 0.5, 0.75, 1] : [0, 0.5, 1];
  const values = shares.map((share) => low + share * (high - low));
  leftAxis(
    pen,
    box,
    y,
    values.map((value) => ({ value, label: fixed(value, 0) })),
  );
  within(pen, box, () => {
    for (const each of bearings) {
      const dot = { left: x(each.time) - 1.5, top: y(angle(each)) - 1.5, width: 3, height: 3 };
      shade(pen, dot, seriesColour(each.id - 1));
    }
  });
  outline(pen, box);
}

function linearDoses(most, box) {
  const power = most >= 0.1 && most < 1 ? 0 : 3 * Math.floor(Math.log10(most) / 3);
  const y = upwards([0, 1.08 * most], box);
  return { y, marks: ticks(y, 20, 10 ** power), factor: power ? `${powerOfTen(power)} ` : "" };
}

function logarithmicDoses(least, most, box) {
  const [low, high] = [Math.floor(Math.log10(least) - 0.5), Math.log10(most) + 0.3];
  const decades = upwards([low, high], box);
  const every = Math.ceil((18 * (high - low)) / Math.max(box.height, 18));
  const marks = [];
  for (let n = low; n <= high; n += every) marks.push({ value: 10 ** n, label: powerOfTen(n) });
  return { y: (dose) => decades(Math.max(Math.log10(dose), low)), marks, factor: "" };
}

function drawDoses({ pen, box, x }, lines, setup) {
  const tops = lines
    .flatMap(({ runs, limit }) => [Math.max(0, ...runs.flat().map(({ dose }) => dose ?? 0)), limit])
    .filter((dose) => dose > 0);
  const [least, most] = tops.length ? [Math.min(...tops), Math.max(...tops)] : [1, 1];
  const inner = { ...box, height: box.height - 2 };
  const { y, marks, factor } =
    most > LINEAR_RATIO * least ? logarithmicDoses(least, most, inner) : linearDoses(most, inner);
  write(pen, `Dose (${factor}${doseUnit(setup)})`, box.left, 7, { align: "left" });
  if (!x || !lines.some(({ runs }) => runs.length)) return placeholder(pen, box, "No dose yet");
  leftAxis(pen, box, y, marks);
  within(pen, box, () => {
    for (const { runs, colour, limit } of lines) {
      for (const run of runs)
        trace(
          pen,
          run.map(({ time, dose }) => [x(time), y(dose)]),
          colour,
        );
      if (limit)
        line(
          pen,
          [x.low, x.high].map((time) => [x(time), y(limit)]),
          { colour, dash: [5, 4] },
        );
    }
  });
  outline(pen, box);
}
