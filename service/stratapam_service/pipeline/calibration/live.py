"""Calibrating a live stream from its next windows, and applying or undoing the proposal.

The mapping thread only copies windows. A thread of its own fits them, and the stream's builder
makes every change. No window is copied while a fit runs, so one set is held at most.
"""

import threading
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import CancelledError, Executor, Future
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

import stratapam as sp
from stratapam_service.config import Limits, StreamConfig
from stratapam_service.config.limits import CALIBRATION_UNDOS
from stratapam_service.ingest.reporter import ErrorReporter
from stratapam_service.ingest.windower import Window
from stratapam_service.pipeline.calibration.fitting import Point, band_for, calibrate
from stratapam_service.pipeline.mappers import MapperSet, WindowSpec
from stratapam_service.pipeline.processor import Processor
from stratapam_service.pipeline.stored_calibration import StoredCalibration


class ConflictError(sp.InputError):
    """A request that would be valid at another time."""


@dataclass(eq=False, kw_only=True)
class Attempt:
    """One calibration, from its first window to its proposal.

    Attributes:
        state: `collecting`, `fitting`, then `proposed`, `failed` or `cancelled`.
        done, total: Windows while collecting, and steps while fitting.
        note: Why it failed, or why its windows are not the ones that were asked for.
    """

    band: str
    fit: Sequence[str]
    windows: int
    stride: int
    beacon: Point | None = None
    state: str = "collecting"
    done: int = 0
    total: int = 0
    note: str | None = None
    proposal: StoredCalibration | None = None
    blocks: list[NDArray[Any]] = field(default_factory=list)
    kind: tuple[WindowSpec, tuple[int, ...]] | None = None
    #: The first window that may be taken next: its number, and its start in seconds.
    earliest: tuple[int, float] = (0, 0.0)

    @property
    def busy(self) -> bool:
        """Whether it has yet to end."""
        return self.state in ("collecting", "fitting")

    def take(self, window: Window, most_bytes: int) -> None:
        """Copy the window, unless it is too close to the last."""
        # Overlapping windows share their noise, so one could not judge the fit of another.
        if window.number < self.earliest[0] or window.start < self.earliest[1]:
            return
        kind = WindowSpec.of(window), window.block.shape
        if self.kind not in (None, kind):
            self.blocks = []
            self.note = "it began again, as the windows changed; window.samples fixes their length"
        self.kind, self.total = kind, min(self.windows, most_bytes // window.block.nbytes)
        if self.total < self.windows:
            self.note = f"limits.calibration holds only {self.total} of the {self.windows} windows"
        if not self.total:
            self.state = "failed"
            return
        self.blocks.append(np.array(window.block, window.block.dtype.newbyteorder("=")))
        self.done = len(self.blocks)
        end = window.start + window.duration - 0.5 / window.sample_rate
        self.earliest = window.number + self.stride, end

    def report(self, done: int, total: int | None) -> None:
        """Take the fit's progress, and end the fit if it is no longer wanted."""
        if self.state == "cancelled":
            raise CancelledError
        self.done, self.total = done, total or 0


class Calibrator:
    """One stream's calibrations. `offer` is for the mapping thread, and the rest for any.

    Attributes:
        requested: What a person last asked for, until it is applied or discarded.
        followed: The last automatic attempt that ended.
        paused: An undo stops the following of drift, which would otherwise redo it.
    """

    def __init__(
        self,
        config: StreamConfig,
        limits: Limits,
        processor: Processor,
        builder: Executor,
        errors: ErrorReporter,
    ) -> None:
        self.requested: Attempt | None = None
        self.followed: Attempt | None = None
        self.paused = False
        self._config, self._limits, self._settings = config, limits, config.calibration
        self._processor, self._builder, self._errors = processor, builder, errors
        self._automatic: Attempt | None = None
        self._earlier: deque[StoredCalibration | None] = deque(maxlen=CALIBRATION_UNDOS)
        self._lock, self._fitting, self._due = threading.Lock(), False, 0.0
        if self._settings.follow is not None:
            band_for(config, None)

    @property
    def in_use(self) -> StoredCalibration | None:
        """The calibration that the next window is mapped with."""
        return self._processor.calibration

    @property
    def configured(self) -> StoredCalibration | None:
        """That of the config's `calibration.file`."""
        return self._processor.configured_calibration

    @property
    def can_undo(self) -> bool:
        """Whether there is an earlier calibration, or none, to go back to."""
        return bool(self._earlier) or self.in_use is not self.configured

    def request(self, *, band: str | None = None, **given: Any) -> None:
        """Calibrate from the next windows. `given` are fields of `Attempt`; None is the default."""
        attempt = self._attempt(band, {k: v for k, v in given.items() if v is not None})
        with self._lock:
            if self.requested is not None and self.requested.busy:
                raise ConflictError("a calibration is under way; wait for it, or discard it")
            self._cancel(self._automatic)
            self.requested, self._automatic = attempt, None

    def discard(self) -> None:
        """Stop what was requested, or forget its proposal."""
        with self._lock:
            self._cancel(self.requested)
            self.requested = None

    def stop(self) -> None:
        """End every fit at its next step."""
        self.discard()
        self._pause()

    def apply(self, wanted: str | None = None) -> Future[None]:
        """Map with the proposal, which must have the id `wanted` if that is given."""
        return self._builder.submit(self._apply, wanted)

    def undo(self) -> Future[None]:
        """Go back to what was in use before the last `apply`, and in the end to the config's."""
        return self._builder.submit(self._undo)

    def restore(self, saved: StoredCalibration) -> Future[None]:
        """Map with a calibration from before a restart."""
        return self._builder.submit(self._processor.recalibrate, saved)

    def offer(self, window: Window) -> None:
        """Take a window that has just been mapped, and start the fit when there are enough."""
        with self._lock:
            attempt = self._collecting()
            if attempt is None:
                return
            attempt.take(window, self._limits.calibration)
            if attempt.state == "failed":
                self._ended(attempt)
            elif attempt.done >= attempt.total:
                mapper_set = self._processor.mapper_set
                mapper = mapper_set.get(WindowSpec.of(window))[attempt.band]
                attempt.state, attempt.done, self._fitting = "fitting", 0, True
                arguments = attempt, mapper_set, mapper
                threading.Thread(None, self._fit, "calibration", arguments, daemon=True).start()

    def _attempt(self, band: str | None, given: dict[str, Any]) -> Attempt:
        values = self._settings.model_dump(include={"fit", "windows", "stride"}) | given
        return Attempt(band=band_for(self._config, band), total=values["windows"], **values)

    def _collecting(self) -> Attempt | None:
        if self._fitting:
            return None
        if self.requested is not None and self.requested.busy:
            return self.requested
        if self._settings.follow is None or self.paused or time.monotonic() < self._due:
            return None
        self._automatic = self._automatic or self._attempt(None, {})
        return self._automatic

    def _fit(self, attempt: Attempt, mapper_set: MapperSet, mapper: sp.Mapper) -> None:
        blocks, attempt.blocks, state = attempt.blocks, [], "failed"
        try:
            attempt.proposal = calibrate(
                mapper_set,
                mapper,
                blocks,
                band=attempt.band,
                fit=attempt.fit,
                beacons=attempt.beacon and [attempt.beacon] * len(blocks),
                progress=attempt.report,
            )
            if attempt.proposal.found.improved:
                self._builder.submit(self._follow, attempt, mapper_set).result()
            state = "proposed"
        except CancelledError:
            pass
        except Exception as error:
            attempt.note = str(error)
            if not isinstance(error, sp.InputError):
                self._errors.crashed("calibrating", error)
        del blocks
        with self._lock:
            attempt.state = "cancelled" if attempt.state == "cancelled" else state
            self._fitting = False
            self._ended(attempt)

    def _ended(self, attempt: Attempt) -> None:
        self._due = time.monotonic() + (self._settings.follow or 0)
        if attempt is self._automatic:
            self.followed, self._automatic = attempt, None

    def _follow(self, attempt: Attempt, fitted_with: MapperSet) -> None:
        # It was shown to improve on that profile and calibration only.
        if attempt is self._automatic and fitted_with is self._processor.mapper_set:
            self._processor.recalibrate(attempt.proposal)

    def _apply(self, wanted: str | None) -> None:
        attempt = self.requested
        proposal = attempt.proposal if attempt and not attempt.busy else None
        if proposal is None:
            raise ConflictError("there is no proposal; calibrate first, and wait for it")
        if wanted not in (None, proposal.id):
            raise ConflictError(f"the proposal is now {proposal.id}, not {wanted[:64]}; look at it")
        if not proposal.found.improved:
            raise ConflictError("the proposal is no improvement, so it is not applied")
        if proposal.speeds.profile != self._processor.medium.id:
            raise ConflictError("the profile has changed since the proposal; calibrate again")
        before = self.in_use
        self._processor.recalibrate(proposal)
        self._earlier.append(before)
        with self._lock:
            self.paused = False
            if self.requested is attempt:
                self.requested = None

    def _undo(self) -> None:
        if not self.can_undo:
            raise ConflictError("there is no calibration to undo; the config's is changed there")
        self._processor.recalibrate(self._earlier[-1] if self._earlier else self.configured)
        if self._earlier:
            self._earlier.pop()
        self._pause()

    def _pause(self) -> None:
        with self._lock:
            self._cancel(self._automatic)
            self._automatic, self.paused = None, True

    @staticmethod
    def _cancel(attempt: Attempt | None) -> None:
        if attempt is not None and attempt.busy:
            attempt.state, attempt.blocks = "cancelled", []
