"""The time by which a window's estimation has to end."""

import math
import time
from dataclasses import dataclass


@dataclass(slots=True)
class Deadline:
    """A moment on `time.monotonic`'s clock, which remembers whether it cut any work short."""

    moment: float = math.inf
    cut: bool = False

    def passed(self) -> bool:
        """Say whether to skip the next step. Ask only when there is one."""
        self.cut = self.cut or time.monotonic() > self.moment
        return self.cut
