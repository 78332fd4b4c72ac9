"""Carries a stream over a restart.

| Saved | Restored |
|---|---|
| source ids, and alarms not yet acknowledged | always |
| a medium set by PUT | unless the config's medium has changed |
| a calibration applied while running | unless the config's calibration or its array has changed |
| regions set while running | unless the config's regions have changed, or they no longer fit |
| doses, coverage and baselines | only soon after a crash, and with the config unchanged |
"""

import logging
import time
from dataclasses import replace

import stratapam as sp
from stratapam_service.config.history import HistoryConfig
from stratapam_service.history.states import State
from stratapam_service.history.store import StoreError
from stratapam_service.history.writer import History
from stratapam_service.pipeline import Stream
from stratapam_service.pipeline.checkpoint import Checkpoint, digest
from stratapam_service.pipeline.result import iso_time

log = logging.getLogger(__name__)


class Continuity:
    """Restores one stream from the history, and has its state saved from then on.

    Attributes:
        running: Set it to False before a clean stop.
    """

    def __init__(self, stream: Stream, history: History, settings: HistoryConfig) -> None:
        self.running = True
        self._stream, self._history, self._within = stream, history, settings.resume_within
        self._digests = digest(stream.config), digest(stream.config, "regions")

    def restore(self) -> None:
        """Restore what still applies. Call it before the stream starts."""
        stream = self._stream
        same_medium = self._restore_medium()
        try:
            saved = self._history.read_state(stream.name)
        except StoreError as error:
            saved = None
            if self._history.path.is_file():
                # Milliseconds since 1970 are above any id that the file may hold.
                stream.restore(Checkpoint(last_source=time.time_ns() // 10**6))
                self._notice(f"nothing from before the restart could be restored: {error}")
        if saved is not None:
            self._restore_state(*saved, same_medium)
        self._history.follow(stream.name, self._state)
        if stream.resumed is not None:
            self._history.record(stream.name, "resumed", stream.resumed)

    def _state(self) -> State:
        in_use, configured = self._stream.calibrator.in_use, self._stream.calibrator.configured
        calibrations = (
            None if in_use is configured else in_use,
            configured.id if configured else None,
        )
        return State(self.running, *self._digests, self._stream.checkpoint(), *calibrations)

    def _restore_calibration(self, state: State) -> bool:
        calibrator, saved = self._stream.calibrator, state.calibration
        configured = calibrator.configured.id if calibrator.configured else None
        if saved is None or saved.id == configured:
            return True
        why = "the config's calibration has changed"
        if state.config_calibration == configured:
            try:
                calibrator.restore(saved).result()
            except sp.InputError as error:
                why = str(error)
            else:
                message = "using calibration %s, applied before the restart"
                log.info(message, saved.id, extra={"stream": self._stream.name})
                return True
        self._notice(f"the calibration applied before the restart is dropped: {why}")
        return False

    def _restore_medium(self) -> bool:
        stream = self._stream
        saved = self._history.restore_override(stream.name, stream.medium_id)
        if saved is None:
            return True
        try:
            stream.set_medium(saved).result()
        except sp.InputError as error:
            self._notice(
                f"the saved profile {saved.id} no longer fits, so the config's is used: {error}"
            )
            return False
        message = "using profile %s, set by PUT before the restart, and not the config's"
        log.info(message, saved.id, extra={"stream": stream.name})
        return True

    def _restore_regions(self, state: State) -> bool:
        if state.checkpoint.regions is None:
            return True
        why = "the config's regions have changed"
        if state.config_regions == self._digests[1]:
            try:
                self._stream.set_regions(state.checkpoint.regions)
            except sp.InputError as error:
                why = str(error)
            else:
                message = "using the regions set before the restart, and not the config's"
                log.info(message, extra={"stream": self._stream.name})
                return True
        self._notice(f"the regions set before the restart are dropped for the config's: {why}")
        return False

    def _restore_state(self, state: State, saved_ns: int, same_medium: bool) -> None:
        stream, checkpoint = self._stream, state.checkpoint
        unchanged = all(
            [self._restore_calibration(state), self._restore_regions(state), same_medium]
        )
        downtime, why = (time.time_ns() - saved_ns) / 1e9, None
        if not unchanged or state.config != self._digests[0]:
            why = "the stream's config has changed"
        elif downtime < 0:
            why = "the clock has gone back, so its age is unknown"
        elif downtime >= self._within:
            why = f"it was {downtime:.0f} s ago, and history.resume_within is {self._within:g} s"
        resumes = state.running and why is None
        stream.restore(checkpoint if resumes else replace(checkpoint, totals=(), position=None))
        if not (state.running and checkpoint.totals):
            return
        crash = f"a crash at {iso_time(saved_ns)[:19]}Z"
        if resumes:
            stream.resumed = {"saved": iso_time(saved_ns), "downtime": downtime}
            self._notice(
                f"resumed baselines, doses and coverage {downtime:.1f} s after {crash}; the signal "
                "since then counts as missed, and cumulative maps start afresh"
            )
        else:
            self._notice(f"baselines and doses start afresh after {crash}, since {why}")

    def _notice(self, text: str) -> None:
        self._stream.notices += (text,)
        log.warning("%s", text, extra={"stream": self._stream.name})
