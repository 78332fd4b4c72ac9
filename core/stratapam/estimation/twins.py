"""What the compiled kernels of this folder compute, in NumPy. Only tests use it."""

import numpy as np
from numpy.typing import NDArray

from stratapam.model.types import Floats

Complex = NDArray[np.complex128]


def shade(
    anchors: Floats, exponents: Floats, elements: Floats, live: Floats
) -> tuple[Floats, Floats]:
    """Return tilt = ln(R / least R) from each anchor, and shading = live exp(-γ tilt)."""
    distance = np.linalg.norm(anchors[:, None] - elements, axis=2)
    tilt = np.log(distance / distance.min(axis=1, keepdims=True))
    return tilt, live * np.exp(-exponents[:, None] * tilt)


def project(
    steering: Complex, shading: Floats, tilt: Floats, spectra: Complex
) -> tuple[Complex, Complex, Floats, Floats, Floats]:
    """Return the amplitudes, residual, scores, Hessian and cells of a least-squares fit."""
    g = steering[:, 0] * shading[:, None]
    slopes = np.concatenate(
        [steering[:, 1:] * shading[:, None, None], (-tilt[:, None] * g)[:, None]], 1
    )
    inverse = np.linalg.inv(np.einsum("kbn,jbn->bkj", g.conj(), g))
    solver = np.einsum("bkj,jbn->kbn", inverse, g.conj())
    amplitudes = np.einsum("kbn,sbn->ksb", solver, spectra)
    residual = spectra - np.einsum("ksb,kbn->sbn", amplitudes, g)
    slopes = slopes - np.einsum("jbn,jbm,kabm->kabn", g, solver, slopes)
    jacobian = np.einsum("ksb,kabn->kasbn", amplitudes, slopes).reshape(-1, *spectra.shape)
    scores = (jacobian.conj() * residual).real.sum(axis=(1, 2))
    hessian = np.einsum("psbn,qsbn->pq", jacobian.conj(), jacobian).real
    power, norms = np.abs(amplitudes) ** 2, (np.abs(g) ** 2).sum(axis=2)[:, None]
    unique = power / np.einsum("bkk->kb", inverse).real[:, None]
    noise = np.einsum("kbn,sbn->ksb", np.abs(g) ** 2, np.abs(residual) ** 2) / norms
    return amplitudes, residual, scores, hessian, np.array([power * norms, unique, unique / noise])


def weigh(vectors: Complex, cells: Floats, left: Floats, live: int) -> tuple[float, Floats]:
    """Return the noise, and each source's strength, unique energy and log-likelihood ratio.

    `vectors` holds the shaded g of the middle bin, which gives the effective element count ν.
    """
    noise = left.mean() / (live - len(vectors))
    power = np.abs(vectors) ** 2
    nu = power.sum(axis=1) ** 2 / (power**2).sum(axis=1)
    energy, unique = cells[:2].sum(axis=(2, 3))
    ratio = (nu - 1) * np.log1p(cells[2] / nu[:, None, None]).sum(axis=(1, 2))
    strength = np.maximum(energy - noise * left.size, energy / 100)
    return noise, np.array([strength, unique, ratio * (live - len(vectors)) / (live - 1)])


def solve(
    values: Floats, limits: Floats, scores: Floats, hessian: Floats, unique: Floats, noise: float,
    cells: int,
) -> Floats:  # fmt: skip
    """Return the Gauss-Newton step. It holds a parameter that pushes on its limit.

    The Hessian loses the share of the amplitudes that is noise, and γ has a unit Gaussian prior.
    """
    real = np.sqrt(np.maximum(1 - noise * cells / unique, 0.1)).repeat(values.shape[1])
    prior = noise * (np.arange(values.size) % values.shape[1] == values.shape[1] - 1)
    curvature = hessian * np.outer(real, real) + np.diag(prior)
    gradient = scores.sum(axis=1) - prior * values.ravel()
    moving = np.where(gradient > 0, values.ravel() < limits[1], values.ravel() > limits[0])
    step = np.zeros(values.size)
    step[moving] = np.linalg.solve(curvature[np.ix_(moving, moving)], gradient[moving])
    return step


def residual_ratios(g: Complex, amplitudes: Complex, residual: Complex, labels: Floats) -> Floats:
    """Return the residual's power in sub-array beams, in two means, and along the amplitudes."""
    members, weights = labels[:, None] == np.unique(labels), np.abs(g[:, g.shape[1] // 2]) ** 2
    weights = weights / weights.sum(axis=1, keepdims=True)
    kept = (1 - ((weights @ members) ** 2).sum(axis=1)) / (1 - (weights**2).sum(axis=1))
    terms = g[:, None].conj() * residual
    found = (np.abs(terms @ members) ** 2).sum(axis=3) / kept[:, None, None]
    white = (np.abs(terms) ** 2).sum(axis=3)
    own = (np.abs(np.einsum("ksb,ksbn->kn", amplitudes.conj(), terms)) ** 2).sum(axis=1)
    power, mean = (np.abs(amplitudes) ** 2).sum(axis=(1, 2)), white.mean(axis=(1, 2))
    return np.array([(found / white).mean((1, 2)), found.mean((1, 2)) / mean, own / (power * mean)])
