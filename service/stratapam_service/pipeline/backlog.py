"""The windows that wait to be mapped. Putting one in never blocks."""

import threading
import time
from collections import deque

from stratapam_service.config.limits import WAITING_WINDOWS
from stratapam_service.ingest.counters import StreamCounters
from stratapam_service.ingest.windower import Window

# This many windows are a train of bursts, not a backlog, and may wait this many times longer.
_BURST_TRAIN = 8


class Backlog:
    """Hands out every window while mapping keeps up, and only the newest once it falls behind.

    Mapping is behind from when a window has waited too long, or too many wait, until the worker
    next finds nothing to do. Under lasting overload each result is therefore as fresh as can be.
    """

    def __init__(self, counters: StreamCounters, max_lag: float, max_bytes: int) -> None:
        self._counters, self._max_lag, self._max_bytes = counters, max_lag, max_bytes
        self._windows: deque[Window] = deque()
        self._bytes = 0
        self._changed = threading.Condition(threading.Lock())
        self._behind = self._closed = self._awaited = False
        self._lag_origin = 0.0

    def __len__(self) -> int:
        return len(self._windows)

    @property
    def behind(self) -> bool:
        """Whether windows are being skipped."""
        return self._behind

    @property
    def idle(self) -> bool:
        """Whether the worker had to wait for the window that it took last, and no other waits."""
        return self._awaited and not self._windows

    def put(self, window: Window) -> None:
        """Add a window, dropping the older ones if mapping is behind."""
        with self._changed:
            self._windows.append(window)
            self._bytes += window.rows.nbytes
            full = self._bytes > self._max_bytes or len(self._windows) > WAITING_WINDOWS
            if self._behind or (full and len(self._windows) > 1):
                self._skip_to_newest()
            self._changed.notify()

    def take(self) -> Window | None:
        """Wait for the next window to map; None once closed."""
        with self._changed:
            self._awaited = not self._windows
            while not (self._windows or self._closed):
                self._behind = False
                self._changed.wait()
            if self._closed:
                return None
            waited = time.monotonic() - max(self._windows[0].arrived, self._lag_origin)
            allowed = self._max_lag * (_BURST_TRAIN if len(self._windows) <= _BURST_TRAIN else 1)
            if waited >= allowed and len(self._windows) > 1:
                self._skip_to_newest()
            self._bytes -= self._windows[0].rows.nbytes
            return self._windows.popleft()

    def wait(self, seconds: float) -> None:
        """Return when a window waits, or after this long."""
        with self._changed:
            if not (self._windows or self._closed):
                self._behind = False
                self._changed.wait(seconds)

    def restart_lag(self) -> None:
        """Measure waiting windows' lag from now, since the time so far went on building tables."""
        self._lag_origin = time.monotonic()

    def count_failure(self) -> None:
        """Count a window that was taken but gave no result."""
        with self._changed:
            self._counters.windows_failed += 1
            self._counters.windows_skipped += 1

    def close(self) -> None:
        """Wake the worker for the last time. What still waits is skipped."""
        with self._changed:
            self._closed = True
            self._counters.windows_skipped += len(self._windows)
            self._windows.clear()
            self._changed.notify()

    def _skip_to_newest(self) -> None:
        self._behind = True
        while len(self._windows) > 1:
            self._bytes -= self._windows.popleft().rows.nbytes
            self._counters.windows_skipped += 1
