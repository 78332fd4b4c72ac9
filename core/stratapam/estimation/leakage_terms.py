"""The normal equations of `leakage`, for one path to each element and for several.

What an arrival leaves is fitted as X s + J δ, with the source's signal s and its move δ. For the
paths g_k with lags τ_k, X = exp(-iωt) Σ_k g_k w(t + τ_k), less what the amplitudes take up.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stratapam.kernels import workers
from stratapam.model.types import Floats, Phasors

Complexes = NDArray[np.complex128]

# Entries of X that a thread holds at once, and the most pieces that threads share.
_BATCH, _PIECES = 2**17, 4


class Terms(NamedTuple):
    """XᴴX, Xᴴd, JᴴJ, Jᴴd and XᴴJ, and the functions that give X s and J δ."""

    normal: Complexes
    right: Complexes
    hessian: Floats
    score: Floats
    cross: Complexes
    waves: Callable[[Phasors], Phasors]
    moved: Callable[[Floats], Phasors]


def one_path(
    green: Phasors, amplitudes: Phasors, left: Phasors, *, transform: Phasors, heard: Floats,
    weights: Floats, gradient: Floats, frequencies: Floats,
) -> Terms:  # fmt: skip
    """Return the terms, which factor into bins and elements. A move δ adds -iω a g ∇T·δ.

    `transform` has shape (bins, times) and `heard` (times, elements); `weights` are |g|².
    """
    overlap = (transform.conj().T @ transform).astype(np.complex128)
    aligned = left * green.conj()
    focused = aligned @ heard.T.astype(np.complex64)
    gradient = gradient - (gradient @ weights / weights.sum())[:, None]
    rates = -2j * np.pi * frequencies * amplitudes
    return Terms(
        overlap * ((heard * weights) @ heard.T),
        (transform.conj() * focused).sum(axis=1).T,
        (np.abs(rates) ** 2).sum() * (gradient * weights) @ gradient.T,
        ((rates.conj().ravel() @ aligned.reshape(rates.size, -1)) @ gradient.T).real,
        (rates @ transform.conj()).T[..., None] * (heard @ (gradient * weights).T)[:, None],
        lambda signal: (transform * signal.T[:, None]) @ heard.astype(np.complex64) * green,
        lambda move: (rates[..., None] * (move @ gradient)).astype(np.complex64) * green,
    )


def many_paths(
    paths: Phasors, amplitudes: Phasors, left: Phasors, *, transform: Phasors, heard: Floats,
    slopes: Phasors,
) -> Terms:  # fmt: skip
    """Return the terms for `paths` of shape (bins, paths, elements), which interfere.

    `heard` has shape (times, paths × elements), and `slopes` are the derivatives of their sum.
    """
    (bins, count, elements), times = paths.shape, len(heard)
    unit = paths.sum(axis=1)
    unit /= np.linalg.norm(unit, axis=1, keepdims=True) + np.float32(1e-30)
    windows = heard.reshape(times, count, elements).transpose(2, 0, 1).astype(np.float32, order="C")

    def apart(values: Phasors) -> Phasors:
        return np.asarray(values - np.vecdot(unit, values)[..., None] * unit)

    # `left` and `slopes` hold nothing that the amplitudes take up, so only XᴴX has that to lose.
    slopes = apart(slopes)
    vectors = np.concatenate([unit[None], left, slopes]).conj().transpose(1, 0, 2)
    along = np.empty((bins, len(vectors[0]), times), np.complex64)
    batch, grams = max(1, _BATCH // (times * elements)), dict[int, Floats]()

    def work(first: int, end: int) -> None:
        grams[first] = np.zeros((2 * times, 2 * times))
        for some in (slice(at, min(at + batch, end)) for at in range(first, end, batch)):
            # The windows are real, which halves the work.
            terms = np.ascontiguousarray(paths[some].transpose(2, 1, 0))
            design = (windows @ terms.view(np.float32)).view(np.complex64)
            design = np.multiply(design.transpose(2, 0, 1), transform[some, None], order="C")
            along[some] = vectors[some] @ design
            # NumPy sees the symmetry only of a real product. SciPy's complex one keeps the GIL.
            parts = design.reshape(-1, times).view(np.float32)
            grams[first] += parts.T @ parts

    workers.share(work, bins, min(_PIECES, bins // batch))
    gram = np.sum([grams[first] for first in sorted(grams)], axis=0)
    normal = gram[::2, ::2] + gram[1::2, 1::2] + 1j * (gram[::2, 1::2] - gram[1::2, ::2])
    taken, right, moves = np.split(along.conj().astype(complex), [1, 1 + len(left)], axis=1)
    normal -= taken[:, 0].T @ taken[:, 0].conj()
    cross = np.einsum("sb,bit->tsi", amplitudes, moves)

    def waves(signal: Phasors) -> Phasors:
        each = (transform * signal.T[:, None]) @ heard.astype(np.complex64)
        return apart((each.reshape(-1, *paths.shape) * paths).sum(axis=2))

    power = (np.abs(amplitudes) ** 2).sum(axis=0, dtype=np.float64)
    return Terms(
        normal, right.sum(axis=0).T,
        (np.vecdot(slopes[:, None], slopes).real @ power),
        (np.vecdot(slopes[:, None], left) * amplitudes.conj()).real.sum((1, 2), np.float64),
        cross, waves,
        lambda move: amplitudes[..., None] * np.tensordot(move.astype(np.float32), slopes, 1),
    )  # fmt: skip
