// Calibrating the sound speed and the array: start, progress, the proposal, apply and undo.

import { begin, bottomAxis, extent, leftAxis, line, outline } from "../chart.js";
import { rightwards, ticks, upwards, write } from "../chart.js";
import { read, route } from "../data/api.js";
import { $, fill, setText } from "../dom.js";
import { ink } from "../theme.js";
import { prefixedUnit } from "../units.js";
import { authorised } from "./actions.js";
import { failure, notifyFailure } from "./notice.js";

const POLL_MS = 400;

/** The stream that the dialog is about. */
let name = null;
/** What the service last said of its calibration. */
let state = null;
// Counts changes, so that a poll which a change overtook is dropped.
let [turn, timer, changing, unreachable] = [0, null, false, false];

function describe({ requested, in_use: inUse, following }) {
  const { state: stage, done, total, proposal } = requested ?? {};
  if (stage === "collecting") return `Collecting windows: ${done} of ${total}. Mapping goes on.`;
  if (stage === "fitting") return "Fitting. Mapping goes on.";
  if (stage === "failed") return "The calibration failed, and nothing has changed.";
  if (proposal?.improved)
    return "This proposal focuses better. It would apply for every viewer and client.";
  if (proposal) return "This is no improvement, so there is nothing to apply.";
  const drift = { on: " A slow drift is followed.", paused: " Following a drift is paused." };
  const now = inUse
    ? `Calibration ${inUse.id} is in use.`
    : "No calibration is in use. The next windows can show the errors of the sound speed and the array, if their sources lie in different places.";
  return now + (drift[following] ?? "");
}

/** Each data column's delay, with one standard error either way. */
function drawDelays(canvas, { delay, sigma_delay: sigma }) {
  const { pen, width, height } = begin(canvas);
  const box = { left: 48, top: 6, width: width - 54, height: height - 42 };
  const bars = delay.flatMap((value, n) =>
    value === null ? [] : [[n, value - (sigma?.[n] ?? 0), value, value + (sigma?.[n] ?? 0)]],
  );
  const span = extent(bars.flatMap(([, ...values]) => values), 1e-12) ?? [-1, 1];
  const [x, y] = [rightwards([-0.5, delay.length - 0.5], box), upwards(span, box)];
  const unit = prefixedUnit(Math.max(...span.map(Math.abs)), "s");
  leftAxis(pen, box, y, ticks(y, 22, unit.size));
  bottomAxis(pen, box, x, ticks(x, 48).filter(({ value }) => Number.isInteger(value)));
  write(pen, `Delay (${unit.name})`, 7, box.top + box.height / 2, { turn: -1 });
  write(pen, "Channel", box.left + box.width / 2, height - 7);
  for (const [n, low, , high] of bars)
    line(pen, [low, high].map((value) => [x(n), y(value)]), { colour: ink.muted });
  line(pen, bars.map(([n, , value]) => [x(n), y(value)]), { colour: ink.accent, width: 1.5 });
  outline(pen, box);
}

function show() {
  const { requested } = state;
  const busy = ["collecting", "fitting"].includes(requested?.state);
  const found = requested ? requested.proposal : state.in_use;
  setText($("calibration-text"), changing ? "Waiting for the service." : describe(state));
  Object.assign($("calibration-progress"), { max: requested?.total || 1, value: requested?.done ?? 0 });
  const rows = [...(found?.summary ?? [])];
  if (found?.based_on) {
    const total = (100 * (found.total_speed_factor - 1)).toFixed(3);
    rows.push(["before", `These add to calibration ${found.based_on}: ${total} % of speed in all`]);
  }
  fill($("calibration-findings").tBodies[0], "tr", rows, (row, cells) =>
    fill(row, "td", cells.map((text) => text.replace("+/-", "±").replace(/\bu(?=[sm]\b)/g, "µ"))),
  );
  const notes = [requested?.note, ...(found?.undetermined ?? []), ...state.warnings];
  fill($("calibration-notes"), "li", notes.filter(Boolean));
  const visible = {
    progress: busy,
    findings: found,
    options: !requested,
    start: !requested,
    apply: requested?.proposal?.improved,
    discard: requested,
    undo: !requested && state.can_undo,
  };
  for (const [id, shown] of Object.entries(visible))
    Object.assign($(`calibration-${id}`), { hidden: !shown, disabled: changing });
  setText($("calibration-discard"), busy ? "Stop" : "Discard");
  $("calibration-figure").parentElement.hidden = !found?.delay;
  if (found?.delay) drawDelays($("calibration-figure"), found);
}

async function poll() {
  clearTimeout(timer);
  if (!$("calibration").open) return;
  const asked = turn;
  try {
    const answer = await read(route(name, "calibration"));
    if (asked === turn && !changing) state = answer;
    if (unreachable) setText($("calibration-error"), "");
    unreachable = false;
    show();
  } catch {
    unreachable = true;
    setText($("calibration-error"), "The service does not answer, so this may be out of date.");
  }
  clearTimeout(timer);
  timer = setTimeout(poll, POLL_MS);
}

async function change(app, method, url) {
  changing = true;
  setText($("calibration-error"), "");
  show();
  try {
    state = await authorised(method, url);
  } catch (error) {
    setText($("calibration-error"), failure("This", error));
  }
  [turn, changing] = [turn + 1, false];
  show();
  app.pollNow();
}

async function open(watch) {
  state = await read(route(watch.name, "calibration"));
  [name, turn] = [watch.name, turn + 1];
  const fields = $("calibration-form").elements;
  fields.windows.value = state.windows;
  const unfit = watch.setup?.boundaries?.length ? ["gradient", "gain", "position"] : ["boundary"];
  for (const box of fields.fit) {
    box.parentElement.hidden = unfit.includes(box.value);
    box.checked = state.fit.includes(box.value) && !box.parentElement.hidden;
  }
  setText($("calibration-title"), `Calibrate ${name}`);
  setText($("calibration-error"), "");
  $("calibration").showModal();
  show();
  $("calibration-close").focus();
  poll();
}

export function showCalibration({ watch }) {
  $("calibrate").hidden = Boolean(watch?.setup?.trace_speed);
  setText($("calibrate"), watch?.status?.calibration ? "Calibration" : "Calibrate");
}

export function startCalibration(app) {
  const on = (id, act) => $(id).addEventListener("click", act);
  const to = (part, query) => route(name, `calibration/${part}`, query);
  on("calibrate", () => app.watch && open(app.watch).catch((error) => notifyFailure("Reading the calibration", error)));
  on("calibration-close", () => $("calibration").close());
  on("calibration-discard", () => change(app, "DELETE", to("proposal")));
  on("calibration-undo", () => change(app, "POST", to("undo")));
  on("calibration-apply", () => change(app, "POST", to("apply", { id: state.requested.proposal.id })));
  $("calibration-form").addEventListener("submit", (event) => {
    event.preventDefault();
    const url = to("proposal");
    url.search = new URLSearchParams(new FormData(event.target));
    if (url.searchParams.has("fit")) change(app, "POST", url);
    else setText($("calibration-error"), "Choose at least one thing to fit.");
  });
}
