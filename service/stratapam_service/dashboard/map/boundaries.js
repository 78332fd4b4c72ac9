// The surfaces whose echoes are modelled. One beyond the picture is named at its edge.

import { clamp, line, shade } from "../chart.js";
import { significant } from "../units.js";
import { HALO } from "./labels.js";

const COLOUR = "#b8c7a0";

export function drawBoundaries(pen, { v, map, axes, unit, perMetre }, { setup, label }) {
  if (axes[1] !== "z") return;
  const [right, bottom] = [map.left + map.width, map.top + map.height];
  const middle = v((setup.grid.z[0] + setup.grid.z[1]) / 2);
  for (const { z, preset } of setup.boundaries ?? []) {
    const y = clamp(v(z), map.top, bottom);
    const [away, above] = [Math.abs(v(z) - y), v(z) < middle];
    let text = preset ?? "boundary";
    if (away > 1) {
      const distance = significant(away / perMetre / unit.size);
      text += `, ${distance} ${unit.name} ${above ? "above" : "below"}`;
    } else {
      const [top, height] = above ? [map.top, y - map.top] : [y, bottom - y];
      shade(pen, { left: map.left, top, width: map.width, height }, COLOUR, 0.25);
      const ends = [map.left, right].map((x) => [x, y]);
      line(pen, ends, { colour: COLOUR, width: 2, halo: HALO });
    }
    label(text, right - 4, y + (above ? 11 : -11), COLOUR, "right");
  }
}
