"""From a model to the sources that a user sees."""

import math
from typing import Any

import numpy as np

from stratapam.estimation.arrival import Arrival
from stratapam.estimation.cloud import Cloud
from stratapam.estimation.crowds import groups
from stratapam.estimation.model import Data, Model
from stratapam.estimation.uncertainty import covariances
from stratapam.model.results import Source
from stratapam.model.types import Floats, Mask

# Single precision leaves this share of a clean signal behind as if it were noise.
_ROUNDING = 1e-14


def energies(model: Model) -> Floats:
    """Return the energy that each arrival brings to the array, shape (arrivals, bins).

    Overlapping arrivals with opposite amplitudes can each be far stronger than what arrived. So
    they share out the energy that they explain together, less the noise that they took up.
    """
    fit, data = model.fit, model.data
    own, left = fit.cells[0].sum(axis=1), fit.residual_energy.sum(axis=0)
    for k, arrival in enumerate(fit.arrivals):
        if arrival.leakage is not None:
            own[k] += np.vecdot(arrival.leakage.waves, arrival.leakage.waves).real.sum(axis=0)
    shared = own
    if len(own) > 1 or model.freedom:
        arrived = np.vecdot(data.spectra, data.spectra).real.sum(axis=0, dtype=np.float64)
        shared = own * (np.maximum(arrived - left, 0) / (own.sum(axis=0) + 1e-300))
    if data.deadline.cut:
        # Nothing was fitted to the sound that is left beside a source, which is still its own.
        for group in groups(model, [k for k, one in enumerate(fit.arrivals) if not one.far]):
            shared[group] *= 1 + model.misfit[group].max() / fit.strengths[group].sum()
    taken = 1 + model.freedom / (2 * fit.cells[0].size)
    noise = left * taken / max(data.fitter.count - len(own) * taken, 1)
    if data.noise.factors is not None:
        colour = data.noise.factors.astype(np.float64) ** -2
        shared, noise = shared * colour, noise * colour
    enough = shared.sum(axis=1, keepdims=True) > 1.01 * noise.sum()
    return np.asarray(np.where(enough, shared - noise, 0.01 * shared) / len(data.spectra))


def coherence(model: Model, k: int) -> float:
    """Return the share of arrival k's energy that the model's own wavefront would explain.

    The rest is in its aberration, and in the residual beside it that ambient noise would not give.
    """
    fit, arrival, share = model.fit, model.fit.arrivals[k], 1.0
    if arrival.aberration is not None:
        actual = fit.vectors(k)
        ideal = arrival.steering[0] * fit.shading[k]
        sizes = np.vecdot(ideal, ideal).real * np.vecdot(actual, actual).real + 1e-30
        energy = fit.cells[0, k].sum(axis=0) + 1e-300
        share = float(np.abs(np.vecdot(ideal, actual)) ** 2 / sizes @ energy / energy.sum())
    return min(share / (1 + float(model.misfit[k] / fit.strengths[k])), 1.0)


def measure(
    model: Model, chosen: list[int], positions: Floats, energy: Floats, *, bounds: Floats,
    speed_uncertainty: float, unit_db: float,
) -> list[Source]:  # fmt: skip
    """Describe the `chosen` arrivals, reported at `positions` within the map's `bounds`."""
    errors = covariances(model, chosen, speed_uncertainty)
    return [
        _source(
            model.fit.arrivals[k], model.data, position, covariance, bounds,
            level_db=_level_db(model.fit.arrivals[k], energy[k], model.data.live) + unit_db,
            snr_db=snr_db(model, k), coherence=coherence(model, k),
        )
        for k, position, covariance in zip(chosen, positions, errors, strict=True)
    ]  # fmt: skip


def cloud_energy(cloud: Cloud, data: Data) -> Floats:
    """Return the energy that `cloud` brings to the array in each bin."""
    colour = 1.0 if data.noise.factors is None else data.noise.factors.astype(np.float64) ** -2
    return np.asarray(cloud.energy * colour / len(data.spectra))


def measure_cloud(
    cloud: Cloud, data: Data, *, bounds: Floats, speed_uncertainty: float, unit_db: float
) -> Source:
    """Describe `cloud`. Its level is that of all its sources, were they at its centre."""
    shift = speed_uncertainty * cloud.speed_shift
    x, *y, z = np.sqrt(np.maximum(cloud.spread.diagonal(), 0)).tolist()
    noise = cloud.noise * data.spectra[..., 0].size + _ROUNDING * cloud.strength
    return _source(
        cloud.centre, data, cloud.centre.position, cloud.covariance + np.outer(shift, shift),
        bounds, level_db=_level_db(cloud.centre, cloud_energy(cloud, data), data.live) + unit_db,
        snr_db=decibels(cloud.strength * cloud.coherence / noise), coherence=cloud.coherence,
        extent_x=x, extent_y=y[0] if y else 0.0, extent_z=z,
    )  # fmt: skip


def _level_db(arrival: Arrival, energy: Floats, live: Mask) -> float:
    """Return the level of a source that would bring this `energy` to the live elements."""
    gain = arrival.near.gain(arrival.position) @ live + 1e-300
    least = 0.01 * sum(energy.tolist()) / max(gain.tolist())
    return decibels(max(sum((energy / gain).tolist()), least))


def _source(
    arrival: Arrival,
    data: Data,
    position: Floats,
    covariance: Floats,
    bounds: Floats,
    **figures: Any,
) -> Source:
    x, *y, z = np.minimum(np.maximum(position, bounds[0]), bounds[1]).tolist()
    matrix, free = covariance.tolist(), (bounds[0] < bounds[1]).tolist()
    sigma_x, *sigma_y, sigma_z = (
        math.sqrt(max(matrix[i][i], 0)) if estimated else None for i, estimated in enumerate(free)
    )
    outside = _on_edge(position, bounds, arrival.near.wavelength)
    distance = math.dist(arrival.point.tolist(), data.subarrays.centre.tolist())
    variance = sum(row[i] for i, row in enumerate(matrix))
    return Source(
        x=x, y=y[0] if y else 0.0, z=z,
        sigma_x=sigma_x, sigma_y=sigma_y[0] if y else None, sigma_z=sigma_z,
        rho_xz=matrix[0][-1] / (sigma_x * sigma_z) if sigma_x and sigma_z else None,
        # A wavefront whose curvature is within three standard errors of none has no range.
        edge=outside or (all(free) and 9 * variance > distance**2),
        **figures,
    )  # fmt: skip


def _on_edge(position: Floats, bounds: Floats, wavelength: float) -> bool:
    for value, first, last in zip(position.tolist(), *bounds.tolist(), strict=True):
        # Within a twentieth of a wavelength, noise decides which side of the edge a source is on.
        margin = min(wavelength, last - first) / 20
        if first < last and not first + margin < value < last - margin:
            return True
    return False


def snr_db(model: Model, k: int) -> float:
    """Return arrival k's power over the noise's in the band, after focusing."""
    fit = model.fit
    return power_ratio_db(float(fit.strengths[k]), fit.noise * fit.residual_energy.size)


def power_ratio_db(strength: float, noise: float) -> float:
    """Return one energy over another that may be only rounding."""
    return decibels(strength / (noise + _ROUNDING * strength + 1e-300))


def decibels(power: float) -> float:
    """Return 10 log₁₀ of a power, which may be 0."""
    return 10 * math.log10(power + 1e-300)
