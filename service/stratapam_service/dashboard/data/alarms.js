// The service's list of alarms, with what the page knows beyond it.

const sameSpell = (a, b) => a.id === b.id && a.start === b.start;

export class Alarms {
  /** Unacknowledged alarms that the service's list had no room for. */
  dropped = 0;

  #listed = [];
  /** Those that a restarted service has forgotten. Only this page can acknowledge them. */
  #forgotten = [];
  /** Flags in results that are newer than the list, by region and band. */
  #unlisted = new Map();
  #askedAt = -Infinity;

  /** Newest first. One that the service has yet to list has no `id`. */
  get all() {
    const covered = ({ region, band }) =>
      this.#listed.some((each) => each.active && each.region === region && each.band === band);
    const unlisted = [...this.#unlisted.values()].filter((each) => !covered(each));
    return [...this.#forgotten, ...this.#listed, ...unlisted].reverse();
  }

  /** Takes a live result, so that a flag shows without waiting for the next poll. */
  note({ time, regions }) {
    for (const reading of regions.filter(({ flag }) => flag)) {
      const { name: region, level_db: peak_db, band } = reading;
      const alarm = { ...reading, region, peak_db, start: time, end: time, active: true };
      this.#unlisted.set(JSON.stringify([region, band]), { ...alarm, seenAt: performance.now() });
    }
  }

  /** Takes the service's list. `interrupted` says that it may have restarted since the last. */
  take({ alarms, alarms_dropped }, askedAt, interrupted = false) {
    if (askedAt < this.#askedAt) return; // overtaken by a later answer
    if (interrupted) {
      const lost = this.#listed.filter(
        (old) => !old.acknowledged && !alarms.some((each) => sameSpell(each, old)),
      );
      this.#forgotten.push(...lost.map((each) => ({ ...each, active: false, forgotten: true })));
    }
    [this.#listed, this.dropped, this.#askedAt] = [alarms, alarms_dropped, askedAt];
    for (const [key, { seenAt }] of this.#unlisted)
      if (seenAt < askedAt) this.#unlisted.delete(key);
  }

  dismiss(alarms) {
    this.#forgotten = this.#forgotten.filter((each) => !alarms.includes(each));
  }
}
