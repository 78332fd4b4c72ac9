"""How far the start has got, for the log and for clients that come before it is over."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from stratapam.kernels import cache

log = logging.getLogger(__name__)

REPORT_SECONDS = 3.0


class Startup:
    """Counts the streams that have started. It names none, since probes need no token."""

    def __init__(self, streams: int) -> None:
        self.started, self._streams = 0, streams
        self._began, self._compiled_before = time.monotonic(), cache.misses
        self._over = threading.Event()

    @property
    def progress(self) -> str | None:
        """What is being done, in words, or None once every stream is listening."""
        if self.started == self._streams:
            return None
        text = f"{time.monotonic() - self._began:.0f} s so far, preparing stream "
        text += f"{self.started + 1} of {self._streams}"
        if compiled := cache.misses - self._compiled_before:
            text += f"; kernels compiled: {compiled} (they are kept, so the next start is quicker)"
        return text

    @contextmanager
    def logged(self) -> Iterator[None]:
        """Log the progress every few seconds while the block lasts. A quick start logs nothing."""
        threading.Thread(target=self._report, name="startup", daemon=True).start()
        try:
            yield
        finally:
            self._over.set()

    def _report(self) -> None:
        while not self._over.wait(REPORT_SECONDS) and (progress := self.progress):
            log.info("starting: %s", progress)
