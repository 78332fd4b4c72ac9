"""The library's entry point: blocks of samples in, maps and sources out."""

import math
import time
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stratapam import directions
from stratapam.beamforming.capon.beamformer import Capon
from stratapam.beamforming.protocol import Pending
from stratapam.beamforming.slowness import SlownessSearch
from stratapam.errors import InputError, StratapamWarning, WindowWarning
from stratapam.estimation.estimator import Estimate, Estimator
from stratapam.estimation.plane_waves.estimator import DirectionEstimator
from stratapam.methods import choose_beamformer, choose_method, tables_for
from stratapam.model import aperture, checks
from stratapam.model.array import Array
from stratapam.model.band import Band
from stratapam.model.boundaries import Boundary, listed
from stratapam.model.deferred import DeferredPam
from stratapam.model.detection import Detection
from stratapam.model.directions import Directions
from stratapam.model.grid import Grid
from stratapam.model.media import Absorption, Profile, SpeedField, as_profile
from stratapam.model.problem import Problem
from stratapam.model.results import Pam, Source, located, widened
from stratapam.model.sensitivity import pascals_per_count
from stratapam.report import Report
from stratapam.spectra.analyser import Analyser, check_length
from stratapam.spectra.inspection import Inspection
from stratapam.spectra.preprocessor import Preprocessor, Spectra

MAX_SAMPLES = 2**24


class _Started(NamedTuple):
    """A window whose map another thread may have begun. With too few live elements it has none.

    Attributes:
        unit, power: The spectra's unit in pascals, and the map's in Pa².
        deferred: Its map is not begun until it is read.
    """

    window: Spectra
    unit: float
    power: float
    calibrated: bool
    pending: Pending | None
    deferred: bool = False


class Mapper:
    """Maps windows of one length, from one array, in one band and medium.

    The constructor builds the transfer functions, or takes them from `stratapam.table_cache`, and
    compiles what `map` needs. `map` may then be called from several threads.

    Args:
        grid: Points in metres, or `Directions` for sources too far away to be ranged.
        sample_rate: Samples a second.
        samples: The length of a block.
        method: "matched" (the default for a `Profile`), "first-order", "homogeneous" or
            "heterogeneous" (the default for a `SpeedField`, which the others average across x, y).
        beamformer: "conventional", or "capon" for an adaptive map that shows a cloud's shape.
            Sources are the same with either.
        carrier: The demodulation frequency in Hz, if blocks are complex (IQ).
        taper: The window in time: "none", "tukey", "hann" or "blackman-harris".
        segment: Average the maps of half-overlapping pieces of this many samples.
        start, stop: Use only this part of each block, in seconds from its beginning. Levels stay
            means over the whole block. With both given, no burst is looked for.
        boundaries: Level surfaces whose echoes are modelled: at most one on each side of the array
            and the grid.
        spreading: How real sources fade, for levels: "spherical" for points, "cylindrical" for
            lines and two-dimensional simulations.
        reference_pressure: The pascals that are 0 dB.
        memory_limit: Bytes. Larger tables are refused before they are allocated.

    Attributes:
        array, medium: As they were given.
        x, y, z: The map's axes in metres, or in s/m for `Directions`; y is None for (z, x).
        frequencies: The band's bins in Hz, a whole number of `bin_width` apart.
        nbytes: The most memory that the tables take.
        warnings: What makes the results less trustworthy. Each is also issued once.

    >>> import stratapam as sp
    >>> from stratapam.simulation import PointSource, simulate
    >>> array, medium = sp.Array.linear(128, 0.3e-3), sp.Profile([0, 0.08], [1480, 1620])
    >>> timing = {"sample_rate": 20e6, "samples": 2000}
    >>> grid, band = sp.Grid(x=(-0.02, 0.02), z=(0.01, 0.08)), sp.Band(frequency=1e6)
    >>> mapper = sp.Mapper(array=array, medium=medium, grid=grid, band=band, **timing)
    >>> bubble = PointSource(x=0.004, z=0.04, frequency=1e6)
    >>> (source,) = mapper.map(simulate(array, medium, [bubble], noise=1.0, **timing)).sources
    >>> print(f"{source.x * 1e3:.1f} mm, {source.z * 1e3:.1f} mm")
    4.0 mm, 40.0 mm
    """

    def __init__(
        self,
        *,
        array: Array,
        medium: Profile | SpeedField,
        grid: Grid | Directions,
        band: Band,
        sample_rate: float,
        samples: int,
        method: str | None = None,
        carrier: float | None = None,
        taper: str = "none",
        segment: int | None = None,
        start: float | None = None,
        stop: float | None = None,
        detection: Detection = Detection(),  # noqa: B008 (it is frozen)
        absorption: Absorption | None = None,
        spreading: str = "spherical",
        reference_pressure: float = 1.0,
        memory_limit: int = 2**30,
        boundaries: Iterable[Boundary] = (),
        beamformer: str = "conventional",
    ) -> None:
        checks.instance("array", array, Array)
        checks.instance("medium", medium, Profile, SpeedField)
        checks.instance("grid", grid, Grid, Directions)
        checks.instance("band", band, Band)
        checks.instance("detection", detection, Detection)
        if absorption is not None:
            checks.instance("absorption", absorption, Absorption)
        self.boundaries = listed(boundaries)
        if self.boundaries and isinstance(grid, Directions):
            raise InputError("boundaries: a map of directions has no use for them; leave them out")
        rate = checks.positive("sample_rate", sample_rate, "Hz")
        samples = checks.count("samples", samples, 4, MAX_SAMPLES)
        size = samples if segment is None else checks.count("segment", segment, 4, samples)
        if carrier is not None:
            carrier = checks.positive("carrier", carrier, "Hz")
        self._reference = checks.positive("reference_pressure", reference_pressure, "Pa")
        self.method = choose_method(method, medium)
        self.beamformer = choose_beamformer(beamformer, self.method, grid)
        self.frequencies = band.frequencies(rate, size, carrier)
        memory_limit = checks.count("memory_limit", memory_limit, 1, 2**62)
        check_length(size, memory_limit)
        analyser = Analyser(
            self.frequencies, sample_rate=rate, samples=samples, segment=size, taper=taper,
            carrier=carrier,
        )  # fmt: skip
        self._preprocessor = Preprocessor(
            array, analyser, self.frequencies, sample_rate=rate, samples=samples, carrier=carrier,
            drive=band.drive, start=start, stop=stop,
        )  # fmt: skip

        spreading = checks.choice("spreading", spreading, ("spherical", "cylindrical"))
        self._directions = grid if isinstance(grid, Directions) else None
        self._plane = 0.0
        self._capon: Capon | None = None
        if isinstance(grid, Directions):
            self.method = checks.choice("method for Directions", method or "matched", ("matched",))
            tables, axes = directions.build(
                grid, array.points, self._preprocessor.unmasked, self.frequencies,
                spacing=rate / size, profile=as_profile(medium), memory_limit=memory_limit,
            )  # fmt: skip
            self._fewest = directions.FEWEST_ELEMENTS
        else:
            speed = as_profile(medium).at(np.median(array.z))
            shortest, longest = speed / self.frequencies[[-1, 0]]
            elements, self._plane = aperture.place(array, grid, shortest)
            own = aperture.own_coordinates(elements, grid.spans, shortest)
            aperture.check_served(own[self._preprocessor.unmasked], grid, shortest, longest)
            problem = Problem(
                method=self.method,
                medium=medium,
                elements=elements,
                taper=aperture.taper(own, shortest),
                axes=grid.axes(_default_steps(grid, aperture.finest_detail(own, shortest))),
                frequencies=self.frequencies,
                spacing=rate / size,
                wavelength=float(shortest),
                spreading=spreading,
                absorption=absorption,
                boundaries=self.boundaries,
            )
            tables, axes = tables_for(problem, memory_limit), problem.axes
            if self.beamformer == "capon":
                self._capon = Capon(problem, tables.parts.propagation)
            ambiguous = aperture.sparse(own, shortest) or bool(self.boundaries)
            self._fewest = 2 + sum(len(axis) > 1 for axis in axes)
        self._parts, self._report, self.nbytes = tables
        self._estimator: Estimator | DirectionEstimator
        if isinstance(search := self._parts.search, SlownessSearch):
            self._estimator = DirectionEstimator(
                search, detection, snapshots=analyser.snapshots, duration=size / rate,
                speed_uncertainty=medium.uncertainty,
            )  # fmt: skip
        else:
            self._estimator = Estimator(
                self._parts, detection, snapshots=analyser.snapshots, duration=size / rate,
                ambiguous=ambiguous, speed_uncertainty=medium.uncertainty,
                flow=as_profile(medium).flow_at(array.z).mean(axis=0),
            )  # fmt: skip

        self.array, self.medium, self.bin_width = array, medium, rate / size
        self.x, *y, self.z = axes
        self.y = y[0] if y else None
        self.warnings = self._report.warnings
        self._elements, self._origin = array.points, array.origin
        self._elements.flags.writeable = False
        self._sensitivity, self._calibrated = array.sensitivity, array.calibrated
        if array.sensitivity is not None:
            self.warnings += array.sensitivity.warnings(self.frequencies)
        for text in self.warnings:
            warnings.warn(text, StratapamWarning, stacklevel=2)

    def describe(self) -> Report:
        """Return the resolution, grating lobes, validity and memory."""
        return replace(self._report, beamformer=self.beamformer)

    def map(
        self, block: ArrayLike, scale: float = 1.0, *, bits: int | None = None,
        time_limit: float | None = None, defer: bool = False,
    ) -> Pam:  # fmt: skip
        """Map one window.

        Args:
            block: Shape (samples, channels), integer, float or complex, with any strides.
            scale: Pascals for each count, for an array with no sensitivity.
            bits: For one with a sensitivity, the counts' width if it is known: `Recording.bits`.
            time_limit: Seconds after which wavefronts are not refined and weak sources are not
                looked for. The result then has a warning; its map and levels are still whole.
                Capon's map ignores it, but its cost is bounded: at most 1,000 foci are refined.
            defer: Return the sources sooner, and compute `intensity` only when it is first read.
                The block may change meanwhile. Capon's map is never deferred.
        """
        return self._finish(self._start(block, scale, bits, {}, defer), time_limit)

    def _start(
        self, block: ArrayLike, scale: float, bits: int | None, seen: dict[Hashable, Inspection],
        defer: bool,
    ) -> _Started:  # fmt: skip
        block, scale = np.asarray(block), checks.positive("scale", scale, "pascals for each count")
        pascals = pascals_per_count(self._sensitivity, block.dtype, scale, bits)
        window = self._preprocessor(block, seen)
        unit, calibrated = pascals * window.unit, self._calibrated or scale != 1
        if np.count_nonzero(window.live) < self._fewest:
            return _Started(window, unit, 0.0, calibrated, None)
        # Past this the map would overflow single precision. Levels are not affected.
        power = min(unit, 1e15) ** 2
        begin = partial(
            self._parts.beamformer.image, window.spectra, window.live, power / len(window.spectra)
        )
        if defer and self._capon is None:
            return _Started(window, unit, power, calibrated, lambda: begin()(), deferred=True)
        return _Started(window, unit, power, calibrated, begin())

    def _finish(self, started: _Started, time_limit: float | None = None) -> Pam:
        deadline = math.inf
        if time_limit is not None:
            deadline = time.monotonic() + checks.positive("time_limit", time_limit, "seconds")
        window, unit, power, calibrated, pending, deferred = started
        beamformer = self._parts.beamformer
        if pending is None:
            calibration = beamformer.calibration(self._preprocessor.unmasked)
            intensity, found = np.zeros_like(calibration), Estimate([], 0.0)
        else:
            unit_db = 20 * (math.log10(unit) - math.log10(self._reference))
            try:
                found = self._estimator(
                    window.spectra, window.live, window.window, window.correlation, unit_db,
                    deadline,
                )  # fmt: skip
            finally:
                if not deferred:
                    intensity = pending()
            calibration = beamformer.calibration(window.live)
        notes = window.warnings + found.warnings
        conventional, loading = None, None
        if self._capon is not None:
            conventional = intensity
            intensity, loading, doubts = self._capon(
                conventional, window.spectra, window.live, power / len(window.spectra),
                found.sources, [share * found.received for share in found.shares],
            )  # fmt: skip
            notes += doubts
        for text in notes:
            warnings.warn(text, WindowWarning, stacklevel=3)
        sources = [replace(s, y=self._plane) if self._plane else s for s in found.sources]
        if self.array.uncertainty is not None:
            sources = [widened(source, self.array.uncertainty) for source in sources]
        sources = located(sources, self._origin, self.y is not None)
        make = (
            partial(DeferredPam.of, pending) if pending and deferred
            else partial(Pam, intensity=intensity)
        )  # fmt: skip
        return make(
            x=self.x, y=self.y, z=self.z, sources=sources,
            channels=window.channels, calibration=calibration, warnings=notes,
            received=None if self._parts.refine else found.received * power, shares=found.shares,
            calibrated=calibrated,
            boundaries=self.boundaries, elements=self._elements, origin=self._origin,
            bearings=list(found.bearings), directions=self._directions,
            conventional=conventional, loading=loading,
        )  # fmt: skip

    def _sources(self, window: Spectra) -> list[Source]:
        """Return a window's sources with no map, and with levels in no fixed unit."""
        found = self._estimator(window.spectra, window.live, window.window, window.correlation, 0.0)
        return found.sources


def map_bands(
    mappers: Mapping[str, Mapper], block: ArrayLike, scale: float = 1.0, *, bits: int | None = None
) -> dict[str, Pam]:
    """Return each mapper's `map` of one block, sooner than one by one.

    Channels are checked and bursts are found once, and the largest map is computed meanwhile.
    """
    return run_bands(mappers, block, scale, bits, lambda mapper, finish: finish())


def run_bands(
    mappers: Mapping[str, Mapper],
    block: ArrayLike,
    scale: float,
    bits: int | None,
    run: Callable[[Mapper, Callable[..., Pam]], Pam],
    defer: bool = False,
) -> dict[str, Pam]:
    """Do `map_bands`. `run` gets each mapper and what finishes its band, given any `time_limit`."""
    if len(mappers) == 1:
        return {
            name: run(one, partial(one.map, block, scale, bits=bits, defer=defer))
            for name, one in mappers.items()
        }
    seen: dict[Hashable, Inspection] = {}
    largest_first = sorted(mappers.items(), key=lambda item: -item[1].nbytes)
    started = [
        (name, one, one._start(block, scale, bits, seen, defer)) for name, one in largest_first
    ]
    pams = {name: run(one, partial(one._finish, begun)) for name, one, begun in started[::-1]}
    return {name: pams[name] for name in mappers}


def _default_steps(grid: Grid, wavelength: float) -> list[float]:
    """Return a quarter wavelength, or half in a volume, unless the map would be huge."""
    spans = np.ptp(grid.spans, axis=1)
    volume = np.count_nonzero(spans) == 3
    return [
        max(wavelength / (2 if volume else 4), span / (160 if volume else 1280)) for span in spans
    ]
