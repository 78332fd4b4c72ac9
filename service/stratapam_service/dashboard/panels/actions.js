// Changes to the service: the write token that they may need, dose reset and baseline.

import { change, route, setToken } from "../data/api.js";
import { $ } from "../dom.js";
import { ask, askForToken } from "./dialog.js";
import { notify, notifyFailure } from "./notice.js";

/** Makes a change, asking for the write token for as long as the service wants one. */
export async function authorised(method, url, body) {
  for (let asked = false; ; asked = true) {
    try {
      return await change(method, url, body);
    } catch (error) {
      const wanted =
        error.status === 401 || (error.status === 403 && error.message.includes("token"));
      const token = wanted && (await askForToken("write", asked && error.message));
      if (!token) throw error;
      setToken("write", token);
    }
  }
}

async function reset(watch) {
  const answer = await ask({
    title: "Reset the dose?",
    text: `This clears the doses, cumulative maps and mean spectrum of ${watch.name}, for every viewer. The history keeps the earlier doses.`,
    confirm: "Reset",
  });
  if (answer === null) return;
  await authorised("POST", route(watch.name, "reset"));
  notify("good", "Doses, cumulative maps and the spectrum start again from the next window.");
}

async function baseline(watch) {
  const windows = await ask({
    title: "Take a baseline",
    text: "Each region's mean level over the next windows becomes its baseline, for every viewer.",
    confirm: "Start",
    field: { label: "Windows", attributes: { type: "number", min: 1, max: 1000000, value: 20 } },
  });
  if (windows === null) return;
  await authorised("POST", route(watch.name, "baseline", { windows: Number(windows) }));
  notify("good", `The next ${Number(windows)} windows make the baseline.`);
}

export function startActions(app) {
  for (const [id, act] of Object.entries({ reset, baseline })) {
    $(id).addEventListener("click", () => {
      if (app.watch) act(app.watch).catch((error) => notifyFailure(`The ${id}`, error));
    });
  }
}
