"""Sound in a uniform flow u, in closed form, and the range of flows that is modelled.

A plane wave whose slowness s points toward its source has c |s| = 1 + u·s. That is an ellipsoid,

    s = s₀ + L s',   |s'| = 1/c,   s₀ = u / (c² β²),   β² = 1 - |u|²/c²,

so sound from the offset d arrives after T = s₀·d + |Lᵀ d| / c: as in a still medium whose
coordinates are stretched (Prandtl-Glauert), with a delay that is linear in d.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stratapam.errors import InputError
from stratapam.model.media import Profile
from stratapam.model.types import Floats

MAX_MACH = 0.3
"""Past this a flow is compressible, and shear across a ray is no longer a small correction."""

STILL = np.zeros(2)
STILL.flags.writeable = False


@dataclass(frozen=True, eq=False)
class Convection:
    """One sound speed and one flow.

    Attributes:
        flow: u, shape (3,).
        drift: s₀, shape (3,).
        stretch: L, shape (3, 3).
    """

    speed: float
    flow: Floats
    drift: Floats
    stretch: Floats

    @classmethod
    def of(cls, speed: float, flow: Floats, frame: Floats | None = None) -> Self:
        """Take `flow` along x and y. `frame` holds two level unit vectors, by default x and y.

        L is triangular in the frame, so an s' in the first vector's vertical plane gives a ray in
        that plane.
        """
        frame = np.eye(2) if frame is None else frame
        mach = frame @ flow / speed
        squared, stretch = 1 - float(mach @ mach), np.eye(3)
        level = np.linalg.cholesky(np.eye(2) + np.outer(mach, mach) / squared)
        if flow.any():
            stretch[:2, :2] = frame.T @ level @ frame
        solid = np.append(flow, 0.0)
        return cls(speed, solid, solid / (speed**2 * squared), stretch / np.sqrt(squared))

    def slowness(self, still: Floats) -> Floats:
        """Return s for s' of shape (..., 3)."""
        return np.asarray(self.drift + still @ self.stretch.T)

    def ray(self, slowness: Floats, factor: float = 1.0) -> Floats:
        """Return a vector back along the ray of the wave s, at `factor` times the sound speed."""
        return np.asarray(
            slowness - self.flow * (1 + self.flow @ slowness) / (factor * self.speed) ** 2
        )


def check_range(profile: Profile, depths: Floats) -> None:
    """Refuse a flow that passes `MAX_MACH` anywhere from the least of `depths` to the greatest."""
    if profile.flow is None:
        return
    ends = np.array([depths.min(), depths.max()])
    inside = (profile.z >= ends[0]) & (profile.z <= ends[1])
    z, speed = np.append(ends, profile.z[inside]), profile.sound_speed[inside]
    flow = np.linalg.norm(np.vstack([profile.flow_at(ends), profile.flow[inside]]), axis=1)
    mach = flow / np.append(profile.at(ends), speed)
    worst = int(mach.argmax())
    if mach[worst] > MAX_MACH * (1 + 1e-9):
        raise InputError(
            f"flow: got {flow[worst]:.4g} m/s at z = {z[worst]:g} m, which is Mach "
            f"{mach[worst]:.3g}; the model holds up to Mach {MAX_MACH} at the array and in the "
            "map, so check the flow's unit, or map only where it is slower"
        )
