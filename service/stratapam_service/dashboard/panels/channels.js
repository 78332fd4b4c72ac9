// Every channel's level in the newest window, and the waveforms of a few neighbours.

import { begin, bottomAxis, clamp, extent, leftAxis, outline, placeholder } from "../chart.js";
import { rightwards, shade, stroke, ticks, upwards, within, write } from "../chart.js";
import { $ } from "../dom.js";
import { ink } from "../theme.js";
import { decibels, prefixedUnit, pressure } from "../units.js";

const LEAST_DB = 20;
const frame = (width, height) => ({ left: 34, top: 17, width: width - 36, height: height - 37 });

export function startChannels(app) {
  const choose = (channel) => {
    if (!app.watch?.setup || !Number.isFinite(channel)) return;
    app.watch.signal.first = clamp(Math.floor(channel), 0, app.watch.setup.channels - 1);
    app.redraw();
  };
  $("channel").addEventListener("input", ({ target }) => choose(target.valueAsNumber));
  $("channel-levels").addEventListener("click", ({ target, offsetX }) => {
    const box = frame(target.clientWidth, 0);
    choose(((offsetX - box.left) / box.width) * app.watch?.signal.channels?.level_db.length);
  });
}

/** Draws the panel, and returns its note. */
export function drawChannels({ setup, signal }) {
  $("channel").max = setup.channels - 1;
  if (document.activeElement !== $("channel")) $("channel").value = signal.first;
  const [levels, traces] = ["channel-levels", "waveforms"].map((id) => {
    const { pen, width, height } = begin($(id));
    return [pen, frame(width, height)];
  });
  const answer = signal.channels;
  if (!answer) return [levels, traces].forEach((plot) => placeholder(...plot, "No data yet"));
  const bad = new Set(Object.values(answer.channels).flat());
  drawLevels(...levels, answer, bad, setup);
  drawWaveforms(...traces, answer, bad, setup);
  return bad.size ? "bad ones in red" : "";
}

function drawLevels(pen, box, { level_db: levels, unused, waveforms }, bad, setup) {
  write(pen, `RMS, ${decibels(setup)}`, box.left, 7, { align: "left" });
  const [low, high] = extent(levels, LEAST_DB, 0.15) ?? [0, LEAST_DB];
  const [x, y] = [rightwards([-0.5, levels.length - 0.5], box), upwards([low, high], box)];
  const whole = ticks(x, 36).filter(({ value }) => Number.isInteger(value));
  leftAxis(pen, box, y, ticks(y, 20));
  bottomAxis(pen, box, x, whole, { grid: false });
  const pitch = box.width / levels.length;
  const width = Math.max(pitch > 3 ? pitch - 1 : pitch, 1);
  const bar = (n, top) => ({ left: x(n) - width / 2, top, width, height: y(low) - top });
  const draw = (n, colour, alpha) => shade(pen, bar(n, y(levels[n] ?? low)), colour, alpha);
  levels.forEach((_, n) => draw(n, ink.muted, unused.includes(n) ? 0.15 : 0.55));
  for (const { channel } of waveforms) draw(channel, ink.accent, 1);
  // Last and at full height: among thousands of channels, or with no level, they must still show.
  for (const n of bad) {
    shade(pen, bar(n, box.top), ink.bad, 0.3);
    shade(pen, bar(n, Math.min(y(levels[n] ?? low), y(low) - 3)), ink.bad);
  }
  outline(pen, box);
}

/** All on one scale, each about its own middle, so that an offset hides nothing. */
function drawWaveforms(pen, box, { waveforms, duration }, bad, setup) {
  const spans = waveforms.map(({ low, high }) => extent([...low, ...high], 0, 0) ?? [0, 0]);
  const reach = Math.max(...spans.map(([low, high]) => (high - low) / 2));
  write(pen, `Waveforms (±${pressure(reach, setup)})`, box.left, 7, { align: "left" });
  const x = rightwards([0, duration], box);
  const unit = prefixedUnit(duration, "s");
  const named = ({ value, label }) => ({ value, label: value ? `${label} ${unit.name}` : "0" });
  bottomAxis(pen, box, x, ticks(x, 56, unit.size).map(named));
  const row = box.height / waveforms.length;
  waveforms.forEach(({ channel, low, high }, n) => {
    const [centre, middle] = [box.top + (n + 0.5) * row, (spans[n][0] + spans[n][1]) / 2];
    const y = (value) => centre - ((value - middle) / (reach || 1)) * 0.45 * row;
    const colour = bad.has(channel) ? ink.bad : ink.accent;
    write(pen, String(channel), box.left - 6, centre, { align: "right", colour });
    const trace = () =>
      low.forEach((value, point) => {
        if (value === null || high[point] === null) return;
        const at = x((duration * (point + 0.5)) / low.length);
        pen[low[point - 1] === null ? "moveTo" : "lineTo"](at, y(value));
        pen.lineTo(at, y(high[point]));
      });
    within(pen, box, () => stroke(pen, { colour }, trace));
  });
  outline(pen, box);
}
