// Adding, changing and removing a region, with its threshold and dose limit.

import { route } from "../data/api.js";
import { $, setOptions, setText } from "../dom.js";
import { doseUnit, lengthUnit, sourceDecibels } from "../units.js";
import { authorised } from "./actions.js";
import { ask } from "./dialog.js";
import { failure, notify, notifyFailure } from "./notice.js";

const LIMITS = ["threshold_db", "over_baseline_db", "dose_limit"];
const AXES = [..."xyz"];
const form = $("region-form");
const field = (name) => form.elements[name];

const regionUrl = (watch, name) => route(watch.name, `regions/${encodeURIComponent(name)}`);
const tidy = (value) => Number(value.toPrecision(12));

/** The form as the API takes it. An empty box is null. */
function entered({ grid }) {
  const { size } = lengthUnit(grid);
  const values = { band: field("band").value || null };
  for (const axis of AXES.filter((each) => grid[each])) {
    const ends = ["from", "to"].map((end) => tidy(field(`${axis}-${end}`).valueAsNumber * size));
    values[axis] = ends.sort((a, b) => a - b);
  }
  for (const key of LIMITS) values[key] = field(key).value ? field(key).valueAsNumber : null;
  return values;
}

function present(setup, region, isNew) {
  const unit = lengthUnit(setup.grid);
  setText($("region-title"), isNew ? "Add a region" : `Change ${region.name}`);
  Object.assign(field("region"), { value: region.name, readOnly: !isNew });
  field("region").parentElement.hidden = !isNew;
  const bands = [["", "every band"], ...setup.bands.map(({ name }) => [name, name])];
  setOptions(field("band"), bands, region.band ?? "");
  for (const axis of AXES) {
    const span = region[axis] ?? setup.grid[axis] ?? [0, 0];
    const [from, to] = ["from", "to"].map((end) => field(`${axis}-${end}`));
    [from.value, to.value] = span.map((end) => tidy(end / unit.size));
    for (const input of [from, to]) input.parentElement.hidden = !setup.grid[axis];
  }
  for (const key of LIMITS) field(key).value = region[key] ?? "";
  const units = { length: unit.name, level: sourceDecibels(setup), dose: doseUnit(setup) };
  for (const node of form.querySelectorAll("[data-unit]")) setText(node, units[node.dataset.unit]);
  $("region-remove").hidden = $("region-moving").hidden = isNew;
  setText($("region-error"), "");
  $("region-dialog").showModal();
  field(isNew ? "region" : "threshold_db").select();
}

function report(app, news, { warnings }) {
  notify(warnings.length ? "warn" : "good", [news, ...warnings].join("\n"));
  app.pollNow();
}

/** Sends a change from the open form, which stays open to say why if that fails. */
async function send(app, method, name, values, news) {
  try {
    const body = values && JSON.stringify(values);
    report(app, news, await authorised(method, regionUrl(app.watch, name), body));
    $("region-dialog").close();
  } catch (error) {
    setText($("region-error"), failure("The change", error));
  }
}

/** Opens the form for a new region. `box` holds the spans and the band that are already known. */
export function addRegion(app, box = {}) {
  const taken = (name) => app.watch.setup.regions.some((region) => region.name === name);
  let number = 1;
  while (taken(`region ${number}`)) number++;
  const { setup, choice } = app.watch;
  present(setup, { name: `region ${number}`, band: choice.band, ...box }, true);
  form.onsubmit = (event) => {
    event.preventDefault();
    const name = field("region").value.trim();
    if (taken(name)) setText($("region-error"), `There is already a region called ${name}.`);
    else send(app, "PUT", name, entered(setup), `Now watching ${name}.`);
  };
}

function editRegion(app, name) {
  const { setup } = app.watch;
  const region = setup.regions.find((each) => each.name === name);
  if (!region) return;
  present(setup, region, false);
  // Only what was changed is sent: a box that is rounded on its way would lose its dose.
  const before = entered(setup);
  form.onsubmit = (event) => {
    event.preventDefault();
    const changes = Object.entries(entered(setup)).filter(
      ([key, value]) => JSON.stringify(value) !== JSON.stringify(before[key]),
    );
    if (!changes.length) $("region-dialog").close();
    else send(app, "PATCH", name, Object.fromEntries(changes), `Changed ${name}.`);
  };
  $("region-remove").onclick = async () => {
    const answer = await ask({
      title: `Remove ${name}?`,
      text: "It is no longer watched, for any viewer, and its dose and baseline go with it.",
      confirm: "Remove",
    });
    if (answer !== null) send(app, "DELETE", name, undefined, `Removed ${name}.`);
  };
}

async function revert(app, stream) {
  const answer = await ask({
    title: "Go back to the config's regions?",
    text: "Regions and limits that were set while running are undone, for every viewer. A region whose box changes starts its dose and baseline afresh.",
    confirm: "Go back",
  });
  if (answer === null) return;
  report(
    app,
    "Now watching the config's regions.",
    await authorised("DELETE", route(stream, "regions")),
  );
}

export function startRegionForm(app) {
  $("add-region").addEventListener("click", () => app.watch?.setup && addRegion(app));
  $("regions").addEventListener("click", ({ target }) => {
    if (target.matches("button")) editRegion(app, target.textContent);
  });
  $("revert-regions").addEventListener("click", () =>
    revert(app, app.watch.name).catch((error) => notifyFailure("The change", error)),
  );
  $("region-cancel").addEventListener("click", () => $("region-dialog").close());
}
