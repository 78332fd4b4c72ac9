// A profile's wind or current: in words, and as curves beside the sound speed.

import { extent, line, rightwards, textWidth, within, write } from "../chart.js";
import { ink, seriesColour } from "../theme.js";
import { fixed } from "../units.js";

const LEAST_SPREAD = 0.2; // m/s
const DASHES = [
  [6, 3],
  [2, 3],
];

const speed = (value) => fixed(value, Math.abs(value) < 1 ? 2 : 1);

export const flowVaries = ({ flow }) =>
  Boolean(flow?.some(([x, y]) => x !== flow[0][0] || y !== flow[0][1]));

/** A few words on the flow, or null if there is none. */
export function flowText(profile) {
  const { flow } = profile;
  if (!flow) return null;
  if (!flowVaries(profile)) return `flow x ${speed(flow[0][0])}, y ${speed(flow[0][1])} m/s`;
  const most = flow.reduce((top, [x, y]) => Math.max(top, Math.hypot(x, y)), 0);
  return `flow up to ${speed(most)} m/s`;
}

/** `components` holds [z, m/s] pairs along x and along y. Their scale is written across the top. */
export function drawFlow(pen, box, z, components) {
  const values = [0, ...components.flat().map(([, u]) => u)];
  const across = rightwards(extent(values, LEAST_SPREAD, 0.14), box);
  const [low, high] = extent(values, 0, 0);
  within(pen, box, () => {
    const zero = [z.low, z.high].map((at) => [across(0), z(at)]);
    line(pen, zero, { colour: ink.line, width: 1 });
    const styles = DASHES.map((dash, n) => ({ colour: seriesColour(n + 1), width: 1.5, dash }));
    components.forEach((levels, n) => {
      const points = levels.map(([at, u]) => [across(u), z(at)]);
      line(pen, points, styles[n]);
    });
    Object.assign(pen, { fillStyle: ink.card, globalAlpha: 0.85 });
    pen.fillRect(box.left, box.top, box.width, 46);
    pen.globalAlpha = 1;
    const [left, most] = [box.left + 4, box.width - 8];
    write(pen, `${speed(low)} to ${speed(high)} m/s`, left, box.top + 37, { align: "left", most });
    ["Flow x", "Flow y"].forEach((name, n) => {
      const [y, start] = [box.top + 9 + 14 * n, left + textWidth(pen, name) + 6];
      write(pen, name, left, y, { align: "left" });
      const key = [start, start + 22].map((x) => [x, y]);
      line(pen, key, styles[n]);
    });
  });
}
