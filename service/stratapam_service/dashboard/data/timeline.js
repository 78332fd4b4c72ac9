// Levels and doses over time, in memory that stays the same however long the page is open.

/** The lengths of time that can be shown, in seconds. */
export const SPANS = [60, 600, 3600, 86400];
export const BINS = 300;
const MOST_BEARINGS = 16; // tracks in a bin

export const seriesKey = (band, region = null) => JSON.stringify([band, region]);

/**
 * Each span has its own bins. A bin keeps its lowest and highest level, so that a spike outlasts
 * the thinning. Adding a result twice changes nothing, so history and live results may overlap.
 */
export class Timeline {
  #spans = new Map(SPANS.map((span) => [span, new Map()]));

  /** With `directions`, the strongest bearing stands in for the strongest source. */
  add(result, directions, spans = SPANS) {
    const time = Date.parse(result.time) / 1000;
    const readings = readingsOf(result, directions);
    for (const span of spans) {
      const bins = this.#spans.get(span);
      const index = Math.floor((time * BINS) / span);
      if (!bins.has(index)) bins.set(index, { time, series: new Map(), bearings: new Map() });
      const bin = bins.get(index);
      for (const [key, level, dose] of readings) {
        const old = bin.series.get(key);
        bin.series.set(key, {
          low: Math.min(old?.low ?? Infinity, level ?? Infinity),
          high: Math.max(old?.high ?? -Infinity, level ?? -Infinity),
          dose: old && time < bin.time ? old.dose : dose,
        });
      }
      for (const { id, band, azimuth_deg, polar_deg } of result.bearings ?? []) {
        if (bin.bearings.size < MOST_BEARINGS || bin.bearings.has(id))
          bin.bearings.set(id, { id, band, time, azimuth_deg, polar_deg });
      }
      bin.time = Math.max(bin.time, time);
    }
  }

  /** Forgets what has scrolled away, and what lies ahead because the sender's clock went back. */
  trim(now) {
    for (const [span, bins] of this.#spans) {
      for (const [index, { time }] of bins) {
        if (Math.abs(now - time) > span * 1.01) bins.delete(index);
      }
    }
  }

  /** The bins of one span, as {time, series: Map of key to {low, high, dose}, bearings}, oldest first. */
  bins(span) {
    const copies = [...this.#spans.get(span).values()].map((bin) => ({
      time: bin.time,
      series: new Map(bin.series),
      bearings: [...bin.bearings.values()],
    }));
    return copies.sort((a, b) => a.time - b.time);
  }
}

function readingsOf({ sources, bearings = [], regions }, directions) {
  const strongest = new Map();
  for (const { band, level_db } of directions ? bearings : sources) {
    strongest.set(band, Math.max(level_db ?? -Infinity, strongest.get(band) ?? -Infinity));
  }
  return [
    ...[...strongest].map(([band, level]) => [seriesKey(band), level, null]),
    ...regions.map((region) => [seriesKey(region.band, region.name), region.level_db, region.dose]),
  ];
}
