// The tables of sources, bearings and regions. A column is [heading, function from an item to its
// text], and then the tag of an element that wraps the text, if it needs one.

import { fitsPoorly, isCloud, isEcho, hasLimit, isUnarmed } from "../data/readings.js";
import { $, fill, setText } from "../dom.js";
import { seriesColour } from "../theme.js";
import {
  MISSING,
  doseUnit,
  fixed,
  length,
  lengthUnit,
  scientific,
  sourceDecibels,
} from "../units.js";

/**
 * A table that is too wide turns each row into a block. It stays so until its columns or the
 * window change, or it would flip with the width of every number.
 */
function fit(table, columns) {
  const setting = JSON.stringify([innerWidth, columns.map(([heading]) => heading)]);
  if (table.dataset.setting !== setting) table.classList.remove("stacked");
  table.dataset.setting = setting;
  if (table.offsetWidth > table.parentElement.clientWidth + 1) table.classList.add("stacked");
}

function showTable(table, columns, items, decorate) {
  fill(table.tHead, "tr", [columns], (row) =>
    fill(
      row,
      "th",
      columns.map(([heading]) => heading),
    ),
  );
  fill(table.tBodies[0], "tr", items, (row, item) => {
    fill(row, "td", columns, (cell, [heading, text, tag]) => {
      if (tag) fill(cell, tag, [text(item)]);
      else setText(cell, text(item));
      cell.dataset.heading = heading;
    });
    decorate(row, item);
  });
  fit(table, columns);
}

export function showTables({ watch }) {
  if (!watch?.setup) return;
  const band = watch.shown?.map.band ?? watch.choice.band;
  const bands = watch.shown?.maps.map((map) => map.band) ?? [band];
  showSources(watch, watch.shown?.result, bands);
  showBearings(watch, watch.shown?.result, bands);
  showRegions(watch, watch.shown?.result.regions ?? [], bands);
}

/** Rounds a standard error up, so that it never reads as 0. */
function withError(value, sigma, unit) {
  if (sigma === null) return length(value, unit);
  const least = unit.size / 10 ** unit.decimals;
  return `${length(value, unit)} ± ${length(Math.ceil(sigma / least) * least, unit)}`;
}

function distanceToTruth(source, truth) {
  return Math.min(
    ...truth.map(({ x, y, z }) => Math.hypot(source.x - x, source.y - y, source.z - z)),
  );
}

const bandColumn = ({ bands }) => (bands.length > 1 ? [["Band", ({ band }) => band]] : []);

// A poor fit must not read as a good one, nor a dose with a gap in it as complete.
const roundedDown = (share) =>
  share === null ? MISSING : fixed(Math.floor(100 * share + 1e-9) / 100, 2);
const percent = (share) =>
  Number.isFinite(share) ? `${Math.floor(100 * share + 1e-9)} %` : MISSING;

/** Degrees get the decimals that lengths have, at 111 km to the degree. */
function geographicColumns({ origin, grid }, unit) {
  if (!origin) return [];
  const decimals = Math.min(Math.max(unit.decimals + 5 - Math.log10(unit.size), 4), 9);
  const metres = (key) => (source) => length(source[key], unit);
  return [
    grid.y && ["Latitude", ({ latitude }) => fixed(latitude, decimals)],
    grid.y && ["Longitude", ({ longitude }) => fixed(longitude, decimals)],
    origin.elevation !== null && [`Elevation (${unit.name})`, metres("elevation")],
    origin.depth !== null && [`Depth (${unit.name})`, metres("depth")],
  ].filter(Boolean);
}

function extentColumn({ grid }, unit) {
  const text = (source) =>
    [...(grid.y ? "xyz" : "xz")].map((axis) => length(source[`extent_${axis}`], unit)).join(" × ");
  return [`Extent (${unit.name})`, (source) => (isCloud(source) ? text(source) : "point")];
}

function showSources({ setup }, result, bands) {
  const unit = lengthUnit(setup.grid);
  const elsewhere = (source) => Number(!bands.includes(source.band));
  const sources = [...(result?.sources ?? [])].sort((a, b) => elsewhere(a) - elsewhere(b));
  const columns = [
    ["ID", (one) => `#${one.id}${one.edge ? " edge" : ""}${isEcho(one) ? " echo" : ""}`],
    ...bandColumn(setup),
    ...[...(setup.grid.y ? "xyz" : "xz")].map((axis) => [
      `${axis} (${unit.name})`,
      (source) => withError(source[axis], source[`sigma_${axis}`], unit),
    ]),
    ...(sources.some(isCloud) ? [extentColumn(setup, unit)] : []),
    ...geographicColumns(setup, unit),
    ["Level", ({ level_db }) => fixed(level_db, 1)],
    ["SNR", ({ snr_db }) => fixed(snr_db, 1)],
    ["Fit", (source) => `${fitsPoorly(source) ? "⚠ " : ""}${roundedDown(source.coherence)}`],
  ];
  if (result?.truth) {
    columns.push([
      `Off true (${unit.name})`,
      (source) => length(distanceToTruth(source, result.truth), unit),
    ]);
  }
  showTable($("sources"), columns, sources, (row, source) => {
    const doubts = [
      source.edge && "On the edge of the map: the source may lie outside it.",
      isEcho(source) && `Likely an echo of #${source.echo_of}: a later copy of its sound.`,
      fitsPoorly(source) && "The wavefront fits poorly: check the sound speed and the array.",
    ].filter(Boolean);
    row.className = elsewhere(source) ? "other" : doubts.length ? "doubtful" : "";
    row.title = doubts.join(" ");
  });
  const caveat = setup.uncertainty ? "" : "; error bars leave the sound speed out";
  setText($("sources-note"), `levels in ${sourceDecibels(setup)}${caveat}`);
  // The list may be too short to show them all at once.
  setText($("sources-title"), sources.length > 1 ? `${sources.length} sources` : "Sources");
  setText($("no-sources"), !result || sources.length ? "" : "No source found.");
}

/** A map of directions has only these. Beside a grid they are listed while there are any. */
function showBearings({ setup }, result, bands) {
  const [bearings, only] = [result?.bearings ?? [], Boolean(setup.trace_speed)];
  const column = (heading, key, decimals) => [
    heading,
    (bearing) => withError(bearing[key], bearing[`sigma_${key}`], { size: 1, decimals }),
  ];
  const [traceHeading, trace] = column("Trace (m/s)", "trace_speed", 0);
  const columns = [
    [only ? "ID" : "Far", ({ id }) => `#${id}`],
    ...bandColumn(setup),
    column("Azimuth (°)", "azimuth_deg", 1),
    column("Polar (°)", "polar_deg", 1),
    // It grows without bound toward broadside, where it is null.
    [traceHeading, (one) => ((one.trace_speed ?? Infinity) > 1e6 ? "> 10⁶" : trace(one))],
    [only ? "Level" : "Level at array", ({ level_db }) => fixed(level_db, 1)],
    ["SNR", ({ snr_db }) => fixed(snr_db, 1)],
  ];
  $("sources").hidden = $("regions-card").hidden = $("draw-region").hidden = only;
  $("bearings").hidden = !only && !bearings.length;
  showTable($("bearings"), columns, bearings, (row, { band }) => {
    row.className = bands.includes(band) ? "" : "other";
  });
  if (!only) return;
  setText($("sources-title"), bearings.length > 1 ? `${bearings.length} bearings` : "Bearings");
  setText($("no-sources"), !result || bearings.length ? "" : "No bearing found.");
}

/**
 * A row for each region, even before it has a reading. One that watches every band is listed in
 * the bands on the screen, and in any other that flags it.
 */
function regionRows(regions, readings, bands) {
  return regions.flatMap((region) => {
    const own = readings.filter(
      ({ name, band, flag }) =>
        name === region.name && (flag || region.band || bands.includes(band)),
    );
    const blank = { ...region, band: region.band ?? bands[0], relative_db: null };
    return (own.length ? own : [blank]).map((reading) => ({ ...reading, region }));
  });
}

function thresholdText({ threshold_db, region }) {
  if (!hasLimit(region)) return "no limit";
  if (!isUnarmed(region)) return fixed(threshold_db, 1);
  return threshold_db === null ? "not armed" : `${fixed(threshold_db, 1)}, not armed`;
}

export const regionColour = (setup, name) =>
  seriesColour(
    Math.max(
      setup.regions.findIndex((region) => region.name === name),
      0,
    ),
  );

function showRegions({ setup, status: { regions } }, readings, bands) {
  const none = !regions.length;
  $("regions").parentElement.hidden = $("baseline").hidden = none;
  setText($("regions-note"), none ? "none yet" : "");
  const columns = [
    ["Name", ({ name }) => name, "button"],
    ...bandColumn(setup),
    ["Level", ({ level_db, flag }) => `${flag ? "⚠ " : ""}${fixed(level_db, 1)}`],
    ["Threshold", thresholdText],
    readings.some(({ relative_db }) => relative_db !== null) && [
      "Over base",
      ({ relative_db: over }) =>
        over === null ? MISSING : `${over > 0 ? "+" : ""}${fixed(over, 1)}`,
    ],
    [`Dose (${doseUnit(setup)})`, ({ dose }) => scientific(dose)],
    regions.some(({ dose_limit }) => dose_limit) && [
      "Of limit",
      ({ dose, dose_limit }) => percent(dose / dose_limit),
    ],
    ["Covers", ({ coverage }) => percent(coverage)],
  ].filter(Boolean);
  showTable(
    $("regions"),
    columns,
    regionRows(regions, readings, bands),
    (row, { flag, region }) => {
      row.className = flag ? "flagged" : isUnarmed(region) ? "doubtful" : "";
      row.title = isUnarmed(region) ? `Not armed: ${region.unarmed_reason}` : "";
      row.querySelector("button").title = "Change this region and its limits";
      row.style.setProperty("--swatch", regionColour(setup, region.name));
    },
  );
}
