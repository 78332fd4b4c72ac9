"""From a model's far arrivals to the bearings that a user sees.

A sandwich over the elements needs many of them: three fit any plane wave exactly, and leave it
nothing to see. So the cells (snapshots and bins) serve as observations too, and the covariance is
the greatest of the estimates in each direction. Where another lobe explains the sound nearly as
well, the error bars reach toward it by its posterior probability.
"""

import math
import operator
from collections.abc import Sequence

import numpy as np

from stratapam.beamforming.slowness import SlownessSearch
from stratapam.estimation import lobes
from stratapam.estimation.arrival import Arrival, delay_gradient
from stratapam.estimation.bearing_errors import cell_sandwich, greatest_axes
from stratapam.estimation.bins import effective_count
from stratapam.estimation.measure import coherence, decibels, snr_db
from stratapam.estimation.model import Model
from stratapam.estimation.uncertainty import covariances
from stratapam.model.results import Bearing
from stratapam.model.types import Floats
from stratapam.propagation.far_field import FarField
from stratapam.propagation.plane_waves import PlaneWaves

# Errors are carried to the angles at this many standard deviations, where an error bar is read.
# Derivatives would fail for a level wave and for a vertical one.
_REACH = 2.0
# The sine of the least polar angle that single precision can tell from 0.
_LEAST_SINE = 1e-6

Coordinates = tuple[float, float, float]
"""A ray's azimuth and polar angle in degrees, and the horizontal slowness."""


def bearings(
    model: Model, chosen: list[int], energy: Floats, search: SlownessSearch | None, *,
    speed_uncertainty: float, unit_db: float,
) -> list[Bearing]:  # fmt: skip
    """Describe the `chosen` arrivals, but for those whose trace speed `search` does not want."""
    if not chosen:
        return []
    fit, found, size = model.fit, [], model.fit.parameters.shape[1]
    over_cells = np.zeros((len(fit.inverse) + 2, len(fit.inverse)))
    cell_sandwich(fit.steering, fit.shading, fit.amplitudes, fit.residual, fit.inverse, over_cells)
    for k, over_elements in zip(chosen, covariances(model, chosen, 0.0), strict=True):
        arrival, own = fit.arrivals[k], slice(k * size, (k + 1) * size - 1)
        noise, estimates = _cell_noise(model, k), np.empty((5, size - 1, size - 1))
        # The first is for noise that is independent between the elements.
        estimates[0] = fit.inverse[own, own] * (noise / (2 * _real_share(model, k)))
        estimates[1] = over_cells[own, own] * model.data.correlation[1]
        estimates[2] = over_elements
        greatest_axes(estimates)
        azimuth, polar, slowness = centre = _coordinates(arrival)
        parts = _from_axes(arrival, centre, estimates[3].tolist())
        if search is not None:
            margin = _REACH * math.sqrt(sum(part[2] for part in parts))
            if not search.wanted[0] - margin <= slowness <= search.wanted[1] + margin:
                continue
            parts += _ambiguity(model, k, search, centre, noise)
        if speed_uncertainty:
            parts.append(_from_speed(model, k, centre, speed_uncertainty))
        sigma = [math.sqrt(sum(each)) for each in zip(*parts, strict=True)]
        line = len(arrival.free) < (3 if arrival.far else 2)
        found.append(
            Bearing(
                azimuth_deg=azimuth % 360 % 360, polar_deg=polar,
                trace_speed=1 / slowness if slowness else math.inf,
                sigma_azimuth_deg=None if line else sigma[0], sigma_polar_deg=sigma[1] or None,
                sigma_trace_speed=sigma[2] / slowness**2 if slowness else math.inf,
                level_db=decibels(float(energy[k].sum()) / model.data.fitter.count) + unit_db,
                snr_db=snr_db(model, k), coherence=coherence(model, k),
            )
        )  # fmt: skip
    return found


def _coordinates(
    arrival: Arrival, shift: Sequence[float] = (0, 0, 0), factor: float = 1.0
) -> Coordinates:
    """Return those of `arrival`. In a flow its ray is not square to the wavefront."""
    assert isinstance(arrival.propagation, FarField | PlaneWaves)
    position = list(map(operator.add, arrival.position.tolist(), shift))
    return _of_ray(*arrival.propagation.bearing(position, factor))


def _of_ray(ray: Sequence[float], seen: Sequence[float]) -> Coordinates:
    x, y, z = ray
    level, slowness, least = math.hypot(x, y), math.hypot(*seen), _LEAST_SINE * abs(z)
    azimuth = math.degrees(math.atan2(x, y)) if x or y else 90.0
    polar = math.degrees(math.atan2(level if level > least else 0.0, z))
    return azimuth, polar, slowness if slowness > least else 0.0


def _squares(centre: Coordinates, other: Coordinates, weight: float) -> Coordinates:
    """Return the squared differences, times `weight`."""
    turn = (other[0] - centre[0] + 180) % 360 - 180
    tilt, change = other[1] - centre[1], other[2] - centre[2]
    return weight * turn**2, weight * tilt**2, weight * change**2


def _worse(centre: Coordinates, ends: Sequence[Coordinates]) -> Coordinates:
    """Return the variances that the worse of two ends give, `_REACH` deviations either way."""
    one, other = _squares(centre, ends[0], _REACH**-2), _squares(centre, ends[1], _REACH**-2)
    return max(one[0], other[0]), max(one[1], other[1]), max(one[2], other[2])


def _from_axes(arrival: Arrival, centre: Coordinates, axes: list[list[float]]) -> list[Coordinates]:
    """Return the variances from each principal axis of the position's covariance."""
    # No error is wider than the space that was searched.
    low, high = arrival.propagation.bounds.tolist()
    widest, parts = max(map(operator.sub, high, low)), []
    for axis in axes:
        reach = min(_REACH, widest / (math.hypot(*axis) + 1e-300))
        ends = [_coordinates(arrival, [end * x for x in axis]) for end in (reach, -reach)]
        parts.append(_worse(centre, ends))
    return parts


def _from_speed(model: Model, k: int, centre: Coordinates, uncertainty: float) -> Coordinates:
    """Return the variances from a wrong sound speed, with the fit redone to first order.

    On a level array it changes the polar angle alone.
    """
    arrival = model.fit.arrivals[k]
    waves, position = arrival.propagation, arrival.position
    assert isinstance(waves, FarField | PlaneWaves)
    gradient = delay_gradient(model.fit.steering[k], waves.frequencies)
    design = np.vstack([gradient[arrival.free], np.ones(gradient.shape[1])]).T[model.data.live]
    sizes, ends = np.linalg.norm(design, axis=0) + 1e-300, []
    for factor in (math.exp(_REACH * uncertainty), math.exp(-_REACH * uncertainty)):
        lead = waves.offsets @ (waves.slowness(position, factor) - waves.slowness(position))
        shift = np.zeros(len(position))
        solution = np.linalg.lstsq(design / sizes, lead[model.data.live], rcond=1e-6)[0]
        shift[arrival.free] = (solution / sizes)[:-1]
        ends.append(_coordinates(arrival, shift.tolist(), factor))
    return _worse(centre, ends)


def _cell_noise(model: Model, k: int) -> float:
    """Return the noise's variance in the cells that fix arrival k, times their correlation."""
    fit = model.fit
    weights = fit.cells[0, k] * fit.arrivals[k].propagation.frequencies ** 2 + 1e-300
    spare = fit.residual_energy.size * (model.data.fitter.count - len(fit.arrivals))
    left = spare / max(spare - (model.freedom + fit.parameters.size) / 2, spare / 4)
    relative = np.vdot(fit.residual_energy, weights) / weights.sum() / (fit.cost + 1e-300)
    return float(fit.noise * relative * fit.residual_energy.size * left * model.data.correlation[1])


def _real_share(model: Model, k: int) -> float:
    """Return the share of arrival k's fitted amplitudes that is not noise; see `newton.solve`."""
    fit = model.fit
    return max(1 - fit.noise * fit.residual_energy.size / float(fit.unique[k]), 0.1)


def _ambiguity(
    model: Model, k: int, search: SlownessSearch, centre: Coordinates, noise: float
) -> list[Coordinates]:
    """Return the squared distance to each lobe that arrival k may be from, by its probability."""
    fit, data, arrival = model.fit, model.data, model.fit.arrivals[k]
    # Its leakage goes back in: having been fitted to one lobe, it would count against the others.
    alone = fit.residual + fit.wave(k) + (arrival.leakage.waves if arrival.leakage else 0)
    surface = search.scan(alone, data.live)
    floor = min(fit.noise * fit.residual_energy.size, float(surface.max()) / 2)
    if len(list(lobes.starts(search, surface, floor))) < 2:
        return []
    fits = lobes.lobes(search, surface, floor, alone, data.fitter)
    noise = max(noise, model.noise, fits[0].noise) / _real_share(model, k)
    excess = np.array([lobes.left(f) for f in fits])
    # Student's law, since the noise is known only from the cells that the arrival occupies.
    freedom = effective_count(fit.cells[0, k] + 1e-100) * max(data.fitter.count - 2, 1)
    nats = freedom * np.log1p((excess - excess.min()) / (freedom * noise))
    nats += [lobes.prior(search, f.arrivals[0]) for f in fits]
    weights = np.exp(nats.min() - nats)
    pairs = zip(fits, (weights / weights.sum()).tolist(), strict=True)
    return [_squares(centre, _coordinates(f.arrivals[0]), weight) for f, weight in pairs]
