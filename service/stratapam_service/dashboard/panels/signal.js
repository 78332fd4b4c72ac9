// The card that shows the signal at the sensors, in one of several views.

import { $, setText } from "../dom.js";
import { drawChannels } from "./channels.js";
import { drawSpectrogram } from "./spectrogram.js";
import { drawSpectrum } from "./spectrum.js";

/** Each has a radio button `show-NAME` and an element `NAME-view`, and returns the card's note. */
export const VIEWS = {
  spectrum: drawSpectrum,
  spectrogram: drawSpectrogram,
  channels: drawChannels,
};

export function startSignal(app) {
  for (const name of Object.keys(VIEWS)) {
    $(`show-${name}`).addEventListener("change", () => {
      app.display.signal = name;
      app.redraw();
    });
  }
}

export function fetchSignal({ watch, display }) {
  if (watch?.newest && !watch.paused && !document.hidden)
    watch.signal.refresh(display.signal, watch.setup, watch.newest);
}

export function showSignal({ watch, display: { signal: chosen } }) {
  for (const name of Object.keys(VIEWS)) $(`${name}-view`).hidden = name !== chosen;
  $(`show-${chosen}`).checked = true;
  $("signal-card").dataset.view = chosen;
  $("channel").parentElement.hidden = chosen !== "channels";
  if (!watch?.setup) return;
  const note = VIEWS[chosen](watch) ?? "";
  const trouble = chosen !== "spectrum" && watch.signal.trouble;
  setText($("signal-note"), trouble ? `Not current: ${trouble}` : note);
}
