"""A calibration as it is stored, named and applied. `docs/calibrating.md` specifies the file."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

import stratapam as sp
from stratapam.errors import FormatError
from stratapam.formats import guards
from stratapam.formats.text import decode
from stratapam_service.config import Medium

FORMAT, VERSION = "stratapam calibration", 1
MAX_FILE_BYTES = 64 * 2**20
_ID_DIGITS = 16
_AGAIN = "make another with `stratapam calibrate`"
# Of the largest value: far above rounding on another machine, and far below what moves a source.
_SAME = 1e-6

_Values = list[float | None]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Elements(_Part):
    """The values of an `Array` that a calibration may change."""

    positions: list[float] | list[list[float]]
    channels: list[int] | None
    gain: list[float] | None
    delay: list[float] | None
    uncertainty: list[float] | None = None

    @classmethod
    def of(cls, array: sp.Array) -> Self:
        """Return those of `array`."""
        values = {name: getattr(array, name) for name in cls.model_fields}
        return cls.model_validate({k: None if v is None else v.tolist() for k, v in values.items()})

    def on(self, array: sp.Array) -> sp.Array:
        """Return `array` with these values."""
        return replace(array, **dict(self))


class Speeds(_Part):
    """The corrected speed: `factor` times the profile's, plus `added` m/s.

    `added` is linear between the levels `z`, in metres on the map's axis, and constant beyond.
    """

    profile: str = Field(description="The id of the medium that it corrects.")
    factor: float = Field(gt=0)
    z: list[float] = []
    added: list[float] = []
    uncertainty: float

    def on(self, seen: Medium) -> Medium:
        """Return the corrected medium, from the medium on the map's axis."""
        z, speeds = seen.z, seen.sound_speed * self.factor
        if self.z:
            new = np.setdiff1d(self.z, z)
            between = np.apply_along_axis(lambda c: np.interp(new, seen.z, c), 0, speeds)
            # Stable, so that the two levels of a step keep their order.
            order = np.argsort(np.concatenate([z, new]), kind="stable")
            z, speeds = np.concatenate([z, new])[order], np.concatenate([speeds, between])[order]
            speeds = (speeds.T + np.interp(z, self.z, self.added)).T
            if isinstance(seen, sp.Profile) and seen.flow is not None:
                flow = np.concatenate([seen.flow, seen.flow_at(new)])[order]
                return sp.Profile(z, speeds, self.uncertainty, flow)
        return replace(seen, z=z, sound_speed=speeds, uncertainty=self.uncertainty)


class Depths(_Part):
    """The z of each boundary, in metres on the map's axis: as configured, and as it is mapped."""

    given: list[float]
    corrected: list[float]

    def match(self, boundaries: Sequence[sp.Boundary]) -> bool:
        """Say whether these are the boundaries that were refined."""
        z = [one.z for one in boundaries]
        return len(z) == len(self.given) and np.allclose(z, self.given, _SAME, 0)


class Fit(_Part):
    """What `stratapam.calibrate` found, on top of `based_on`. Null is not fitted or determined."""

    time: str
    band: str
    fit: list[str]
    based_on: str | None = Field(description="The calibration that was in use.")
    windows: int
    improved: bool = Field(description="It focuses better, on windows that were not fitted.")
    coherence_before: float | None
    coherence_after: float | None
    speed_factor: float | None
    sigma_speed_factor: float | None
    gradient: float | None
    sigma_gradient: float | None
    delay: _Values | None
    sigma_delay: _Values | None
    gain: _Values | None
    sigma_gain: _Values | None
    offsets: list[_Values] | None
    sigma_offsets: list[_Values] | None
    reversed: list[int]
    swapped: list[list[int]]
    undetermined: list[str]
    boundaries: list[float] | None = Field(None, description="Each one's z on the map's axis.")
    sigma_boundaries: _Values | None = None


class StoredCalibration(_Part):
    """A whole correction of one array and one medium, whatever was in use when it was fitted."""

    found: Fit
    speeds: Speeds
    array: Elements
    corrected: Elements
    depths: Depths | None = None

    @cached_property
    def id(self) -> str:
        """What results mapped with it have as `calibration`."""
        return _checksum(self._stored())

    def _stored(self) -> dict[str, Any]:
        values = self.model_dump(mode="json", exclude=None if self.depths else {"depths"})
        if self.found.boundaries is None:
            del values["found"]["boundaries"], values["found"]["sigma_boundaries"]
        return values

    def text(self) -> str:
        """Return the file's content, with a line for each key."""
        head = {"format": FORMAT, "version": VERSION, "id": self.id}
        entries = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in head.items()]
        for name, part in self._stored().items():
            lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
            entries.append(f' "{name}": {{\n' + ",\n".join(lines) + "\n }")
        return "{\n" + ",\n".join(entries) + "\n}\n"

    def applied_to(self, array: sp.Array, seen: Medium, profile: str) -> tuple[sp.Array, Medium]:
        """Return the corrected pair, or raise InputError if it is for another array.

        `seen` is the medium whose id is `profile`, on the map's axis. The speeds' correction says
        nothing about any other medium than its own, which is left as it is.
        """
        if difference := _difference(self.array.on(sp.Array(self.array.positions)), array):
            raise sp.InputError(
                f"calibration {self.id} is for another array: {difference}; {_AGAIN}"
            )
        corrected = self.corrected.on(array)
        return corrected, self.speeds.on(seen) if profile == self.speeds.profile else seen

    def moved(self, boundaries: Sequence[sp.Boundary]) -> list[sp.Boundary]:
        """Return the config's boundaries at their refined depths, which outlast a profile."""
        if self.depths is None or not self.depths.match(boundaries):
            return list(boundaries)
        return [replace(one, z=z) for one, z in zip(boundaries, self.depths.corrected, strict=True)]

    def warnings(self, profile: str, boundaries: Sequence[sp.Boundary]) -> list[str]:
        """Say what is set aside with the medium whose id is `profile`, and these boundaries."""
        notes = []
        if profile != self.speeds.profile and (self.speeds.factor != 1 or self.speeds.z):
            notes.append(
                f"calibration {self.id} was fitted with another profile, so it corrects only the "
                "array and not the sound speed; calibrate again to fit the speed of this profile"
            )
        if self.depths is not None and not self.depths.match(boundaries):
            notes.append(
                f"calibration {self.id} refined other boundaries than the config's, so its depths "
                "are not used; calibrate again to refine these"
            )
        return notes


def read_calibration(path: Path) -> StoredCalibration:
    """Read a calibration's file, or raise InputError with its name and the cause."""
    with guards.prefix_errors(path):
        return parse_calibration(decode(guards.read_limited(path, MAX_FILE_BYTES))[0])


def parse_calibration(text: str) -> StoredCalibration:
    """Read what `StoredCalibration.text` gave."""
    try:
        values = json.loads(text)
    except (ValueError, RecursionError) as error:
        if FORMAT in text[:4096]:
            raise FormatError(f"the calibration is damaged ({error}); {_AGAIN}") from None
        values = None
    if not isinstance(values, dict) or values.pop("format", None) != FORMAT:
        raise FormatError("this is no calibration; give a file that `stratapam calibrate` wrote")
    version, stated = values.pop("version", None), values.pop("id", None)
    if isinstance(version, int) and version > VERSION:
        raise FormatError(
            f"the calibration has version {version} and this release knows up to {VERSION}; "
            f"upgrade stratapam, or {_AGAIN}"
        )
    try:
        found = StoredCalibration.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc'][:2]))[:80]}: {first['msg'].lower()}"
        raise FormatError(f"the calibration is damaged ({cause}); {_AGAIN}") from None
    if version != VERSION or stated != found.id:
        raise FormatError(f"the calibration is damaged or edited, as its id shows; {_AGAIN}")
    return found


def _checksum(values: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:_ID_DIGITS]


def _difference(theirs: sp.Array, ours: sp.Array) -> str | None:
    """Say how the array that was calibrated differs from ours. Masks and levels do not matter."""
    if theirs.elements != ours.elements:
        return f"it has {theirs.elements} elements, and this one has {ours.elements}"
    for name, one, other in zip(
        ("positions", "channels", "gains", "delays"), _values(theirs), _values(ours), strict=True
    ):
        if np.abs(one - other).max() > _SAME * np.abs(one).max():
            return f"its {name} differ from this one's"
    return None


def _values(array: sp.Array) -> list[Any]:
    gain = np.ones(array.elements) if array.gain is None else array.gain[array.columns]
    delay = np.zeros(array.elements) if array.delay is None else array.delay[array.columns]
    return [array.points, array.columns, gain, delay]
