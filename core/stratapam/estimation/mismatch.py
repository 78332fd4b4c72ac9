"""Model mismatch: what known sources could account for, were the model of them less strict.

A wave that lasts longer than the window leaks into the bins beside its own, and there it still has
the pattern of its own frequency. An obstacle or a gate hides a source from part of the array.
Either leaves a residual that focuses close by, and would be taken for a second source.
"""

from dataclasses import dataclass

import numpy as np

from stratapam.estimation.fit import Fit
from stratapam.model.types import Floats, Phasors, Singles
from stratapam.propagation.protocol import Propagation

# How strongly the frequencies from two bins below to two above may leak in.
_LEAKS = {0: 1.0, -1: 0.5, 1: 0.5, -2: 0.15, 2: 0.15}
# Patterns that would need far more leakage than that are not allowed.
_RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class Mismatch:
    """Refits sources with leakage from two bins either side, and a real gain on each sub-array.

    Attributes:
        parts: Which sub-array each element is in, shape (elements, parts).
        adjacent: The lower of two bins that are next to each other, if there are any.
    """

    propagation: Propagation
    parts: Singles
    adjacent: int | None

    @classmethod
    def of(cls, propagation: Propagation, spacing: float) -> "Mismatch":
        """Set up for a band whose bins are `spacing` Hz wide."""
        lateral = propagation.bounds.shape[1] - 1
        elements = propagation.elements[:, :lateral]
        across = max(1, int(min(16, len(elements) / 4) ** (1 / lateral)))
        ranks = np.argsort(np.argsort(elements, axis=0, kind="stable"), axis=0)
        part = (ranks * across // len(elements)) @ across ** np.arange(lateral)
        pairs = np.flatnonzero(np.diff(propagation.frequencies) < 1.5 * spacing)
        parts = np.asarray(part[:, None] == np.unique(part), np.float32)
        return cls(propagation, parts, int(pairs[len(pairs) // 2]) if pairs.size else None)

    def __call__(self, fit: Fit, spectra: Phasors) -> tuple[Phasors, Floats]:
        """Return what is left of `spectra`, and each source's energy in each snapshot and bin."""
        patterns = np.concatenate(
            [self._patterns(*pair) for pair in zip(fit.parameters, fit.vectors, strict=True)],
            axis=1,
        )
        conjugate, data = patterns.conj(), spectra.transpose(1, 2, 0)
        gram = (conjugate @ patterns.swapaxes(1, 2)).astype(np.complex128)
        sources, size = len(fit.parameters), patterns.shape[1]
        each = size // sources
        ridge = np.where(np.arange(size) % each, _RIDGE, 1e-7)
        amounts = np.linalg.solve(gram + np.diag(ridge), conjugate @ data).astype(np.complex64)
        waves = [
            (amounts[:, own].swapaxes(1, 2) @ patterns[:, own]).swapaxes(0, 1)
            for own in (slice(k * each, (k + 1) * each) for k in range(sources))
        ]
        left = np.ascontiguousarray(spectra - sum(waves))
        for wave in waves:
            along = (wave.conj() * left).real.sum(axis=(0, 1)) @ self.parts
            energy = (wave.real**2 + wave.imag**2).sum(axis=(0, 1)) @ self.parts
            change = wave * (self.parts @ np.clip(along / (energy + 1e-30), -1, 1))
            left -= change
            wave += change
        return left, np.array([(np.abs(wave) ** 2).sum(axis=2, dtype=np.float64) for wave in waves])

    def _patterns(self, values: Floats, shaded: Phasors) -> Phasors:
        """Return a source's vectors in and beside each bin, shape (bins, leaks, elements)."""
        green = self.propagation.steer(values[:-1])[0]
        unit = green / (np.abs(green) + np.float32(1e-30))
        own = unit * (np.abs(shaded) / (np.linalg.norm(shaded) + np.float32(1e-30)))
        if self.adjacent is None:
            return np.asarray(own[:, None])
        turn = np.angle(unit[self.adjacent + 1] * unit[self.adjacent].conj())
        leaks = np.array([size * np.exp(1j * k * turn) for k, size in _LEAKS.items()], np.complex64)
        return np.asarray(own[:, None] * leaks)
