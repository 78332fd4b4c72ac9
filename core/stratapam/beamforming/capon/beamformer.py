"""Capon's map, P = 1 / aᴴ(R + εI)⁻¹a, over the beams of sub-arrays that are focused on each place.

R is their covariance over one window's bins and snapshots, and ε its diagonal loading. P cannot
exceed the conventional map, and has its units. So R is formed only where that map is bright, on a
lattice about half a beam's width apart; a turns it to the pixels between.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from stratapam.beamforming.capon import loading
from stratapam.beamforming.capon.beams import Beams, Focused, Subarrays, rays_of, subarrays
from stratapam.beamforming.capon.lattice import Lattice, bright, filled, sparse
from stratapam.beamforming.capon.spectrum import powers, smoothed
from stratapam.beamforming.protocol import KEPT_MASKS
from stratapam.model.problem import Problem, map_coordinates
from stratapam.model.results import Source
from stratapam.model.types import Floats, Indices, Mask, Phasors, Singles
from stratapam.propagation.protocol import Propagation

# More beams left a cloud's shape as it was, and each takes a sample from the covariance.
_BEAMS = 16
# With fewer independent cells than twice the beams, R loses over 3 dB (Reed, Mallett and Brennan).
_NARROW = 2 * _BEAMS
# With fewer than this a cloud is a speckle pattern, smoothed or not.
_SPECKLED = 8
# Loadings at which a cloud is drawn about twice its size, and at which little is left to gain.
_BLURRED, _USELESS = 1.0, 10.0
# From this loading up, smoothing blurs less: it averages the sub-arrays' errors.
_HEAVY = 0.1
# The RMS phase in radians across the array between two foci. A source midway keeps its level.
_STEP = 1.1
# Nor are they further apart than this share of the range, since phases are taken as linear between.
_OF_RANGE = 0.04
# The most foci that are formed around peaks: by rays, and where each needs a whole field.
_MOST_BY_RAYS, _MOST_BY_FIELDS = 1000, 300

_MAY_SMEAR = "Capon's map may smear as the conventional one does, since "
FEW_CELLS = _MAY_SMEAR + (
    "the window holds too few independent samples of its sources: use a wider band or a longer "
    "window, or for a tone the conventional beamformer"
)
MISMATCH = _MAY_SMEAR + (
    "a sharper one would cancel a source that is coherent with another or differs from the model: "
    "check the sound speed, and calibrate the array"
)

Focus = Callable[[Floats], Focused]


class Adapted(NamedTuple):
    """Capon's map of one window, its loading as a share of R's mean diagonal, and any warning."""

    image: Singles
    loading: float
    warnings: tuple[str, ...] = ()


class Capon:
    """Sharpens one mapper's conventional maps. Several threads may use it at once."""

    def __init__(self, problem: Problem, propagation: Propagation) -> None:
        self._problem, self._propagation = problem, propagation
        self._steps = np.array([np.ptp(axis) / max(len(axis) - 1, 1) for axis in problem.axes])
        self._groups = lru_cache(KEPT_MASKS)(partial(_groups, problem.elements))
        self._most = _MOST_BY_RAYS if rays_of(propagation) else _MOST_BY_FIELDS
        # Compile now, and not on the first window.
        live = np.ones(len(problem.elements), bool)
        spectra = np.ones((1, len(problem.frequencies), len(live)), np.complex64)
        beams = Beams(
            problem, propagation, self._groups(live.tobytes()), spectra, problem.frequencies
        )
        powers(self._focus(beams, False, self._steps, self._bounds.mean(axis=0)[None]), 1.0)

    def __call__(
        self, conventional: Singles, spectra: Phasors, live: Mask, factor: float,
        sources: Sequence[Source], received: Sequence[float],
    ) -> Adapted:  # fmt: skip
        """Return the map of `spectra`, times `factor` as `conventional` is.

        Args:
            sources: Those that were found, which the map must keep.
            received: The power of each at the array, for one snapshot, in the spectra's units.
        """
        if not sources:
            # Nothing tells how little loading is safe, and sound that fits no source must stay.
            return Adapted(conventional.copy(), float(loading.LOADINGS[-1]))
        parts = spectra.view(np.float32)
        cells = np.einsum("sbn,sbn->sb", parts, parts).astype(float)
        independent = float(cells.sum() ** 2 / (cells**2).sum())
        groups = self._groups(live.tobytes())
        beams = Beams(self._problem, self._propagation, groups, spectra, cells.sum(axis=0))
        peak = np.array(np.unravel_index(conventional.argmax(), conventional.shape))
        spacing = self._spacing(beams, peak, sources)
        fitted = [power * len(spectra) for power in received]
        # Smoothing needs runs of sub-arrays that are alike. It blurs, so it is tried last.
        choices = [False] * (independent >= _NARROW or not groups.chain) + [True] * groups.chain
        for smooth in choices:
            focus = partial(self._focus, beams, smooth)
            share, heights = loading.choose(partial(focus, spacing), sources, fitted)
            if share < _HEAVY:
                break
        cloud = any(len(loading.places(source)) > 1 for source in sources)
        doubtful = share >= _BLURRED or (cloud and independent < _SPECKLED)
        notes = (FEW_CELLS if independent < _NARROW else MISMATCH,) * bool(doubtful)
        if share >= _USELESS:
            return Adapted(conventional.copy(), share, notes)
        strides = np.maximum(np.rint(spacing / (self._steps + 1e-300)), 1).astype(int)
        lattice = Lattice(self._problem.shape, peak.tolist(), strides[::-1].tolist())
        boxes = [self._box(source) for source in sources]
        chosen = bright(lattice.highest(conventional), lattice.covering(boxes), self._most)
        image = self._image(lattice, chosen, partial(focus, self._steps), share)
        # A point's peak is surest from the focus on it, above all where pixels are coarse.
        for box, height in zip(boxes, heights, strict=True):
            if not np.ptp(box, axis=0).any():
                pixel = tuple(np.rint(box[0]).astype(int))
                image[pixel] = max(image[pixel], height)
        image *= np.float32(factor)
        return Adapted(np.minimum(image, conventional, out=image), share, notes)

    def _focus(self, beams: Beams, smooth: bool, unit: Floats, points: Floats) -> Focused:
        """Return the beams at `points`, with slopes in cycles for each `unit` along an axis."""
        found = beams(points.clip(*self._bounds))
        covariance, slopes = smoothed(found) if smooth else found
        return Focused(covariance, slopes * unit.astype(np.float32))

    def _spacing(self, beams: Beams, peak: Indices, sources: Sequence[Source]) -> Floats:
        """Return the metres between foci along each axis that suit the best resolved source."""
        places = [*self._points(peak[None]), *(loading.places(one)[0] for one in sources)]
        curvature = np.max([beams.curvature(at.clip(*self._bounds)) for at in places], axis=0)
        ranges = np.linalg.norm(np.array(places)[:, None] - self._problem.elements, axis=2)
        longest = np.minimum(np.ptp(self._problem.extent, axis=0), _OF_RANGE * ranges.mean(1).min())
        return np.asarray(np.minimum(_STEP / np.sqrt(curvature), longest))

    @cached_property
    def _bounds(self) -> Floats:
        """The least and greatest x, y, z that can be focused on, shape (2, 3)."""
        bounds = self._propagation.bounds
        return bounds if bounds.shape[1] == 3 else np.insert(bounds, 1, 0, axis=1)

    def _image(self, lattice: Lattice, chosen: Mask, focus: Focus, share: float) -> Singles:
        """Return the map: exact around the `chosen` foci, and interpolated elsewhere."""
        known = chosen | sparse(chosen.shape)
        foci, dear = lattice.pixels(known), chosen[known]
        inside = foci.clip(0, np.array(self._problem.shape) - 1)
        covariance, slopes = focused = focus(self._points(inside))
        values = np.zeros(chosen.shape, np.float32)
        values[known] = powers(focused, share)[:, 0]
        image = lattice.interpolated(filled(values, known) * ~chosen)
        # A focus beyond the map's edge is formed on the edge, and turned to its place.
        beyond = np.flatnonzero((foci != inside).any(axis=1))
        cycles = np.einsum("nba,na->nb", slopes[beyond], (foci - inside)[beyond, ::-1])
        turn = np.exp(-2j * np.pi * cycles)
        covariance[beyond] *= turn[:, :, None] * turn[:, None].conj()
        patches = powers(Focused(covariance[dear], slopes[dear]), share, lattice.patch)
        lattice.add_patches(image, foci[dear], patches)
        return image

    def _points(self, pixels: Indices) -> Floats:
        """Return x, y, z of pixels whose indices are in the map's order."""
        x, *y, z = (axis[at] for axis, at in zip(self._problem.axes, pixels.T[::-1], strict=True))
        return np.column_stack([x, y[0] if y else 0 * x, z])

    def _box(self, source: Source) -> Floats:
        """Return the first and last pixel within two extents of a source, shape (2, axes)."""
        points = map_coordinates(loading.places(source), len(self._steps))
        ends = points[0] + np.outer([-1, 1], np.ptp(points, axis=0))
        first, last = self._problem.extent
        return np.asarray((ends.clip(first, last) - first) / (self._steps + 1e-300))[:, ::-1]


def _groups(elements: Floats, mask: bytes) -> Subarrays:
    return subarrays(elements, np.frombuffer(mask, bool), _BEAMS)
