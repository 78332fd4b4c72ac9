"""A result whose map is computed only when it is read."""

import threading
from collections.abc import Callable
from typing import Any

from stratapam.model.results import Pam
from stratapam.model.types import Singles


class DeferredPam(Pam):
    """A `Pam` that starts without its `intensity`. Any thread may be the first to read that."""

    __slots__ = ("_compute", "_lock")
    _compute: Callable[[], Singles]
    _lock: threading.Lock

    @classmethod
    def of(cls, compute: Callable[[], Singles], **fields: Any) -> Pam:
        """Return one with these other `fields`, and with the map that `compute` gives."""
        pam = cls(intensity=None, **fields)  # type: ignore[arg-type]
        object.__delattr__(pam, "intensity")
        object.__setattr__(pam, "_compute", compute)
        object.__setattr__(pam, "_lock", threading.Lock())
        return pam

    def __getattr__(self, name: str) -> Singles:
        """Fill the empty slot: Python comes here only for a name that it has not found."""
        if name != "intensity":
            raise AttributeError(f"'Pam' object has no attribute {name!r}")
        with self._lock:
            if hasattr(self, "_compute"):
                object.__setattr__(self, name, self._compute())
                # It holds the spectra and the tables.
                object.__delattr__(self, "_compute")
        return self.intensity
