// The map's pixels.

import { clamp } from "../chart.js";
import { belowPeak } from "../data/map-message.js";
import { COLOURS } from "./palette.js";

const scratch = document.createElement("canvas");

function paint(map, { topDb, rangeDb }) {
  const table = COLOURS.map((_, value) => {
    // 0 stands for anything at or below the message's floor.
    const share = value && 1 + (map.peak_db + belowPeak(map, value) - topDb) / rangeDb;
    return COLOURS[Math.round(255 * clamp(share, 0, 1))];
  });
  const [height, width] = map.shape;
  const image = new ImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  for (let n = 0; n < pixels.length; n++) pixels[n] = table[map.values[n]];
  if (scratch.width !== width || scratch.height !== height)
    Object.assign(scratch, { width, height });
  scratch.getContext("2d").putImageData(image, 0, 0);
}

/** The outer edges of the cells on an axis; `first` and `last` are their centres. */
function edges({ first, last }, cells, axis) {
  if (cells === 1) return [axis(axis.low), axis(axis.high)];
  const half = (last - first) / (cells - 1) / 2;
  return [axis(first - half), axis(last + half)];
}

export function drawHeat(pen, layout, map, colours) {
  paint(map, colours);
  const [left, right] = edges(map.columns, map.shape[1], layout.u);
  const [first, last] = edges(map.rows, map.shape[0], layout.v);
  pen.save();
  pen.transform(right - left, 0, 0, last - first, left, first);
  pen.drawImage(scratch, 0, 0, 1, 1);
  pen.restore();
}

/** The byte of the cell that holds a point [across, along], or null outside the map. */
export function valueAt(map, point) {
  const [column, row] = [map.columns, map.rows].map(({ first, last }, n) => {
    const cells = map.shape[1 - n];
    const index = cells === 1 ? 0 : Math.round(((point[n] - first) / (last - first)) * (cells - 1));
    return index >= 0 && index < cells ? index : null;
  });
  return row === null || column === null ? null : map.values[row * map.shape[1] + column];
}
