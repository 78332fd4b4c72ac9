// The tables of sources and of regions. A column is [heading, function from an item to its text].

import { $, fill, setText } from "../dom.js";
import { seriesColour } from "../theme.js";
import { MISSING, decibels, fixed, length, lengthUnit, scientific } from "../units.js";

function showTable(table, columns, items, decorate) {
  fill(table.tHead, "tr", [columns], (row) =>
    fill(
      row,
      "th",
      columns.map(([heading]) => heading),
    ),
  );
  fill(table.tBodies[0], "tr", items, (row, item) => {
    fill(
      row,
      "td",
      columns.map(([, text]) => text(item)),
    );
    decorate(row, item);
  });
}

export function showTables(watch) {
  if (!watch?.setup) return;
  const band = watch.shown?.map.band ?? watch.choice.band;
  showSources(watch.setup, watch.shown?.result, band);
  showRegions(watch.setup, watch.shown?.result.regions ?? [], band);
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

function showSources(setup, result, band) {
  const unit = lengthUnit(setup.grid);
  const elsewhere = (source) => Number(source.band !== band);
  const sources = [...(result?.sources ?? [])].sort((a, b) => elsewhere(a) - elsewhere(b));
  const columns = [
    ["ID", ({ id, edge }) => `#${id}${edge ? " edge" : ""}`],
    ...bandColumn(setup),
    ...[...(setup.grid.y ? "xyz" : "xz")].map((axis) => [
      `${axis} (${unit.name})`,
      (source) => withError(source[axis], source[`sigma_${axis}`], unit),
    ]),
    ["Level", ({ level_db }) => fixed(level_db, 1)],
    ["SNR", ({ snr_db }) => fixed(snr_db, 1)],
  ];
  if (result?.truth) {
    columns.push([
      `Off true (${unit.name})`,
      (source) => length(distanceToTruth(source, result.truth), unit),
    ]);
  }
  showTable($("sources"), columns, sources, (row, source) => {
    row.className = elsewhere(source) ? "other" : source.edge ? "doubtful" : "";
    row.title = source.edge ? "On the edge of the map: the source may lie outside it" : "";
  });
  setText($("sources-note"), `levels in ${decibels(setup)} at 1 m`);
  setText($("no-sources"), !result || sources.length ? "" : "No source found.");
}

/** A region that watches every band is shown in the chosen one, unless another flags it. */
function isListed(setup, band, reading) {
  const { band: own } = setup.regions.find(({ name }) => name === reading.name) ?? {};
  return Boolean(own) || reading.band === band;
}

export const regionColour = (setup, name) =>
  seriesColour(
    Math.max(
      setup.regions.findIndex((region) => region.name === name),
      0,
    ),
  );

function showRegions(setup, readings, band) {
  const columns = [
    ["Name", ({ name }) => name],
    ...bandColumn(setup),
    ["Level", ({ level_db, flag }) => `${flag ? "⚠ " : ""}${fixed(level_db, 1)}`],
    ["Threshold", ({ threshold_db }) => fixed(threshold_db, 1)],
    [
      "Over base",
      ({ relative_db: over }) =>
        over === null ? MISSING : `${over > 0 ? "+" : ""}${fixed(over, 1)}`,
    ],
    ["Dose (Pa² s)", ({ dose }) => scientific(dose)],
    // Rounded down: a dose with any gap in it must not read as complete.
    ["Covers", ({ coverage }) => `${Math.floor(100 * coverage + 1e-9)} %`],
  ];
  const listed = readings.filter((reading) => reading.flag || isListed(setup, band, reading));
  showTable($("regions"), columns, listed, (row, { name, flag }) => {
    row.className = flag ? "flagged" : "";
    row.style.setProperty("--swatch", regionColour(setup, name));
  });
  const none = !setup.regions.length;
  $("regions").parentElement.hidden = $("baseline").hidden = none;
  setText($("regions-note"), none ? "none in this stream's config" : "");
}
