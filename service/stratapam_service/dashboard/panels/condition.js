// Whether what is on the screen is current; and before any data, what the service is waiting for.

import { $, fill, setText } from "../dom.js";
import { count, duration, quantity } from "../units.js";

const LABELS = {
  connecting: "Connecting",
  offline: "No connection",
  waiting: "Waiting",
  stale: "Stale",
  degraded: "Degraded",
  live: "Live",
};

function conditionOf({ watch, trouble }) {
  if (trouble) return "offline";
  if (!watch?.status) return "connecting";
  if (!watch.connected) return "offline";
  if (!watch.newest) return watch.status.counters.windows ? "connecting" : "waiting";
  if (watch.stale) return "stale";
  return watch.faults.length ? "degraded" : "live";
}

export function showCondition(app) {
  const { watch, trouble } = app;
  const condition = conditionOf(app);
  const label = trouble?.status === 401 ? "Locked" : LABELS[condition];
  const old =
    !["live", "degraded"].includes(condition) && (condition !== "waiting" || Boolean(watch.shown));
  Object.assign(document.body.dataset, { condition, old });
  setText($("state"), label);
  $("state").title = condition === "degraded" ? watch.faults.join("\n") : "";
  const flag = { up: "⚠ ALARM", latched: "⚠ Flagged" }[document.body.dataset.flag];
  const title = [flag, condition !== "live" && label, watch?.name, "stratapam"];
  setText(document.querySelector("title"), title.filter(Boolean).join(" · "));

  const veil = watch?.shown ? veilText(condition, watch) : "";
  $("veil").hidden = !veil;
  setText($("veil"), veil);
  $("waiting").hidden = Boolean(watch?.shown) || condition === "connecting";
  if (!$("waiting").hidden)
    showWaiting(condition === "offline" ? outOfReach(trouble) : expectation(watch));
}

function veilText(condition, { newest, paused }) {
  const age = `The newest result is ${duration((performance.now() - newest.arrived) / 1000)} old.`;
  if (condition === "offline") return `No connection; trying again. ${age}`;
  if (condition === "stale") return `Stale. ${age}`;
  return paused ? "Paused. Mapping and flags go on." : "";
}

function showWaiting({ title, text, rows }) {
  setText($("waiting-title"), title);
  setText($("waiting-text"), text);
  fill($("expected"), "tr", rows, (row, cells) => fill(row, "td", cells));
}

function outOfReach(trouble) {
  const reason = trouble?.status
    ? `It says: ${trouble.message}`
    : `The service does not answer${trouble ? "" : " on its websocket"}. This page keeps trying.`;
  return { title: "No connection", text: reason, rows: [] };
}

function expectation({ setup, status }) {
  const binds = setup.mode === "bind";
  const { frames } = status.counters;
  return {
    title: frames ? "Waiting for the first map" : "Waiting for data",
    text: binds
      ? "The service is listening. Connect a ZeroMQ PUB socket to this address."
      : "The service is looking for a sender. Bind a ZeroMQ PUB socket to this address.",
    rows: [
      ["Address", setup.address],
      ["Topic", setup.topic || "any"],
      ["Channels", count(setup.channels)],
      [
        "Sample rate",
        setup.sample_rate ? quantity(setup.sample_rate, "Hz", 7) : "as the frames say",
      ],
      [
        "Window",
        setup.samples ? `${count(setup.samples)} samples` : "one burst, or to suit the bands",
      ],
      ["Frames so far", count(frames)],
    ],
  };
}
