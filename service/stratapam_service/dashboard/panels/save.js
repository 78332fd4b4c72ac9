// Saves what is on the screen: the figure as PNG, the sources or bearings as CSV.

import { write } from "../chart.js";
import { $ } from "../dom.js";
import { ink } from "../theme.js";

const WINDOW = ["time", "window", "seq", "sample", "profile"];
// The order of version 1's columns. Any other field that the service sends follows them.
const SOURCE = [
  "id",
  "band",
  "x",
  "y",
  "z",
  "sigma_x",
  "sigma_y",
  "sigma_z",
  "rho_xz",
  "level_db",
  "snr_db",
  "edge",
];
const BEARING = ["id", "band", "azimuth_deg", "polar_deg", "trace_speed"];
const CAPTION = 30; // pixels

function download(blob, { name, shown }, extension) {
  const link = document.createElement("a");
  link.download = `${name}-${shown.result.window}.${extension}`.replace(/[^\p{L}\p{N}.-]+/gu, "_");
  link.href = URL.createObjectURL(blob);
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

/** A spreadsheet would run text that starts like a formula. Numbers keep their minus sign. */
function cell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = /^\s*[=+\-@]/.test(value) ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function saveSources(watch) {
  const { result } = watch.shown;
  const { degraded, calibration } = result;
  const caveats = { level_unit: watch.setup.level_unit, degraded, calibration };
  const [found, first] = watch.setup.trace_speed
    ? [result.bearings, BEARING]
    : [result.sources, SOURCE];
  const keys = [...new Set([...first, ...found.flatMap(Object.keys)])];
  const rows = (found.length ? found : [{}]).map((source) => [
    ...WINDOW.map((key) => cell(result[key])),
    ...keys.map((key) => cell(source[key])),
    ...Object.values(caveats).map(cell),
  ]);
  const text = [[...WINDOW, ...keys, ...Object.keys(caveats)], ...rows]
    .map((row) => `${row.join(",")}\r\n`)
    .join("");
  download(new Blob([text], { type: "text/csv" }), watch, "csv");
}

function savePicture({ name, shown }) {
  const figure = $("map");
  const canvas = document.createElement("canvas");
  const caption = Math.round(CAPTION * devicePixelRatio);
  Object.assign(canvas, { width: figure.width, height: figure.height + caption });
  const pen = canvas.getContext("2d");
  Object.assign(pen, { fillStyle: ink.card }).fillRect(0, 0, canvas.width, canvas.height);
  pen.drawImage(figure, 0, caption);
  pen.scale(devicePixelRatio, devicePixelRatio);
  const { map, maps, result } = shown;
  const parts = [
    name,
    maps.length === 1 && map.band,
    map.cumulative && "cumulative",
    maps.length === 1 && map.beamformer === "capon" && "Capon",
    result.time,
    `profile ${result.profile}`,
    result.calibration && `calibration ${result.calibration}`,
    result.degraded && "degraded",
  ];
  write(pen, parts.filter(Boolean).join("  ·  "), figure.clientWidth / 2, 18, {
    colour: ink.text,
    size: 12,
    weight: 600,
    most: figure.clientWidth - 8,
  });
  canvas.toBlob((blob) => download(blob, { name, shown }, "png"));
}

export function startSaving(app) {
  $("save-sources").addEventListener("click", () => app.watch?.shown && saveSources(app.watch));
  $("save-picture").addEventListener("click", () => app.watch?.shown && savePicture(app.watch));
}
