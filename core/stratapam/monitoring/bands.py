"""The harmonic, ultraharmonic, subharmonic and broadband emission bands of driven bubbles."""

import itertools
import math
from dataclasses import replace

from stratapam.errors import InputError, LimitError
from stratapam.model import checks
from stratapam.model.band import Band

MAX_TONES = 512

# In bins from a tone, for each taper: the radius that holds its power, and the default guard.
# Beyond the guard a tone is down by 30, 55, 60 and 92 dB.
_TONE_BINS = {
    "none": (2.5, 10.0),
    "tukey": (2.5, 14.0),
    "hann": (2.0, 7.0),
    "blackman-harris": (2.5, 4.0),
}


def cavitation_bands(
    drive: float,
    *,
    sample_rate: float,
    samples: int,
    low: float | None = None,
    high: float | None = None,
    guard: float | None = None,
    taper: str = "blackman-harris",
    carrier: float | None = None,
) -> dict[str, Band]:
    """Return those of the four cavitation bands that lie between `low` and `high`.

    For a drive at f0 they are "harmonic" (n f0, n >= 2), "ultraharmonic" ((n + 1/2) f0, n >= 1),
    "subharmonic" (f0 / 2) and "broadband": all that is more than `guard` from every multiple of
    f0 / 2. Map them with the same `samples` and `taper`. Frequencies are in Hz. Each band
    carries `drive`, so that its mapper warns if the drive is at another frequency.

    Args:
        low: By default the subharmonic.
        high: By default 4.75 f0, or 90 % of the Nyquist frequency if that is less.
        guard: By default what the taper needs. Widen it for pulses of under 30 cycles.
        carrier: The demodulation frequency of complex samples.

    >>> sorted(cavitation_bands(1e6, low=1.25e6, high=2.25e6, sample_rate=10e6, samples=1000))
    ['broadband', 'harmonic', 'ultraharmonic']
    """
    half = checks.positive("drive", drive, "Hz") / 2
    rate = checks.positive("sample_rate", sample_rate, "Hz")
    spacing = rate / checks.count("samples", samples, 2, 2**31)
    radius_bins, guard_bins = _TONE_BINS[checks.choice("taper", taper, _TONE_BINS)]
    radius = radius_bins * spacing
    guard = guard_bins * spacing if guard is None else checks.number("guard", guard, "Hz")
    if guard < radius:
        raise checks.refuse("guard", guard, f"at least {radius:g} Hz, the width of a tone's band")
    if half < 2 * guard + spacing:
        raise InputError(
            f"samples: got {samples}, whose bins are {spacing:g} Hz apart, so guards of {guard:g} "
            f"Hz leave no broadband between tones {half:g} Hz apart; give a window of at least "
            f"{math.ceil((2 * guard_bins + 1) * rate / half)} samples, or a narrower guard"
        )
    centre = carrier or 0.0
    low, high = _edges(half, rate, centre, low, high)
    if (high - low) / half > MAX_TONES:
        raise LimitError(f"high: got {high:g} Hz; give a range with at most {MAX_TONES} tones")

    # Multiples of f0 / 2. Those just outside the range still need their guards.
    nearby = range(max(0, math.floor(low / half) - 1), math.ceil(high / half) + 2)
    lowest, highest = centre - rate / 2 + radius, centre + rate / 2 - radius
    first, last = max(low * (1 - 1e-9), lowest), min(high * (1 + 1e-9), highest)
    inside = [n for n in nearby if first <= n * half <= last]
    combs = {
        "harmonic": [n * half for n in inside if n >= 4 and n % 2 == 0],
        "ultraharmonic": [n * half for n in inside if n >= 3 and n % 2 == 1],
        "subharmonic": [half for n in inside if n == 1],
    }
    bands = {name: _comb(tones, radius, spacing) for name, tones in combs.items() if tones}
    if any(
        min(high, (n + 1) * half - guard) - max(low, n * half + guard) > spacing for n in nearby
    ):
        guards = tuple((n * half - guard, n * half + guard) for n in nearby)
        bands["broadband"] = Band(low=low, high=high, exclude=guards)
    if not bands:
        raise checks.refuse("low, high", (low, high), "a range that holds more than the drive")
    return {name: replace(band, drive=2 * half) for name, band in bands.items()}


def _edges(
    half: float, rate: float, centre: float, low: float | None, high: float | None
) -> tuple[float, float]:
    low = max(half, centre - 0.45 * rate) if low is None else checks.positive("low", low, "Hz")
    if high is None:
        high = min(max(9.5 * half, low + 4 * half), centre + 0.45 * rate)
    lowest, highest = max(0.0, centre - rate / 2), centre + rate / 2
    if not lowest <= low < checks.positive("high", high, "Hz") <= highest:
        raise checks.refuse(
            "low, high", (low, high), f"rising edges in {lowest:g} to {highest:g} Hz"
        )
    return low, high


def _comb(tones: list[float], radius: float, spacing: float) -> Band:
    """Return the bins within `radius` of any of the rising `tones`."""
    if len(tones) == 1:
        return Band(frequency=tones[0], bins=2 * round(radius / spacing - 0.25) + 1)
    # A bin on the very edge belongs to the tone on both sides, which keeps each comb tooth even.
    radius *= 1 + 1e-6
    between = tuple((lower + radius, upper - radius) for lower, upper in itertools.pairwise(tones))
    return Band(low=tones[0] - radius, high=tones[-1] + radius, exclude=between)
