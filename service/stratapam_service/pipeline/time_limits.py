"""How long a live window may take, while others are being skipped for it."""

import math
import time
from collections.abc import Callable

import stratapam as sp

# A window with one clean source is never cut short, however slow the machine or large the grid.
_CLEAN_WINDOWS = 4


class TimeLimit:
    """One mapper's limit: `least` seconds, or four times its quickest window with a source."""

    def __init__(self, least: float) -> None:
        self._least, self._quickest = least, math.inf

    def run(self, work: Callable[..., sp.Pam], *, hurry: bool) -> sp.Pam:
        """Call `work` with a `time_limit`, which is None unless there is a `hurry`."""
        limit = max(self._least, _CLEAN_WINDOWS * self._quickest)
        began = time.monotonic()
        pam = work(time_limit=limit if hurry and math.isfinite(limit) else None)
        if pam.sources or pam.bearings:
            self._quickest = min(self._quickest, time.monotonic() - began)
        return pam
