// What the page makes of a source or a region, wherever it shows one.

/** Under this coherence the wavefront fits poorly, and a source's position and level are doubtful. */
const POOR_FIT = 0.8;

export const fitsPoorly = ({ coherence }) => coherence !== null && coherence < POOR_FIT;

export const hasLimit = ({ threshold_db, over_baseline_db, dose_limit }) =>
  [threshold_db, over_baseline_db, dose_limit].some((limit) => limit !== null);

/** Whether a region of the status is meant to raise a flag, and cannot. */
export const isUnarmed = (region) => hasLimit(region) && !region.armed;

/** Whether a source has an extent. Results that were stored earlier lack the fields. */
export const isCloud = (source) => [..."xyz"].some((axis) => source[`extent_${axis}`] > 0);

/** Whether a source is likely an echo. Results that were stored earlier lack the field. */
export const isEcho = ({ echo_of }) => Number.isInteger(echo_of);
