"""A stream's last error, and rate-limited logging of its errors."""

import logging
import math
import threading
import time

from stratapam_service.config.limits import ERROR_CHARACTERS
from stratapam_service.ingest.counters import StreamCounters

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 2.0


class ErrorReporter:
    """Keeps the newest problem, and logs at most one of each severity every two seconds."""

    def __init__(self, stream: str, counters: StreamCounters) -> None:
        self.last: str | None = None
        self._stream, self._counters = stream, counters
        self._lock = threading.Lock()
        self._logged_at = {logging.WARNING: -math.inf, logging.ERROR: -math.inf}
        self._unlogged = 0

    def report(self, reason: str) -> None:
        """Record a problem with what was sent or configured."""
        self._record(logging.WARNING, reason, None)

    def crashed(self, where: str, error: BaseException) -> None:
        """Record and count an exception that should not have happened."""
        self._record(logging.ERROR, f"{where} failed: {type(error).__name__}: {error}", error)
        with self._lock:
            self._counters.errors += 1

    def _record(self, level: int, reason: str, error: BaseException | None) -> None:
        now = time.monotonic()
        self.last = reason = reason[:ERROR_CHARACTERS]
        with self._lock:
            if now - self._logged_at[level] < _SECONDS_BETWEEN_LINES:
                self._unlogged += 1
                return
            self._logged_at[level], unlogged, self._unlogged = now, self._unlogged, 0
        more = f" (and {unlogged} other problems since the last line)" if unlogged else ""
        log.log(level, "%s%s", reason, more, exc_info=error, extra={"stream": self._stream})
