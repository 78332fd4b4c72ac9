// The colours of the map, which are those of the API's map.png.

/** A helix in CIELAB: lightness rises evenly, so equal steps in dB look equal. */
function colourAt(t) {
  const chroma = 14 + 42 * Math.sin(Math.PI * 0.9 * t ** 1.15);
  const hue = ((285 + 180 * t ** 1.15) * Math.PI) / 180;
  const fy = (3 + 94 * t + 16) / 116;
  const expand = (f) => (f > 6 / 29 ? f ** 3 : 3 * (6 / 29) ** 2 * (f - 4 / 29));
  const x = 0.9505 * expand(fy + (chroma * Math.cos(hue)) / 500);
  const y = expand(fy);
  const z = 1.089 * expand(fy - (chroma * Math.sin(hue)) / 200);
  return [
    3.2406 * x - 1.5372 * y - 0.4986 * z,
    -0.9689 * x + 1.8758 * y + 0.0415 * z,
    0.0557 * x - 0.204 * y + 1.057 * z,
  ].map(toByte);
}

function toByte(linear) {
  const value = Math.min(Math.max(linear, 0), 1);
  return Math.round(255 * (value > 0.0031308 ? 1.055 * value ** (1 / 2.4) - 0.055 : 12.92 * value));
}

/** 256 colours as [red, green, blue], from quiet to loud. */
export const PALETTE = Array.from({ length: 256 }, (_, n) => colourAt(n / 255));

/** The same as the pixels of an ImageData. */
export const COLOURS = new Uint32Array(
  Uint8Array.from(PALETTE.flatMap((rgb) => [...rgb, 255])).buffer,
);
