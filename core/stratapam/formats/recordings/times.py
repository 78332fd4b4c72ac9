"""A column with the time of each row: the rate that it gives, and where rows are missing."""

import functools
import re
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from stratapam.errors import FormatError
from stratapam.formats import guards
from stratapam.formats.recordings.recording import Content, Samples, Segment
from stratapam.formats.tables import Vocabulary
from stratapam.model.types import Floats
from stratapam.model.units import unit_factor, unit_names

_NAMES = ("time", "t", "times", "timestamp", "time stamp", "elapsed time", "elapsed", "x value")
_TIME = Vocabulary(
    dict.fromkeys(_NAMES, "time"), bool, lambda text: unit_factor(text, "s") is not None
)
_TIME_OF_DAY = re.compile(r"(?<![\d:])(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)(?![\d:])", re.ASCII)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY = 86400
_BLOCK = 4096  # rows. Times that keep a fixed number of digits get coarser as they grow.
# A lost row doubles a step. Rounding makes steps differ too, but often, so it sets the usual one.
_LONG, _RARE = 1.6, 0.05


class Clock(NamedTuple):
    """`breaks` has (row, samples missing before it) for each row that follows no other."""

    rate: float
    rows: int
    breaks: list[tuple[int, int]]


def time_unit(heading: str) -> float | None:
    """Return the seconds in one unit of a column of times, or None for any other heading."""
    found = _TIME.heading(heading)
    if found.quantity is None:
        # A lone letter could well be a channel.
        return unit_factor(heading.strip("()[] "), "s") if len(heading) > 1 else None
    factor = unit_factor(found.unit or "s", "s")
    if factor is None:
        raise FormatError(f"column {heading!r:.40} needs a unit among {unit_names('s')}")
    return factor


def stamp(cell: str) -> tuple[int, bool] | None:
    """Return a written time in ns, and whether it is Unix time. Other dates than ISO are unsure."""
    if not (match := _TIME_OF_DAY.search(cell[:64])):
        return None
    try:
        when = datetime.fromisoformat(cell)
    except ValueError:
        seconds = int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3].replace(",", "."))
        return round(seconds * 1e9), False
    since = when.replace(tzinfo=when.tzinfo or UTC) - _EPOCH
    fraction = float(match[3].replace(",", ".")) % 1
    return (since.days * _DAY + since.seconds) * 10**9 + round(fraction * 1e9), bool(when.tzinfo)


def read_clock(seconds: Floats, given: float | None) -> Clock:
    """Return the rate and the breaks of increasing times. A rate that is `given` goes first."""
    if not np.isfinite(seconds).all():
        raise FormatError(f"row {np.argmin(np.isfinite(seconds)) + 1} of the samples has no time")
    steps = np.diff(seconds)
    steps[(steps < 1 - _DAY / 2 * 1.99) & (steps > -_DAY)] += _DAY  # midnight
    if (steps < 0).sum() > (steps > 0).sum():
        raise FormatError("the times run backwards; put the rows in order, the earliest first")
    blocks = np.array_split(steps, len(steps) // _BLOCK + 1)
    broken = np.concatenate([_is_break(block) for block in blocks])
    rate = _rate(steps[~broken], broken.sum() + 1)
    if given is not None and (rate is None or abs(rate / given - 1) > 1e-6):
        found = "no even rate" if rate is None else f"a rate of {rate:g} Hz"
        guards.warn(f"the file's times give {found}; using the {given:g} Hz given")
    if rate is None:
        if given is None:
            raise FormatError(
                "the times are not evenly spaced; if the samples are, set the option sample_rate"
            )
        return Clock(given, len(seconds), [])
    rows = np.flatnonzero(broken)
    missing = np.clip(np.rint(steps[rows] * rate) - 1, 0, 2**40).astype(np.int64)
    if len(rows):
        guards.warn(
            f"the times jump or repeat in {len(rows):,} place(s), first after row {rows[0] + 1:,} "
            f"of the samples, and {missing.sum():,} samples are missing; no window spans a jump"
        )
    breaks = list(zip((rows + 1).tolist(), missing.tolist(), strict=True))
    return Clock(given or rate, len(seconds), breaks)


def _is_break(steps: Floats) -> np.ndarray:
    if not (steps > 0).any():
        return steps < 0
    usual = np.quantile(steps[steps > 0], 1 - _RARE, method="lower")
    repeats = (steps == 0) & ((steps == 0).sum() <= max(_RARE * len(steps), 1))
    return np.asarray((steps > _LONG * usual) | (steps < 0) | repeats)


def _rate(steps: Floats, stretches: int) -> float | None:
    """Return the roundest rate that the rounding of the times allows, if they are even."""
    span = float(steps.sum())
    if not 1e-12 * len(steps) < span < 1e9 * len(steps):
        return None
    # Rounded times stay within a step of a straight line, and uneven ones wander from it.
    if np.abs(np.cumsum(steps - steps.mean())).max() > steps.max() * np.sqrt(stretches):
        return None
    rate, doubt = len(steps) / span, max(float(np.ptp(steps)) * stretches / span, 1e-12)
    rounded = (float(f"{rate:.{digits}g}") for digits in range(1, 18))
    return next(one for one in rounded if abs(one / rate - 1) <= doubt)


def on_clock(content: Content, clock: Clock) -> Content:
    """Give an unbroken recording the clock's rate, and cut it at the breaks."""
    (whole,) = content.segments

    def read(first: int, start: int, stop: int) -> Samples:
        return whole.read(first + start, first + stop)

    starts = [(0, 0), *clock.breaks]
    stops = [row for row, _ in clock.breaks] + [whole.length]
    segments = [
        Segment(stop - start, functools.partial(read, start), gap=gap)
        for (start, gap), stop in zip(starts, stops, strict=True)
    ]
    return replace(content, segments=segments, sample_rate=clock.rate, common=None)
