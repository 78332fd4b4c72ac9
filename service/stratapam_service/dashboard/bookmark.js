// The choice of stream and map, kept in the address so that a reload or a link shows the same.

import { SPANS } from "./data/timeline.js";

export function readBookmark() {
  const given = new URLSearchParams(location.hash.slice(1));
  const [view, at, span] = [
    given.get("view"),
    parseFloat(given.get("at")),
    Number(given.get("span")),
  ];
  return {
    stream: given.get("stream"),
    span: SPANS.includes(span) ? span : SPANS[0],
    choice: {
      band: given.get("band"),
      cumulative: given.get("cumulative") === "1",
      view: ["yz", "xy"].includes(view) ? view : "xz",
      at: Number.isFinite(at) ? at : null,
    },
  };
}

export function writeBookmark({ name, span, choice: { band, cumulative, view, at } }) {
  const fields = { stream: name, band, cumulative: cumulative ? 1 : null, at };
  if (view !== "xz") fields.view = view;
  if (span !== SPANS[0]) fields.span = span;
  const hash = `#${new URLSearchParams(Object.entries(fields).filter(([, value]) => value !== null))}`;
  if (location.hash !== hash) history.replaceState(null, "", hash);
}
