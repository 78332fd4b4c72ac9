"""The energy in a band, and its loudest bins. Spectra are (snapshots, bins, elements)."""

import numpy as np

from stratapam.model.types import Floats, Phasors
from stratapam.spectra.noise import bin_power

_RUN = 32


def energy(spectra: Phasors) -> float:
    """Return Σ |d|²."""
    return float(sum(np.vecdot(spectra, spectra).real.ravel().tolist()))


def effective_count(energies: Floats) -> float:
    """Return (Σ e)² / Σ e²: over how many values the energy is spread."""
    flat = energies.ravel()
    return float(flat.sum() ** 2 / (flat @ flat + 1e-300))


def loudest(spectra: Phasors) -> Phasors | None:
    """Return the spectra with all but a few bins zeroed, or None in a narrow band."""
    if spectra.shape[1] <= 2 * _RUN:
        return None
    chosen = np.argpartition(bin_power(spectra), -_RUN)[-_RUN:]
    out = np.zeros_like(spectra)
    out[:, chosen] = spectra[:, chosen]
    return out
