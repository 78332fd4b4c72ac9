"""Telling a plane wave from ambient sound on an array of few sensors.

There a fitted wave takes up most of the noise that the sensors share, so the residual hides it. The
test is therefore redone in noise of covariance C = (1 - φ) I + φ Γ, with Γ = sinc(kd) and a free
level in each cell. With r = min |d - Σ a g|² in the metric C⁻¹, arrival k of K has the ratio

    Λ = (N - K) Σ_cells ln(r without k / r),

which for noise follows the law in `threshold`. φ has the greatest restricted likelihood without k.
"""

from functools import lru_cache

import numpy as np
import scipy.spatial

from stratapam.beamforming.protocol import KEPT_MASKS
from stratapam.estimation.model import Model
from stratapam.model.types import Floats, Singles

# Even in ln(1 - φ), on which the whitening depends, down to sensor noise at -90 dB.
_SHARES = np.append([0.2, 0.45], 1 - np.geomspace(1, 1e-9, 19))
# Values of Γ's eigenvectors that are kept (16 MB). Arrays that need more have many elements, whose
# residual does show the noise; see `Model.significance`.
_MOST_VALUES = 2**22


class DiffuseTest:
    """The test for `elements` of shape (n, 3), at the `wavelengths` of a band's bins."""

    def __init__(self, elements: Floats, wavelengths: Floats) -> None:
        self._elements, self._wavelengths = elements, wavelengths
        self._applies = len(wavelengths) * len(elements) ** 2 <= _MOST_VALUES
        self._modes = lru_cache(KEPT_MASKS)(self._decompose)
        if self._applies:
            self._modes(np.ones(len(elements), bool).tobytes())

    def passing(self, model: Model, threshold: float) -> list[int]:
        """Return the arrivals whose Λ reaches `threshold`, once the others have been dropped."""
        fit, live, kept = model.fit, model.data.live, list(range(len(model.fit.arrivals)))
        if not self._applies:
            return kept
        values, axes = self._modes(live.tobytes())
        # Aberrations and leakage are left out, since they may have been fitted to this very noise.
        vectors = np.array([one.propagation.steer(one.position)[0] for one in fit.arrivals])
        rows = np.concatenate([vectors, model.data.spectra])
        # Shape (bins, arrivals and then snapshots, modes).
        rows = (rows[..., live].swapaxes(0, 1) @ axes).astype(np.complex128)
        variances = 1 + _SHARES[:, None, None] * (values - 1)
        weighted = rows / variances[:, :, None]
        products = weighted @ rows[:, : len(kept)].conj().swapaxes(1, 2)
        energies = np.vecdot(rows, weighted).real[..., len(kept) :]
        determinants = np.log(variances).sum(axis=(1, 2))

        def left(some: list[int]) -> tuple[Floats, Floats]:
            """Return Σ ln r and -ln of the restricted likelihood, for each φ."""
            gram, beams = products[:, :, some][..., some], products[:, :, len(vectors) :][..., some]
            gram = gram * (1 + 1e-9 * np.eye(len(some)))
            explained = np.vecdot(beams, beams @ np.linalg.inv(gram)).real
            logs = np.log(np.maximum(energies - explained, 1e-12 * energies + 1e-300))
            total = logs.sum(axis=(1, 2))
            volume = determinants + np.linalg.slogdet(gram)[1].sum(axis=1)
            return total, len(fit.residual) * volume + (values.shape[1] - len(some)) * total

        while kept:
            whole, ratios = left(kept)[0], []
            for k in kept:
                without, nats = left([other for other in kept if other != k])
                ratios.append((values.shape[1] - len(kept)) * (without - whole)[nats.argmin()])
            if min(ratios) >= threshold:
                break
            del kept[int(np.argmin(ratios))]
        return kept

    def _decompose(self, live: bytes) -> tuple[Floats, Singles]:
        """Return Γ's eigenvalues and eigenvectors in each bin, for these live elements."""
        places = self._elements[np.frombuffer(live, bool)]
        distance = scipy.spatial.distance.cdist(places, places)
        values, axes = np.linalg.eigh(np.sinc(2 * distance / self._wavelengths[:, None, None]))
        return np.maximum(values, 0), axes.astype(np.float32)
