"""What mapping one window gives."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratapam.model.boundaries import Boundary
from stratapam.model.dataset import to_xarray
from stratapam.model.directions import Directions
from stratapam.model.geography import Origin
from stratapam.model.plotting import plot
from stratapam.model.slowness_plot import plot_slowness
from stratapam.model.types import Floats


@dataclass(frozen=True, slots=True, kw_only=True)
class Source:
    """A point or a cloud that stands out from the noise.

    Attributes:
        x, y, z: Position in metres, or a cloud's centre; y is 0 for a line array.
        extent_x, extent_y, extent_z: A cloud's standard deviations in metres; 0 for a point.
        sigma_x, sigma_y, sigma_z: Standard errors in metres, from the noise, the wavefront's misfit
            and the medium's `uncertainty`. None for a coordinate that was not estimated.
        rho_xz: Correlation of the errors in x and z, which tilts the error ellipse.
        level_db: RMS pressure in the band over the window, referred to 1 m from the source, in dB
            re the mapper's `reference_pressure`.
        snr_db: The source's power over the noise's in the band, after focusing.
        edge: The source may lie outside the grid: its peak is on the edge, or its wavefront is too
            flat to give a range.
        coherence: 0 to 1: the share of its energy that the model's wavefront explains.
        echo_of: The index in `Pam.sources` of the source that this is likely an echo of, being a
            later and coherent copy of it. Tones are not judged, nor any source between boundaries.
        latitude, longitude: Degrees north and east, if the array has an `origin` and the map a y.
        elevation, depth: Metres; whichever of the two the array's `origin` has.
    """

    x: float
    y: float
    z: float
    sigma_x: float | None
    sigma_y: float | None
    sigma_z: float | None
    level_db: float
    snr_db: float
    rho_xz: float | None = None
    edge: bool = False
    coherence: float = 1.0
    echo_of: int | None = None
    latitude: float | None = None
    longitude: float | None = None
    elevation: float | None = None
    depth: float | None = None
    extent_x: float = 0.0
    extent_y: float = 0.0
    extent_z: float = 0.0


def widened(source: Source, errors: Floats) -> Source:
    """Add independent standard errors along x, y and z to those that the source has."""
    given = source.sigma_x, source.sigma_y, source.sigma_z
    x, y, z = (s if s is None else math.hypot(s, e) for s, e in zip(given, errors, strict=True))
    rho = source.rho_xz
    if rho and x and z:
        rho *= (source.sigma_x or 0) * (source.sigma_z or 0) / (x * z)
    return replace(source, sigma_x=x, sigma_y=y, sigma_z=z, rho_xz=rho)


def located(sources: list[Source], origin: Origin | None, has_y: bool) -> list[Source]:
    """Add geographic coordinates. A map without y does not tell on which bearing x lies."""
    if origin is None:
        return sources
    places: list[Any] = [origin.locate(s.x, s.y if has_y else None, s.z) for s in sources]
    return [replace(source, **place) for source, place in zip(sources, places, strict=True)]


@dataclass(frozen=True, slots=True, kw_only=True)
class Bearing:
    """Sound from a far source that stands out from the noise, as it arrives at the array's centre.

    Attributes:
        azimuth_deg: Whence it comes, clockwise from +y toward +x, from 0 up to 360. A line can only
            tell its two ends apart: 90 or 270 for one along x.
        polar_deg: From +z. It is 90 for any wave whose trace speed is under the sound speed.
        trace_speed: The m/s at which it sweeps across a level plane, or along a line. It is
            infinite, as is its error, for a wave that reaches every element at once.
        sigma_azimuth_deg, sigma_polar_deg, sigma_trace_speed: Standard errors, from the noise, the
            wavefront's misfit, rival lobes and the medium's `uncertainty`. None for an angle that
            was not estimated.
        level_db: RMS pressure in the band at the array, in dB re the mapper's `reference_pressure`.
        snr_db: Its power over the noise's in the band, after beamforming.
        coherence: 0 to 1: the share of its energy that the model's wavefront explains.
    """

    azimuth_deg: float
    polar_deg: float
    trace_speed: float
    sigma_azimuth_deg: float | None
    sigma_polar_deg: float | None
    sigma_trace_speed: float
    level_db: float
    snr_db: float
    coherence: float = 1.0

    @property
    def slowness(self) -> tuple[float, float]:
        """Its place in a map of `Directions`: s_x and s_y in s/m, pointing toward the source."""
        angle = math.radians(self.azimuth_deg)
        return math.sin(angle) / self.trace_speed, math.cos(angle) / self.trace_speed


@dataclass(frozen=True, slots=True, kw_only=True)
class ChannelHealth:
    """The data columns that were left out of a map, by reason.

    Attributes:
        dead: Constant, or swinging under a thousandth as far as the array and their neighbours.
        clipped: At their integer type's limit three times, wrapped round it, or dwelling on a flat
            top at any level. A quiet one that takes a few evenly spaced values is not clipped.
        non_finite: Holding NaN or infinity.
        noisy: Swinging ten times as far as the array and their neighbours.
    """

    dead: tuple[int, ...] = ()
    clipped: tuple[int, ...] = ()
    non_finite: tuple[int, ...] = ()
    noisy: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Pam:
    """A passive acoustic map.

    Attributes:
        intensity: Shape (z, x), or (z, y, x) for a volume. With `matched` and `heterogeneous` it is
            the mean square pressure, in Pa², that a source at the pixel accounts for at the array.
            With the paper's methods it is that of the field carried back to the pixel.
        x, y, z: The axes in metres; y is None for a line array.
        sources: Strongest first, except that an echo follows its source; empty for noise alone.
        bearings: Far arrivals, strongest first. With a `Grid`, those that were set aside.
        directions: Those that were mapped, or None for a `Grid`. With them `x` and `y` are
            slownesses in s/m, `z` is the one value 0, and `sources` is empty.
        channels: What was left out.
        calibration: Same shape as `intensity`. Their product is the mean square pressure at 1 m,
            in Pa², of a source at the pixel.
        calibrated: Whether those are true pascals: the array is calibrated, or the block had a
            `scale`. If not, a count stands for a pascal, and every level is only relative.
        received: The mean square pressure in the band at the array, in Pa², less that of arrivals
            from beyond the map. None with the paper's methods, whose maps it does not bound.
        shares: Each source's share of `received`. They sum to 1 at most.
        warnings: What makes this window's results less trustworthy, and what to try.
        elements: Each element's x, y and z in metres, shape (n, 3).
        origin: The array's, if it has one.
        boundaries: Those whose echoes were modelled.
        conventional: With `beamformer="capon"`, the conventional map of the same window, in the
            units of `intensity`; otherwise None.
        loading: Capon's diagonal loading in this window, as a share of the mean diagonal, or None.
    """

    intensity: NDArray[np.float32] = field(repr=False)
    x: Floats = field(repr=False)
    y: Floats | None = field(repr=False)
    z: Floats = field(repr=False)
    sources: list[Source]
    channels: ChannelHealth
    calibration: NDArray[np.float32] = field(repr=False)
    calibrated: bool = False
    received: float | None = field(default=None, repr=False)
    shares: tuple[float, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = ()
    elements: Floats | None = field(default=None, repr=False)
    origin: Origin | None = field(default=None, repr=False)
    bearings: list[Bearing] = field(default_factory=list)
    directions: Directions | None = field(default=None, repr=False)
    boundaries: tuple[Boundary, ...] = field(default=(), repr=False)
    conventional: NDArray[np.float32] | None = field(default=None, repr=False)
    loading: float | None = field(default=None, repr=False)

    @property
    def beamformer(self) -> str:
        """What formed `intensity`: "conventional" or "capon"."""
        return "conventional" if self.conventional is None else "capon"

    def as_conventional(self) -> "Pam":
        """Return the same result with the conventional map as its `intensity`."""
        if self.conventional is None:
            return self
        return replace(self, intensity=self.conventional, conventional=None, loading=None)

    def plot(self, **options: Any) -> Any:
        """Draw the map and its sources with Matplotlib, and return the axes.

        The options are `ax`, `title` and `range_db`. A grid also takes `direction` ("down" or
        "up"), and a volume `view` ("xz", "yz" or "xy") and `at`, the metres at which to slice it.
        """
        return plot_slowness(self, **options) if self.directions else plot(self, **options)

    def to_xarray(self) -> Any:
        """Return the map as a labelled `xarray.DataArray`; it needs the extra `netcdf`."""
        return to_xarray(self)
