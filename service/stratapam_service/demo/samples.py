"""A simulated recording for each of the configs that `stratapam init` writes."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

import stratapam as sp
from stratapam.model.types import Floats
from stratapam.simulation import (
    Acquisition,
    Ambient,
    Burst,
    Emitters,
    Noise,
    PlaneWave,
    SensorNoise,
    Sound,
    Tones,
)


class Sample(NamedTuple):
    """What `record` simulates: Pa as (samples, channels), or as (bursts, samples, channels)."""

    about: str
    array: sp.Array
    sound_speed: float
    sample_rate: float
    samples: int
    record: Callable[[Acquisition], Floats]


def _bubbles(acquisition: Acquisition) -> Floats:
    places = [(x * 1e-3, 0, z * 1e-3) for z in (20, 28, 36, 44) for x in (-9, -3, 3, 9)]
    bursts = []
    for index, place in enumerate(places):
        # The drive of 1 MHz and its harmonic, with a subharmonic and an ultraharmonic.
        sounds: list[Sound] = [
            SensorNoise(300),
            Emitters(place, Tones(frequency=0.5e6, amplitudes=(10, 150, 10, 60))),
            Emitters(place, Noise(rms=30 if index < 8 else 120, low=0.3e6, high=4e6)),
        ]
        bursts.append(acquisition.record(sounds, seed=index))
    return np.array(bursts)


def _vehicle(acquisition: Acquisition) -> Floats:
    sound = Noise(rms=10, low=250, high=500)
    # The image is 100 m above the line, which hears it as it would from below. With the same
    # seed, it emits the same noise as the source.
    direct, echo = (acquisition.record([Emitters((25, 0, z), sound)]) for z in (80, 100))
    return direct - echo + acquisition.record([SensorNoise(0.1)], seed=1)


def _propeller(acquisition: Acquisition) -> Floats:
    hum = Emitters((15, 0, 60), Tones(frequency=100, amplitudes=(6, 2)))
    return acquisition.record([hum, SensorNoise(0.1)])


def _explosion(acquisition: Acquisition) -> Floats:
    rumble = Burst([Noise(rms=0.1, low=1, high=5)], on=20, off=40, ramp=1)
    background: list[Sound] = [Ambient(Noise(rms=0.02, low=0.1, high=10)), SensorNoise(0.05)]
    return acquisition.record([PlaneWave(rumble, polar_deg=70, azimuth_deg=240), *background])


SAMPLES = {
    "ultrasound": Sample(
        "16 pulses of a 1 MHz drive that step from x = -9 mm, z = 20 mm to x = 9 mm, z = 44 mm, "
        "with a bubble at each focus, in tissue of 1500 m/s",
        sp.Array.linear(128, 0.3e-3), 1500, 20e6, 2000, _bubbles,
    ),
    "sea": Sample(
        "a vehicle at x = 25 m, 80 m below hydrophones that are 10 m deep, and its surface echo",
        sp.Array.linear(96, 1.5), 1500, 8000, 12_288, _vehicle,
    ),
    "air": Sample(
        "a propeller at x = 15 m, z = 60 m",
        sp.Array.linear(64, 1.5), 343, 2000, 6144, _propeller,
    ),
    "bearings": Sample(
        "a minute of noise, and from 20 to 40 s a rumble from 240 degrees at 362 m/s",
        sp.Array([[0, 0], [5, 80], [75, -35], [-65, -45]]), 340, 100, 6000, _explosion,
    ),
}  # fmt: skip


def write_sample(scene: str, path: Path) -> None:
    """Write a scene's recording as HDF5, with its rate and positions; bursts as UFF has them."""
    sample = SAMPLES[scene]
    acquisition = Acquisition(
        sample.array,
        sp.Profile.constant(sample.sound_speed),
        sample_rate=sample.sample_rate,
        samples=sample.samples,
        model="ray",
    )
    pressure = sample.record(acquisition).astype(np.float32)
    with h5py.File(path, "w") as file:
        file.attrs["description"] = f"Simulated by stratapam: {sample.about}."
        if pressure.ndim == 3:
            file["channel_data/data"] = pressure.transpose(0, 2, 1)
            file["channel_data/sampling_frequency"] = sample.sample_rate
            file["channel_data/probe/geometry"] = sample.array.points.T
        else:
            file["pressure"] = pressure
            file["sample_rate"] = sample.sample_rate
            file["positions"] = sample.array.points
