// Remembers a threshold flag until the operator has acknowledged it.

export class Alarm {
  /** The newest flagged window not yet acknowledged, as {window, time, regions}, or null. */
  latched = null;
  #newest = null;
  #ordered = false;

  /** Takes a live result, or the status's `last_flag`, which covers windows never sent to us. */
  note({ window, time, regions }) {
    const flagged = regions.filter((region) => region.flag);
    if (!flagged.length) return;
    const known = this.#ordered
      ? window <= this.#newest.window
      : window === this.#newest?.window && time === this.#newest.time;
    this.#ordered = true;
    if (!known) this.latched = this.#newest = { window, time, regions: flagged };
  }

  acknowledge() {
    this.latched = null;
  }

  /** The service may have restarted, and be counting its windows from 1 again. */
  interrupt() {
    this.#ordered = false;
  }
}
