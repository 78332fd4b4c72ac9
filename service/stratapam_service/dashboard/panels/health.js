// Rates, losses and bad channels along the top; errors and warnings along the bottom.

import { $, fill, setText } from "../dom.js";
import { MISSING, count, quantity, significant } from "../units.js";

const COUNTERS = { lost: "frames_lost", rejected: "frames_rejected", skipped: "windows_skipped" };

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

  const others = status.warnings.slice(status.faults.length); // they begin with the faults
  const problems = [
    ...watch.faults.map((fault) => ["fault", `Degraded: ${fault}`]),
    status.last_error && ["", `Last error: ${status.last_error}`],
    watch.historyTrouble && ["", `The history could not be read: ${watch.historyTrouble}`],
    ...others.map((warning) => ["", `Warning: ${warning}`]),
  ].filter(Boolean);
  $("problems").hidden = !problems.length;
  fill($("problems"), "li", problems, (item, [kind, text]) => {
    item.className = kind;
    setText(item, text);
  });
}

function showCount(id, value, urgent) {
  setText($(id), count(value));
  $(id).className = urgent ? "rising" : value ? "nonzero" : "";
}
