// The signal before beamforming, fetched only while a panel shows it.

import { read, route } from "./api.js";

const PERIOD_MS = 100;
const MAX_COLUMNS = 400;
const BINS = 256;
const POINTS = 256;
export const WAVEFORMS = 4;

export class Signal {
  /** Spectra of single windows, oldest first, each with `seconds` on the sender's clock. */
  columns = [];
  /** The newest answer about the channels, or null. */
  channels = null;
  /** The first channel whose waveform is shown. */
  first = 0;
  /** Why the last request failed, or null. */
  trouble = null;

  #stream;
  #changed;
  #asked = null;
  #busy = false;

  constructor(stream, changed) {
    [this.#stream, this.#changed] = [stream, changed];
  }

  /** Fetches what `view` needs, unless it has that for this result. One request runs at a time. */
  async refresh(view, setup, { window, time }) {
    const wanted = JSON.stringify([view, window, time, this.first]);
    if (this.#busy || wanted === this.#asked || view === "spectrum") return;
    [this.#busy, this.#asked] = [true, wanted];
    const rest = new Promise((wake) => setTimeout(wake, PERIOD_MS));
    try {
      await (view === "channels" ? this.#fetchChannels(setup) : this.#fetchColumn(setup));
      this.trouble = null;
    } catch (error) {
      this.trouble = error.message;
    }
    await rest;
    this.#busy = false;
    this.#changed();
  }

  async #fetchColumn({ bands }) {
    const high = highestShown(bands) || null;
    const column = await read(route(this.#stream, "window/spectrum", { bins: BINS, high }));
    const seconds = Date.parse(column.time) / 1000;
    // Columns from the future are those of a sender whose clock has since gone back.
    const earlier = this.columns.filter((each) => each.seconds < seconds);
    this.columns = [...earlier.slice(1 - MAX_COLUMNS), { ...column, seconds }];
  }

  async #fetchChannels(setup) {
    const url = route(this.#stream, "window/channels", { points: POINTS });
    this.first = Math.min(this.first, setup.channels - 1);
    const end = Math.min(this.first + WAVEFORMS, setup.channels);
    for (let n = this.first; n < end; n++) url.searchParams.append("channel", n);
    this.channels = await read(url);
  }
}

/** Plots show the bands and their surroundings, which may be a small part of what was sampled. */
export const highestShown = (bands) =>
  3.2 * Math.max(0, ...bands.flatMap(({ ranges }) => ranges.map(([, high]) => high)));
