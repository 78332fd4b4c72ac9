"""What self-calibration found, and how it corrects an array and a medium."""

from dataclasses import dataclass, field, replace

import numpy as np

from stratapam.errors import InputError
from stratapam.model.array import Array
from stratapam.model.boundaries import Boundary
from stratapam.model.media import Profile, SpeedField
from stratapam.model.types import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    """Corrections to the array and the medium of the mapper that was calibrated.

    An estimate and its standard error, `sigma_*`, are None if it was not asked for or the data did
    not determine it. It then changes nothing.

    Attributes:
        array, medium: The corrected pair, to build a new `Mapper` with.
        speed_factor: Multiplies all speeds.
        gradient: In 1/s. The speed gains `gradient` (z - `gradient_origin`), with z held within
            `gradient_span`. Both are in metres.
        delay: Seconds that each data column lags, beyond the array's own `delay`.
        gain: A positive factor that corrects each data column, beyond the array's own `gain`.
        offsets: Metres to add to each element's x, y and z, shape (elements, 3).
        boundaries: The mapper's, at their refined depths if "boundary" was fitted.
        reversed: Data columns of the wrong polarity.
        swapped: Pairs of data columns, each of which holds the other's element.
        uncertainty: What the corrected medium carries, or None if it keeps its own.
        sigma_shift: What the corrected array carries as its `uncertainty`: the metres along x, y
            and z by which the errors that are left move a source.
        coherence_before, coherence_after: The mean share of a source's energy that the model's
            wavefront explains, in windows that were not fitted. None if there were none.
        windows: How many held a source and were used.
        improved: The corrections fit those windows better. If not, none is made.
        undetermined: Sentences that say what the data could not tell, and why.
    """

    array: Array = field(repr=False)
    medium: Profile | SpeedField = field(repr=False)
    speed_factor: float | None = None
    sigma_speed_factor: float | None = None
    gradient: float | None = None
    sigma_gradient: float | None = None
    gradient_origin: float = field(default=0.0, repr=False)
    gradient_span: tuple[float, float] = field(default=(0.0, 0.0), repr=False)
    delay: Floats | None = field(default=None, repr=False)
    sigma_delay: Floats | None = field(default=None, repr=False)
    gain: Floats | None = field(default=None, repr=False)
    sigma_gain: Floats | None = field(default=None, repr=False)
    offsets: Floats | None = field(default=None, repr=False)
    sigma_offsets: Floats | None = field(default=None, repr=False)
    boundaries: tuple[Boundary, ...] = ()
    sigma_boundaries: tuple[float | None, ...] | None = None
    reversed: tuple[int, ...] = ()
    swapped: tuple[tuple[int, int], ...] = ()
    uncertainty: float | None = None
    sigma_shift: Floats | None = field(default=None, repr=False)
    coherence_before: float | None = None
    coherence_after: float | None = None
    windows: int = 0
    improved: bool = False
    undetermined: tuple[str, ...] = ()

    def applied_to(
        self, array: Array, medium: Profile | SpeedField
    ) -> tuple[Array, Profile | SpeedField]:
        """Return the corrected pair, given one that has not had these corrections yet."""
        return self._array(array), self._medium(medium)

    def _array(self, array: Array) -> Array:
        self._check(array)
        given = [values for values in (array.gain, array.delay) if values is not None]
        count = max([int(array.columns.max()) + 1, *map(len, given)])
        changes: dict[str, np.ndarray] = {}
        if self.delay is not None:
            changes["delay"] = _padded(array.delay, count, 0) + _padded(self.delay, count, 0)
        if self.gain is not None or self.reversed:
            changes["gain"] = _padded(array.gain, count, 1) * _padded(self.gain, count, 1)
            changes["gain"][list(self.reversed)] *= -1
        if self.swapped:
            other = np.arange(count)
            for first, second in self.swapped:
                other[[first, second]] = second, first
            changes["channels"] = other[array.columns]
        if self.offsets is not None:
            changes["positions"] = array.points + self.offsets
        if self.sigma_shift is not None:
            changes["uncertainty"] = self.sigma_shift
        return replace(array, **changes) if changes else array  # type: ignore[arg-type]

    def _check(self, array: Array) -> None:
        named = [*self.reversed, *(column for pair in self.swapped for column in pair)]
        sizes = {len(values) for values in (self.delay, self.gain) if values is not None}
        if (
            sizes - {int(array.columns.max()) + 1}
            or not np.isin(named, array.columns).all()
            or (self.offsets is not None and len(self.offsets) != array.elements)
        ):
            raise InputError(
                f"array: got one of {array.elements} elements, whose channels are not those that "
                "were calibrated; give the array that was calibrated, or calibrate this one"
            )

    def _medium(self, medium: Profile | SpeedField) -> Profile | SpeedField:
        if self.speed_factor is not None:
            medium = replace(medium, sound_speed=medium.sound_speed * self.speed_factor)
        if self.gradient:
            medium = _with_gradient(medium, self.gradient, self.gradient_origin, self.gradient_span)
        return medium if self.uncertainty is None else replace(medium, uncertainty=self.uncertainty)


def _with_gradient(
    medium: Profile | SpeedField, gradient: float, origin: float, span: tuple[float, float]
) -> Profile | SpeedField:
    """Return the medium with `gradient` (z - `origin`) added, and z held within `span`."""
    z, speed = medium.z, medium.sound_speed
    for end in span:
        if end not in z:
            at = int(np.searchsorted(z, end))
            low, high = max(at - 1, 0), min(at, len(z) - 1)
            share = (end - z[low]) / (z[high] - z[low]) if low < high else 0.0
            speed = np.insert(speed, at, speed[low] + share * (speed[high] - speed[low]), axis=0)
            z = np.insert(z, at, end)
    speed = (speed.T + gradient * (z.clip(*span) - origin)).T
    if isinstance(medium, Profile) and medium.flow is not None:
        # The old levels are copied, since a step has two flows at one z.
        flow = medium.flow_at(z)
        flow[np.isin(z, medium.z)] = medium.flow
        return replace(medium, z=z, sound_speed=speed, flow=flow)
    return replace(medium, z=z, sound_speed=speed)


def _padded(values: Floats | None, count: int, fill: float) -> Floats:
    given = np.empty(0) if values is None else np.asarray(values, np.float64)
    return np.pad(given, (0, count - len(given)), constant_values=fill)
