"""What the compiled kernels of this folder compute, in NumPy. Only tests use it."""

import itertools

import numpy as np
from numpy.typing import NDArray

from stratapam.model.types import Floats, Indices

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


def window_means(weights: Floats, times: Floats, lags: Floats, step: float) -> Floats:
    """Return the mean over `step` around each t + τ of a w that holds each sample's weight."""
    centres = (times[:, None] + lags)[..., None] - np.arange(len(weights))
    overlap = np.minimum(centres + step / 2, 0.5) - np.maximum(centres - step / 2, -0.5)
    return np.asarray(np.maximum(overlap, 0) @ weights / step)


def orthonormalise(rows: Floats) -> Floats:
    """Return orthonormal rows, of which the first n span the first n of `rows`."""
    basis, factor = np.linalg.qr(rows.T)
    return np.asarray((basis * np.sign(factor.diagonal())).T)


def smooth(
    basis: Floats, root: Floats, edges: Indices, field: Floats, information: float, nats: float
) -> tuple[Floats, float, float]:
    """Return a Wiener-filtered field, its nats and its freedom. A variance takes `nats`."""
    amounts = basis @ (root * field)
    parts = [amounts[a:b] @ basis[a:b] for a, b in itertools.pairwise(edges[:-1])]
    octaves, sizes = np.array([*parts, root * field - amounts @ basis]), np.diff(edges)
    ratio = np.maximum(information * (octaves**2).sum(axis=1) / sizes, 1)
    kept = sizes * (ratio - 1 - np.log(ratio)) > 2 * nats
    shrink = (1 - 1 / ratio) * kept
    taken = (sizes * (np.log(ratio) + shrink) / 2 + nats) @ kept
    values = np.divide(shrink @ octaves, root, out=np.zeros_like(root), where=root > 0)
    return values, float(taken), float(sizes @ shrink)


def respond(
    spectra: Complex, green: Complex, phase: Complex, gain: Complex, offsets: Floats
) -> tuple[Complex, Complex, Floats, Complex]:
    """Return H = (h₀ + h₁ u) phase, r = d - a g H, Σ |a|², and Σ (1, u) (a g phase)* r."""
    response = (gain[0] + offsets[:, None] * gain[1]) * phase
    vectors = green * response
    amplitudes = (np.vecdot(vectors, spectra) / np.vecdot(vectors, vectors))[..., None]
    left = spectra - amplitudes * vectors
    terms = ((amplitudes * green * phase).conj() * left).sum(axis=0)
    sums = np.array([terms.sum(axis=0), offsets @ terms])
    return response, left, (np.abs(amplitudes[..., 0]) ** 2).sum(axis=0), sums


def follow(beams: Complex, links: Indices, memory: float) -> Floats:
    """Return each node's phase, from `beams` of shape (nodes, cells) and their running mean."""
    means, phase = beams.copy(), np.zeros(len(beams))
    for source, target in links:
        means[target] += memory * means[source]
        phase[target] = phase[source] + np.angle(np.vdot(means[source], means[target]))
    return np.asarray(phase + np.angle(np.vecdot(means, beams)))


def diffuse_ratios(vectors: Complex, spectra: Complex, coherence: Floats, shares: Floats) -> Floats:
    """Return Λ for each of `vectors` (arrivals, bins, elements), with Γ by bin; see `diffuse`."""
    count = spectra.shape[2]
    noise = np.eye(count) + shares[:, None, None, None] * (coherence - np.eye(count))
    metric = np.linalg.inv(noise)

    def left(g: Complex) -> tuple[Floats, Floats]:
        """Return Σ ln r and -ln of the restricted likelihood, for each φ."""
        gram = np.einsum("kbn,fbnm,jbm->fbkj", g.conj(), metric, g)
        beams = np.einsum("kbn,fbnm,sbm->fbks", g.conj(), metric, spectra)
        energy = np.einsum("sbn,fbnm,sbm->fbs", spectra.conj(), metric, spectra)
        explained = (beams.conj() * np.linalg.solve(gram, beams)).sum(axis=2)
        logs = np.log((energy - explained).real).sum(axis=(1, 2))
        volume = (np.linalg.slogdet(noise)[1] + np.linalg.slogdet(gram)[1]).sum(axis=1)
        return logs, len(spectra) * volume + (count - len(g)) * logs

    whole, others = left(vectors)[0], [left(np.delete(vectors, k, 0)) for k in range(len(vectors))]
    return np.array([(count - len(vectors)) * (r - whole)[nats.argmin()] for r, nats in others])


def cell_sandwich(
    slopes: Complex, amplitudes: Complex, residual: Complex, inverse: Floats
) -> Floats:
    """Return Σ_cells u uᵀ, for u = `inverse` times a cell's score. That of γ is taken as 0."""
    scores = np.einsum("kabn,sbn,ksb->kasb", slopes.conj(), residual, amplitudes.conj()).real
    influence = inverse @ np.pad(scores, [(0, 0), (0, 1), (0, 0), (0, 0)]).reshape(len(inverse), -1)
    return np.asarray(influence @ influence.T)


def greatest_axes(first: Floats, *others: Floats) -> Floats:
    """Return the scaled principal axes, as rows, of `first` plus what the others exceed it by."""
    scale = np.sqrt(np.diag(sum(others, first))) + 1e-150
    scales = np.outer(scale, scale)
    for other in others:
        values, axes = np.linalg.eigh((other - first) / scales)
        first = first + (axes * np.maximum(values, 0)) @ axes.T * scales
    values, axes = np.linalg.eigh(first)
    return np.asarray((axes * np.sqrt(np.maximum(values, 0))).T)


def ridge_path(matrices: Floats, vector: Floats, ratios: Floats) -> Floats:
    """Return yᵀ (I + ρ K)⁻¹ y and ln det (I + ρ K), shape (2, matrices, ratios)."""
    sums = np.eye(len(vector)) + ratios[:, None, None] * matrices[:, None]
    return np.array([np.linalg.inv(sums) @ vector @ vector, np.linalg.slogdet(sums)[1]])
