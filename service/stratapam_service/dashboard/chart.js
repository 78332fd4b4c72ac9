// What every plot needs: a sharp canvas, scales, axes and lines. A box is {left, top, width, height}.

import { ink } from "./theme.js";
import { decimalsFor, fixed } from "./units.js";

/** Clears the canvas, and returns a context that draws in CSS pixels. */
export function begin(canvas) {
  // Whole pixels: a canvas stretched by a fraction of one is blurred.
  const { clientWidth: width, clientHeight: height } = canvas.parentElement;
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) {
    Object.assign(canvas, { width: across, height: down });
  }
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  return { pen, width, height };
}

/** A function from values to pixels, with its inverse. */
export function scale([first, last], [from, to]) {
  const slope = (to - from) / (last - first);
  return Object.assign((value) => from + (value - first) * slope, {
    invert: (pixel) => first + (pixel - from) / slope,
    low: Math.min(first, last),
    high: Math.max(first, last),
    pixels: Math.abs(to - from),
  });
}

export const rightwards = (span, box) => scale(span, [box.left, box.left + box.width]);
export const downwards = (span, box) => scale(span, [box.top, box.top + box.height]);
export const upwards = (span, box) => scale(span, [box.top + box.height, box.top]);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** The range of the finite values with a margin, and at least `least` wide. */
export function extent(values, least, margin = 0.08) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) return null;
  const half = Math.max((high - low) * (0.5 + margin), least / 2);
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

/** Round values at least `gap` pixels apart, as {value, label}, with labels in units of `size`. */
export function ticks(axis, gap, size = 1) {
  const rough = ((axis.high - axis.low) / size) * Math.min(gap / axis.pixels, 0.6);
  if (!(rough > 0 && rough < Infinity)) return [];
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const first = Math.ceil(axis.low / size / step - 1e-6);
  const last = Math.floor(axis.high / size / step + 1e-6);
  return Array.from({ length: last - first + 1 }, (_, n) => ({
    value: (first + n) * step * size,
    label: fixed((first + n) * step, decimalsFor(step, 1)),
  }));
}

export function write(pen, text, x, y, options = {}) {
  const { align = "center", colour = ink.muted, size = 11, weight = 400, turn = 0 } = options;
  const { halo, most } = options;
  pen.save();
  pen.translate(x, y);
  pen.rotate((turn * Math.PI) / 2);
  pen.font = `${weight} ${size}px ${ink.font}`;
  Object.assign(pen, { textAlign: align, textBaseline: "middle", fillStyle: colour });
  if (halo) {
    Object.assign(pen, { strokeStyle: halo, lineWidth: 3, lineJoin: "round" });
    pen.strokeText(text, 0, 0);
  }
  pen.fillText(text, 0, 0, most);
  pen.restore();
}

export function textWidth(pen, text, weight = 400) {
  pen.font = `${weight} 11px ${ink.font}`;
  return pen.measureText(text).width;
}

/** The text, cut short with an ellipsis if it is wider than `width`. */
export function fitted(pen, text, width, weight = 400) {
  const letters = [...text];
  if (textWidth(pen, text, weight) <= width) return text;
  while (letters.length > 1 && textWidth(pen, `${letters.join("")}…`, weight) > width)
    letters.pop();
  return `${letters.join("")}…`;
}

/** Strokes whatever `trace` adds to a new path. */
export function stroke(pen, { colour, width = 1, dash = [], alpha = 1, halo }, trace) {
  pen.save();
  Object.assign(pen, { globalAlpha: alpha, lineJoin: "round" });
  pen.setLineDash(dash);
  pen.beginPath();
  trace();
  if (halo) Object.assign(pen, { strokeStyle: halo, lineWidth: width + 2 }).stroke();
  Object.assign(pen, { strokeStyle: colour, lineWidth: width }).stroke();
  pen.restore();
}

export function line(pen, points, style) {
  stroke(pen, style, () => points.forEach(([x, y]) => pen.lineTo(x, y)));
}

export function shade(pen, box, colour, alpha = 1) {
  pen.save();
  Object.assign(pen, { fillStyle: colour, globalAlpha: alpha });
  pen.fillRect(box.left, box.top, box.width, box.height);
  pen.restore();
}

export function within(pen, box, draw) {
  pen.save();
  pen.beginPath();
  pen.rect(box.left, box.top, box.width, box.height);
  pen.clip();
  draw();
  pen.restore();
}

const crisp = (pixel) => Math.floor(pixel) + 0.5;

export function bottomAxis(pen, box, axis, marks, { grid = true } = {}) {
  const bottom = box.top + box.height;
  let taken = [Infinity, -Infinity];
  for (const { value, label } of marks) {
    const x = crisp(axis(value));
    if (grid)
      line(
        pen,
        [
          [x, box.top],
          [x, bottom],
        ],
        { colour: ink.grid },
      );
    line(
      pen,
      [
        [x, bottom],
        [x, bottom + 4],
      ],
      { colour: ink.muted, alpha: 0.6 },
    );
    const half = textWidth(pen, label) / 2;
    const middle = clamp(x, half, pen.canvas.clientWidth - half);
    if (middle + half + 3 > taken[0] && middle - half - 3 < taken[1]) continue;
    taken = [middle - half, middle + half];
    write(pen, label, middle, bottom + 12);
  }
}

export function leftAxis(pen, box, axis, marks, { grid = true } = {}) {
  for (const { value, label } of marks) {
    const y = crisp(axis(value));
    const across = grid ? box.left + box.width : box.left;
    line(
      pen,
      [
        [box.left - 4, y],
        [across, y],
      ],
      { colour: grid ? ink.grid : ink.muted },
    );
    write(pen, label, box.left - 7, Math.max(y, 6), { align: "right" });
  }
}

export function outline(pen, { left, top, width, height }) {
  stroke(pen, { colour: ink.line }, () => pen.rect(crisp(left), crisp(top), width, height));
}

export function placeholder(pen, box, text) {
  outline(pen, box);
  write(pen, text, box.left + box.width / 2, box.top + box.height / 2, { size: 12 });
}
