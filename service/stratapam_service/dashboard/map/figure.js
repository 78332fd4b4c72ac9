// The main picture: profile, map, overlays and colour bar on one canvas, so it can be saved whole.

import {
  begin,
  bottomAxis,
  leftAxis,
  line,
  shade,
  textWidth,
  ticks,
  within,
  write,
} from "../chart.js";
import { $ } from "../dom.js";
import { ink } from "../theme.js";
import { clock, length } from "../units.js";
import { drawColourBar, drawHeat } from "./heat.js";
import { layOut } from "./layout.js";
import * as overlays from "./overlays.js";
import { drawProfile } from "./profile.js";

const UNMAPPED = "#141828";

/** Draws the figure, and returns its layout, or null if there is no stream to draw yet. */
export function drawFigure(watch, display) {
  const { pen, width, height } = begin($("map"));
  if (!watch?.setup) return null;
  const { setup, shown, choice } = watch;
  // Until a newly chosen map arrives, everything goes on describing the one on the screen.
  const layout = layOut(setup, shown?.map.view ?? choice.view, display.zoom, width, height);
  drawProfile(pen, layout, setup, watch.profile);
  drawAxes(pen, layout);
  drawColourBar(pen, layout.bar, display);
  shade(pen, layout.map, UNMAPPED);
  within(pen, layout.map, () => {
    if (shown) drawHeat(pen, layout, shown.map, display);
    overlays.drawArray(pen, layout, setup);
    overlays.drawRegions(pen, layout, setup, shown?.result.regions ?? [], shown?.map.at ?? null);
    if (shown) drawFindings(pen, layout, shown);
  });
  if (shown) drawHeading(pen, layout, shown);
  if (display.cursor) overlays.drawCursor(pen, layout, display.cursor);
  return layout;
}

function drawAxes(pen, { map, u, v, unit, axes, view }) {
  bottomAxis(pen, map, u, ticks(u, 44, unit.size), { grid: false });
  write(pen, `${axes[0]} (${unit.name})`, map.left + map.width / 2, map.top + map.height + 29, {
    size: 12,
  });
  if (view !== "xy") return;
  leftAxis(pen, map, v, ticks(v, 40, unit.size), { grid: false });
  write(pen, `y (${unit.name})`, map.left - 40, map.top + map.height / 2, { turn: -1, size: 12 });
}

function drawFindings(pen, layout, { map, result, recent }) {
  overlays.drawTrails(pen, layout, recent, map.band);
  overlays.drawTruth(pen, layout, result.truth ?? []);
  overlays.drawSources(
    pen,
    layout,
    result.sources.filter(({ band }) => band === map.band),
  );
}

function drawHeading(pen, layout, { map, result }) {
  const { profile, unit, hidden, z } = layout;
  const parts = [`Window ${result.window}`, clock(Date.parse(result.time))];
  if (map.at !== null) parts.push(`${hidden} = ${length(map.at, unit)} ${unit.name}`);
  const [text, y] = [parts.join("  ·  "), profile.top - 15];
  write(pen, text, profile.left, y, { align: "left" });
  const limit = profile.left + textWidth(pen, text.replace(/\d/g, "0"));
  overlays.drawKey(pen, layout.map.left + layout.map.width, y, limit, Boolean(result.truth));
  if (map.at !== null && hidden === "z") {
    const ends = [profile.left, profile.left + profile.width].map((x) => [x, z(map.at)]);
    line(pen, ends, { colour: ink.text, dash: [4, 3] });
  }
}
