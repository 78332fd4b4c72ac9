// Fills the time plots from the service's history.

import { read, route } from "./api.js";
import { BINS } from "./timeline.js";

const RESULTS = 2 * BINS;
const TIMEOUT_MS = 30000;

/**
 * Returns up to about 600 results, spread over the `span` seconds that end with the newest one.
 * Times are the sender's, which may be far from this computer's.
 */
export async function pastResults(stream, span, newest) {
  const page = async (query) => (await read(route(stream, "history", query), TIMEOUT_MS)).results;
  const last = newest ?? (await page({ order: "desc", limit: 1 }))[0];
  if (!last) return [];
  const end = Date.parse(last.time) / 1000;
  const query = { start: end - span, end: end + 0.001, step: span / RESULTS, limit: RESULTS + 1 };
  return [...(await page(query)), last];
}
