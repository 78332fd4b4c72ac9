// What a profile would change, shown before it is used.

import { begin, bottomAxis, downwards, extent, leftAxis, line, outline } from "../chart.js";
import { rightwards, ticks, upwards, within, write } from "../chart.js";
import { extentOf } from "../map/elements.js";
import { flowText } from "../map/flow.js";
import { wholeView } from "../map/layout.js";
import { levelsWithin, seenFromArray } from "../map/profile.js";
import { ink } from "../theme.js";
import { count, fixed, lengthUnit, quantity } from "../units.js";
import { ask } from "./dialog.js";

function summary({ z, sound_speed: speeds, field }) {
  const [low, high] = extent(speeds, 0, 0).map((speed) => fixed(speed, 1));
  const range = low === high ? `${low} m/s` : `${low} to ${high} m/s`;
  if (z.length === 1) return `It is ${range} everywhere.`;
  const [first, last] = [z[0], z.at(-1)].map((at) => quantity(at, "m"));
  const subject = field ? "Its mean across the array" : "It";
  return `${subject} has ${count(z.length)} levels from ${first} to ${last}, at ${range}.`;
}

/** Both profiles over the depths of the array and the map. */
function draw(canvas, setup, current, proposed) {
  const { pen, width, height } = begin(canvas);
  const box = { left: 48, top: 22, width: width - 54, height: height - 58 };
  const [near, far] = wholeView(setup, "xz")[1];
  const [first, last] = extentOf(setup.array, "z");
  const z = (setup.direction === "up" ? upwards : downwards)([Math.min(near, first), Math.max(far, last)], box);
  const curves = [
    ["In use", current, { colour: ink.muted, width: 1.5, dash: [5, 4] }],
    ["New", proposed, { colour: ink.accent, width: 2 }],
  ]
    .filter(([, profile]) => profile)
    .map(([name, profile, style]) => [name, levelsWithin(seenFromArray(profile, setup), z), style]);
  const speeds = curves.flatMap(([, levels]) => levels.map(([, speed]) => speed));
  const speed = rightwards(extent(speeds, 10), box);
  const unit = lengthUnit(setup.grid);
  leftAxis(pen, box, z, ticks(z, 28, unit.size));
  bottomAxis(pen, box, speed, ticks(speed, 48));
  write(pen, `z (${unit.name})`, 7, box.top + box.height / 2, { turn: -1 });
  write(pen, "Sound speed over the map (m/s)", box.left + box.width / 2, height - 7);
  curves.forEach(([name, levels, style], n) => {
    const left = box.left + 84 * n;
    line(
      pen,
      [left, left + 22].map((x) => [x, 9]),
      style,
    );
    write(pen, name, left + 27, 9, { align: "left" });
    within(pen, box, () =>
      line(
        pen,
        levels.map(([at, c]) => [speed(c), z(at)]),
        style,
      ),
    );
  });
  outline(pen, box);
}

/** Resolves to whether the operator wants the profile that the service has previewed. */
export async function confirmProfile({ name, setup, profile }, fileName, proposed) {
  const flow = proposed.flow ? ` It has a ${flowText(proposed)}.` : "";
  const answer = await ask({
    title: `Map ${name} with ${fileName}?`,
    text: `${summary(proposed)}${flow} It would apply for every viewer and client.`,
    warnings: proposed.warnings,
    figure: (canvas) => draw(canvas, setup, profile, proposed),
    confirm: proposed.warnings.length ? "Use it anyway" : "Use it",
  });
  return answer !== null;
}
