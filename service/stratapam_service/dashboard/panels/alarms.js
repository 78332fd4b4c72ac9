// Every alarm until it is acknowledged: red while a flag is up, and amber afterwards.

import { route } from "../data/api.js";
import { $, fill, setText } from "../dom.js";
import { clock, count, doseUnit, fixed, scientific } from "../units.js";
import { authorised } from "./actions.js";
import { notifyFailure } from "./notice.js";
import { showSound } from "./sound.js";

/** For each cause: the bar's title while it lasts, and what happened. */
const CAUSES = {
  level: [
    "Threshold exceeded",
    ({ peak_db, threshold_db }) =>
      `at ${fixed(peak_db, 1)} dB, threshold ${fixed(threshold_db, 1)} dB`,
  ],
  dose: [
    "Dose limit reached",
    ({ dose, dose_limit }, setup) =>
      `dose ${scientific(dose)}, limit ${scientific(dose_limit)} (${doseUnit(setup)})`,
  ],
  unusable: ["Level unknown", () => "cannot be measured: too few channels are usable"],
};
const causeOf = ({ cause }) => CAUSES[cause] ?? ["Alarm", () => cause];
const isDue = ({ id, acknowledged }) => id !== undefined && !acknowledged;

function describe(alarm, setup) {
  const [start, end] = [alarm.start, alarm.end].map((time) => clock(Date.parse(time)));
  const when = alarm.active ? `Since ${start}` : start === end ? start : `${start} to ${end}`;
  const what = `${alarm.region} (${alarm.band}) ${causeOf(alarm)[1](alarm, setup)}`;
  return `${when}: ${what}${alarm.acknowledged ? "; acknowledged" : ""}`;
}

/** By id, so that an alarm that the operator has not seen yet stays. */
async function acknowledge(app, alarms) {
  const { watch } = app;
  const url = route(watch.name, "alarms/acknowledge");
  for (const { id, forgotten } of alarms) if (!forgotten) url.searchParams.append("id", id);
  watch.alarms.dismiss(alarms);
  try {
    if (url.search) watch.alarms.take(await authorised("POST", url), performance.now());
  } catch (error) {
    notifyFailure("The acknowledgement", error);
  }
  app.redraw();
}

export function startAlarms(app) {
  // Noted at the press: a new alarm may move the rows before the release.
  let pressed = null;
  const meant = ({ target }) => target.closest("button")?.alarms;
  $("flag").addEventListener("pointerdown", (event) => (pressed = meant(event)));
  $("flag").addEventListener("click", (event) => {
    const alarms = event.detail ? pressed : meant(event);
    if (alarms && meant(event)) acknowledge(app, alarms);
  });
}

export function showAlarms({ watch }) {
  const alarms = watch?.setup ? watch.alarms.all : [];
  const active = alarms.filter((alarm) => alarm.active);
  const due = alarms.filter(isDue);
  document.body.dataset.flag = active.length ? "up" : alarms.length ? "latched" : "down";
  $("flag").hidden = !alarms.length;
  showSound(alarms.some(({ acknowledged }) => !acknowledged));
  if (!alarms.length) return;
  const titles = [...new Set(active.map((alarm) => causeOf(alarm)[0]))];
  const waiting = `${count(due.length)} alarm${due.length === 1 ? "" : "s"} to acknowledge`;
  setText($("flag-title"), `⚠ ${titles.join("; ") || waiting}`);
  const notes = [
    active.length && due.length > 1 && waiting,
    watch.alarms.dropped && `${count(watch.alarms.dropped)} older ones did not fit in the list`,
  ];
  setText($("flag-text"), notes.filter(Boolean).join("; "));
  Object.assign($("acknowledge"), { hidden: due.length < 2, alarms: due });
  const rows = [...active, ...alarms.filter((alarm) => !alarm.active)];
  fill($("alarms"), "li", rows, (row, alarm) => {
    if (!row.firstChild) row.append($("alarm-row").content.cloneNode(true));
    setText(row.firstElementChild, describe(alarm, watch.setup));
    Object.assign(row.lastElementChild, { disabled: !isDue(alarm), alarms: [alarm] });
  });
}
