"""The thread that maps a stream's windows and hands out the results."""

import threading
import time
from collections import deque
from collections.abc import Callable

import stratapam as sp
from stratapam_service.ingest.counters import StreamCounters
from stratapam_service.ingest.reporter import ErrorReporter
from stratapam_service.ingest.watchdog import Watchdog
from stratapam_service.ingest.windower import Window
from stratapam_service.pipeline.backlog import Backlog
from stratapam_service.pipeline.faults import RecentFaults
from stratapam_service.pipeline.mappers import WindowSpec
from stratapam_service.pipeline.processor import Processor
from stratapam_service.pipeline.result import WindowResult

_CRASHES_UNTIL_UNREADY = 3
_RECENT = 32
# Seconds in which the event loop has the GIL to itself, to send a result.
_SENDING = 0.002


class Worker:
    """Maps windows from the backlog. After an exception it counts a failure and goes on."""

    def __init__(
        self,
        processor: Processor,
        backlog: Backlog,
        counters: StreamCounters,
        errors: ErrorReporter,
        watchdog: Watchdog,
        recent: RecentFaults,
    ) -> None:
        self.newest: WindowResult | None = None
        self.newest_signal: tuple[Window, WindowResult] | None = None
        self.last_flagged: WindowResult | None = None
        self.callbacks: tuple[Callable[[WindowResult], None], ...] = ()
        self.watchdog, self.recent = watchdog, recent
        #: Seconds from the newest window's last frame to its result, and those spent mapping it.
        self.latency: float | None = None
        self.map_time: float | None = None
        #: Whether a window is in hand.
        self.mapping = False
        self._processor, self._backlog = processor, backlog
        self._counters, self._errors = counters, errors
        self._finished: deque[float] = deque(maxlen=_RECENT)
        self._crashes = 0
        self._thread = threading.Thread(target=self._run, name="mapping", daemon=True)

    @property
    def healthy(self) -> bool:
        """Whether it runs, and is not crashing on one window after another."""
        return self._thread.is_alive() and self._crashes < _CRASHES_UNTIL_UNREADY

    def rate(self, now: float) -> float:
        """Return the recent maps a second, which falls as soon as they stop."""
        times = self._finished.copy()
        if len(times) < 2 or self.watchdog.expired(now):
            return 0.0
        steps = len(times) - 1
        return min(steps / max(times[-1] - times[0], 1e-9), len(times) / max(now - times[0], 1e-9))

    def start(self) -> None:
        """Begin to map."""
        self._thread.start()

    def stop(self, timeout: float) -> None:
        """Finish the window in hand, waiting no longer than `timeout` seconds for it."""
        self._backlog.close()
        if self._thread.is_alive():
            self._thread.join(timeout)

    def _run(self) -> None:
        while (window := self._backlog.take()) is not None:
            self.mapping = True
            try:
                self._publish(self._map(window), window.duration)
            except sp.InputError as error:
                self._errors.report(str(error))
                self._backlog.count_failure()
            except Exception as error:
                self._crashes += 1
                self._errors.crashed("mapping", error)
                self._backlog.count_failure()
            self.mapping = False
            # Only the newest mapped window may keep its part of the ring from being used again.
            del window
            self._catch_up()

    def _catch_up(self) -> None:
        """Finish the last window's maps, and add it to the cumulative maps and the spectrum."""
        self._backlog.wait(_SENDING)
        began = time.monotonic()
        try:
            self._processor.monitor.catch_up()
        except Exception as error:
            self._errors.crashed("adding to the cumulative maps", error)
        if self.map_time is not None:
            self.map_time += time.monotonic() - began

    def _map(self, window: Window) -> WindowResult:
        spec = WindowSpec.of(window)
        if not self._processor.mapper_set.has(spec):
            self._processor.prepare(spec)
            # A stream that always needs new tables really is too slow.
            if not self._processor.mapper_set.thrashing:
                self._backlog.restart_lag()
        began = time.monotonic()
        result = self._processor.process(window, self._backlog.behind, self._backlog.idle)
        self.map_time = time.monotonic() - began
        self.newest_signal = window, result
        return result

    def _publish(self, result: WindowResult, duration: float) -> None:
        now = time.monotonic()
        self.latency, self._crashes = now - result.arrived, 0
        self.watchdog.reset(now, duration)
        self._finished.append(now)
        if result.observation.flag:
            self.last_flagged = result
        self.recent.add(result.faults, now)
        self.newest = result
        self._counters.windows += 1
        for callback in self.callbacks:
            try:
                callback(result)
            except Exception as error:
                self._errors.crashed("handing out a result", error)
