"""Ambient sound: noise that comes from all directions, and so is shared between elements.

Its coherence between elements a distance d apart is Γ = sinc(kd). With a share φ of it, the noise's
covariance is σ² ((1 - φ) I + φ Γ), and a beam g takes in κ = 1 + φ (gᴴΓg / gᴴg - 1) times as much
as of uncorrelated noise. On a line at a pitch p under λ/2, κ is up to λ / 2p. At a wider pitch it
is up to 2, in the directions that have a grating lobe.
"""

from functools import cached_property

import numpy as np
import scipy.spatial

from stratapam.model.types import Floats, Indices, Phasors, Singles

# Γ is kept for at most this many bins, spread over the band, and in this many values (8 MB).
_MOST_BINS, _MOST_VALUES = 64, 2**21


class AmbientNoise:
    """The model for `elements` of shape (n, 3), at the `wavelengths` of a band's bins.

    Attributes:
        typical: κ for φ = 1 in the band's middle, on average over directions: Σ Γ² along a row.
    """

    def __init__(self, elements: Floats, wavelengths: Floats) -> None:
        # The middle of a very large array stands for all of it.
        central = np.argsort(np.linalg.norm(elements - elements.mean(axis=0), axis=1))
        self._chosen = np.sort(central[: int(_MOST_VALUES**0.5)])
        self._elements = elements[self._chosen]
        count = min(len(wavelengths), _MOST_BINS, _MOST_VALUES // len(self._chosen) ** 2)
        self._bins = ((np.arange(count) + 0.5) * len(wavelengths) / count).astype(np.int64)
        self._wavelengths = wavelengths[self._bins]
        some = elements[central[:: 1 + len(central) // 8]]
        distance = scipy.spatial.distance.cdist(some, self._elements) / self._wavelengths.mean()
        self.typical = float((np.sinc(2 * distance) ** 2).sum(axis=1).mean())

    @property
    def tables(self) -> tuple[Indices, Indices, Singles, float]:
        """The elements and the bins that are kept, Γ - I there, and the sum of its squares."""
        return self._chosen, self._bins, self._coherence[0], float(self._coherence[1].sum())

    def gains(self, residual: Phasors, beams: Phasors) -> Floats:
        """Return κ for `beams` (beams, bins, elements), with φ fitted to `residual`."""
        off_diagonal, sizes = self._coherence
        excess = self._excess(residual, off_diagonal).mean(axis=0)
        # Least squares of each bin's normalised covariance on Γ - I.
        share = excess.sum() * len(self._chosen) / (sizes.sum() + 1e-30)
        if share <= 0:
            return np.ones(len(beams))
        return np.asarray(1 + min(share, 1) * self._excess(beams, off_diagonal).mean(axis=1))

    def _excess(self, vectors: Phasors, off_diagonal: Singles) -> Floats:
        """Return vᴴ (Γ - I) v / vᴴv for each of (rows, bins, elements), as (rows, kept bins)."""
        rows = vectors.swapaxes(0, 1).take(self._bins, axis=0).take(self._chosen, axis=2)
        parts = np.concatenate([rows.real, rows.imag], axis=1)
        terms = np.array([np.vecdot(parts @ off_diagonal, parts), np.vecdot(parts, parts)], float)
        quadratic, energy = terms[..., : len(vectors)] + terms[..., len(vectors) :]
        return np.asarray((quadratic / (energy + 1e-60)).T)

    @cached_property
    def _coherence(self) -> tuple[Singles, Floats]:
        """Γ - I in each kept bin, and the sum of its squares."""
        distance = scipy.spatial.distance.cdist(self._elements, self._elements).astype(np.float32)
        values = np.sinc(distance * (2 / self._wavelengths).astype(np.float32)[:, None, None])
        values -= np.eye(len(distance), dtype=np.float32)
        return values, (values**2).sum(axis=(1, 2), dtype=np.float64)
