"""The two methods of Schoen and Arvanitis (arXiv:2007.01133), and when they hold.

With k0 = ω/c0, kz = √(k0² - kx² - ky²), μ = c0²/c² and Φ = ∫ (1 - μ) dz, the transfer function is

    H = exp(i (kz z - k0² Φ / (2 kz))),

and `homogeneous` is the case of a uniform profile, in which Φ = 0.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.special

from stratapam.model.media import Profile
from stratapam.model.problem import Problem, map_coordinates
from stratapam.model.types import Floats, Phasors, Singles
from stratapam.propagation.interpolation import lagrange
from stratapam.propagation.layers import integral, layers
from stratapam.propagation.phasors import delayed
from stratapam.propagation.stratified import Stratified

# Transfer function values that are held at once.
_BATCH = 2**20


@dataclass(frozen=True, slots=True, kw_only=True)
class Validity:
    """The paper's conditions for its first-order solution. Each should be far below 1.

    They are the worst over the mapped depths, at the band's lowest frequency.

    Attributes:
        weak_change: |1 - μ| k0² / (4 kz²), for the steepest wave that reaches the array from the
            middle of the map.
        slow_change: |dc/dz| μ / (ω |1 - μ|). It is infinite wherever c crosses c0, though nothing
            goes wrong there, so the RMS of 1 - μ stands in for its local value.
    """

    weak_change: float
    slow_change: float


def reference_speed(profile: Profile, depths: Floats) -> float:
    """Return c0: the mean over the mapped depths, or from the array to a single plane."""
    ends = np.array([depths[0] if len(depths) > 1 else 0.0, depths[-1]])
    return float(np.diff(integral(*layers(profile, ends[1], 0.0), ends))[0] / np.ptp(ends))


def validity(problem: Problem, profile: Profile) -> Validity:
    """Evaluate the paper's conditions."""
    c0, lowest = reference_speed(profile, problem.axes[-1]), float(problem.frequencies[0])
    bottom = float(problem.axes[-1][-1])
    # Over less than a radian of phase a wave cannot tell a slope from a step.
    z = np.linspace(0, bottom, 2 + min(100_000, int(bottom * 2 * np.pi * lowest / c0)))
    speed = profile.at(z)
    mu = (c0 / speed) ** 2
    contrast = math.sqrt(np.mean((1 - mu) ** 2))
    slope = np.abs(np.gradient(speed, z)) * mu / (2 * np.pi * lowest)
    middle = np.array([axis.mean() for axis in problem.axes])
    widest = np.linalg.norm(problem.lateral - middle[:-1], axis=1).max()
    return Validity(
        weak_change=float(np.abs(1 - mu).max() * (1 + (widest / middle[-1]) ** 2) / 4),
        slow_change=float(slope.max() / contrast) if contrast > 1e-9 else 0.0,
    )


class PaperKernel:
    """The inverse transform of H, times the area that one element stands for.

    It is summed over plane waves so closely spaced that it does not repeat within the rays'
    `reach`. Waves that land far beyond it are rolled off, which also removes those near kz = 0,
    where the first-order phase diverges, and the evanescent ones.
    """

    def __init__(self, rays: Stratified) -> None:
        problem, profile, reach = rays.problem, rays.profile, rays.reach
        self._problem, depths = problem, problem.axes[-1]
        self.speed = reference_speed(profile, depths)
        z, speed = layers(profile, 2 * depths[-1] + 2 * problem.wavelength, 0.0)
        self._contrast = (z, 1 - (self.speed / speed) ** 2)
        self._planar = problem.lateral.shape[1] == 2
        self._area = _element_area(problem.lateral)
        shortest, longest = self.speed / problem.frequencies[[-1, 0]]
        # A roll-off that is several Fresnel zones away leaves no ripple.
        self._passed = 1.5 * reach + 5 * math.sqrt(longest * (reach + depths[-1] + longest))
        self._spacing = 2 * np.pi / (4.5 * self._passed)
        self._waves = math.ceil(2 * np.pi / shortest / self._spacing)
        self._pitch = shortest / 10
        self._samples = math.ceil(reach / self._pitch) + 8
        self.nbytes = 12 * self._waves * self._samples

    def __call__(self, frequencies: Floats, depths: Floats, distances: Floats) -> Phasors:
        """Return the kernel, shape (bins, depths, distances)."""
        wavenumbers = (np.arange(self._waves) + 0.5) * self._spacing
        # Beyond `reach` a kernel is being faded out, and any smooth continuation serves.
        inside = distances.max() <= (self._samples - 3) * self._pitch
        resample = None
        if inside and (len(distances) > self._samples / 2 or len(frequencies) < 16):
            basis, resample = self._even_basis, lagrange(self._even, distances)
        else:
            basis = self._basis(distances)
        out = np.empty((len(frequencies), len(depths), len(distances)), np.complex64)
        batch = max(1, _BATCH // (len(depths) * max(self._waves, basis.shape[1])))
        for start in range(0, len(frequencies), batch):
            k0 = 2 * np.pi / self.speed * frequencies[start : start + batch, None, None]
            used = wavenumbers[wavenumbers < k0.max()]
            transfer = self._transfer(k0, depths[:, None], used).reshape(-1, len(used))
            parts = np.concatenate([transfer.real, transfer.imag]) @ basis[: len(used)]
            if resample is not None:
                parts = (resample @ parts.T).T
            target = out[start : start + batch]
            target.real, target.imag = parts.reshape(2, *target.shape)
        return out

    def at(self, frequencies: Floats, positions: Floats) -> Phasors:
        """Return the kernel from positions (m, axes) to the elements, shape (bins, m, elements)."""
        depths, row = np.unique(np.maximum(positions[:, -1], 0), return_inverse=True)
        lateral, column = np.unique(positions[:, :-1], axis=0, return_inverse=True)
        distance = np.linalg.norm(lateral[:, None] - self._problem.lateral, axis=-1)
        values = self(frequencies, depths, distance.ravel())
        values = values.reshape(len(frequencies), -1, distance.shape[1])
        return values.take(row * len(lateral) + column.ravel(), axis=1)

    def steering(self, points: Floats) -> Phasors:
        """Return what the paper's methods use in place of `Propagation.green`."""
        positions = map_coordinates(points, len(self._problem.axes))
        return self.at(self._problem.frequencies, positions).conj()

    def _transfer(self, k0: Floats, z: Floats, k: Floats) -> Phasors:
        phi = integral(*self._contrast, z)
        kz = np.sqrt(np.maximum(k0**2 - k**2, 1e-12 * k0**2))
        lands = k / kz * (z + 2 * np.pi / k0 + np.abs(phi) * (k0 / kz) ** 2 / 2)
        rolled = np.clip(np.log((lands / self._passed).astype(np.float32)) / math.log(3), 0, 1)
        phase = kz * z - k0**2 * phi / (2 * kz)
        return delayed(-phase / (2 * np.pi), np.cos(np.pi / 2 * rolled) ** 2 * (rolled < 1))

    def _basis(self, distances: Floats) -> Singles:
        k = (np.arange(self._waves)[:, None] + 0.5) * self._spacing
        waves = k / 2 * scipy.special.j0(k * distances) if self._planar else np.cos(k * distances)
        return np.asarray(waves * (self._spacing / np.pi * self._area), np.float32)

    @property
    def _even(self) -> Floats:
        return np.asarray(np.arange(self._samples) * self._pitch)

    @cached_property
    def _even_basis(self) -> Singles:
        return self._basis(self._even)


def _element_area(elements: Floats) -> float:
    """Return the length or area for each element: the pitch, or its square, on a regular array."""
    across = [len(np.unique(column)) for column in elements.T]
    regular = math.prod(across) == len(elements)
    sizes = [
        np.ptp(column) * (n / (n - 1) if regular else 1)
        for column, n in zip(elements.T, across, strict=True)
        if n > 1
    ]
    return float(math.prod(sizes)) / len(elements)
