"""Decide from `run` and `seq` whether a frame is new, and count each frame exactly once.

| What arrives                     | State                                 | Counts as         |
|----------------------------------|---------------------------------------|-------------------|
| the next `seq`, or a later one   | the current run                       | good; a gap, lost |
| an unknown `run`                 | any                                   | a restart         |
| a `seq` counted as lost          | any but the next row's                | late              |
| any earlier `seq`, with no `run` | a connection has just ended           | a restart         |
| the last `seq`, with no `run`    | the stream had gone stale             | a restart         |
| an older `seq`, with no `run`    | any                                   | a restart         |
| a new `seq` of a replaced run    | the current run has gone stale        | a restart         |
| anything else                    | fewer than `RESYNC_REFUSALS` in a row | rejected          |
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from stratapam_service.config import limits
from stratapam_service.ingest.counters import StreamCounters

# After this many refusals with no good frame between them, they are no longer stragglers: they
# are all that is left of the stream.
RESYNC_REFUSALS = 16
# No network delays a frame by this many, so a `seq` that jumped so far ahead was itself wrong.
_MAX_REORDER = 4096


class Step(NamedTuple):
    """How an admitted frame relates to the one before it."""

    restart: bool
    missing: int


FOLLOWS = Step(restart=False, missing=0)
RESTART = Step(restart=True, missing=0)


@dataclass(slots=True)
class _Run:
    name: str | None
    first: int
    next: int
    # Frames refused since the last good one. They fill a gap that would otherwise count as lost.
    refused: int = 0
    gaps: list[range] = field(default_factory=list)

    def advance(self, seq: int) -> int:
        """Move on to `seq`, and return how many frames before it never came."""
        lost = max(0, seq - self.next - self.refused)
        if lost:
            self.gaps = [*self.gaps[-limits.GAPS :], range(self.next, seq)]
        self.next, self.refused = seq + 1, 0
        return lost

    def claim(self, seq: int) -> bool:
        """Say whether `seq` was counted as lost; if it comes yet again, it is a repeat."""
        for index, gap in enumerate(self.gaps):
            if seq in gap:
                rest = range(gap.start, seq), range(seq + 1, gap.stop)
                self.gaps[index : index + 1] = filter(None, rest)
                del self.gaps[: -limits.GAPS]
                return True
        return False


class Sequencer:
    """Admits the frames of the newest run, and counts those lost, late and repeated.

    Args:
        report: Takes the reason for each refusal and gap.
        silent: Says whether the run being followed has been quiet for long enough to be over.
    """

    def __init__(
        self, counters: StreamCounters, report: Callable[[str], None], silent: Callable[[], bool]
    ) -> None:
        self._counters = counters
        self._report = report
        self._silent = silent
        self._current: _Run | None = None
        self._runs: dict[str | None, _Run] = {}
        self._interrupted: _Run | None = None
        self._refusals = 0
        self._frames_at_disconnect = -1

    @property
    def reconnected(self) -> bool:
        """Whether a sender's connection has ended since the last good frame."""
        return self._frames_at_disconnect == self._counters.frames

    def disconnected(self) -> None:
        """Count a connection that ended. With no `run`, any earlier `seq` is now a restart."""
        self._counters.disconnects += 1
        self._frames_at_disconnect = self._counters.frames

    def admit(self, seq: int, name: str | None) -> Step | None:
        """Count a well-formed frame, and return its step, or None if it must be dropped."""
        run = self._current
        if run is not None and seq == run.next and name == run.name:
            run.next += 1
            run.refused = 0
            step: Step | None = FOLLOWS
        else:
            step = self._out_of_order(seq, name)
        if step is None:
            self._refusals += 1
        else:
            self._refusals = 0
            self._counters.frames += 1
        return step

    def refuse(self, reason: str, seq: int | None = None, name: str | None = None) -> None:
        """Count a message that cannot be used. With no `seq`, it is taken for the next frame."""
        self._report(reason)
        run = self._current if seq is None and name is None else self._runs.get(name)
        if run is not None and (seq is None or seq >= run.next):
            run.refused += 1
        elif run is not None and seq is not None and run.claim(seq):
            self._counters.frames_late += 1
            return
        self._counters.frames_rejected += 1

    def _out_of_order(self, seq: int, name: str | None) -> Step | None:
        run, before = self._runs.get(name), self._interrupted
        if run is None:
            return self._follow(_Run(name, seq, seq + 1))
        brief = run.next - run.first <= RESYNC_REFUSALS
        if before is not None and brief and (name, seq) == (before.name, before.next):
            # What looked like a restart was an old frame; or this is one, of the run before.
            before.advance(seq)
            self._interrupted = run
            return self._follow(before)
        if seq < run.next:
            return self._behind(run, seq)
        missing = seq - run.next
        lost = run.advance(seq)
        self._counters.frames_lost += lost
        if run is self._current:
            if lost:
                self._report(f"{lost} frame{'s' * (lost > 1)} lost before seq {seq}")
            return Step(restart=False, missing=missing)
        if self._refusals >= RESYNC_REFUSALS or self._silent():
            return self._follow(run)
        self._reject(
            f"seq {seq} is from run {name!r}, which a newer run has replaced: "
            "a straggler, or a second sender on this topic"
        )
        return None

    def _behind(self, run: _Run, seq: int) -> Step | None:
        persistent = self._refusals >= RESYNC_REFUSALS
        if run.name is None:
            anew = persistent or self.reconnected
        else:
            anew = persistent and run.next - seq > _MAX_REORDER
        if not anew and run.claim(seq):
            self._report(f"seq {seq} came late, after it was counted as lost")
            self._counters.frames_late += 1
            return None
        inferred = run.name is None and (seq < run.next - 1 or self._silent())
        if anew or inferred or persistent:
            self._interrupted = run
            return self._follow(_Run(run.name, seq, seq + 1))
        self._reject(f"seq {seq} is repeated; a sender that restarts should change run")
        return None

    def _reject(self, reason: str) -> None:
        self._report(reason)
        self._counters.frames_rejected += 1

    def _follow(self, run: _Run) -> Step:
        self._counters.restarts += self._current is not None
        self._runs.pop(run.name, None)
        self._current = self._runs[run.name] = run
        if len(self._runs) > limits.RUNS:
            del self._runs[next(iter(self._runs))]
        return RESTART
