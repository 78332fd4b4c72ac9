"""Capon's estimate of power from the covariance of focused beams."""

import numpy as np

from stratapam.beamforming.capon import kernels
from stratapam.beamforming.capon.beams import Focused
from stratapam.kernels.lanes import LANES, WIDTH, aligned
from stratapam.model.types import Floats, Indices, Singles


def powers(focused: Focused, loading: Floats | float, offsets: Indices | None = None) -> Singles:
    """Return 1 / aᴴ(R + εI)⁻¹a - ε / beams in pixels near each focus.

    A point's peak can be far narrower than a pixel, whose centre would miss its level. So a pixel
    that holds a peak or a ridge takes its height.

    Args:
        focused: With slopes in cycles for each pixel.
        loading: ε over R's mean diagonal, for all foci or for each.
        offsets: Of the pixels from a focus, in the map's order of axes, shape (pixels, axes) with
            a multiple of `LANES` pixels. By default the focus's own pixel.

    Returns:
        Shape (foci, pixels).
    """
    covariance, slopes = focused
    foci, beams, axes = slopes.shape
    wanted = np.zeros((LANES, axes)) if offsets is None else offsets[:, ::-1]
    lanes = wanted.reshape(-1, LANES, axes).swapaxes(1, 2).reshape(-1, axes * LANES)
    loads = np.float32(loading) * np.einsum("nii->n", covariance).real / beams + np.float32(1e-20)
    out = np.empty((foci, len(wanted)), np.float32)
    kernels.powers(
        covariance, loads, slopes, lanes.astype(np.float32), np.empty((beams, beams), complex),
        np.empty((beams, beams), np.complex64),
        aligned(((1 + axes) * (beams + 1 + axes) + 2) * WIDTH), out,
    )  # fmt: skip
    return out[:, :1] if offsets is None else out


def smoothed(focused: Focused) -> Focused:
    """Average the covariances of every run of three quarters of the beams: spatial smoothing.

    A source at the focus is the same in each run, while its neighbours' phases turn from one run
    to the next. That decorrelates them. Shorter runs would do it better, but they blur the
    curvature of a wavefront, and with it the range.
    """
    covariance, slopes = focused
    beams = slopes.shape[1]
    size = beams - beams // 4
    runs = [slice(first, first + size) for first in range(beams - size + 1)]
    mean = Focused(covariance[:, runs[0], runs[0]].copy(), slopes[:, runs[0]].copy())
    for run in runs[1:]:
        mean.covariance[...] += covariance[:, run, run]
        mean.slopes[...] += slopes[:, run]
    centred = mean.slopes - mean.slopes.mean(axis=1, keepdims=True)
    return Focused(mean.covariance / len(runs), centred / len(runs))
