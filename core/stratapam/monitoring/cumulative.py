"""A map summed over time."""

import dataclasses
import math

import numpy as np
from scipy.interpolate import make_interp_spline

from stratapam.model.dataset import axes
from stratapam.model.results import Pam
from stratapam.model.types import Floats

# Single precision halves the memory traffic of each window, but would stop counting after some
# millions of them. So it only holds this many before they move to the double-precision total.
_BATCH = 256


class CumulativeMap:
    """The sum of intensity x seconds over the windows of one band."""

    def __init__(self, first: Pam) -> None:
        self.newest = first
        self._total = np.zeros(first.intensity.shape)
        self._batch = np.zeros(first.intensity.shape, np.float32)
        self._count, self._batch_seconds = 0, 1.0
        beside = first.conventional is not None
        self._conventional = CumulativeMap(first.as_conventional()) if beside else None

    def add(self, pam: Pam, seconds: float) -> None:
        """Add a window's map. If its grid differs, the sum is first interpolated onto it."""
        if self._conventional is not None:
            self._conventional.add(pam.as_conventional(), seconds)
        if not _same_grid(self.newest, pam):
            self._flush()
            self._total = _regrid(self._total, self.newest, pam)
            self._batch = np.zeros(pam.intensity.shape, np.float32)
        self.newest = pam
        if not seconds:
            return
        if not self._count:
            self._batch_seconds = seconds
        if math.isclose(seconds, self._batch_seconds, rel_tol=1e-5):
            self._batch += pam.intensity
        else:
            self._batch += pam.intensity * np.float32(seconds / self._batch_seconds)
        self._count += 1
        if self._count == _BATCH:
            self._flush()

    def pam(self) -> Pam:
        """Return a copy of the sum, with the newest map's axes and calibration and no sources."""
        total = self._total.astype(np.float32)
        total += self._batch * np.float32(self._batch_seconds)
        beside = None if self._conventional is None else self._conventional.pam().intensity
        return dataclasses.replace(
            self.newest, intensity=total, conventional=beside, loading=None, sources=[], bearings=[]
        )

    def _flush(self) -> None:
        self._total += self._batch * np.float32(self._batch_seconds)
        self._batch[...], self._count = 0, 0


def _same_grid(old: Pam, new: Pam) -> bool:
    pairs = zip(axes(old).values(), axes(new).values(), strict=False)
    return old.intensity.shape == new.intensity.shape and all(
        a is b or np.array_equal(a, b) for a, b in pairs
    )


def _regrid(values: Floats, old: Pam, new: Pam) -> Floats:
    """Interpolate linearly; the default grid follows the wavelength, and so the medium."""
    for axis, (before, after) in enumerate(
        zip(axes(old).values(), axes(new).values(), strict=True)
    ):
        if len(before) == 1:
            values = values.repeat(len(after), axis)
        else:
            spline = make_interp_spline(before, values, k=1, axis=axis, check_finite=False)
            values = spline(after.clip(before[0], before[-1]))
    return np.ascontiguousarray(values)
