"""From a converter's counts to pascals, by the figures on data sheets.

    p(f) = count × full_scale / 2^(bits − 1) / (10^(gain_db / 20) × M(f))

M is the sensor's sensitivity in V/Pa. The chain is applied in two parts: one nominal factor for all
channels and frequencies, and a correction near 1 for each, which single precision can hold.
"""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stratapam.errors import InputError
from stratapam.model import checks
from stratapam.model.types import Floats
from stratapam.model.units import parse_sensitivity

RELATIVE_UNIT = "dB (relative)"
_LIMIT_DB = 300.0  # far beyond any sensor or amplifier, and well within double precision


@dataclass(frozen=True, eq=False, init=False)
class Sensitivity:
    """The sensors' sensitivity, the amplifiers' gain and the converter's range.

    Args:
        value: V/Pa, or text such as "-170 dB re 1 V/uPa" or "50 mV/Pa". One, or one for each data
            column. With `frequency`, shape (frequencies,) or (frequencies, columns).
        full_scale: The peak volts at the top of the converter's range, which for floating-point
            samples is the value 1.0.
        unit: That of the numbers in `value`, such as "dB re 1 V/uPa".
        frequency: Hz, rising. Decibels are interpolated linearly, and held beyond the ends.
        gain_db: From sensor to converter: one value, or one for each data column.
        bits: The width of integer samples, sign included: 24 if they reach ±2²³ in an int32. It
            is needed for integers wider than 16 bits, unless each block states its own.

    >>> hydrophone = Sensitivity("-180 dB re 1 V/uPa", gain_db=20, full_scale=2.5)
    >>> round(hydrophone.pascals_per_count(np.dtype("f4")), 6)
    250.0
    """

    value: Floats
    full_scale: float
    frequency: Floats | None
    gain_db: Floats
    bits: int | None

    def __init__(
        self,
        value: ArrayLike,
        *,
        full_scale: float,
        unit: str | None = None,
        frequency: ArrayLike | None = None,
        gain_db: ArrayLike = 0.0,
        bits: int | None = None,
    ) -> None:
        checks.settle(
            self,
            value=_volts_per_pascal(value, unit),
            full_scale=checks.positive("full_scale", full_scale, "volts"),
            frequency=None if frequency is None else checks.floats("frequency", frequency, "Hz"),
            gain_db=checks.floats("gain_db", gain_db, "dB"),
            bits=None if bits is None else checks.count("bits", bits, 2, 64),
        )
        if self.gain_db.ndim > 1 or not self.gain_db.size or np.abs(self.gain_db).max() > _LIMIT_DB:
            wanted = f"one gain within ±{_LIMIT_DB:g} dB, or one for each data column"
            raise checks.refuse("gain_db", self.gain_db, wanted)
        self._check_shapes()

    @property
    def columns(self) -> int | None:
        """The number of data columns that it describes, or None if it is the same for all."""
        size = int(self._response_db.shape[1])
        return size if size > 1 else None

    def pascals_per_count(self, dtype: np.dtype[Any], bits: int | None = None) -> float:
        """Return the nominal factor for samples of this type, which `correction` refines.

        Args:
            bits: The width that a file or a frame states for its counts, whatever their type.
        """
        if bits is not None:
            bits = checks.count("bits", bits, 2, 8 * dtype.itemsize if dtype.kind in "iu" else 64)
        elif dtype.kind in "iu":
            bits = self._bits_of(dtype)
        volts = self.full_scale / (1.0 if bits is None else 2.0 ** (bits - 1))
        return float(volts / 10 ** (self._response_db.mean() / 20))

    def correction(self, frequencies: Floats, columns: ArrayLike) -> Floats:
        """Return the factors beside the nominal one, shape (frequencies, columns)."""
        response = self._response_db
        known = np.zeros(1) if self.frequency is None else self.frequency
        chosen = np.asarray(columns) if self.columns else np.zeros(1, int)
        curves = np.column_stack([np.interp(frequencies, known, response[:, c]) for c in chosen])
        factors = 10 ** ((response.mean() - curves) / 20)
        return np.broadcast_to(factors, (len(frequencies), np.size(columns)))

    def warnings(self, frequencies: Floats) -> tuple[str, ...]:
        """Say if a band's bins lie beyond the curve."""
        known = self.frequency
        if known is None or known[0] <= frequencies.min() <= frequencies.max() <= known[-1]:
            return ()
        return (
            f"the sensitivity is known from {known[0]:g} to {known[-1]:g} Hz, but a band runs from "
            f"{frequencies.min():g} to {frequencies.max():g} Hz; its levels take the curve as flat "
            "beyond its ends, so extend the curve or narrow the band",
        )

    @property
    def _table(self) -> Floats:
        """`value` in the shape (frequencies or 1, columns or 1)."""
        return self.value.reshape(1 if self.frequency is None else len(self.frequency), -1)

    @property
    def _response_db(self) -> Floats:
        """Volts at the converter for each pascal, in dB, shape (frequencies or 1, columns or 1)."""
        return np.asarray(20 * np.log10(self._table) + self.gain_db)

    def _bits_of(self, dtype: np.dtype[Any]) -> int:
        width = 8 * dtype.itemsize
        if self.bits is None and width > 16:
            # A guess would be 48 dB out for one kind of converter or the other.
            raise InputError(
                f"sensitivity.bits: missing, and the samples are {dtype.name}; give 24 if full "
                f"scale is 8,388,608 counts, or {width} if they fill the type"
            )
        if self.bits is not None and self.bits > width:
            raise checks.refuse("sensitivity.bits", self.bits, f"at most {width} for {dtype.name}")
        return self.bits or width

    def _check_shapes(self) -> None:
        frequency, value = self.frequency, self.value
        if frequency is None:
            if value.ndim > 1 or not value.size:
                wanted = "one value, one for each data column, or a curve with its frequency"
                raise checks.refuse("value", value, wanted)
        elif frequency.ndim != 1 or len(frequency) < 2 or (np.diff(frequency) <= 0).any():
            raise checks.refuse("frequency", frequency, "two or more rising frequencies in Hz")
        elif value.ndim not in (1, 2) or len(value) != len(frequency) or not value.size:
            wanted = f"a value, or a row of them, for each of the {len(frequency)} frequencies"
            raise checks.refuse("value", value, wanted)
        columns = self._table.shape[1]
        if columns > 1 and self.gain_db.size not in (1, columns):
            raise checks.refuse("gain_db", self.gain_db, f"one gain, or {columns} as in value")


def pascals_per_count(
    sensitivity: Sensitivity | None, dtype: np.dtype[Any], scale: float, bits: int | None
) -> float:
    """Return a block's nominal factor: its own `scale`, or else the array's sensitivity."""
    if sensitivity is None:
        return scale
    if scale != 1:
        raise InputError(calibrated_twice(scale))
    return sensitivity.pascals_per_count(dtype, bits)


def calibrated_twice(scale: float) -> str:
    """Return why samples that have a scale are refused by an array that has a sensitivity."""
    return (
        f"scale: got {scale:g} pascals for each count, and the array has a sensitivity too, which "
        "would calibrate the samples twice; leave one of them out"
    )


def level_unit(reference_pressure: float, calibrated: bool) -> str:
    """Return the label of levels, such as "dB re 1 µPa"."""
    if not calibrated:
        return RELATIVE_UNIT
    prefixes = (("M", 1e6), ("k", 1e3), ("", 1.0), ("m", 1e-3))
    prefix, size = next((p for p in prefixes if reference_pressure >= p[1]), ("µ", 1e-6))
    return f"dB re {reference_pressure / size:g} {prefix}Pa"


def _volts_per_pascal(value: ArrayLike, unit: str | None) -> Floats:
    given = np.asarray(value, object)
    if not all(isinstance(one, str | numbers.Real) for one in given.flat):
        raise checks.refuse("value", value, "numbers or text, in rows of one length")
    try:
        parsed = [parse_sensitivity(one, unit) for one in given.flat]
    except InputError as error:
        raise InputError(f"value: {error}") from None
    return checks.floats("value", np.reshape(parsed, given.shape), "V/Pa")
