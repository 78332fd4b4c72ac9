"""Simulated array recordings, for demonstrations, tests and validation.

`simulate` records tones and pulses from points. An `Acquisition` records the conditions of real
use: signals, carried to it by sounds, and what its electronics add.

Nothing here shares propagation code with the mapper, so that a mistake in one
cannot hide in the other.
"""

from stratapam.simulation.acquisition import Acquisition, Sound
from stratapam.simulation.electronics import Drift, Offset, Pickup, SensorNoise
from stratapam.simulation.recording import PointSource, simulate
from stratapam.simulation.signals import Burst, Noise, Signal, Tones
from stratapam.simulation.sounds import Ambient, Emitters, PlaneWave, wall_delays

__all__ = [
    "Acquisition", "Ambient", "Burst", "Drift", "Emitters", "Noise", "Offset", "Pickup",
    "PlaneWave", "PointSource", "SensorNoise", "Signal", "Sound", "Tones", "simulate",
    "wall_delays",
]  # fmt: skip
