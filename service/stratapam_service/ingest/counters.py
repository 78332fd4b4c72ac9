"""What became of every frame and window of a stream. `docs/operations.md` explains each count."""

from dataclasses import dataclass


@dataclass(slots=True)
class StreamCounters:
    """Totals that never go down. Each has one writer at a time, so reading needs no lock.

    Frames sent = `frames` + `frames_lost` + `frames_rejected`.
    Windows cut = `windows` + `windows_skipped` + those still waiting.
    """

    frames: int = 0
    frames_lost: int = 0
    frames_rejected: int = 0
    frames_late: int = 0
    frames_foreign: int = 0
    bytes: int = 0
    samples_unused: int = 0
    restarts: int = 0
    disconnects: int = 0
    windows: int = 0
    windows_skipped: int = 0
    windows_failed: int = 0
    errors: int = 0
