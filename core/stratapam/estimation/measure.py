"""From a model to the sources that a user sees."""

import math

import numpy as np

from stratapam.estimation.model import Model
from stratapam.estimation.uncertainty import covariances
from stratapam.model.results import Source
from stratapam.model.types import Floats
from stratapam.propagation.protocol import Propagation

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
        ideal = arrival.propagation.steer(arrival.position)[0] * fit.shading[k]
        sizes = np.vecdot(ideal, ideal).real * np.vecdot(actual, actual).real + 1e-30
        energy = fit.cells[0, k].sum(axis=0) + 1e-300
        share = float(np.abs(np.vecdot(ideal, actual)) ** 2 / sizes @ energy / energy.sum())
    return min(share / (1 + float(model.misfit[k] / fit.strengths[k])), 1.0)


def measure(
    model: Model, chosen: list[int], positions: Floats, energy: Floats, *, propagation: Propagation,
    bounds: Floats, speed_uncertainty: float, unit_db: float,
) -> list[Source]:  # fmt: skip
    """Describe the `chosen` arrivals, which are reported at `positions` within the map's `bounds`.

    The level is that of a source which would bring its `energy` to the live elements.
    """
    fit, sources = model.fit, []
    errors = covariances(model, chosen, speed_uncertainty)
    for k, position, covariance in zip(chosen, positions, errors, strict=True):
        gain = propagation.gain(fit.arrivals[k].position) @ model.data.live + 1e-300
        power = max(float((energy[k] / gain).sum()), 0.01 * float(energy[k].sum() / gain.max()))
        x, *y, z = np.minimum(np.maximum(position, bounds[0]), bounds[1]).tolist()
        matrix, free = covariance.tolist(), (bounds[0] < bounds[1]).tolist()
        sigma_x, *sigma_y, sigma_z = (
            math.sqrt(max(matrix[i][i], 0)) if estimated else None
            for i, estimated in enumerate(free)
        )
        outside = _on_edge(position, bounds, propagation.wavelength)
        distance = fit.arrivals[k].point - propagation.elements.mean(axis=0)
        sources.append(
            Source(
                x=x, y=y[0] if y else 0.0, z=z,
                sigma_x=sigma_x, sigma_y=sigma_y[0] if y else None, sigma_z=sigma_z,
                rho_xz=matrix[0][-1] / (sigma_x * sigma_z) if sigma_x and sigma_z else None,
                level_db=decibels(power) + unit_db, snr_db=snr_db(model, k),
                coherence=coherence(model, k),
                # A wavefront whose curvature is within three standard errors of none has no range.
                edge=outside or (all(free) and bool(9 * covariance.trace() > distance @ distance)),
            )
        )  # fmt: skip
    return sources


def _on_edge(position: Floats, bounds: Floats, wavelength: float) -> bool:
    for value, first, last in zip(position.tolist(), *bounds.tolist(), strict=True):
        # Within a twentieth of a wavelength, noise decides which side of the edge a source is on.
        margin = min(wavelength, last - first) / 20
        if first < last and not first + margin < value < last - margin:
            return True
    return False


def snr_db(model: Model, k: int) -> float:
    """Return arrival k's power over the noise's in the band, after focusing."""
    fit, strength = model.fit, float(model.fit.strengths[k])
    noise = fit.noise * fit.residual_energy.size
    return decibels(strength / (noise + _ROUNDING * strength + 1e-300))


def decibels(power: float) -> float:
    """Return 10 log₁₀ of a power, which may be 0."""
    return 10 * math.log10(power + 1e-300)
