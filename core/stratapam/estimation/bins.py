"""Weighing the bins of a wide band against each other. Spectra are (snapshots, bins, elements)."""

import numpy as np

from stratapam.model.types import Phasors, Singles

_RUN = 32


def energy(spectra: Phasors) -> float:
    """Return Σ |d|²."""
    return float(_power(spectra).sum())


def whitening(spectra: Phasors) -> Singles | None:
    """Return a factor for each bin that levels coloured noise, or None in a narrow band.

    It follows the median of runs of bins, so that a tone keeps its weight. It stops 30 dB under
    the loudest bin, since what lies there in a clean recording is leakage, which focuses wrongly.
    """
    runs = spectra.shape[1] // _RUN
    if runs < 2:
        return None
    power = _power(spectra)
    middles = np.partition(power[: runs * _RUN].reshape(runs, _RUN), _RUN // 2)[:, _RUN // 2]
    floor = np.log(np.maximum(middles, 1e-3 * power.max() + 1e-30))
    smooth = np.interp(np.arange(len(power)), (np.arange(runs) + 0.5) * _RUN, floor)
    return np.asarray(np.exp((smooth.min() - smooth) / 2), np.float32)


def loudest(spectra: Phasors) -> Phasors | None:
    """Return the spectra with all but a few bins zeroed, or None in a narrow band."""
    if spectra.shape[1] <= 2 * _RUN:
        return None
    chosen = np.argpartition(_power(spectra), -_RUN)[-_RUN:]
    out = np.zeros_like(spectra)
    out[:, chosen] = spectra[:, chosen]
    return out


def _power(spectra: Phasors) -> Singles:
    parts = spectra.view(np.float32)
    return np.asarray(np.einsum("sbn,sbn->b", parts, parts))
