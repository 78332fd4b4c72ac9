"""Spectra of a block that a plain transform would smear: gate, subtract lines, and taper."""

import math
from collections.abc import Callable, Hashable, Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from stratapam.model.types import Floats, Phasors, Singles
from stratapam.spectra import envelope, gate, leakage
from stratapam.spectra.analyser import Analyser, correlation, snapshot_starts, time_window
from stratapam.spectra.drive import Drive
from stratapam.spectra.gate import Burst, Span
from stratapam.spectra.glance import FEWEST_SAMPLES, Glance, Tone
from stratapam.spectra.health import Samples
from stratapam.spectra.inspection import Inspection
from stratapam.spectra.leakage import Passband, Values
from stratapam.spectra.lines import Lines, Stretches, find_lines

Indices = NDArray[np.int64]
T = TypeVar("T")

_PROBE, _MOST_SNAPSHOTS = 8, 4  # the channels and snapshots that a closer look takes
# A burst is sought in a peak this far over the median. Lower, ordinary pulses would pay for the
# search. Where a drive is expected it goes down to the weakest whose switching can be detected.
_TONE, _DRIVE = 100.0, 25.0
_OWN_RAMP = {"none": 0.0, "tukey": 0.125, "hann": 0.5, "blackman-harris": 0.5}
_GATE_RAMP = 0.125  # Where the gate cuts, the last of a transition may remain.
_TREATED_COPIES = 2  # of the block, that are kept for other bands
_NO_ROWS: Indices = np.empty(0, np.int64)

LOST_EMISSION = (
    "loud broadband sound came while a burst was starting or stopping, and is missing from the "
    "levels; to keep it, set start and stop (window.start, window.stop) around it"
)
NEVER_STEADY = (
    "the drive starts or stops too often to have a steady part, so its own spread in frequency may "
    "pass for broadband; use bursts of 30 cycles or more, at most 8 to a window, or a wider guard"
)


class Cleaned(NamedTuple):
    """`spectra` is None if the plain transform will do. The rest is as in `Spectra`."""

    spectra: Phasors | None
    window: Floats
    correlation: tuple[float, float]
    warnings: tuple[str, ...] = ()


class _Treatment(NamedTuple):
    """What is done to the snapshots of one span, which begin at `starts`."""

    span: Span
    starts: list[int]
    lines: Lines | None
    ramps: tuple[float, float]


class Cleaner:
    """Decides from a few channels what a block needs, and does it.

    Args:
        samples: The length of a whole block, over which levels are means.
        first, last: The samples of it that are given to `__call__`.
        automatic: Whether to look for bursts.
    """

    def __init__(
        self,
        analyser: Analyser,
        band: Passband,
        drive: Drive | None,
        *,
        samples: int,
        first: int,
        last: int,
        automatic: bool,
    ) -> None:
        self._analyser, self._band, self._drive = analyser, band, drive
        self._samples, self._first, self._size = samples, first, last - first
        self._automatic, self._ramp = automatic, _OWN_RAMP[analyser.taper]
        self.untouched = Cleaned(None, analyser.window, analyser.correlation)
        least_tone = _TONE if drive is None else _DRIVE
        self._glance = Glance(band, self._size, analyser.is_complex, least_tone)
        self._weights = lru_cache(8)(self._weights_for)

    def __call__(self, block: Inspection, columns: Indices, ptp: Singles) -> Cleaned:
        """Clean a block whose live channels are `columns`, with these peak-to-peak values."""
        tone, loud, scale = self._glance(block.samples, columns, ptp)
        if tone is None and not loud and self._size == self._samples:
            return self.untouched
        with np.errstate(invalid="ignore", over="ignore"):
            return self._clean(block, columns, tone, loud, scale)

    def _clean(
        self, block: Inspection, columns: Indices, tone: Tone | None, loud: bool, scale: np.float32
    ) -> Cleaned:
        samples, blank, cropped = block.samples, block.blank, self._size < self._samples
        values = samples.view(np.complex64) if self._analyser.is_complex else samples
        whole = Span(0, self._size, self._size)
        found = block.found.setdefault(columns.tobytes(), {})
        burst = tone and _once(
            found, (tone, self._automatic), lambda: self._burst(samples, columns, scale, tone)
        )
        spans = burst.spans if burst and burst.spans else (whole,)
        gated = spans != (whole,)
        if not (loud or cropped or gated or (tone is not None and self._drive)):
            return self.untouched
        probe = _once(found, "probe", lambda: _rows(values, _spread(columns, _PROBE), scale))
        band, expected, warnings = self._follow_drive(probe, burst, found)
        treatments = [self._treatment(probe, span, band, expected, blank, found) for span in spans]
        ramps = treatments[0].ramps
        if not (cropped or gated or treatments[0].lines or ramps[0] > self._ramp):
            return self.untouched._replace(warnings=warnings)

        shapes = tuple((one.span, one.ramps) for one in treatments)
        weights, window, correlated = self._weights(shapes)
        weighting = shapes, self._analyser.taper, self._band.segment
        if burst and gated:
            emission = _once(found, burst, lambda: gate.brief_emission(probe, burst))
            if _once(
                found, (burst, weighting),
                lambda: gate.loses_emission(emission, burst.hop, self._kept(treatments, weights)),
            ):  # fmt: skip
                warnings += (LOST_EMISSION,)
        snapshots = self._snapshots(values, treatments, weights, blank)
        if self._band.segment == self._samples:
            # Other bands may well treat the block alike.
            orders = tuple(one.lines and tuple(one.lines.orders.items()) for one in treatments)
            treated = found.setdefault("treated", {})
            if (weighting, orders) not in treated and len(treated) == _TREATED_COPIES:
                del treated[next(iter(treated))]
            snapshots = iter(_once(treated, (weighting, orders), partial(list, snapshots)))
        spectra = np.stack([self._analyser.weighted(one) for one in snapshots])
        return Cleaned(spectra, window, correlated, warnings)

    def _burst(
        self, samples: Samples, columns: Indices, scale: np.float32, tone: Tone
    ) -> Burst | None:
        is_complex = self._analyser.is_complex
        # Complex samples have no image to reject, so any frequency will do for them.
        frequency = 0.25 if is_complex else tone.frequency
        hop = gate.frame_hop(frequency, tone.strength, self._size)
        if hop is None or not self._automatic:
            return None
        probed = _spread(columns, _PROBE)
        amplitudes = envelope.sagging(samples, is_complex, probed, scale, tone.frequency, hop)
        if amplitudes is None or not gate.changes(amplitudes):
            return None
        values = samples.view(np.complex64) if is_complex else samples
        live = values if len(columns) == values.shape[1] else values[:, columns]
        return gate.find_burst(live * scale, tone.frequency, hop)

    def _follow_drive(
        self, probe: Values, burst: Burst | None, found: dict[Hashable, Any]
    ) -> tuple[Passband, Floats, tuple[str, ...]]:
        """Return the band to protect, the frequencies of the drive's tones, and warnings."""
        drive, band = self._drive, self._band
        if drive is None or not len(probe) or self._size < FEWEST_SAMPLES:
            return band, np.empty(0), ()
        if burst and burst.loudest:
            probe = probe[:, burst.loudest.start : burst.loudest.stop]
        measured, warnings = _once(found, (drive, burst), lambda: drive.measure(probe)), []
        if burst and not burst.spans and drive.near(burst.frequency):
            warnings.append(NEVER_STEADY)
        if measured is not None and (slipped := drive.warning(measured, band)):
            warnings.append(slipped)
            band = drive.guarded(measured, band)
        return band, drive.multiples(measured or drive.frequency), tuple(warnings)

    def _treatment(
        self, probe: Values, span: Span, band: Passband, expected: Floats, blank: Indices,
        found: dict[Hashable, Any],
    ) -> _Treatment:  # fmt: skip
        size = min(span.stop - span.start, band.segment)
        starts = [span.start + at for at in snapshot_starts(span.stop - span.start, size)]
        lines, ramp = None, self._ramp
        if len(probe) and size >= FEWEST_SAMPLES:
            stretches = _once(found, (span, size), lambda: _stretches(probe, starts, size, blank))
            lines, left, power = find_lines(stretches, band, ramp, expected)
            ramp = leakage.shortest_ramp(left, power, band, ramp)
        cut = max(ramp, _GATE_RAMP)
        ramps = cut if span.start else ramp, cut if span.stop < self._size else ramp
        return _Treatment(span, starts, lines, ramps)

    def _weights_for(
        self, shapes: tuple[tuple[Span, tuple[float, float]], ...]
    ) -> tuple[list[Floats], Floats, tuple[float, float]]:
        """Return the weights of each span's snapshots, and the `window` and `correlation`.

        Steady sound in a span counts for the span's duration, whatever its taper takes.
        """
        analyser, segment = self._analyser, self._band.segment
        lengths = [span.stop - span.start for span, _ in shapes]
        starts = [snapshot_starts(length, min(length, segment)) for length in lengths]
        total = sum(map(len, starts)) if segment < self._samples else 1
        weights = []
        for (span, ramps), length, own in zip(shapes, lengths, starts, strict=True):
            size = min(length, segment)
            fixed = analyser.taper != "none" and ramps == (self._ramp, self._ramp)
            shape = time_window(analyser.taper, size) if fixed else leakage.ramped(size, *ramps)
            share = span.duration / self._samples * total / len(own)
            weights.append(shape * math.sqrt(share * segment / (shape @ shape)))
        window, most = np.zeros(segment), int(np.argmax(lengths))
        if segment < self._samples:
            window[: len(weights[most])] = weights[most]
        else:
            for (span, _), one in zip(shapes, weights, strict=True):
                window[self._first + span.start : self._first + span.stop] = one
        if all(ramps == (self._ramp,) * 2 for _, ramps in shapes) and lengths == [self._samples]:
            return weights, analyser.window, analyser.correlation
        window /= window.max()
        window.flags.writeable = False
        greatest, square = correlation(window, len(self._band.frequencies), starts[most])
        # Rounded up, so that few thresholds serve all gates.
        return (
            weights,
            window,
            (math.ceil(greatest * 20 - 1e-6) / 20, math.ceil(square * 20 - 1e-6) / 20),
        )

    def _kept(self, treatments: list[_Treatment], weights: list[Floats]) -> Floats:
        """Return how much each sample's power counts in the levels, where 1 is in full."""
        kept = np.zeros(self._size)
        for one, weight in zip(treatments, weights, strict=True):
            for at in one.starts:
                kept[at : at + len(weight)] += weight**2
            own = kept[one.span.start : one.span.stop]
            own *= one.span.duration / own.sum()
        return kept

    def _snapshots(
        self, values: Samples, treatments: list[_Treatment], weights: list[Floats], blank: Indices
    ) -> Iterator[Values]:
        """Yield each snapshot, less its lines and weighted. The next one overwrites it."""
        segment, is_complex = self._band.segment, self._analyser.is_complex
        segmented = segment < self._samples
        padded = np.zeros((segment, values.shape[1]), np.complex64 if is_complex else np.float32)
        for one, weight in zip(treatments, weights, strict=True):
            size, factors = len(weight), weight.astype(np.float32)[:, None]
            for at in one.starts:
                place = 0 if segmented else self._first + at
                part, gaps, lines = (
                    padded[place : place + size],
                    _within(blank, at, size),
                    one.lines,
                )
                _centred(values[at : at + size], gaps, part)
                if lines is not None:
                    if len(blank) and segmented:
                        lines = Lines(lines.orders, size, is_complex, gaps)
                    part -= lines.fitted(part)
                if weight.min() < 1 - 1e-9 or weight.max() > 1 + 1e-9:
                    part *= factors
                if segmented:
                    padded[size:] = 0
                    yield padded
        if not segmented:
            yield padded


def _once(found: dict[Hashable, Any], key: Hashable, find: Callable[[], T]) -> T:
    """Return what `find` gives, unless another band has found it already."""
    if key not in found:
        found[key] = find()
    return cast(T, found[key])


def _spread(items: Indices, count: int) -> Indices:
    """Return up to `count` of the items, evenly spaced."""
    step = max(1, len(items) // count)
    return items[step // 2 :: step][:count]


def _rows(values: Samples, columns: Indices, scale: np.float32) -> Values:
    rows: Values = np.ascontiguousarray(values.T[columns]) * scale
    return rows if rows.dtype.kind == "c" else rows - rows.mean(axis=1, keepdims=True)


def _stretches(probe: Values, starts: list[int], size: int, blank: Indices) -> Stretches:
    """Return a few of the probe's snapshots."""
    intact = [at for at in starts if not len(_within(blank, at, size))]
    chosen = _spread(np.array(intact or starts[:1]), _MOST_SNAPSHOTS).tolist()
    gaps = _within(blank, chosen[0], size)
    rows = np.concatenate([_centred(probe[:, at : at + size].T, gaps).T for at in chosen])
    return Stretches(rows, gaps)


def _within(rows: Indices, start: int, size: int) -> Indices:
    return rows[(rows >= start) & (rows < start + size)] - start if len(rows) else _NO_ROWS


def _centred(values: Samples, blank: Indices, out: Values | None = None) -> Values:
    """Return (samples, channels) with zeros in the rows `blank`, and less their mean if real."""
    if out is None:
        out = np.empty_like(values)
    out[:] = values
    if out.dtype.kind != "c":
        out -= np.full(len(out), 1 / len(out), np.float32) @ out
    out[blank] = 0
    return out
