"""A live stream: socket, windows, mapping and the newest result, each on its own thread."""

import dataclasses
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self

import stratapam as sp
from stratapam.monitoring import Monitor, Region
from stratapam_service.config import (
    DEFAULT_LIMITS,
    ConfigError,
    Limits,
    Medium,
    SelectedStream,
    StreamConfig,
    within,
)
from stratapam_service.ingest import subscriber
from stratapam_service.ingest.receiver import LiveReceiver
from stratapam_service.ingest.watchdog import Watchdog
from stratapam_service.ingest.windower import Window
from stratapam_service.pipeline import faults, suitability
from stratapam_service.pipeline.backlog import Backlog
from stratapam_service.pipeline.calibration.live import Calibrator
from stratapam_service.pipeline.checkpoint import Checkpoint
from stratapam_service.pipeline.description import describe
from stratapam_service.pipeline.faults import Fault
from stratapam_service.pipeline.mappers import WindowSpec, configured_spec
from stratapam_service.pipeline.processor import Processor
from stratapam_service.pipeline.result import NO_BAD_CHANNELS, WindowResult
from stratapam_service.pipeline.worker import Worker

log = logging.getLogger(__name__)

_STOP_SECONDS = 1.0


def _once(*texts: str) -> list[str]:
    """Return the texts without repeats, since a fault may also be a mapper's warning."""
    return list(dict.fromkeys(texts))


class Stream:
    """One configured stream. It is started once; everything else may be used from any thread."""

    def __init__(self, name: str, config: StreamConfig, limits: Limits = DEFAULT_LIMITS) -> None:
        self.name, self.config = name, config
        #: Where it listens, with a wildcard port resolved once it has started.
        self.address = config.bind or config.connect or ""
        with within(f"streams.{name}"):
            if not self.address:
                raise ConfigError('give connect or bind, such as connect = "tcp://127.0.0.1:5555"')
            self._curve = config.curve.build() if config.curve else None
            self._processor = Processor(config, limits)
            stream, array = SelectedStream(name, config, limits), self._processor.array
            self._receiver = LiveReceiver(stream, array, lambda window: self._backlog.put(window))
        self._limits = limits
        self.counters, self._errors = self._receiver.counters, self._receiver.errors
        self._backlog: Backlog = Backlog(self.counters, config.max_lag, limits.backlog)
        watchdog = Watchdog(config.stale_after, config.stale_periods)
        recent = faults.RecentFaults(name, self.counters)
        self._worker = Worker(
            self._processor, self._backlog, self.counters, self._errors, watchdog, recent
        )
        self.array, self.alarms = array, self._processor.alarms
        self.configured_medium = self._processor.configured_medium
        self.configured_regions = self._processor.configured_regions
        #: What became of an earlier process's state, and the crash resumed from. A reset ends both.
        self.notices: tuple[str, ...] = ()
        self.resumed: dict[str, Any] | None = None
        # Never shut down: a change that comes while the service stops is still answered.
        self._builder = ThreadPoolExecutor(1, "tables")
        with within(f"streams.{name}.calibration"):
            self.calibrator = Calibrator(
                config, limits, self._processor, self._builder, self._errors
            )
        self._profile_notes = tuple(self._processor.profile_notes)
        self._logged: tuple[str, ...] = ()
        self._subscriber: subscriber.Subscriber | None = None
        self.subscribe(lambda result: self._log_warnings())
        self.subscribe(self._offer_window)

    def start(self) -> None:
        """Build and compile what the configuration allows, and only then open the socket."""
        sp.table_cache.limit = self._limits.live_table_cache
        with within(f"streams.{self.name}"):
            spec = configured_spec(self.config)
            if spec is not None and self._holds_bands(spec):
                self._processor.prepare(spec)
            else:
                self._processor.mapper_set.warm_up()
            self._subscriber = subscriber.join(
                self.address, self.config.mode == "bind", self._receiver, self._limits, self._curve
            )
        self.address = self._subscriber.address
        self._log_warnings()
        self._worker.start()

    def stop(self) -> None:
        """Close the socket and end the threads, within about a second."""
        joined, self._subscriber = self._subscriber, None
        if joined is not None:
            subscriber.leave(joined, self._receiver)
        self.calibrator.stop()
        self._worker.stop(_STOP_SECONDS)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def subscribe(self, callback: Callable[[WindowResult], None]) -> None:
        """Have `callback` called with each result, on the mapping thread. It must not block."""
        self._worker.callbacks += (callback,)

    def set_medium(self, medium: Medium, notes: Sequence[str] = ()) -> Future[None]:
        """Change the medium between two windows, once its tables have been built.

        Changes take effect in order. The future raises InputError if this one is refused.
        `notes`, from reading its file, are among the status's warnings while it is in use.
        """
        return self._builder.submit(self._switch, medium, tuple(notes))

    def preview_medium(self, medium: Medium) -> Future[list[str]]:
        """Give the warnings that `medium` would bring, or refuse it as `set_medium` would."""
        return self._builder.submit(self._preview, medium)

    def set_regions(self, regions: Sequence[Region]) -> None:
        """Watch these regions from the next window on, or raise InputError and change nothing."""
        self._processor.set_regions(regions)

    def reset(self) -> None:
        """Clear the doses, the cumulative maps and the spectrum, and what was said of them."""
        self._processor.reset()
        self.notices, self.resumed = (), None

    def checkpoint(self) -> Checkpoint:
        """Return the running state, for a later process to `restore`."""
        return self._processor.checkpoint()

    def restore(self, saved: Checkpoint) -> None:
        """Go on from an earlier process's totals, ids and alarms. Call it before `start`."""
        self._processor.restore(saved)

    def regions(self) -> list[dict[str, Any]]:
        """Return the regions as plain values, with whether each is armed."""
        return [
            dataclasses.asdict(region) | {"armed": reason is None, "unarmed_reason": reason}
            for region, reason in self._processor.arming()
        ]

    def region_faults(self) -> list[Fault]:
        """Return the regions that are not armed, or that lie mostly outside the map."""
        return [*faults.of_arming(self._processor.arming()), *self._processor.region_faults]

    def alarm_listing(self) -> dict[str, Any]:
        """Return the alarms as plain values."""
        listed = [dataclasses.asdict(alarm) for alarm in self.alarms.listed()]
        return {"alarms": listed, "alarms_dropped": self.alarms.dropped}

    @property
    def medium_warnings(self) -> list[str]:
        """Why the medium in use may be a mistake, and the mappers' warnings."""
        return _once(*(fault.detail for fault in self._processor.medium_faults), *self.warnings)

    @property
    def medium(self) -> Medium:
        """The medium in use, as it was given."""
        return self._processor.medium

    @property
    def medium_id(self) -> str:
        """What results call `profile`."""
        return self.medium.id

    @property
    def calibration_id(self) -> str | None:
        """What results call `calibration`."""
        in_use = self.calibrator.in_use
        return in_use.id if in_use else None

    @property
    def monitor(self) -> Monitor:
        """Tracks, doses, cumulative maps and the spectrum."""
        return self._processor.monitor

    @property
    def newest(self) -> WindowResult | None:
        """The result of the last window mapped."""
        return self._worker.newest

    @property
    def mapping(self) -> bool:
        """Whether a window is being mapped now."""
        return self._worker.mapping

    @property
    def newest_signal(self) -> tuple[Window, WindowResult] | None:
        """The samples of the last window mapped, with its result."""
        return self._worker.newest_signal

    @property
    def warnings(self) -> tuple[str, ...]:
        """What makes the results less trustworthy, with the medium in use."""
        return self._processor.mapper_set.warnings

    @property
    def state(self) -> str:
        """`waiting` until the first good frame, then `live`, or `stale` while none come."""
        watchdog = self._receiver.watchdog
        if watchdog.last is None:
            return "waiting"
        return "stale" if watchdog.expired(time.monotonic()) else "live"

    @property
    def stale(self) -> bool:
        """Whether `newest` is too old to act on: frames have stopped, or give no results."""
        now = time.monotonic()
        frames, results = self._receiver.watchdog, self._worker.watchdog
        if frames.expired(now):
            return True
        return results.expired(now) and now - (results.last or now) > frames.timeout

    @property
    def ready(self) -> bool:
        """Whether a good frame would be mapped. A sender's mistakes do not change it."""
        joined = self._subscriber
        return joined is not None and joined.alive and self._worker.healthy

    def faults(self) -> Iterator[Fault]:
        """Yield why levels, doses or flags cannot be relied on now, the gravest first."""
        if not self.ready:
            cause = self._errors.last or "its threads are not running"
            yield Fault("stopped", f"the stream cannot map, so nothing is watched: {cause}")
        if self.stale:
            what = "frames have stopped" if self.state == "stale" else "frames give no results"
            yield Fault("stale", f"{what}, so nothing is watched")
        if self.resumed is not None and self.state == "waiting":
            yield Fault("stale", "no frame has come since the crash, so nothing is watched")
        yield from self._worker.recent.current(time.monotonic(), self._errors.last)
        yield from self.region_faults()
        if (newest := self.newest) is not None:
            yield from (fault for fault in newest.faults if fault.kind == "coverage")
        yield from self._processor.medium_faults

    def status(self, more: Sequence[Fault] = ()) -> dict[str, Any]:
        """Return the stream's health, counters and set-up. `more` are faults from outside it."""
        newest, found = self.newest, [*self.faults(), *more]
        return {
            "name": self.name,
            "state": self.state,
            "ready": self.ready,
            "stale": self.stale,
            "last_error": self._errors.last,
            "last_flag": _flagged(self._worker.last_flagged),
            "profile": self.medium_id,
            "configured_profile": self.configured_medium.id,
            "calibration": self.calibration_id,
            "latency": self._worker.latency,
            "map_time": self._worker.map_time,
            "rate": self._worker.rate(time.monotonic()),
            "backlog": len(self._backlog),
            "counters": dataclasses.asdict(self.counters),
            "channels": newest.channels if newest else NO_BAD_CHANNELS,
            "degraded": bool(found),
            "faults": [fault._asdict() for fault in found],
            "warnings": _once(
                *(fault.detail for fault in found),
                *self.notices,
                *self._profile_notes,
                *self.warnings,
            ),
            "resumed": self.resumed,
            "regions": self.regions(),
            **self.alarm_listing(),
            "setup": self.description(),
        }

    def description(self) -> dict[str, Any]:
        """Return where the stream listens, what it expects and what it maps."""
        topic = self.config.topic_for(self.name)
        place = {"address": self.address, "mode": self.config.mode, "topic": topic or ""}
        return place | describe(self.config, self._processor)

    def _offer_window(self, result: WindowResult) -> None:
        if self._worker.newest_signal is not None:
            self.calibrator.offer(self._worker.newest_signal[0])

    def _preview(self, medium: Medium) -> list[str]:
        fresh = self._processor.trial(medium)
        unsuited = suitability.of_medium(self.config, medium, self.configured_medium)
        change = suitability.of_change(self.config, medium, self.medium)
        return _once(*(fault.detail for fault in unsuited), *change, *fresh.warnings)

    def _switch(self, medium: Medium, notes: tuple[str, ...]) -> None:
        try:
            self._processor.switch(medium)
        except Exception as error:
            if not isinstance(error, sp.InputError):
                self._errors.crashed("building tables", error)
            raise
        configured = medium.id == self.configured_medium.id
        self._profile_notes = notes or tuple(self._processor.profile_notes if configured else ())
        self._log_warnings()

    def _log_warnings(self) -> None:
        """Log each of the mappers' warnings once, when it begins to hold."""
        known, self._logged = self._logged, self.warnings
        for text in self._logged:
            if text not in known:
                log.warning("%s", text, extra={"stream": self.name})

    def _holds_bands(self, spec: WindowSpec) -> bool:
        """Say whether the rate suits the bands. If not, frames may yet bring a carrier."""
        if self.config.raw or spec.carrier or min(self.config.centres) < spec.sample_rate / 2:
            return True
        log.warning(
            "the bands lie above half of sample_rate, so only IQ frames can be mapped",
            extra={"stream": self.name},
        )
        return False


def _flagged(result: WindowResult | None) -> dict[str, Any] | None:
    """Describe the last window that raised a flag, which a viewer may well not have been sent."""
    if result is None:
        return None
    record = result.to_json()
    regions = [region for region in record["regions"] if region["flag"]]
    return {"window": record["window"], "time": record["time"], "regions": regions}
