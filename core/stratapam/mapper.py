"""The library's entry point: blocks of samples in, maps and sources out."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from stratapam import methods
from stratapam.beamforming.angular_spectrum.refined_peaks import summits
from stratapam.errors import StratapamWarning
from stratapam.estimation.bins import whitening
from stratapam.estimation.finder import Finder
from stratapam.estimation.leeway import Leeway
from stratapam.estimation.measure import measure
from stratapam.estimation.threshold import bars
from stratapam.model import aperture, checks
from stratapam.model.array import Array
from stratapam.model.band import Band
from stratapam.model.detection import Detection
from stratapam.model.grid import Grid
from stratapam.model.media import Absorption, Profile, SpeedField, as_profile
from stratapam.model.problem import Problem
from stratapam.model.results import Pam, Source
from stratapam.report import Report
from stratapam.spectra.analyser import Analyser, check_length
from stratapam.spectra.preprocessor import Preprocessor, Spectra

MAX_SAMPLES = 2**24


class Mapper:
    """Maps windows of one length, from one array, in one band and medium.

    The constructor builds the transfer functions, or takes them from `stratapam.table_cache`, and
    compiles what `map` needs. `map` may then be called from several threads.

    Args:
        sample_rate: Samples a second.
        samples: The length of a block.
        method: "matched" (the default for a `Profile`), "first-order", "homogeneous" or
            "heterogeneous" (the default for a `SpeedField`, which the others average across x, y).
        carrier: The demodulation frequency in Hz, if blocks are complex (IQ).
        taper: The window in time: "none", "tukey", "hann" or "blackman-harris".
        segment: Average the maps of half-overlapping pieces of this many samples.
        spreading: How real sources fade, for levels: "spherical" for points, "cylindrical" for
            lines and two-dimensional simulations.
        reference_pressure: The pascals that are 0 dB.
        memory_limit: Bytes. Larger tables are refused before they are allocated.

    Attributes:
        x, y, z: The map's axes in metres; y is None for a line array.
        frequencies: The band's bins in Hz.
        nbytes: The most memory that the tables take.
        warnings: What makes the results less trustworthy. Each is also issued once.
    """

    def __init__(
        self,
        *,
        array: Array,
        medium: Profile | SpeedField,
        grid: Grid,
        band: Band,
        sample_rate: float,
        samples: int,
        method: str | None = None,
        carrier: float | None = None,
        taper: str = "none",
        segment: int | None = None,
        detection: Detection = Detection(),  # noqa: B008 (it is frozen)
        absorption: Absorption | None = None,
        spreading: str = "spherical",
        reference_pressure: float = 1.0,
        memory_limit: int = 2**30,
    ) -> None:
        checks.instance("array", array, Array)
        checks.instance("medium", medium, Profile, SpeedField)
        checks.instance("grid", grid, Grid)
        checks.instance("band", band, Band)
        checks.instance("detection", detection, Detection)
        if absorption is not None:
            checks.instance("absorption", absorption, Absorption)
        rate = checks.positive("sample_rate", sample_rate, "Hz")
        samples = checks.count("samples", samples, 4, MAX_SAMPLES)
        size = samples if segment is None else checks.count("segment", segment, 4, samples)
        if carrier is not None:
            carrier = checks.positive("carrier", carrier, "Hz")
        self._reference = checks.positive("reference_pressure", reference_pressure, "Pa")
        self.method = methods.chosen(method, medium)
        self.frequencies = band.frequencies(rate, size, carrier)
        memory_limit = checks.count("memory_limit", memory_limit, 1, 2**62)
        check_length(size, memory_limit)
        analyser = Analyser(
            self.frequencies, sample_rate=rate, samples=samples, segment=size, taper=taper,
            carrier=carrier,
        )  # fmt: skip
        self._preprocessor = Preprocessor(
            array, analyser, self.frequencies, samples, carrier is not None
        )

        elements = aperture.lateral_positions(array, grid)
        shortest, longest = as_profile(medium).at(0.0) / self.frequencies[[-1, 0]]
        aperture.check_served(elements[self._preprocessor.unmasked], grid, shortest, longest)
        self._problem = Problem(
            method=self.method,
            medium=medium,
            elements=elements,
            taper=aperture.taper(elements, shortest),
            axes=grid.axes(_default_steps(grid, shortest)),
            frequencies=self.frequencies,
            spacing=rate / size,
            wavelength=float(shortest),
            spreading=checks.choice("spreading", spreading, ("spherical", "cylindrical")),
            absorption=absorption,
        )
        self._tables = methods.tables(self._problem, memory_limit)
        cells = analyser.snapshots * len(self.frequencies)
        engine = self._tables.engine
        self._finder = Finder(
            engine=engine,
            elements=elements,
            detection=detection,
            bars=bars(detection.false_alarm, cells, analyser.correlation, self._tables.volumes),
            leeway=Leeway.of(engine, elements, np.diff(self.frequencies) * size / rate),
            ambiguous=aperture.sparse(elements, shortest),
            tapered=taper != "none",
        )
        self._fewest = 2 + sum(len(axis) > 1 for axis in self._problem.axes)

        self.x, *y, self.z = self._problem.axes
        self.y = y[0] if y else None
        self.nbytes, self.warnings = self._tables.nbytes, self._tables.report.warnings
        for text in self.warnings:
            warnings.warn(text, StratapamWarning, stacklevel=2)

    def describe(self) -> Report:
        """Return the resolution, grating lobes, validity and memory."""
        return self._tables.report

    def map(self, block: ArrayLike, scale: float = 1.0) -> Pam:
        """Map one window.

        Args:
            block: Shape (samples, channels), integer, float or complex, with any strides.
            scale: Pascals for each count.
        """
        pascals = checks.positive("scale", scale, "pascals for each count")
        window, engine = self._preprocessor(block), self._tables.engine
        unit = pascals * window.unit
        if np.count_nonzero(window.live) < self._fewest:
            calibration = engine.calibration(self._preprocessor.unmasked)
            intensity, sources = np.zeros_like(calibration), []
        else:
            # Past this the map would overflow single precision. Levels are not affected.
            factor = min(unit, 1e15) ** 2 / len(window.spectra)
            pending = engine.image(window.spectra, window.live, factor)
            try:
                sources = self._sources(window, unit)
            finally:
                intensity = pending()
            calibration = engine.calibration(window.live)
        return Pam(
            intensity=intensity, x=self.x, y=self.y, z=self.z, sources=sources,
            channels=window.channels, calibration=calibration,
        )  # fmt: skip

    def _sources(self, window: Spectra, unit: float) -> list[Source]:
        engine, live, kernel = self._tables.engine, window.live, self._tables.paper
        factors = whitening(window.spectra)
        fit = self._finder(
            window.spectra if factors is None else window.spectra * factors[:, None], live
        )
        if fit is None:
            return []
        positions = fit.values[:, :-1]
        if kernel is not None:
            positions = summits(self._problem, kernel, engine, fit, window.spectra, live)
        unit_db = 20 * (math.log10(unit) - math.log10(self._reference))
        return measure(
            fit, positions, self._problem, engine, live=live, whitening=factors, unit_db=unit_db
        )


def _default_steps(grid: Grid, wavelength: float) -> list[float]:
    """Return a quarter wavelength, or half in a volume, unless the map would be huge."""
    spans = np.ptp(grid.spans, axis=1)
    volume = np.count_nonzero(spans) == 3
    return [
        max(wavelength / (2 if volume else 4), span / (160 if volume else 1280)) for span in spans
    ]
