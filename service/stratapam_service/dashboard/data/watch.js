// All that the page knows of one stream, kept up to date. Nothing here touches the document.

import { Alarms } from "./alarms.js";
import { read, route } from "./api.js";
import { pastResults } from "./history.js";
import { Live } from "./live.js";
import { hiddenAxis } from "./map-message.js";
import { Signal } from "./signal.js";
import { Timeline } from "./timeline.js";

const TRAIL = 100; // results
const SILENCE_MS = 5000; // a socket that says nothing for so long, while windows go by, is dead
const COVERED_MS = 5000; // the status holds the faults of any newer result
const RISING_MS = 10000;

export class Watch {
  status = null;
  /** The newest result, with `arrived`: when its data reached the service, by performance.now(). */
  newest = null;
  /** What the picture and the tables show: {result, maps, map, recent}. A pause holds it. */
  shown = null;
  profile = null;
  spectrum = null;
  alarms = new Alarms();
  /** Whether the regions are the config's. */
  configuredRegions = true;
  /** Why the history could not be read, or null. */
  historyTrouble = null;

  #changed;
  #timeline = new Timeline();
  #live = null;
  #recent = [];
  #lastPast = null;
  #filled = new Set();
  #pending = new Set();
  #rose = new Map();
  #pause = null;
  #asked = 0;
  #heard = 0;
  #behindSince = null;
  #closed = false;
  #regionsSeen = null;

  constructor(name, choice, span, changed) {
    Object.assign(this, { name, choice, span, signal: new Signal(name, changed) });
    this.#changed = changed;
  }

  get setup() {
    return this.status?.setup;
  }

  get paused() {
    return this.#pause !== null;
  }

  /** Whether the socket is open and bringing what the service maps. */
  get connected() {
    const lagging =
      this.#behindSince !== null && performance.now() - this.#behindSince > SILENCE_MS;
    return this.#live !== null && !this.#live.closed && !lagging;
  }

  get stale() {
    return this.status.stale;
  }

  /**
   * Why levels, doses or flags cannot be relied on. A result may tell before the next poll does,
   * and a slow stream's stays on the screen after the status has let a passing fault go.
   */
  get faults() {
    const listed = this.status.faults.map(({ detail }) => detail);
    if (listed.length && this.#heard > this.#asked - COVERED_MS) return listed;
    return [...new Set([...listed, ...(this.newest?.warnings ?? [])])];
  }

  /** Whether a counter has gone up lately. */
  rising(counter) {
    return performance.now() - (this.#rose.get(counter) ?? -Infinity) < RISING_MS;
  }

  /** The time plots' data: {bins, now, span}, with `now` in seconds on the sender's clock. */
  get past() {
    if (this.#pause?.past?.span === this.span) return this.#pause.past;
    const past = { bins: this.#timeline.bins(this.span), now: this.#now(), span: this.span };
    if (this.#pause) past.now = this.#pause.past?.now ?? past.now;
    return past;
  }

  /** Asks for the status, and mends whatever is missing. Call it about once a second. */
  async poll() {
    const asked = performance.now();
    const status = await read(route(this.name));
    if (this.#closed) return;
    this.#noteCounters(status.counters);
    this.#asked = asked;
    this.status = status;
    this.alarms.take(status, asked, !this.connected);
    if (!this.connected) this.#resume();
    this.#refresh();
  }

  choose(changes) {
    Object.assign(this.choice, changes);
    if (this.#pause) this.#pause.wanted = true;
    this.reopen();
  }

  setSpan(span) {
    this.span = span;
    this.#refresh();
  }

  setPaused(paused) {
    this.#pause = paused ? { past: this.past, wanted: !this.shown } : null;
    if (!paused) this.reopen(); // a new socket brings the newest map at once
  }

  reopen() {
    if (!this.setup || this.#closed) return;
    this.#live?.close();
    this.#live = new Live(this.name, this.choice, this.setup.bands.length, (result, maps) =>
      this.#take(result, maps),
    );
  }

  /** Drops the socket after the service has failed to answer. The next poll makes a new one. */
  disconnect() {
    this.#live?.close();
    this.#live = null;
  }

  close() {
    this.#closed = true;
    this.disconnect();
  }

  #now() {
    const last = this.newest ?? this.#lastPast;
    if (!last) return null;
    return Date.parse(last.time) / 1000 + (performance.now() - last.arrived) / 1000;
  }

  #noteCounters(counters) {
    const before = this.status?.counters ?? counters;
    const now = performance.now();
    for (const name of Object.keys(counters)) {
      if (counters[name] > before[name]) this.#rose.set(name, now);
    }
    // A window was mapped after the last poll, and the socket has been silent since before it.
    if (counters.windows > before.windows && this.#heard < this.#asked) this.#behindSince ??= now;
  }

  /** Starts afresh: this may be a restarted service, with another config. */
  #resume() {
    const { choice, setup } = this;
    if (!setup.bands.some(({ name }) => name === choice.band)) choice.band = setup.bands[0].name;
    if (!setup.grid.y) Object.assign(choice, { view: "xz", at: null });
    else if (setup.trace_speed) Object.assign(choice, { view: "xy", at: null });
    const through = setup.grid[hiddenAxis(choice.view)];
    if (choice.at !== null && (choice.at - through[0]) * (choice.at - through[1]) > 0)
      choice.at = null;
    if (this.status.counters.windows === 0 || (!setup.grid.y && this.shown?.map.view !== "xz")) {
      this.shown = this.newest = null;
      if (this.#pause) this.#pause.wanted = true;
    }
    this.#recent = [];
    this.#behindSince = null;
    this.#filled.clear();
    this.#regionsSeen = null;
    this.reopen();
  }

  #take(result, maps) {
    this.newest = { ...result, arrived: performance.now() - 1000 * result.age };
    this.#heard = performance.now();
    this.#behindSince = null;
    const found = this.setup.trace_speed ? result.bearings : result.sources;
    this.#recent = [...this.#recent.slice(1 - TRAIL), found];
    this.#timeline.add(result, Boolean(this.setup.trace_speed));
    this.#timeline.trim(Date.parse(result.time) / 1000);
    this.alarms.note(result);
    if (!result.stale) this.status.stale = false;
    if (!this.#pause || this.#pause.wanted) {
      const map = maps.find(({ band }) => band === this.choice.band) ?? maps[0];
      this.shown = { result, maps, map, recent: this.#recent };
      if (this.#pause) this.#pause.wanted = false;
    }
    this.#changed();
  }

  #refresh() {
    if (!this.status) return;
    const { name, status, span } = this;
    if (!this.paused && this.profile?.id !== status.profile) {
      this.#fetch("profile", async () => (this.profile = await read(route(name, "profile"))));
    }
    if (!this.paused) {
      this.#fetch("spectrum", async () => (this.spectrum = await read(route(name, "spectrum"))));
    }
    const regions = JSON.stringify(status.setup.regions);
    if (regions !== this.#regionsSeen) {
      this.#fetch("regions", async () => {
        this.configuredRegions = (await read(route(name, "regions"))).configured;
        this.#regionsSeen = regions;
      });
    }
    // If there is a newest result, wait for it: it says what time it is at the sender.
    const ready = this.newest !== null || status.counters.windows === 0;
    if (ready && status.history.state !== "off" && !this.#filled.has(span)) {
      this.#fetch("history", () => this.#fill(span));
    }
  }

  async #fill(span) {
    this.#filled.add(span);
    try {
      const results = await pastResults(this.name, span, this.newest);
      const directions = Boolean(this.setup.trace_speed);
      for (const result of results) this.#timeline.add(result, directions, [span]);
      if (results.length) this.#lastPast = { ...results.at(-1), arrived: performance.now() };
      this.historyTrouble = null;
    } catch (error) {
      this.historyTrouble = error.message;
    }
  }

  /** Runs one request of each kind at a time. The next poll tries a failed one again. */
  async #fetch(kind, request) {
    if (this.#pending.has(kind)) return;
    this.#pending.add(kind);
    await request().catch(() => null);
    this.#pending.delete(kind);
    this.#changed();
  }
}
