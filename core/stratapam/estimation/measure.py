"""From a fit to the sources that a user sees."""

import math
from dataclasses import replace

import numpy as np

from stratapam.beamforming.protocol import SearchSpace
from stratapam.estimation.fit import Fit
from stratapam.model.results import Source
from stratapam.model.types import Floats, Mask
from stratapam.propagation.protocol import Propagation
from stratapam.spectra.noise import NoiseModel

# Single precision leaves this share of a clean signal behind as if it were noise.
_ROUNDING = 1e-14


def measure(
    fit: Fit,
    positions: Floats,
    propagation: Propagation,
    search: SearchSpace,
    noise_model: NoiseModel,
    *,
    live: Mask,
    unit_db: float,
) -> list[Source]:
    """Describe each fitted source, the strongest at the array first.

    The level is that of a source which would bring the fitted energy to the live elements.
    """
    snapshots, size = len(fit.residual_energy), fit.parameters.shape[1]
    count = int(np.count_nonzero(live))
    covariance, strengths = fit.covariance(count), fit.strengths.tolist()
    colour = 1.0 if noise_model.factors is None else noise_model.factors.astype(np.float64) ** -2
    sources = []
    for k in sorted(range(len(strengths)), key=lambda k: -strengths[k]):
        weight = colour / (propagation.gain(fit.parameters[k, :-1]) @ live + 1e-300)
        heard = float((fit.cells[0, k] * weight).sum())
        noise = float((fit.residual_energy * weight).sum()) / (count - len(positions))
        power = max(heard - noise, 0.01 * heard) / snapshots
        snr = strengths[k] / (
            fit.noise * fit.residual_energy.size + _ROUNDING * strengths[k] + 1e-300
        )
        own = covariance[k * size : (k + 1) * size - 1, k * size : (k + 1) * size - 1].tolist()
        levels = _decibels(power) + unit_db, _decibels(snr)
        sources.append(_source(positions[k], own, search.bounds, propagation.wavelength, *levels))
    return [replace(source, edge=True) for source in sources] if fit.stray else sources


def _source(
    position: Floats, covariance: list[list[float]], bounds: Floats, wavelength: float,
    level: float, snr: float,
) -> Source:  # fmt: skip
    inside, sigma, edge = [], [], False
    for i, (value, first, last) in enumerate(zip(position.tolist(), *bounds.tolist(), strict=True)):
        # Within a twentieth of a wavelength, noise decides which side of the edge a source is on.
        margin = min(wavelength / 20, (last - first) / 20)
        edge |= first < last and not first + margin < value < last - margin
        inside.append(min(max(value, first), last))
        sigma.append(math.sqrt(covariance[i][i]) if first < last else None)
    planar = len(position) == 3
    return Source(
        x=inside[0],
        y=inside[1] if planar else 0.0,
        z=inside[-1],
        sigma_x=sigma[0],
        sigma_y=sigma[1] if planar else None,
        sigma_z=sigma[-1],
        rho_xz=covariance[0][-1] / (sigma[0] * sigma[-1]) if sigma[0] and sigma[-1] else None,
        level_db=level,
        snr_db=snr,
        edge=edge,
    )


def _decibels(power: float) -> float:
    return 10 * math.log10(power + 1e-300)
