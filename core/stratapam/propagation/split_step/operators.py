"""One step of the one-way wave equation, applied to angular spectra of shape (..., bins, y, x).

With F the lateral Fourier transform, a step of thickness h is

    U <- Σ_q D_q F w_q  S  Σ_r w_r F⁻¹ D_r U,
    D_r = exp(-i (sqrt(k_r² - kx² - ky²) - k_r) h / 2),    S = exp(-i ω h / c - absorbing loss),

where k_r = ω / c_r for a few reference speeds, and the windows w_r(x, y) interpolate between them
linearly in c. The step is its own transpose, so the same steps in reverse order give the reciprocal
field, and the errors in amplitude of its two halves cancel.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy import fft

from stratapam.model.types import Phasors, Singles
from stratapam.propagation.phasors import phasors
from stratapam.propagation.split_step.sampling import Sampling
from stratapam.propagation.split_step.steps import MAX_REFERENCES, MAX_SUBSTEPS, DepthStep, Slab

# sin θ between which waves fade out at the array. Near 90°, they would cross the absorbing
# layer in one step.
FULL_SINE, LAST_SINE = 0.93, 1.02
# Keeps 1 / sqrt(cos θ) finite; it changes amplitudes at 70° by 0.3 %.
LEAST_COSINE = 0.14


@dataclass(frozen=True, slots=True)
class Operators:
    """D_r, w_r and S of one `DepthStep` at given frequencies. A lone speed needs no window."""

    diffraction: tuple[Phasors, ...]
    windows: tuple[Phasors, ...]
    screen: Phasors


def for_slabs(
    sampling: Sampling, omega: Singles, slabs: Iterable[Slab]
) -> Iterator[list[Operators]]:
    """Yield the operators of each slab, for `omega` of shape (bins, 1, 1)."""
    table = lru_cache(MAX_REFERENCES * MAX_SUBSTEPS + 1)(partial(diffraction, sampling, omega))
    for slab in slabs:
        yield [_for_step(sampling, omega, step, table) for step in slab]


def advance(spectrum: Phasors, step: Operators) -> Phasors:
    """Return `spectrum` one step further on."""
    if not step.windows:
        field = _inverse(spectrum * step.diffraction[0])
        field *= step.screen
        return _weighted(_forward(field), step.diffraction[0])
    pairs = list(zip(step.diffraction, step.windows, strict=True))
    field = _total(_weighted(_inverse(spectrum * table), window) for table, window in pairs)
    field *= step.screen
    return _total(_weighted(_forward(field * window), table) for table, window in pairs)


def obliquity(sampling: Sampling, wavenumber: Singles) -> Singles:
    """Return 1 / sqrt(cos θ), which turns a wave of unit flux along z into pressure."""
    cosine_squared = 1 - sampling.lateral_squared / wavenumber**2
    return np.asarray(1 / np.sqrt(np.sqrt(np.sqrt(cosine_squared**2 + LEAST_COSINE**4))))


def roll_off(sampling: Sampling, wavenumber: Singles) -> Singles:
    """Return a weight for each plane wave that falls from 1 to 0 around 90°."""
    sine = np.sqrt(sampling.lateral_squared) / wavenumber
    left = np.clip((LAST_SINE - sine) / (LAST_SINE - FULL_SINE), 0, 1)
    return np.asarray(np.sin(np.float32(np.pi / 2) * left) ** 2)


def axial_excess(sampling: Sampling, wavenumber: Singles) -> tuple[Singles, Singles]:
    """Return the real part of kz - k, and the rate at which evanescent waves decay."""
    squared = wavenumber**2 - sampling.lateral_squared
    root = np.sqrt(np.abs(squared))
    real = np.where(squared > 0, root, np.float32(0))
    return real - wavenumber, root - real


def _for_step(
    sampling: Sampling,
    omega: Singles,
    step: DepthStep,
    table: Callable[[float, float], Phasors],
) -> Operators:
    count = len(step.references)
    hats = np.eye(count) if count > 1 else ()
    return Operators(
        tuple(table(speed, step.thickness) for speed in step.references),
        # Complex, because NumPy would otherwise convert them at every use.
        tuple(np.interp(step.speed, step.references, hat).astype(np.complex64) for hat in hats),
        screen(sampling, omega, step),
    )


def screen(sampling: Sampling, omega: Singles, step: DepthStep) -> Phasors:
    """Return S."""
    return phasors(omega * step.delay, np.exp(-np.float32(step.thickness) * sampling.damping))


def diffraction(sampling: Sampling, omega: Singles, speed: float, thickness: float) -> Phasors:
    """Return D for one reference speed."""
    excess, decay = axial_excess(sampling, omega / np.float32(speed))
    half = np.float32(thickness / 2)
    return phasors(excess * half, np.exp(-decay * half))


def _forward(field: Phasors) -> Phasors:
    transform = fft.fft if field.shape[-2] == 1 else fft.fft2
    return np.asarray(transform(field, overwrite_x=True))


def _inverse(spectrum: Phasors) -> Phasors:
    transform = fft.ifft if spectrum.shape[-2] == 1 else fft.ifft2
    return np.asarray(transform(spectrum, overwrite_x=True))


def _weighted(values: Phasors, weight: Phasors) -> Phasors:
    values *= weight
    return values


def _total(terms: Iterator[Phasors]) -> Phasors:
    total = next(terms)
    for term in terms:
        total += term
    return total
