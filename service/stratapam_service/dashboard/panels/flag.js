// The threshold bar: red while a flag is up, then amber until someone acknowledges it.

import { $, setText } from "../dom.js";
import { clock, fixed } from "../units.js";

function describe({ name, band, level_db, threshold_db }) {
  const level = level_db === null ? "cannot be measured" : `at ${fixed(level_db, 1)} dB`;
  return `${name} (${band}) ${level}, threshold ${fixed(threshold_db, 1)} dB`;
}

export function showFlag({ watch }) {
  const up = watch?.newest?.regions.filter(({ flag }) => flag) ?? [];
  const latched = watch?.alarm.latched;
  const state = up.length ? "up" : latched ? "latched" : "down";
  document.body.dataset.flag = state;
  $("flag").hidden = state === "down";
  if (state === "up") {
    setText($("flag-title"), "⚠ Threshold exceeded");
    setText($("flag-text"), up.map(describe).join("; "));
  } else if (latched) {
    const when = clock(Date.parse(latched.time));
    setText($("flag-title"), "⚠ Threshold was exceeded");
    setText($("flag-text"), `Last at ${when}: ${latched.regions.map(describe).join("; ")}`);
  }
}
