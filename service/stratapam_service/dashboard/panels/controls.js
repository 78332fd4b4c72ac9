// The choices of stream, band, kind of map, slice, colour range and time span.

import { clamp } from "../chart.js";
import { hiddenAxis } from "../data/map-message.js";
import { SPANS } from "../data/timeline.js";
import { $, setOptions, setText } from "../dom.js";
import { watchStream } from "../link.js";
import { automaticTop } from "../map/colour-scale.js";
import { wholeView } from "../map/layout.js";
import { wholeMap } from "../map/pointer.js";
import { length, lengthUnit } from "../units.js";

const SPAN_NAMES = ["1 min", "10 min", "1 h", "24 h"];
const DIRECTIONS_RANGE_DB = 10; // the beams of a few sensors differ by no more
const SLIDE_MS = 120; // each new slice costs a new socket

export function startControls(app) {
  const on = (id, handle, type = "change") =>
    $(id).addEventListener(type, ({ target }) => {
      if (app.watch?.setup) handle(app.watch, target);
      app.redraw();
    });
  const chooseOtherUnits = (watch, changes) => {
    app.display.lockedDb = null;
    watch.choose(changes);
  };
  on("stream", (_, { value }) => watchStream(app, value));
  on("band", (watch, { value }) => watch.choose({ band: value }));
  on("every-band", (watch, { checked }) => watch.choose({ everyBand: checked }));
  on("instant", (watch) => chooseOtherUnits(watch, { cumulative: false }));
  on("cumulative", (watch) => chooseOtherUnits(watch, { cumulative: true }));
  on("capon", (watch) => watch.choose({ conventional: false }));
  on("conventional", (watch) => watch.choose({ conventional: true }));
  on("range", (_, { value }) => (app.display.rangeDb = Number(value)), "input");
  on(
    "lock",
    ({ shown }, { checked }) =>
      (app.display.lockedDb = checked && shown ? automaticTop(shown.map, shown.result) : null),
  );
  on("span", (watch, { value }) => watch.setSpan(Number(value)));
  on("pause", (watch) => watch.setPaused(!watch.paused), "click");
  startSlicing(app, on);
  addEventListener("keydown", (event) => {
    const typing = event.target.closest("select, dialog, form");
    if (event.key === "p" && !typing && !event.ctrlKey && !event.metaKey && !event.altKey)
      $("pause").click();
  });
}

function startSlicing(app, on) {
  let timer;
  on("view", (watch, { value: view }) => {
    Object.assign(app.display, { zoom: wholeMap(), cursor: null });
    watch.choose({ view, at: watch.choice.at === null ? null : throughSource(watch, view) });
  });
  on("projection", (watch) => watch.choose({ at: null }));
  on("slice", (watch) => watch.choose({ at: throughSource(watch, watch.choice.view) }));
  const slide = (watch, { value, max }) => {
    const [first, last] = watch.setup.grid[hiddenAxis(watch.choice.view)];
    watch.choice.at = clamp(
      Number((first + ((last - first) * value) / max).toPrecision(6)),
      first,
      last,
    );
    timer ??= setTimeout(() => {
      timer = null;
      app.watch.choose({});
    }, SLIDE_MS);
  };
  on("at", slide, "input");
}

/** A slice starts at the strongest source, or else in the middle. */
function throughSource({ shown, setup, choice }, view) {
  const axis = hiddenAxis(view);
  const [first, last] = setup.grid[axis];
  const source = shown?.result.sources.find(({ band }) => band === choice.band);
  return clamp(Number((source?.[axis] ?? (first + last) / 2).toPrecision(6)), first, last);
}

export function showControls({ streams, watch, display }) {
  if (watch?.setup) suitRange(display, Boolean(watch.setup.trace_speed));
  setText($("range-value"), `${display.rangeDb} dB`);
  if (!watch?.setup) return;
  const { setup, choice } = watch;
  const label = ({ name, state, degraded }) => {
    const word = state !== "live" ? state : degraded && "degraded";
    return word && name !== watch.name ? `${name} (${word})` : name;
  };
  setOptions(
    $("stream"),
    streams.map((stream) => [stream.name, label(stream)]),
    watch.name,
  );
  setOptions(
    $("band"),
    setup.bands.map(({ name }) => [name, name]),
    choice.band,
  );
  setOptions(
    $("span"),
    SPANS.map((span, n) => [span, SPAN_NAMES[n]]),
    watch.span,
  );
  $(choice.cumulative ? "cumulative" : "instant").checked = true;
  $(choice.conventional ? "conventional" : "capon").checked = true;
  $("beamformer").hidden = !setup.bands.some(
    ({ name, beamformer }) => beamformer === "capon" && (choice.everyBand || name === choice.band),
  );
  $("every-band").checked = choice.everyBand;
  $("every-band").parentElement.hidden = setup.bands.length < 2;
  $("lock").checked = display.lockedDb !== null;
  setText($("pause"), watch.paused ? "Resume" : "Pause");
  $("pause").classList.toggle("primary", watch.paused);
  $("save-picture").disabled = $("save-sources").disabled = !watch.shown;
  $("revert-profile").hidden = watch.status.profile === watch.status.configured_profile;
  $("revert-regions").hidden = watch.configuredRegions;
  $("volume").hidden = !setup.grid.y || Boolean(setup.trace_speed);
  if (!$("volume").hidden) showSlicing(setup, choice);
  shareWidth(setup);
}

/** Starts the colour range afresh when the map changes between places and directions. */
function suitRange(display, directions) {
  if (Boolean(display.directions) === directions) return;
  $("range").value = directions ? DIRECTIONS_RANGE_DB : $("range").defaultValue;
  Object.assign(display, { directions, rangeDb: Number($("range").value) });
}

function showSlicing({ grid }, { view, at }) {
  const [axis, unit] = [hiddenAxis(view), lengthUnit(grid)];
  const [first, last] = grid[axis];
  if ($("view").value !== view) $("view").value = view;
  $(at === null ? "projection" : "slice").checked = true;
  if (at !== null) $("at").value = ($("at").max * (at - first)) / (last - first || 1);
  const text = at === null ? `over all ${axis}` : `${axis} = ${length(at, unit)} ${unit.name}`;
  setText($("at-value"), text);
  $("at").setAttribute("aria-valuetext", text);
}

/** Gives a wide map more of the screen, and leaves a tall one's spare room to the plots. */
function shareWidth(setup) {
  const view = setup.trace_speed && setup.grid.y ? "xy" : "xz";
  const [across, along] = wholeView(setup, view).map(([low, high]) => high - low);
  const share = clamp(0.55 + (0.85 * across) / along, 1.1, 1.9);
  document.body.style.setProperty("--map-share", `${share}fr`);
}
