"""From a model's far arrivals to the bearings that a user sees.

A sandwich over the elements needs many of them: three fit any plane wave exactly, and leave it
nothing to see. So the cells (snapshots and bins) serve as observations too, and the covariance is
the greatest of the estimates in each direction.
"""

import math
import operator
from collections.abc import Sequence

import numpy as np

from stratapam.estimation.arrival import Arrival
from stratapam.estimation.bearing_errors import greatest_axes, over_cells
from stratapam.estimation.measure import coherence, decibels, snr_db
from stratapam.estimation.model import Model
from stratapam.estimation.uncertainty import covariances
from stratapam.model.results import Bearing
from stratapam.model.types import Floats, Mask
from stratapam.propagation.far_field import FarField
from stratapam.propagation.plane_waves import PlaneWaves

# Errors are carried to the angles at this many standard deviations, where an error bar is read.
# Derivatives would fail for a level wave and for a vertical one.
REACH = 2.0
# The sine of the least polar angle that single precision can tell from 0.
_LEAST_SINE = 1e-6

Coordinates = tuple[float, float, float]
"""A ray's azimuth and polar angle in degrees, and the horizontal slowness."""


def bearings(
    model: Model, chosen: list[int], energy: Floats, *, speed_uncertainty: float, unit_db: float
) -> list[Bearing]:
    """Describe the `chosen` arrivals, which come from beyond a grid."""
    if not chosen:
        return []
    fit, found, size = model.fit, [], model.fit.parameters.shape[1]
    sandwich = over_cells(fit) * model.data.correlation[1]
    for k, over_elements in zip(chosen, covariances(model, chosen, 0.0), strict=True):
        arrival, own = fit.arrivals[k], slice(k * size, (k + 1) * size - 1)
        estimates = np.empty((5, size - 1, size - 1))
        estimates[:3] = _formal(model, k, own), sandwich[own, own], over_elements
        greatest_axes(estimates)
        waves, position = arrival.propagation, arrival.position.tolist()
        assert isinstance(waves, FarField | PlaneWaves)
        centre = coordinates(waves, position)
        parts = from_axes(waves, position, centre, estimates[3].tolist())
        if speed_uncertainty:
            parts.append(from_speed(arrival, model.data.live, centre, speed_uncertainty))
        level = decibels(float(energy[k].sum()) / model.data.fitter.count) + unit_db
        found.append(
            bearing(
                centre, parts, line=len(arrival.free) < 3, level_db=level,
                snr_db=snr_db(model, k), coherence=coherence(model, k),
            )
        )  # fmt: skip
    return found


def bearing(
    centre: Coordinates, variances: list[Coordinates], *, line: bool, level_db: float,
    snr_db: float, coherence: float,
) -> Bearing:  # fmt: skip
    """Return the bearing at `centre`, with the sum of these `variances`."""
    azimuth, polar, slowness = centre
    across, up, along = map(math.sqrt, map(sum, zip(*variances, strict=True)))
    return Bearing(
        azimuth_deg=azimuth % 360 % 360, polar_deg=polar,
        trace_speed=1 / slowness if slowness else math.inf,
        sigma_azimuth_deg=None if line else across, sigma_polar_deg=up or None,
        sigma_trace_speed=along / slowness**2 if slowness else math.inf,
        level_db=level_db, snr_db=snr_db, coherence=coherence,
    )  # fmt: skip


def coordinates(
    waves: FarField | PlaneWaves, position: Sequence[float], factor: float = 1.0
) -> Coordinates:
    """Return them at `factor` times the sound speed. In a flow a ray is not square to its front."""
    (x, y, z), seen = waves.bearing(position, factor)
    level, slowness, least = math.hypot(x, y), math.hypot(*seen), _LEAST_SINE * abs(z)
    azimuth = math.degrees(math.atan2(x, y)) if x or y else 90.0
    polar = math.degrees(math.atan2(level if level > least else 0.0, z))
    return azimuth, polar, slowness if slowness > least else 0.0


def squares(centre: Coordinates, other: Coordinates, weight: float) -> Coordinates:
    """Return the squared differences, times `weight`."""
    turn = (other[0] - centre[0] + 180) % 360 - 180
    tilt, change = other[1] - centre[1], other[2] - centre[2]
    return weight * turn * turn, weight * tilt * tilt, weight * change * change


def from_axes(
    waves: FarField | PlaneWaves, position: Sequence[float], centre: Coordinates,
    axes: list[list[float]],
) -> list[Coordinates]:  # fmt: skip
    """Return the variances from each principal axis of the position's covariance."""
    # No error is wider than the space that was searched.
    low, high = waves.bounds.tolist()
    widest, parts = max(map(operator.sub, high, low)), []
    for axis in axes:
        reach = min(REACH, widest / (math.hypot(*axis) + 1e-300))
        shift = [reach * x for x in axis]
        one = coordinates(waves, [*map(operator.add, position, shift)])
        parts.append(_worse(centre, one, coordinates(waves, [*map(operator.sub, position, shift)])))
    return parts


def from_speed(
    arrival: Arrival, live: Mask, centre: Coordinates, uncertainty: float
) -> Coordinates:
    """Return the variances from a wrong sound speed, with the fit redone to first order.

    On a level array it changes the polar angle alone.
    """
    waves, position = arrival.propagation, arrival.position
    assert isinstance(waves, FarField | PlaneWaves)
    design = np.vstack([arrival.gradient, np.ones(len(live))]).T[live]
    sizes, ends = np.linalg.norm(design, axis=0) + 1e-300, []
    for factor in (math.exp(REACH * uncertainty), math.exp(-REACH * uncertainty)):
        lead = waves.offsets @ (waves.slowness(position, factor) - waves.slowness(position))
        moved = position.copy()
        solution = np.linalg.lstsq(design / sizes, lead[live], rcond=1e-6)[0]
        moved[arrival.free] += (solution / sizes)[:-1]
        ends.append(coordinates(waves, moved.tolist(), factor))
    return _worse(centre, *ends)


def _worse(centre: Coordinates, one: Coordinates, other: Coordinates) -> Coordinates:
    """Return the variances that the worse of two ends gives, `REACH` deviations either way."""
    (a, b, c), (x, y, z) = squares(centre, one, REACH**-2), squares(centre, other, REACH**-2)
    return max(a, x), max(b, y), max(c, z)


def _formal(model: Model, k: int, own: slice) -> Floats:
    """Return the covariance for noise that is independent between the elements.

    The noise is that in the cells which fix arrival k. A share of its fitted amplitudes is noise
    too; see `newton.solve`.
    """
    fit, cells = model.fit, model.fit.residual_energy.size
    weights = fit.cells[0, k] * fit.arrivals[k].propagation.frequencies ** 2 + 1e-300
    spare = cells * (model.data.fitter.count - len(fit.arrivals))
    left = spare / max(spare - (model.freedom + fit.parameters.size) / 2, spare / 4)
    relative = np.vdot(fit.residual_energy, weights) / weights.sum() / (fit.cost + 1e-300)
    noise = fit.noise * relative * cells * left * model.data.correlation[1]
    real = max(1 - fit.noise * cells / float(fit.unique[k]), 0.1)
    return np.asarray(fit.inverse[own, own] * noise / (2 * real))
