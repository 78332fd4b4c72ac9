"""The map and the search over horizontal slowness (frequency-wavenumber analysis).

Both are the power of delay-and-sum beams, Σ_bins |Σ d exp(iωT)|². The bins are evenly spaced, so
each one's phasor is the last one's times a constant, and no table of steering vectors is kept.
"""

import math

import numpy as np

from stratapam.beamforming.protocol import Pending
from stratapam.kernels.compiled import compiled
from stratapam.model.problem import lateral_points
from stratapam.model.types import Floats, Indices, Mask, Phasors, Singles
from stratapam.propagation.phasors import delayed
from stratapam.propagation.plane_waves import PlaneWaves

# Beams that are formed together. Their phasors stay in the cache for arrays of up to about 100.
_BLOCK = 128


class Beams:
    """The beams toward `slowness` of shape (m, 3), for bins a whole number of `spacing` apart."""

    def __init__(self, waves: PlaneWaves, slowness: Floats, spacing: float) -> None:
        frequencies, self._count = waves.frequencies, len(slowness)
        self._bins = np.rint((frequencies - frequencies[0]) / spacing).astype(np.int64)
        padded = np.pad(slowness, ((0, -len(slowness) % _BLOCK), (0, 0)))
        lead = waves.offsets @ padded.reshape(-1, _BLOCK, 3).swapaxes(1, 2)
        first, turn = (delayed(f * lead, np.ones(1)) for f in (frequencies[0], spacing))
        self._phasors = np.stack([first.real, first.imag, turn.real, turn.imag], axis=2)

    @staticmethod
    def nbytes(beams: float, elements: int) -> int:
        """Return the most memory that making so many takes."""
        return int((beams + _BLOCK) * (56 * elements + 64))

    def __call__(self, spectra: Phasors) -> Singles:
        """Return Σ |Σ g* d|² over snapshots and bins, shape (m,)."""
        by_bin = spectra.swapaxes(0, 1)
        if len(spectra) > spectra.shape[2]:
            # The triangular factor has the same cross-spectra, in fewer rows.
            by_bin = np.asarray(np.linalg.qr(by_bin, "r"))
        heard = by_bin.any(axis=(1, 2))
        out = np.zeros((len(self._phasors), _BLOCK), np.float32)
        data = np.ascontiguousarray(by_bin[heard], np.complex64)
        room = np.empty((2, spectra.shape[2], _BLOCK), np.float32)
        sums = np.empty((2, _BLOCK), np.float32)
        _beam_power(data, self._bins[heard], self._phasors, out, *room, *sums)
        return out.ravel()[: self._count]


class SlownessMap:
    """A `Beamformer` on `axes` s_x, (s_y), and a z of one point. It shows the louder of `sides`."""

    def __init__(self, sides: tuple[PlaneWaves, ...], axes: tuple[Floats, ...], spacing: float):
        points = lateral_points(axes[:-1])
        points = np.pad(points, ((0, 0), (0, 2 - points.shape[1])))
        self._beams = Beams(sides[0], np.vstack([side.vectors(points) for side in sides]), spacing)
        self._ones = np.ones([len(axis) for axis in reversed(axes)], np.float32)
        self._ones.flags.writeable = False

    def image(self, spectra: Phasors, live: Mask, factor: float) -> Pending:
        """Return the mean square pressure of each beam, times `factor`."""
        image = self._beams(spectra).reshape(-1, *self._ones.shape).max(axis=0)
        image *= np.float32(factor / np.count_nonzero(live) ** 2)
        return lambda: image

    def calibration(self, live: Mask) -> Singles:
        """Return ones: with no range, a level is the one at the array."""
        return self._ones


class SlownessSearch:
    """A `SearchSpace` over p₁, p₂ and the index of one of `sides`, of which the first is likelier.

    It covers slownesses up to `radius`, which hold every wave that travels in the medium, asked
    for or not: one that was left unfitted would show through its sidelobes.

    Attributes:
        wanted: The least and greatest horizontal slowness that is reported.
    """

    def __init__(
        self, sides: tuple[PlaneWaves, ...], axes: tuple[Floats, Floats], spacing: float, *,
        radius: float, wanted: tuple[float, float],
    ) -> None:  # fmt: skip
        self.sides, self.wanted, self.bounds = sides, wanted, sides[0].bounds
        self.axes: tuple[Floats, ...] = (*axes, np.arange(float(len(sides))))
        points, step = lateral_points(axes), float(axes[0][1] - axes[0][0])
        self._inside = np.linalg.norm(points, axis=1) <= sides[0].length(radius) + step
        slowness = np.vstack([side.slowness(points[self._inside]) for side in sides])
        self._beams = Beams(sides[0], slowness, spacing)
        self.resels = len(sides) * _resels(sides[0], radius)

    def scan(self, spectra: Phasors, live: Mask) -> Singles:
        """Return the energy that a plane wave explains, shape (sides, p₂, p₁)."""
        out = np.zeros((len(self.sides), len(self._inside)), np.float32)
        out[:, self._inside] = self._beams(spectra).reshape(len(out), -1) / np.count_nonzero(live)
        return out.reshape([len(axis) for axis in reversed(self.axes)])


def spreads(waves: PlaneWaves) -> Floats:
    """Return ω σ along p₁, p₂ and z: the RMS phase across the array for each s/m of slowness."""
    omega = 2 * np.pi * math.sqrt(np.mean(waves.frequencies**2))
    level = waves.offsets[:, :2] @ waves.frame.T
    return np.asarray(omega * np.column_stack([level, waves.offsets[:, 2]]).std(axis=0))


def _resels(waves: PlaneWaves, radius: float) -> Floats:
    """Return half the disc's perimeter and its area in RMS phase, with the dome that s_z adds."""
    a, b, c = spreads(waves) * [radius, radius, 1 / waves.speed]
    if not waves.bounds[1, 1]:
        return np.array([2 * (a + c)])
    return np.array([math.pi * math.hypot(a, b) / math.sqrt(2), math.pi * (a * b + c * (a + b))])


@compiled
def _beam_power(
    spectra: Phasors, bins: Indices, phasors: Singles, out: Singles, real: Singles,
    imaginary: Singles, sum_real: Singles, sum_imaginary: Singles,
) -> None:  # fmt: skip
    """Add the beams' power to `out`, of shape (blocks, beams).

    `spectra` is (bins, snapshots, elements). `phasors` is (blocks, elements, 4, beams): the real
    and imaginary parts of g* in bin 0, and of the factor from one bin to the next. The last four
    arguments are room, for one block's g* and its beams.
    """
    elements, size = phasors.shape[1], phasors.shape[3]
    for block in range(len(phasors)):
        for n in range(elements):
            for m in range(size):
                real[n, m], imaginary[n, m] = phasors[block, n, 0, m], phasors[block, n, 1, m]
        reached = 0
        for b in range(len(bins)):
            for _ in range(bins[b] - reached):
                for n in range(elements):
                    for m in range(size):
                        x, y = real[n, m], imaginary[n, m]
                        u, v = phasors[block, n, 2, m], phasors[block, n, 3, m]
                        real[n, m], imaginary[n, m] = x * u - y * v, x * v + y * u
            reached = bins[b]
            for s in range(spectra.shape[1]):
                for m in range(size):
                    sum_real[m] = sum_imaginary[m] = 0
                for n in range(elements):
                    u, v = spectra[b, s, n].real, spectra[b, s, n].imag
                    for m in range(size):
                        sum_real[m] += real[n, m] * u - imaginary[n, m] * v
                        sum_imaginary[m] += real[n, m] * v + imaginary[n, m] * u
                for m in range(size):
                    out[block, m] += sum_real[m] ** 2 + sum_imaginary[m] ** 2
