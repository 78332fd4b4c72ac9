"""The check of a drive's frequency against the one that its bands were laid out for."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stratapam.model.types import Floats
from stratapam.spectra.leakage import MAIN_LOBE, Passband, Values, around, periodogram
from stratapam.spectra.peaks import peaks

# A line further than this share from a harmonic is some other sound. Up to the fourth harmonic,
# that keeps it nearer to the harmonic than to an ultraharmonic.
_SEARCH = 0.06
_OVER_FLOOR = 5.0
# Broadband sound has peaks too, which at the edge of its band stand far over one side. One bin
# in 30,000 is this far over the median of this many bins on the higher side.
_OVER_SIDE, _SIDE = 15.0, 24
_SLIP = 1.0  # Bins that a tone may move. Its band reaches two or more to either side.


@dataclass(frozen=True, slots=True)
class Drive:
    """A drive as it was configured. All three are in Hz, and the carrier of real samples is 0."""

    frequency: float
    sample_rate: float
    carrier: float

    def measure(self, rows: Values) -> float | None:
        """Return the frequency in Hz from the strongest harmonic in a few channels, if any."""
        power = periodogram(rows)
        floor = max(_OVER_FLOOR * float(np.median(power)), 1e-8 * float(power.max()))
        size = rows.shape[1]
        lines, heights = peaks(power, size, floor, np.empty(0))
        beside = around(power, np.rint(lines * size).astype(np.int64), _SIDE, size)
        higher = np.maximum(*np.median([beside[:, :_SIDE], beside[:, -_SIDE:]], axis=2))
        return next(
            filter(None, map(self.near, lines[heights > _OVER_SIDE * higher].tolist())), None
        )

    def near(self, line: float) -> float | None:
        """Return the drive in Hz of which a line, in cycles a sample, may be a harmonic."""
        ratio = (self.carrier + line * self.sample_rate) / self.frequency
        order = round(ratio)
        close = abs(ratio - order) < min(_SEARCH * order, 0.24)
        return self.frequency * ratio / order if close else None

    def multiples(self, measured: float) -> Floats:
        """Return the multiples of half a frequency that samples hold, in cycles a sample."""
        half, reach = measured / 2, self.sample_rate / 2
        first = max(1, math.ceil((self.carrier - reach) / half))
        orders = np.arange(first, min(math.floor((self.carrier + reach) / half), first + 1024) + 1)
        return np.asarray((orders * half - self.carrier) / self.sample_rate)

    def warning(self, measured: float, band: Passband) -> str | None:
        """Return a warning if the drive's tones have slipped from their places in this band."""
        spacing, top = self.sample_rate / band.segment, self._hertz(band.frequencies)[-1]
        if abs(measured / self.frequency - 1) * top <= _SLIP * spacing:
            return None
        # Fine enough for the fifth harmonic, and coarse enough to be the same in most windows.
        finest = _SLIP * spacing / max(5, top / self.frequency)
        rounded = round(measured, -math.floor(math.log10(2 * finest)))
        return (
            f"the drive is at {rounded:.10g} Hz, not {self.frequency:.10g} Hz, so its harmonics "
            "miss their bands and may pass for broadband; set the drive (cavitation.drive) to "
            f"{rounded:.10g} Hz"
        )

    def guarded(self, measured: float, band: Passband) -> Passband:
        """Return a broadband band less its bins around the tones' true places; others unchanged."""
        if band.distance(self.multiples(self.frequency)).min(initial=np.inf) < 1:
            return band
        hertz, half = self._hertz(band.frequencies), measured / 2
        bins = np.abs(hertz - np.rint(hertz / half) * half) * band.segment / self.sample_rate
        clear = band.frequencies[bins > MAIN_LOBE - 0.1]
        return replace(band, frequencies=clear) if len(clear) else band

    def _hertz(self, frequency: Floats) -> Floats:
        return self.carrier + frequency * self.sample_rate
