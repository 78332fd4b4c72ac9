"""One channel's samples, put on a common grid of times by what its own clock says.

Each piece (a record, or a file) states when its first sample was taken. Pieces that follow one
another to within a sample make a run. Within a piece the clock drifts as it does in the pieces
around it, and what remains at the next piece is a step. A run that is off the grid is resampled.
Times here are in samples of the grid.
"""

import bisect
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from stratapam.formats.recordings.recording import Samples
from stratapam.model.types import Floats

SKEW = 0.01  # of a sample: under 2° of phase at the highest frequency
SAME_RATE = 3e-7  # two units in the last place of single precision
# A Kaiser-windowed sinc. A tone of up to 0.45 of the rate comes out right to 0.2 %.
_REACH, _BETA, _PHASES = 32, 7.0, 1024
_ROWS = 4096


@dataclass(frozen=True)
class Trace:
    """What one file holds of one channel, in pieces.

    Attributes:
        starts, counts: Each piece's Unix time in ns, and its samples.
        read: From (piece, start, stop) to those samples of the piece.
        resolution: The ns to which `starts` were rounded.
        place: Latitude and longitude in degrees.
        elevation, depth: Metres, of the surface and below it.
    """

    name: str
    rate: float
    dtype: np.dtype[Any]
    starts: Sequence[int]
    counts: Sequence[int]
    read: Callable[[int, int, int], Samples]
    resolution: float = 1.0
    dated: bool = True
    place: tuple[float, float] | None = None
    elevation: float | None = None
    depth: float | None = None


class Run(NamedTuple):
    """Samples without a gap, from `start` to `stop` on the grid, which `read` counts on too.

    `skew` is the furthest that they were from the grid, or 0 if they are read as they are.
    """

    start: int
    stop: int
    read: Callable[[int, int], Samples]
    skew: float


# `step` is the grid's samples for each of the piece's own, and `skip` those of it that are repeats.
_PIECE = np.dtype(
    [("time", "f8"), ("step", "f8"), ("count", "i8"), ("skip", "i8"), ("trace", "i4"), ("n", "i4")]
)


def find_runs(traces: Sequence[Trace], origin: int, rate: float) -> tuple[list[Run], int]:
    """Return one channel's runs in order, and how many samples repeated earlier times."""
    pieces = np.concatenate([_pieces(n, trace, origin, rate) for n, trace in enumerate(traces)])
    pieces = pieces[np.argsort(pieces["time"], kind="stable")]
    rounding = max(trace.resolution for trace in traces) * rate / 1e9
    tolerance, end, firsts = max(1 - SKEW, rounding), -np.inf, []
    times, steps, counts, skips = (pieces[key] for key in ("time", "step", "count", "skip"))
    for n in range(len(pieces)):
        if times[n] - end > tolerance:
            firsts.append(n)
        elif end - times[n] > tolerance:
            skips[n] = min(round((end - times[n]) / steps[n]), counts[n])
            times[n] += skips[n] * steps[n]
            counts[n] -= skips[n]
        if counts[n]:
            end = times[n] + counts[n] * steps[n]
    runs = [_run(traces, own[own["count"] > 0], rounding) for own in np.split(pieces, firsts[1:])]
    return runs, int(skips.sum())


def _pieces(index: int, trace: Trace, origin: int, rate: float) -> NDArray[Any]:
    pieces = np.zeros(len(trace.starts), _PIECE)
    pieces["time"] = [(start - origin) * rate / 1e9 for start in trace.starts]
    pieces["step"] = 1 if abs(rate / trace.rate - 1) < SAME_RATE else rate / trace.rate
    pieces["count"], pieces["trace"], pieces["n"] = trace.counts, index, np.arange(len(pieces))
    return pieces


def _run(traces: Sequence[Trace], pieces: NDArray[Any], rounding: float) -> Run:
    firsts = np.concatenate([[0], np.cumsum(pieces["count"])])
    length, read = int(firsts[-1]), functools.partial(_own_samples, traces, pieces, firsts)
    indices = np.column_stack([firsts[:-1], firsts[1:] - 1]).ravel().astype(np.float64)
    times = _clock(pieces, rounding)
    start = round(times[0])
    skew = float(np.abs(times - indices - start).max())
    if skew <= SKEW:
        return Run(start, start + length, lambda a, b: read(a - start, b - start), 0.0)
    # The grid may begin and end up to half a sample outside the run.
    on_grid, own = (np.r_[one[0] - 1, one, one[-1] + 1] for one in (times, indices))
    resampled = functools.partial(_resampled, read, length, on_grid, own)
    return Run(start, round(times[-1]) + 1, resampled, skew)


def _clock(pieces: NDArray[Any], rounding: float) -> Floats:
    """Return the times of each piece's first sample and its last, in turn."""
    counts, steps = pieces["count"], pieces["step"]
    nominal = np.cumsum(counts * steps) - counts * steps
    late = pieces["time"] - nominal
    if np.ptp(late) <= rounding * 1.001:
        late[:] = late[0]
    else:  # Smooth away the stamps' rounding, but move none by more than that.
        mean = sliding_window_view(np.pad(late, 4, "reflect", reflect_type="odd"), 9).mean(axis=1)
        late = np.clip(mean, late - rounding / 2, late + rounding / 2)
    slopes = np.diff(late) / counts[:-1]
    if len(slopes) < 3:  # too few to tell a drift from a step, unless they agree
        drift = np.median(np.pad(slopes, (0, 3 - len(slopes))))
    else:
        drift = np.median(sliding_window_view(np.pad(slopes, (2, 3), "reflect"), 5), axis=1)
    first = nominal + late
    last = first + (counts - 1) * steps + np.clip((counts - 1) * drift, -1, 1)
    return np.maximum.accumulate(np.column_stack([first, last]).ravel())


def _own_samples(
    traces: Sequence[Trace], pieces: NDArray[Any], firsts: NDArray[Any], start: int, stop: int
) -> Samples:
    parts = []
    for n in range(bisect.bisect_right(firsts, start) - 1, bisect.bisect_left(firsts, stop)):
        _, _, count, skip, trace, piece = pieces[n].item()
        low, high = max(start - int(firsts[n]), 0), min(stop - int(firsts[n]), count)
        parts.append(traces[trace].read(piece, skip + low, skip + high))
    return np.concatenate(parts)


@functools.cache
def _kernels() -> Floats:
    """Return the weights of samples 1 - reach to reach, for each fraction of a sample after 0."""
    lags = np.arange(1 - _REACH, _REACH + 1) - np.arange(_PHASES)[:, None] / _PHASES
    weights = np.sinc(lags) * np.i0(_BETA * np.sqrt(1 - (lags / _REACH) ** 2))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _resampled(
    read: Callable[[int, int], Samples],
    length: int,
    times: Floats,
    indices: Floats,
    start: int,
    stop: int,
) -> Samples:
    parts = []
    for first in range(start, stop, _ROWS):
        at = np.interp(np.arange(first, min(first + _ROWS, stop)), times, indices)
        whole, phase = np.divmod(np.rint(at * _PHASES).astype(np.int64), _PHASES)
        low, high = int(whole[0]) + 1 - _REACH, int(whole[-1]) + 1 + _REACH
        own = read(max(low, 0), min(high, length))
        beyond = max(-low, 0), max(high - length, 0)
        own = np.pad(own.astype(np.result_type(own, float)), beyond, "reflect", reflect_type="odd")
        near = sliding_window_view(own, 2 * _REACH)[whole - whole[0]]
        parts.append(np.einsum("nk,nk->n", near, _kernels()[phase]))
    return np.concatenate(parts)
