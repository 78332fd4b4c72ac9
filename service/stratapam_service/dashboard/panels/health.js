// Rates, losses and bad channels along the top; errors and warnings along the bottom.

import { $, fill, setText } from "../dom.js";
import { MISSING, count, quantity, significant } from "../units.js";

const COUNTERS = { lost: "frames_lost", rejected: "frames_rejected", skipped: "windows_skipped" };
const FAULTS = { dead: "dead", clipped: "clipped", non_finite: "not finite", noisy: "noisy" };
const LISTED_CHANNELS = 16;

export function showHealth({ watch }) {
  if (!watch?.status) return;
  const { status } = watch;
  setText($("rate"), status.rate ? `${significant(status.rate)} /s` : MISSING);
  setText($("latency"), quantity(status.latency, "s", 2));
  for (const [id, name] of Object.entries(COUNTERS)) {
    showCount(id, status.counters[name], watch.rising(name));
  }
  const channels = watch.newest?.channels ?? status.channels;
  const bad = new Set(Object.values(channels).flat()).size;
  showCount("channels", bad, bad > 0);

  const problems = [
    status.last_error && `Last error: ${status.last_error}`,
    bad && `Bad channels, counted from 0: ${listChannels(channels)}`,
    status.history.state === "failing" &&
      `The history is not being saved: ${status.history.last_error}`,
    watch.historyTrouble && `The history could not be read: ${watch.historyTrouble}`,
    ...status.warnings.map((warning) => `Warning: ${warning}`),
  ].filter(Boolean);
  $("problems").hidden = !problems.length;
  fill($("problems"), "li", problems);
}

function showCount(id, value, urgent) {
  setText($(id), count(value));
  $(id).className = urgent ? "rising" : value ? "nonzero" : "";
}

function listChannels(channels) {
  const faults = Object.entries(channels).filter(([, columns]) => columns.length);
  const lists = faults.map(([fault, columns]) => {
    const more = columns.length - LISTED_CHANNELS;
    const list = columns.slice(0, LISTED_CHANNELS).join(", ");
    return `${FAULTS[fault] ?? fault} ${list}${more > 0 ? ` and ${more} more` : ""}`;
  });
  return lists.join("; ");
}
