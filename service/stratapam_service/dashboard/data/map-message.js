// The websocket's binary message: uint32 header length, JSON header, then one byte a pixel.

/** Returns the header's fields and `values`, a row-major Uint8Array. */
export function decodeMap(buffer) {
  const length = new DataView(buffer).getUint32(0, true);
  const header = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)));
  if (header.v !== 1) throw new Error(`map message of version ${header.v}: reload the page`);
  const [rows, columns] = header.shape;
  return { ...header, values: new Uint8Array(buffer, 4 + length, rows * columns) };
}

/** A pixel's level in dB relative to the map's peak. */
export const belowPeak = (map, value) => -map.range_db * (1 - value / 255);

/** The axis that a view such as "xz" slices or projects along. */
export const hiddenAxis = (view) => [..."xyz"].find((axis) => !view.includes(axis));
