// The choice of stream and map, kept in the address so that a reload or a link shows the same.

import { SPANS } from "./data/timeline.js";
import { VIEWS } from "./panels/signal.js";

export function readBookmark() {
  const given = new URLSearchParams(location.hash.slice(1));
  const [view, at, span] = [
    given.get("view"),
    parseFloat(given.get("at")),
    Number(given.get("span")),
  ];
  return {
    stream: given.get("stream"),
    signal: Object.keys(VIEWS).find((name) => name === given.get("signal")) ?? "spectrum",
    span: SPANS.includes(span) ? span : SPANS[0],
    choice: {
      band: given.get("band"),
      everyBand: given.get("bands") === "all",
      cumulative: given.get("cumulative") === "1",
      conventional: given.get("beamformer") === "conventional",
      view: ["yz", "xy"].includes(view) ? view : "xz",
      at: Number.isFinite(at) ? at : null,
    },
  };
}

export function writeBookmark({ watch, display }) {
  if (!watch?.setup) return;
  const { name, span, choice } = watch;
  const { band, everyBand, cumulative, view, at } = choice;
  const fields = { stream: name, band, cumulative: cumulative ? 1 : null, at };
  if (view !== "xz") fields.view = view;
  if (choice.conventional) fields.beamformer = "conventional";
  if (everyBand) fields.bands = "all";
  if (display.signal !== "spectrum") fields.signal = display.signal;
  if (span !== SPANS[0]) fields.span = span;
  const hash = `#${new URLSearchParams(Object.entries(fields).filter(([, value]) => value !== null))}`;
  if (location.hash !== hash) history.replaceState(null, "", hash);
}
