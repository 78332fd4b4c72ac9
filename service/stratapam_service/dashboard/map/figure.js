// The main picture: profile, maps, overlays and colour bars on one canvas, so it can be saved whole.

import { begin, bottomAxis, fitted, leftAxis, line, shade, textWidth } from "../chart.js";
import { ticks, within, write } from "../chart.js";
import { isCloud } from "../data/readings.js";
import { $ } from "../dom.js";
import { ink } from "../theme.js";
import { clock, fixed, length } from "../units.js";
import { DIRECTION_OVERLAYS } from "./bearings.js";
import { automaticTop, drawColourBar } from "./colour-scale.js";
import { flowText, flowVaries } from "./flow.js";
import { drawHeat } from "./heat.js";
import { labeller } from "./labels.js";
import { layOut, naturalHeight } from "./layout.js";
import { OVERLAYS, drawCursor, drawKey } from "./overlays.js";
import { constantSpeed, drawProfile, zTitle } from "./profile.js";

const UNMAPPED = "#141828";
const TALLEST = { one: 520, several: 620 }; // pixels, where the page scrolls

/** Draws the figure, and returns the layout of each map in it. */
export function drawFigure(watch, display) {
  const { pen, width, height } = begin($("map"));
  if (!watch?.setup) return [];
  const { setup, shown, choice, profile } = watch;
  // Until a newly chosen map arrives, everything goes on describing the one on the screen.
  const bands = shown?.maps.map(({ band }) => band) ?? [choice.band];
  const varies = Boolean(profile) && (constantSpeed(profile) === null || flowVaries(profile));
  const withProfile = bands.length === 1 && varies && !setup.trace_speed;
  const view = shown?.map.view ?? choice.view;
  const wishes = { setup, view, zoom: display.zoom, bands, withProfile };
  const natural = naturalHeight(wishes, width, bands.length > 1 ? TALLEST.several : TALLEST.one);
  $("map-card").style.setProperty("--figure-height", `${natural}px`);
  const layouts = layOut(wishes, width, height);
  layouts.forEach((layout, n) => drawPane(pen, layout, watch, shown?.maps[n], display));
  if (shown && layouts.length > 1) for (const layout of layouts) drawName(pen, layout, shown);
  if (shown) drawHeading(pen, layouts, watch, width);
  return layouts;
}

function drawPane(pen, layout, { setup, status, shown, profile, choice }, map, display) {
  const { rangeDb, lockedDb, cursor, sketch } = display;
  const topDb = lockedDb ?? (map ? automaticTop(map, shown.result) : null);
  const cumulative = (map ?? choice).cumulative;
  if (layout.profile) drawProfile(pen, layout, setup, profile);
  drawAxes(pen, layout, setup);
  drawColourBar(pen, layout.bar, setup, { cumulative, topDb, rangeDb });
  shade(pen, layout.map, UNMAPPED);
  within(pen, layout.map, () => {
    if (map) drawHeat(pen, layout, map, { topDb, rangeDb });
    const scene = {
      setup,
      profile,
      regions: status.regions,
      sketch,
      label: labeller(pen, layout.map),
      at: map?.at ?? null,
      result: shown?.result ?? { sources: [], regions: [] },
      recent: shown?.recent ?? [],
    };
    for (const draw of setup.trace_speed ? DIRECTION_OVERLAYS : OVERLAYS) draw(pen, layout, scene);
  });
  if (cursor) drawCursor(pen, layout, cursor);
  if (layout.profile && layout.hidden === "z" && map && map.at !== null) {
    const { left, width } = layout.profile;
    const ends = [left, left + width].map((x) => [x, layout.z(map.at)]);
    line(pen, ends, { colour: ink.text, dash: [4, 3] });
  }
}

function drawAxes(pen, { map, profile, u, v, unit, axes, view, alone }, setup) {
  const ownAxis = view === "xy" || !(profile || setup.trace_speed);
  const kind = setup.trace_speed ? "slowness toward " : "";
  bottomAxis(pen, map, u, ticks(u, Math.min(44, map.width / 4.5), unit.size), { grid: false });
  if (ownAxis) leftAxis(pen, map, v, ticks(v, alone ? 40 : 24, unit.size), { grid: false });
  if (!alone) return;
  const [x, y] = [map.left + map.width / 2, map.top + map.height / 2];
  write(pen, `${kind}${axes[0]} (${unit.name})`, x, map.top + map.height + 29, { size: 12 });
  const title = view === "xy" ? `${kind}y (${unit.name})` : zTitle(setup, unit, map.height);
  if (ownAxis) write(pen, title, map.left - 43, y, { turn: -1, size: 12 });
}

function drawName(pen, { band, map }, shown) {
  const colour = band === shown.map.band ? ink.accent : ink.text;
  const name = fitted(pen, band, map.width + 24, 600);
  write(pen, name, map.left + map.width / 2, map.top - 10, { colour, weight: 600 });
}

function drawHeading(pen, layouts, { shown: { map, result }, profile, setup }, width) {
  const [{ unit, hidden, headingY: y, ...first }] = layouts;
  const parts = [`Window ${result.window}`, clock(Date.parse(result.time))];
  if (map.at !== null) parts.push(`${hidden} = ${length(map.at, unit)} ${unit.name}`);
  if (!first.alone) parts.push(`${first.axes.join(", ")} in ${unit.name}`);
  if (first.alone && map.beamformer === "capon") parts.push("Capon");
  const speed = profile ? constantSpeed(profile) : null;
  // The profile's speed is not the one that a calibration maps with.
  if (result.calibration) parts.push("with calibration");
  else if (speed !== null) parts.push(`${fixed(speed, speed % 1 ? 1 : 0)} m/s`);
  if (profile?.flow) parts.push(flowText(profile));
  const text = parts.join("  ·  ");
  const needed = textWidth(pen, text.replace(/\d/g, "0"));
  const left = Math.max(Math.min((first.profile ?? first.map).left, width - needed), 0);
  write(pen, text, left, y, { align: "left", most: width });
  const right = Math.max(...layouts.map((each) => each.map.left + each.map.width));
  const cloud = result.sources.some((source) => source.band === map.band && isCloud(source));
  drawKey(pen, right, y, left + needed, result.truth && !setup.trace_speed, cloud);
}
