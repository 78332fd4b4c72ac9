"""The directions of a map of far sources."""

import math
from dataclasses import dataclass

import numpy as np

from stratapam.model import checks

SIDES = {"+z": 1, "-z": -1}


@dataclass(frozen=True, slots=True, kw_only=True)
class Directions:
    """A map over horizontal slowness, for sources too far away to be ranged.

    Slowness is in s/m, and points toward the source. Its length is 1 / trace speed.

    Args:
        trace_speed: (low, high) in m/s: how fast a wavefront sweeps across a level plane. That is
            the sound speed for a level wave, and `math.inf` for one that travels along z.
        step: The map's spacing in s/m. By default it suits the beam's width.
        side: "+z" or "-z": the side of the array that sound comes from. By default it is +z, unless
            the elements' differences in z show clearly that it is not.

    >>> import stratapam as sp
    >>> from stratapam import simulation as sim
    >>> array, air = sp.Array([(0, 0), (90, 20), (-40, 80), (-30, -70)]), sp.Profile.constant(340)
    >>> timing = {"sample_rate": 50, "samples": 1000}
    >>> wave = sim.PlaneWave(sim.Noise(rms=1), polar_deg=70, azimuth_deg=240)
    >>> block = sim.Acquisition(array, air, **timing).record([wave, sim.SensorNoise(rms=0.1)])
    >>> grid, band = sp.Directions(trace_speed=(300, 600)), sp.Band(low=1, high=5)
    >>> mapper = sp.Mapper(array=array, medium=air, grid=grid, band=band, **timing)
    >>> round(mapper.map(block).bearings[0].azimuth_deg)
    240
    """

    trace_speed: tuple[float, float]
    step: float | None = None
    side: str | None = None

    def __post_init__(self) -> None:
        try:
            speeds = np.asarray(self.trace_speed, np.float64)
        except (TypeError, ValueError):
            speeds = np.empty(0)
        # The chained comparison also rejects NaN.
        if speeds.shape != (2,) or not 0 < speeds[0] < speeds[1] <= math.inf:
            wanted = "(low, high) in m/s with 0 < low < high; high may be inf"
            raise checks.refuse("trace_speed", self.trace_speed, wanted)
        checks.settle(self, trace_speed=tuple(speeds.tolist()))
        if self.step is not None:
            checks.settle(self, step=checks.positive("step", self.step, "s/m"))
        if self.side is not None:
            checks.choice("side", self.side, SIDES)

    @property
    def slowness(self) -> tuple[float, float]:
        """The least and greatest horizontal slowness in s/m."""
        return 1 / self.trace_speed[1], 1 / self.trace_speed[0]
