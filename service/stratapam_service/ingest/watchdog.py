"""Detects that frames or results have stopped. It uses only our own clock, never the sender's."""

import statistics
from collections import deque
from itertools import pairwise


class Watchdog:
    """Expires after max(`after` s, `periods` x the usual interval) without an arrival.

    Times are in seconds on a monotonic clock.
    """

    def __init__(self, after: float, periods: float) -> None:
        self._after, self._periods = after, periods
        self._times: deque[float] = deque(maxlen=8)
        self._duration = 0.0

    def reset(self, now: float, duration: float) -> None:
        """Note an arrival that holds `duration` seconds of signal."""
        self._times.append(now)
        self._duration = duration

    @property
    def last(self) -> float | None:
        """The time of the newest arrival."""
        return self._times[-1] if self._times else None

    @property
    def timeout(self) -> float:
        """Seconds without an arrival that make a stream stale."""
        intervals = [b - a for a, b in pairwise(self._times.copy())]
        # The median, of at least two, so that one stall is not mistaken for a slow sender.
        usual = statistics.median_low(intervals) if len(intervals) > 1 else 0.0
        return max(self._after, self._periods * max(usual, self._duration))

    def expired(self, now: float) -> bool:
        """Say whether arrivals began and have now stopped."""
        last = self.last
        return last is not None and now - last > self._after and now - last > self.timeout
