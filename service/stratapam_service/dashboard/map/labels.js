// Text on a map, kept inside it and clear of the text that is already there.

import { clamp, fitted, textWidth, write } from "../chart.js";

// The map is dark in both themes.
export const HALO = "rgb(6 6 22 / 85%)";
const [LINE, EDGE, WEIGHT] = [13, 2, 600];
const SHIFTS = [0, 1, -1, 2, -2, 3, -3]; // lines

/**
 * Returns `label(text, x, y, colour, align)` for one map. It moves a label by up to three lines to
 * find room, and leaves it out if there is none.
 */
export function labeller(pen, map) {
  const taken = [];
  return (whole, x, y, colour, align = "left") => {
    const text = fitted(pen, whole, map.width - 2 * EDGE, WEIGHT);
    const width = textWidth(pen, text, WEIGHT);
    const wished = align === "left" ? x : x - width;
    const left = clamp(wished, map.left + EDGE, map.left + map.width - width - EDGE);
    const isFree = (row) =>
      !taken.some(
        (other) =>
          Math.abs(other.row - row) < LINE &&
          left < other.right + 4 &&
          other.left < left + width + 4,
      );
    const row = SHIFTS.map((lines) =>
      clamp(y + lines * LINE, map.top + LINE / 2, map.top + map.height - LINE / 2),
    ).find(isFree);
    if (row === undefined) return;
    taken.push({ left, right: left + width, row });
    write(pen, text, left, row, { align: "left", weight: WEIGHT, halo: HALO, colour });
  };
}
