// Numbers for people. The API is SI throughout; a unit is {name, size} with its size in SI.

export const MISSING = "–";

const PREFIXES = ["f", "p", "n", "µ", "m", "", "k", "M", "G", "T", "P"];

export function fixed(value, decimals) {
  if (!Number.isFinite(value)) return MISSING;
  const text = Math.abs(value).toFixed(decimals);
  return value < 0 && Number(text) !== 0 ? `−${text}` : text;
}

/** Decimals that show `digits` significant digits of `value`. */
export function decimalsFor(value, digits) {
  const wanted = digits - 1 - Math.floor(Math.log10(Math.abs(value) || 1) + 1e-9);
  return Math.min(Math.max(wanted, 0), 9);
}

export const significant = (value, digits = 3) =>
  fixed(value, decimalsFor(Number(value.toPrecision(digits)), digits));

export function prefixedUnit(value, name) {
  const power = Math.min(Math.max(Math.floor(Math.log10(Math.abs(value) || 1) / 3), -5), 5);
  return { name: PREFIXES[power + 5] + name, size: 1000 ** power };
}

export function quantity(value, name, digits = 3) {
  if (!Number.isFinite(value)) return MISSING;
  const unit = prefixedUnit(value, name);
  return `${Number((value / unit.size).toPrecision(digits))} ${unit.name}`;
}

/** The unit of a grid's lengths, with the decimals that resolve 1/2000 of it or better. */
export function lengthUnit(grid) {
  const spans = [grid.x, grid.y, grid.z].filter(Boolean);
  const reach = Math.max(...spans.flat().map(Math.abs));
  const [name, size] = reach < 1 ? ["mm", 1e-3] : reach < 3000 ? ["m", 1] : ["km", 1e3];
  const extent = Math.max(...spans.map(([first, last]) => Math.abs(last - first))) || reach;
  return { name, size, decimals: decimalsFor(extent / size / 2, 4) };
}

/** The unit of the map's axes, which are slownesses if it is one of directions. */
export const mapUnit = ({ grid, trace_speed }) =>
  trace_speed ? { name: "s/km", size: 1e-3, decimals: 3 } : lengthUnit(grid);

export const length = (metres, unit) => fixed(metres / unit.size, unit.decimals);

/** A dose as a power of ten, since a prefix on Pa² would be squared too. */
export function powerOfTen(exponent) {
  const raised = [...String(exponent)].map((sign) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[sign] ?? "⁻").join("");
  return `10${raised}`;
}

export function scientific(value) {
  if (!Number.isFinite(value)) return MISSING;
  if (value === 0) return "0";
  if (value >= 0.01 && value < 1e4) return significant(value);
  const [mantissa, exponent] = value.toExponential(2).split("e");
  return `${mantissa} × ${powerOfTen(Number(exponent))}`;
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

export const count = (value) => value.toLocaleString("en").replaceAll(",", "\u202f");
export const clock = (milliseconds) => new Date(milliseconds).toTimeString().slice(0, 8);

/** The unit of levels, or with `summed` that of their sum over time. */
export function decibels(setup, summed = false) {
  const { level_unit: unit, calibrated } = setup;
  return summed && calibrated ? unit.replace(/re (.*)/, "re ($1)² s") : unit;
}

/** What to take from a level in dB re 1 Pa, to get one in the stream's unit. */
export const referenceDb = (setup) => 20 * Math.log10(setup.reference_pressure);

export function sourceDecibels(setup) {
  const where = setup.trace_speed ? " at the array" : " at 1 m";
  return `${decibels(setup)}${setup.calibrated ? where : ""}`;
}

// Without a calibration the service takes a count for a pascal, and no label may claim one.
export const pressure = (value, { calibrated }) =>
  calibrated ? quantity(value, "Pa", 2) : `${scientific(value)}, relative`;
export const doseUnit = ({ calibrated }) => (calibrated ? "Pa² s" : "relative");
