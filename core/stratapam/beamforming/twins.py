"""What the compiled kernels of this folder compute, in NumPy. Only tests use it."""

import numpy as np
from numpy.typing import NDArray

from stratapam.model.types import Floats


def beam_power(spectra: NDArray[np.complex128], frequencies: Floats, lead: Floats) -> Floats:
    """Return Σ |Σ d exp(-iω lead)|² over snapshots and bins, for `lead` (beams, elements) in s."""
    steering = np.exp(-2j * np.pi * frequencies[:, None, None] * lead)
    return np.asarray((np.abs(np.einsum("bmn,sbn->sbm", steering, spectra)) ** 2).sum(axis=(0, 1)))


def pair_power(spectra: NDArray[np.complex128], frequencies: Floats, lead: Floats) -> Floats:
    """Return `beam_power` as the sum of each pair's cross-correlation at its lag."""
    cross = np.einsum("sbn,sbk->bnk", spectra, spectra.conj())
    turns = np.exp(-2j * np.pi * np.multiply.outer(frequencies, lead[..., None] - lead[:, None]))
    return np.asarray(np.einsum("bnk,bmnk->m", cross, turns).real)


def focus(
    spectra: NDArray[np.complex128], frequencies: Floats, time: Floats,
    amplitude: NDArray[np.complex128],
) -> Floats:  # fmt: skip
    """Return Σ |Σ a* exp(iωT) d|² over snapshots and bins; T, a: (paths, points, elements)."""
    green = (amplitude * np.exp(-2j * np.pi * np.multiply.outer(frequencies, time))).sum(axis=1)
    beams = np.einsum("bmn,sbn->sbm", green.conj(), spectra)
    return np.asarray((np.abs(beams) ** 2).sum(axis=(0, 1)))
