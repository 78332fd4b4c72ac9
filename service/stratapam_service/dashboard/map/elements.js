// The array's elements, where they are. Those beyond the picture are drawn faintly at its edge.

import { clamp, shade } from "../chart.js";
import { significant } from "../units.js";

const COLOUR = "#dfe6f5";
const OUTLINE = "#06061a";

/** Each element's coordinate along one axis; 0 where the array has none. */
export const coordinates = (array, axis) => array[axis] ?? array.x.map(() => 0);

/** The least and greatest of them. Spreading so many into `Math.min` could overflow the stack. */
export const extentOf = (array, axis) =>
  coordinates(array, axis).reduce(
    ([low, high], value) => [Math.min(low, value), Math.max(high, value)],
    [Infinity, -Infinity],
  );

export function drawElements(pen, { u, v, map, axes, unit, perMetre }, { setup, label }) {
  const [across, along] = axes.map((axis) => coordinates(setup.array, axis));
  const marks = new Map();
  across.forEach((value, n) => {
    const [x, y] = [u(value), v(along[n])];
    const at = [clamp(x, map.left, map.left + map.width), clamp(y, map.top, map.top + map.height)];
    const off = [x - at[0], y - at[1]];
    const mark = { at, off, away: Math.hypot(...off) };
    const key = at.map(Math.round).join();
    if (!(marks.get(key)?.away <= mark.away)) marks.set(key, mark);
  });
  const all = [...marks.values()];
  // Many marks are made small, so that the map shows between them.
  const size = clamp(Math.sqrt((map.width + map.height) / all.length), 1.5, 6);
  const level = !setup.array.z && axes[1] === "z";
  const [width, height] = [level ? Math.min(size, 3) : size, level ? 10 : size];
  for (const { at, away } of all) {
    const box = (more) => ({
      left: at[0] - width / 2 - more,
      top: at[1] - height / 2 - more,
      width: width + 2 * more,
      height: height + 2 * more,
    });
    if (size > 3) shade(pen, box(1), OUTLINE, 0.6);
    shade(pen, box(0), COLOUR, away > 1 || size === 1.5 ? 0.5 : 0.95);
  }
  // The label goes by the innermost element of a curve, where it covers no other.
  const inset = ({ at }) => (level ? 0 : Math.abs(at[1] - map.top - map.height / 2));
  const nearer = (a, b) => b.away < a.away - 1 || (b.away <= a.away && inset(b) < inset(a));
  const { at, off, away } = all.reduce((a, b) => (nearer(a, b) ? b : a));
  const sideways = Math.abs(off[0]) > Math.abs(off[1]);
  const side = (sideways ? ["to the left", "to the right"] : ["above", "below"])[
    Number(off[sideways ? 0 : 1] > 0)
  ];
  const distance = `${significant(away / perMetre / unit.size)} ${unit.name}`;
  const y = at[1] + (at[1] < map.top + map.height / 2 ? 15 : -15);
  label(away > 1 ? `array, ${distance} ${side}` : "array", at[0] + 6, y, COLOUR);
}
