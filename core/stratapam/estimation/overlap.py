"""Telling two sources that overlap from one that the model does not quite describe.

A real source is never exactly the model's: elements are directional, a gate cuts the pulse, the
profile is a little wrong. Two or three sources side by side fit such a wave better than one does,
and pull each other off the truth. A true pair leaves nothing behind but noise, whereas a split
source leaves more misfit than the split removed.
"""

import numpy as np

from stratapam.model.types import Floats, Phasors

_STRETCH = 23


def squared_coherence(vectors: Phasors) -> Floats:
    """Return the squared cosine between each pair of different vectors, as a matrix."""
    products = np.abs(vectors @ vectors.conj().T).astype(np.float64)
    sizes = np.diag(products) + 1e-30
    return np.asarray(products**2 / np.outer(sizes, sizes) * ~np.eye(len(vectors), dtype=bool))


def misfit(residual: Phasors, elements: Floats) -> float:
    """Return the energy of `residual` that is waves and not noise.

    Over a short stretch of the array, any wave advances by the same phase from each element to the
    next, so the products of neighbours add up to its energy. Those of noise cancel.
    """
    ordered = residual[..., np.lexsort(elements.T)]
    products = ordered[..., 1:] * ordered[..., :-1].conj()
    size = products.shape[-1]
    starts = np.linspace(0, size, 1 + min(max(size // _STRETCH, 1), 8), dtype=int)[:-1]
    coherent = np.abs(np.add.reduceat(products, starts, axis=-1))
    noise_floor = np.add.reduceat(np.abs(products) ** 2, starts, axis=-1)
    return float(coherent[coherent**2 > 6 * noise_floor].sum())
