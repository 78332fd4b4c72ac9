// The map's pixels and their colour bar.

import { clamp, line, outline, shade, ticks, upwards, write } from "../chart.js";
import { belowPeak } from "../data/map-message.js";
import { ink } from "../theme.js";
import { PALETTE } from "./palette.js";

const COLOURS = new Uint32Array(Uint8Array.from(PALETTE.flatMap((rgb) => [...rgb, 255])).buffer);
const scratch = document.createElement("canvas");

/** Decibels to add to a level below the peak, to get one below the top of the colour scale. */
export const offset = (map, lockedDb) => (lockedDb === null ? 0 : map.peak_db - lockedDb);

function paint(map, rangeDb, lockedDb) {
  const table = COLOURS.map((_, value) => {
    // 0 stands for anything at or below the message's floor.
    const share = value && 1 + (belowPeak(map, value) + offset(map, lockedDb)) / rangeDb;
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

export function drawHeat(pen, layout, map, { rangeDb, lockedDb }) {
  paint(map, rangeDb, lockedDb);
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

export function drawColourBar(pen, box, { rangeDb, lockedDb }) {
  const gradient = pen.createLinearGradient(0, box.top + box.height, 0, box.top);
  for (let n = 0; n < 256; n += 5) gradient.addColorStop(n / 255, `rgb(${PALETTE[n]})`);
  shade(pen, box, gradient);
  outline(pen, box);
  const axis = upwards([-rangeDb, 0], box);
  const right = box.left + box.width;
  for (const { value, label } of ticks(axis, 36)) {
    const y = Math.floor(axis(value)) + 0.5;
    line(
      pen,
      [
        [right, y],
        [right + 4, y],
      ],
      { colour: ink.muted },
    );
    write(pen, label, right + 7, y, { align: "left" });
  }
  const title = lockedDb === null ? "dB re peak" : "dB re locked peak";
  write(pen, title, right + 42, box.top + box.height / 2, { turn: -1, size: 12 });
}
