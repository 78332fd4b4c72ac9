"""From a fit to the sources that a user sees."""

import math
from dataclasses import replace

import numpy as np

from stratapam.estimation.fit import Fit
from stratapam.model.problem import Problem
from stratapam.model.results import Source
from stratapam.model.types import Floats, Mask, Singles
from stratapam.propagation.protocol import Engine

# Single precision leaves this share of a clean signal behind as if it were noise.
_ROUNDING = 1e-14


def measure(
    fit: Fit,
    positions: Floats,
    problem: Problem,
    engine: Engine,
    *,
    live: Mask,
    whitening: Singles | None,
    unit_db: float,
) -> list[Source]:
    """Describe each fitted source, the strongest at the array first.

    The level is that of a source which would bring the fitted energy to the live elements.
    """
    snapshots, size, count = len(fit.left), fit.values.shape[1], int(np.count_nonzero(live))
    covariance, strengths = fit.covariance(count), fit.strengths.tolist()
    colour = 1.0 if whitening is None else whitening.astype(np.float64) ** -2
    sources = []
    for k in sorted(range(len(strengths)), key=lambda k: -strengths[k]):
        weight = colour / (engine.gain(fit.values[k, :-1]) @ live + 1e-300)
        heard = float((fit.cells[0, k] * weight).sum())
        noise = float((fit.left * weight).sum()) / (count - len(positions))
        power = max(heard - noise, 0.01 * heard) / snapshots
        snr = strengths[k] / (fit.noise * fit.left.size + _ROUNDING * strengths[k] + 1e-300)
        own = covariance[k * size : (k + 1) * size - 1, k * size : (k + 1) * size - 1].tolist()
        sources.append(
            _source(positions[k].tolist(), own, problem, _decibels(power) + unit_db, _decibels(snr))
        )
    return [replace(source, edge=True) for source in sources] if fit.stray else sources


def _source(
    position: list[float], covariance: list[list[float]], problem: Problem, level: float, snr: float
) -> Source:
    inside, sigma, edge = [], [], False
    for i, (value, axis) in enumerate(zip(position, problem.axes, strict=True)):
        first, last = float(axis[0]), float(axis[-1])
        # Within a twentieth of a wavelength, noise decides which side of the edge a source is on.
        margin = min(problem.wavelength / 20, (last - first) / 20)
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
