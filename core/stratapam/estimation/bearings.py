"""From a model's far arrivals to the bearings that a user sees.

A sandwich over the elements needs many of them: three fit any plane wave exactly, and leave it
nothing to see. So the cells (snapshots and bins) serve as observations too, and the covariance is
the greatest of the estimates in each direction. Where another lobe explains the sound nearly as
well, the error bars reach toward it by its posterior probability.
"""

import math

import numpy as np

from stratapam.beamforming.slowness import SlownessSearch
from stratapam.estimation import lobes
from stratapam.estimation.arrival import Arrival, delay_gradient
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
# The sine of the least polar angle. It keeps the trace speed of a vertical wave finite.
_LEAST_SINE = 1e-6


def bearings(
    model: Model, chosen: list[int], energy: Floats, search: SlownessSearch | None, *,
    speed_uncertainty: float, unit_db: float,
) -> list[Bearing]:  # fmt: skip
    """Describe the `chosen` arrivals, but for those whose trace speed `search` does not want."""
    if not chosen:
        return []
    fit, found, size = model.fit, [], model.fit.parameters.shape[1]
    over_cells = _cell_sandwich(model)
    for k, over_elements in zip(chosen, covariances(model, chosen, 0.0), strict=True):
        arrival, own = fit.arrivals[k], slice(k * size, (k + 1) * size - 1)
        covariance = _greatest(_formal(model, k, own), over_cells[own, own], over_elements)
        centre = _coordinates(arrival)
        variance = _variance(arrival, covariance)
        if search is not None:
            margin = _REACH * math.sqrt(variance[2])
            if not search.wanted[0] - margin <= centre[2] <= search.wanted[1] + margin:
                continue
            variance += _ambiguity(model, k, search)
        if speed_uncertainty:
            variance += _from_speed(model, k, speed_uncertainty)
        azimuth, polar, slowness = centre.tolist()
        sigma = np.sqrt(variance).tolist()
        line = len(arrival.free) < (3 if arrival.far else 2)
        found.append(
            Bearing(
                azimuth_deg=azimuth % 360 % 360, polar_deg=polar, trace_speed=1 / slowness,
                sigma_azimuth_deg=None if line else sigma[0], sigma_polar_deg=sigma[1] or None,
                sigma_trace_speed=sigma[2] / slowness**2,
                level_db=decibels(float(energy[k].sum()) / model.data.fitter.count) + unit_db,
                snr_db=snr_db(model, k), coherence=coherence(model, k),
            )
        )  # fmt: skip
    return found


def _slowness(arrival: Arrival, shift: Floats | float = 0.0, factor: float = 1.0) -> Floats:
    assert isinstance(arrival.propagation, FarField | PlaneWaves)
    return arrival.propagation.slowness(arrival.position + shift, factor)


def _coordinates(arrival: Arrival, shift: Floats | float = 0.0, factor: float = 1.0) -> Floats:
    """Return the ray's azimuth and polar angle in degrees, and the horizontal slowness.

    In a flow the ray, which leads back to the source, is not square to the wavefront.
    """
    assert isinstance(arrival.propagation, FarField | PlaneWaves)
    ray, seen = arrival.propagation.bearing(arrival.position + shift, factor)
    x, y, z = ray.tolist()
    level, slowness = (max(math.hypot(*pair), _LEAST_SINE * abs(z)) for pair in ((x, y), seen))
    azimuth = math.atan2(x, y) if x or y else math.pi / 2
    return np.array([math.degrees(azimuth), math.degrees(math.atan2(level, z)), slowness])


def _squares(arrival: Arrival, other: Floats) -> Floats:
    """Return the squared differences between the `_coordinates` of `arrival` and `other` ones."""
    change = other - _coordinates(arrival)
    change[0] = (change[0] + 180) % 360 - 180
    return change**2


def _variance(arrival: Arrival, covariance: Floats) -> Floats:
    """Return that of the `_coordinates`, from the worse end of each principal axis."""
    values, axes = np.linalg.eigh(covariance)
    # No error is wider than the space that was searched.
    widest = np.ptp(arrival.propagation.bounds, axis=0).max()
    shifts = (axes * np.minimum(_REACH * np.sqrt(np.maximum(values, 0)), widest)).T
    ends = [[_squares(arrival, _coordinates(arrival, end)) for end in (s, -s)] for s in shifts]
    return np.asarray(np.max(ends, axis=1).sum(axis=0) / _REACH**2)


def _from_speed(model: Model, k: int, uncertainty: float) -> Floats:
    """Return the variance from a wrong sound speed, with the fit redone to first order.

    On a level array it changes the polar angle alone.
    """
    arrival = model.fit.arrivals[k]
    assert isinstance(arrival.propagation, FarField | PlaneWaves)
    gradient = delay_gradient(model.fit.steering[k], arrival.propagation.frequencies)
    design = np.vstack([gradient[arrival.free], np.ones(gradient.shape[1])]).T[model.data.live]
    sizes, ends = np.linalg.norm(design, axis=0) + 1e-300, []
    for factor in (math.exp(_REACH * uncertainty), math.exp(-_REACH * uncertainty)):
        lead = arrival.propagation.offsets @ (_slowness(arrival, 0, factor) - _slowness(arrival))
        shift = np.zeros(len(arrival.position))
        solution = np.linalg.lstsq(design / sizes, lead[model.data.live], rcond=1e-6)[0]
        shift[arrival.free] = (solution / sizes)[:-1]
        ends.append(_squares(arrival, _coordinates(arrival, shift, factor)))
    return np.asarray(np.max(ends, axis=0) / _REACH**2)


def _cell_noise(model: Model, k: int) -> float:
    """Return the noise's variance in the cells that fix arrival k, times their correlation."""
    fit = model.fit
    weights = fit.cells[0, k] * fit.arrivals[k].propagation.frequencies ** 2 + 1e-300
    spare = fit.residual_energy.size * (model.data.fitter.count - len(fit.arrivals))
    left = spare / max(spare - (model.freedom + fit.parameters.size) / 2, spare / 4)
    relative = np.average(fit.residual_energy, weights=weights) / (fit.cost + 1e-300)
    return float(fit.noise * relative * fit.residual_energy.size * left * model.data.correlation[1])


def _real_share(model: Model, k: int) -> float:
    """Return the share of arrival k's fitted amplitudes that is not noise; see `newton.solve`."""
    fit = model.fit
    return max(1 - fit.noise * fit.residual_energy.size / float(fit.unique[k]), 0.1)


def _formal(model: Model, k: int, own: slice) -> Floats:
    """Return the covariance for noise that is independent between the elements."""
    return model.fit.inverse[own, own] * _cell_noise(model, k) / (2 * _real_share(model, k))


def _cell_sandwich(model: Model) -> Floats:
    """Return the covariance of all parameters, with each cell as one observation.

    It holds for noise that the elements share, such as ambient sound or an unfitted arrival.
    """
    fit = model.fit
    slopes = fit.steering[:, 1:] * fit.shading[:, None, None]
    products = np.vecdot(slopes[:, :, None], fit.residual) * fit.amplitudes[:, None].conj()
    scores = np.zeros((*fit.parameters.shape, fit.residual_energy.size))
    scores[:, :-1] = products.real.reshape(len(scores), -1, scores.shape[2])
    influence = fit.inverse @ scores.reshape(fit.parameters.size, -1)
    return np.asarray(influence @ influence.T * model.data.correlation[1])


def _greatest(first: Floats, *others: Floats) -> Floats:
    """Return a covariance that is no less than any of these, in any direction."""
    scale = np.sqrt(np.abs(np.diag(sum(others, first)))) + 1e-150
    scales = np.outer(scale, scale)
    for other in others:
        values, axes = np.linalg.eigh((other - first) / scales)
        first = first + (axes * np.maximum(values, 0)) @ axes.T * scales
    return first


def _ambiguity(model: Model, k: int, search: SlownessSearch) -> Floats:
    """Return the mean square distance to the other lobes that arrival k may have come from."""
    fit, data, arrival = model.fit, model.data, model.fit.arrivals[k]
    # Its leakage goes back in: having been fitted to one lobe, it would count against the others.
    alone = fit.residual + fit.wave(k) + (arrival.leakage.waves if arrival.leakage else 0)
    surface = search.scan(alone, data.live)
    floor = min(fit.noise * fit.residual_energy.size, float(surface.max()) / 2)
    if len(list(lobes.starts(search, surface, floor))) < 2:
        return np.zeros(3)
    fits = lobes.lobes(search, surface, floor, alone, data.fitter)
    noise = max(_cell_noise(model, k), model.noise, fits[0].noise) / _real_share(model, k)
    excess = np.array([lobes.left(f) for f in fits])
    # Student's law, since the noise is known only from the cells that the arrival occupies.
    freedom = effective_count(fit.cells[0, k] + 1e-100) * max(data.fitter.count - 2, 1)
    nats = freedom * np.log1p((excess - excess.min()) / (freedom * noise))
    nats += [lobes.prior(search, f.arrivals[0]) for f in fits]
    squares = np.array([_squares(arrival, _coordinates(f.arrivals[0])) for f in fits])
    return np.asarray(np.average(squares, axis=0, weights=np.exp(nats.min() - nats)))
