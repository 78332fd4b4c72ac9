"""Cut a recording into the frames that hardware would have sent."""

import warnings
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from stratapam import StratapamWarning
from stratapam.formats import Recording
from stratapam_client.wire import Frame, Header

Segment = tuple[int, int, bool]

#: The most samples that make a "short" recording, which by default is one window.
SHORT = 65536
_FRAME_BYTES = 2**20


def is_short(segments: Sequence[Segment]) -> bool:
    """Say whether these samples are few and unbroken enough to be taken as one acquisition."""
    return len(segments) == 1 and segments[0][1] - segments[0][0] <= SHORT


def one_burst(recording: Recording, segment: Segment) -> Segment:
    """Return a short segment as one window, without ends that would cost it whole channels."""
    start, stop = max(segment[0], recording.common[0]), min(segment[1], recording.common[1])
    if not 0 < stop - start < segment[1] - segment[0]:
        return segment[0], segment[1], True
    warnings.warn(
        f"left out {segment[1] - segment[0] - (stop - start):,} samples at the ends, which some "
        "channels lack",
        StratapamWarning,
        stacklevel=2,
    )
    return start, stop, True


def frame_rows(recording: Recording) -> int:
    """Return the samples that fill a frame of about a megabyte."""
    return max(1, _FRAME_BYTES // (recording.channels * recording.dtype.itemsize))


def cut(segments: Iterable[Segment], rows: int) -> Iterator[Segment]:
    """Cut continuous segments into pieces of at most `rows`. Bursts stay whole."""
    for first, last, burst in segments:
        step = last - first if burst else rows
        for start in range(first, last, step):
            yield start, min(start + step, last), burst


def frames(
    recording: Recording, pieces: Iterable[Segment], scale: float, *, headers_only: bool = False
) -> Iterator[Frame]:
    """Yield a frame for each piece. `sample` is the index in the file, so that gaps show.

    Args:
        headers_only: Read nothing, and give one channel of zeros. Windows fall in the same places.
    """
    rate = recording.sample_rate or 1.0
    for seq, (start, stop, burst) in enumerate(pieces):
        if headers_only:
            zero = np.zeros(1, "c8" if recording.dtype.kind == "c" else "i1")
            samples = np.broadcast_to(zero, (stop - start, 1))
        else:
            samples = recording.read(start, stop)
        began = recording.start_ns
        header = Header(
            seq=seq,
            rate=rate,
            dtype=samples.dtype.str,
            shape=(samples.shape[0], samples.shape[1]),
            sample=start,
            time_ns=None if began is None else began + round(start * 1e9 / rate),
            scale=scale,
            burst=burst,
            carrier=recording.carrier,
            bits=recording.bits,
        )
        yield Frame("", header, samples)
