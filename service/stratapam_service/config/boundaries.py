"""`medium.boundaries`: the surfaces whose echoes are modelled."""

from typing import Any, Literal

import stratapam as sp
from stratapam_service.config.base import Length, LibrarySection, Speed

# The sediments are the usual values for sand and clay under water of 1500 m/s.
_PRESETS: dict[str, dict[str, float]] = {
    "surface": {"reflection": -1.0},
    "ground": {"reflection": 1.0},
    "sand": {"sound_speed": 1650.0, "density_ratio": 1.9},
    "mud": {"sound_speed": 1500.0, "density_ratio": 1.5},
}


class BoundaryConfig(LibrarySection):
    """One boundary, at `z` on the profile's own axis."""

    one_of = ("preset", "reflection", "sound_speed")
    z: Length
    preset: Literal["surface", "ground", "sand", "mud"] | None = None
    reflection: float | None = None
    sound_speed: Speed | None = None
    density_ratio: float | None = None

    def build(self) -> sp.Boundary:
        """Return the library's form, still on the profile's axis."""
        given: Any = self.model_dump(exclude={"preset"}, exclude_none=True)
        return sp.Boundary(**_PRESETS.get(self.preset or "", {}) | given)
