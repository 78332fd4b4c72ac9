"""The frequencies that are summed into one map."""

import math
from dataclasses import dataclass, field

import numpy as np

from stratapam.errors import InputError, LimitError
from stratapam.model import checks
from stratapam.model.types import Floats

MAX_BINS = 16384

# An edge that lies on a bin, up to rounding, includes it.
_SLACK = 1e-9


@dataclass(frozen=True, slots=True, kw_only=True)
class Band:
    """Either `bins` frequency bins centred on `frequency`, or all bins from `low` to `high`.

    Frequencies are in Hz. `exclude` lists (low, high) ranges to leave out. `drive` is the frequency
    that the band was laid out for, if any: a mapper warns when the data show another.

    >>> Band(frequency=1005, bins=3).frequencies(sample_rate=8000, samples=800).tolist()
    [995.0, 1005.0, 1015.0]
    """

    frequency: float | None = None
    bins: int = 3
    low: float | None = None
    high: float | None = None
    exclude: tuple[tuple[float, float], ...] = ()
    drive: float | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if (self.frequency is None) == (self.low is None and self.high is None):
            raise InputError(
                f"band: got frequency={self.frequency}, low={self.low}, high={self.high}; "
                "give either frequency, or low and high"
            )
        if self.frequency is not None:
            checks.positive("frequency", self.frequency, "Hz")
        elif checks.positive("low", self.low, "Hz") >= checks.positive("high", self.high, "Hz"):
            raise checks.refuse("low, high", (self.low, self.high), "edges with low < high")
        if self.drive is not None:
            checks.positive("drive", self.drive, "Hz")
        checks.settle(
            self,
            bins=checks.count("bins", self.bins, 1, MAX_BINS),
            exclude=tuple(checks.span("exclude", pair, "Hz") for pair in self.exclude),
        )

    def frequencies(self, sample_rate: float, samples: int, carrier: float | None = None) -> Floats:
        """Return the band's frequencies in Hz, for a window of `samples`, rising.

        They are `sample_rate / samples` apart. Bins around `frequency` are centred on it exactly,
        on or off the FFT's own bins, since a tone mapped at the wrong frequency is put at the
        wrong depth. `carrier` is the demodulation frequency of complex samples.
        """
        spacing = sample_rate / samples
        centre = carrier or 0.0
        lowest, highest = max(0.0, centre - sample_rate / 2), centre + sample_rate / 2
        if self.frequency is not None:
            edges = (self.frequency, self.frequency)
            found = self.frequency + (np.arange(self.bins) - (self.bins - 1) / 2) * spacing
        else:
            edges = (self.low or 0.0, self.high or 0.0)
            found = np.empty(0)
        if edges[0] < lowest or edges[1] > highest:
            raise InputError(
                f"band: got {self}; give frequencies from {lowest:g} to {highest:g} Hz, which is "
                f"what a sample rate of {sample_rate:g} Hz holds"
            )
        if self.frequency is None:
            first = math.ceil((edges[0] - centre) / spacing - _SLACK)
            last = math.floor((edges[1] - centre) / spacing + _SLACK)
            found = centre + np.arange(first, last + 1) * spacing
        keep = (found > lowest + _SLACK * spacing) & (found < highest - _SLACK * spacing)
        for low, high in self.exclude:
            keep &= (found < low) | (found > high)
        if not keep.any():
            raise InputError(
                f"band: got {self}, which holds none of the bins, {spacing:g} Hz apart; "
                "give a wider band or a longer window"
            )
        if keep.sum() > MAX_BINS:
            raise LimitError(
                f"band: got {self}, which holds {keep.sum()} bins; give at most {MAX_BINS}, with "
                "a narrower band, a shorter window, or spectra averaged over segments"
            )
        return np.asarray(found[keep], np.float64)

    def __str__(self) -> str:
        if self.frequency is not None:
            return f"{self.bins} bins at {self.frequency:g} Hz"
        return f"{self.low:g} to {self.high:g} Hz"
