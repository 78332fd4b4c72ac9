"""The `heterogeneous` method as the mapper sees it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from stratapam.kernels import workers
from stratapam.model.types import Floats, Mask, Phasors, Singles
from stratapam.propagation.protocol import Pending
from stratapam.propagation.split_step.levels import Levels
from stratapam.propagation.split_step.marched import Marched
from stratapam.propagation.split_step.resample import Resampler
from stratapam.propagation.split_step.tabled import Tabled

# The number of different sets of live channels whose divisors are kept.
MASKS = 3
# Pixels that the array hardly hears are divided by this share of their plane's brightest at least.
DARKEST = 0.01
_TINY = 1e-30


@dataclass(frozen=True, kw_only=True, eq=False)
class Group:
    """Neighbouring bins that share a lattice, and the way from their canvas to map and search."""

    bins: slice
    waves: Tabled | Marched
    levels: Levels
    to_map: Resampler
    to_search: Resampler


@dataclass(frozen=True, slots=True)
class _Divisors:
    """What depends on the live channels: factors on each group's canvas, and the calibration."""

    image: list[Singles]
    search: list[Singles]
    calibration: Singles


class MarchingEngine:
    """Implements `Engine` by marching through the medium."""

    def __init__(
        self,
        groups: Sequence[Group],
        *,
        taper: Floats,
        bounds: Floats,
        search_axes: tuple[Floats, ...],
        nbytes: int,
        warnings: tuple[str, ...],
    ) -> None:
        self.nbytes, self.bounds, self.search_axes = nbytes, bounds, search_axes
        self.warnings = warnings
        self._groups, self._taper = groups, taper.astype(np.float32)
        self._divisors = lru_cache(MASKS)(partial(_divisors, groups, self._taper))
        self.calibration(np.ones(len(taper), np.bool_))

    def image(self, spectra: Phasors, live: Mask, factor: float) -> Pending:
        """Start the normalised map, times `factor`."""
        tapered, divisors = spectra * self._taper, self._divisors(live.tobytes()).image
        maps: list[Singles] = []

        def work(_: int, __: int) -> None:
            maps.append(self._summed(tapered, divisors, factor, for_search=False))

        job = workers.ParallelFor(work, 1, 1)

        def finish() -> Singles:
            job.finish()
            return maps[0]

        return finish

    def calibration(self, live: Mask) -> Singles:
        """Return what turns the map into a source's mean square pressure at 1 m."""
        return self._divisors(live.tobytes()).calibration

    def search(self, spectra: Phasors, live: Mask) -> Singles:
        """Return the energy that a source explains, on `search_axes`."""
        return self._summed(spectra, self._divisors(live.tobytes()).search, 1.0, for_search=True)

    def steer(self, position: Floats) -> Phasors:
        """Return g and its derivatives, with the largest |g| of each bin 1."""
        fields = np.concatenate([group.waves.green(position) for group in self._groups], axis=1)
        fields /= np.abs(fields[0]).max(axis=1, keepdims=True) + _TINY
        value, gradient = fields[0], fields[1:]
        shared = np.vecdot(value, gradient) / (np.vecdot(value, value).real + _TINY)
        gradient -= shared[..., np.newaxis] * value
        return np.ascontiguousarray(fields)

    def gain(self, position: Floats) -> Floats:
        """Return |p|² from a source of 1 Pa at 1 m, shape (bins, elements)."""
        parts = [
            np.abs(group.waves.green(position)[0]) ** 2 * group.levels.at(position)
            for group in self._groups
        ]
        return np.concatenate(parts)

    def _summed(
        self, spectra: Phasors, divisors: list[Singles], factor: float, *, for_search: bool
    ) -> Singles:
        def part(group: Group, divisor: Singles) -> Singles:
            power = group.waves.power(spectra[:, group.bins])
            power *= divisor
            power *= factor
            return (group.to_search if for_search else group.to_map)(power)

        parts = map(part, self._groups, divisors)
        total = next(parts)
        for values in parts:
            total += values
        return total


def _divisors(groups: Sequence[Group], taper: Singles, mask: bytes) -> _Divisors:
    live = np.frombuffer(mask, np.bool_).astype(np.float32)
    # With no weight left the map is zero whatever it is divided by.
    weights = taper * live if (taper * live).any() else np.ones_like(live)
    lit = [_floored(group.waves.illumination(weights)) for group in groups]
    plain = [_floored(group.waves.illumination(live)) for group in groups]
    heard = np.zeros((), np.float32)
    for group, values in zip(groups, lit, strict=True):
        share = (group.bins.stop - group.bins.start) / groups[-1].bins.stop
        heard = heard + group.to_map(share * values * group.levels.on_canvas(weights))
    calibration = weights.sum() / _floored(heard, DARKEST**4)
    calibration.flags.writeable = False
    return _Divisors(
        [np.reciprocal(values * weights.sum()) for values in lit],
        [np.reciprocal(values) for values in plain],
        calibration,
    )


def _floored(values: Singles, share: float = DARKEST) -> Singles:
    brightest = values.max(axis=tuple(range(1, values.ndim)), keepdims=True)
    return np.asarray(np.maximum(values, np.maximum(share * brightest, _TINY)))
