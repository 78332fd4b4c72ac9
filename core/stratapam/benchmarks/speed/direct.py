"""The baseline: the paper's method as a careful NumPy user would write it."""

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.signal.windows import tukey

from stratapam.benchmarks.speed.cases import PROFILE, Case
from stratapam.model.types import Floats


def direct_map(case: Case, block: NDArray[np.int16]) -> tuple[Floats, tuple[np.intp, ...]]:
    """Return the first-order map and its brightest pixel.

    It is in double precision on one thread, vectorised over depths, and keeps nothing between maps.
    """
    shape = case.elements[::-1]
    padded = [n * (4 if len(shape) == 1 else 2) for n in shape]
    axes = tuple(range(-len(shape), 0))
    z = np.linspace(*case.depths)
    c0 = PROFILE.at(z).mean()
    fine = np.linspace(0, z[-1], 2 * len(z))
    contrast = 1 - (c0 / PROFILE.at(fine)) ** 2
    phi = np.interp(z, fine, cumulative_trapezoid(contrast, fine, initial=0))
    z, phi = (values.reshape(-1, *[1] * len(shape)) for values in (z, phi))
    lateral = sum(
        k**2 for k in np.ix_(*(2 * np.pi * np.fft.fftfreq(n, case.pitch) for n in padded))
    )
    taper = np.prod(np.broadcast_arrays(*np.ix_(*(tukey(n, 0.25) for n in shape))), 0)

    spectrum = np.fft.rfft(block, axis=0)
    intensity = np.zeros((len(z), *shape))
    for frequency in case.band.frequencies(case.sample_rate, case.samples):
        pressure = spectrum[round(frequency * case.samples / case.sample_rate)].reshape(shape)
        k0 = 2 * np.pi * frequency / c0
        propagating = lateral < 0.98 * k0**2
        kz = np.sqrt(np.where(propagating, k0**2 - lateral, k0**2))
        angular = np.fft.fftn(pressure * taper, padded, axes) * propagating
        field = np.fft.ifftn(angular * np.exp(1j * (kz * z - k0**2 / (2 * kz) * phi)), axes=axes)
        field = field[(slice(None), *map(slice, shape))]
        intensity += field.real**2 + field.imag**2
    return intensity, np.unravel_index(intensity.argmax(), intensity.shape)
