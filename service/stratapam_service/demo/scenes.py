"""What each demo simulates, and the config that maps it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import stratapam as sp
from stratapam.simulation import Burst, Emitters, Noise, PlaneWave, Signal, Sound, Tones

Place = tuple[float, float, float]


@dataclass(frozen=True, slots=True, kw_only=True)
class DemoScene:
    """A simulated array. Each frame is one window, within which the sources stand still.

    Attributes:
        frame_rate: Frames a second. If they leave time between them, they are bursts.
        places: The (x, y, z) of each emitter at a time in seconds.
        emission: The sound of an emitter, from its number, place and the time.
        cloud: If the one emitter is a cloud about its place, its RMS size along x, y and z.
        far: The emitters are too far away to be ranged, so bearings are mapped.
        noise, full_scale: Pa at the sensors, RMS and peak.
        band, frequency: The band whose sources are printed, and the frequency of its wavelength.
        unit: The name and size in metres of the printed lengths.
        settings: The stream's TOML, but for its address, rate and window.
    """

    name: str
    about: str
    array: sp.Array
    profile: sp.Profile
    sample_rate: float
    samples: int
    frame_rate: float = 10
    places: Callable[[float], list[Place]]
    emission: Callable[[int, Place, float], Sound]
    cloud: Place | None = None
    far: bool = False
    noise: float
    full_scale: float
    band: str = "main"
    frequency: float
    unit: tuple[str, float]
    settings: str

    @property
    def bursts(self) -> bool:
        """Whether the array is silent between frames."""
        return self.samples * self.frame_rate < 0.99 * self.sample_rate

    def time_of(self, sample: int) -> float:
        """Return the time in seconds of the frame that holds this sample."""
        return sample // self.samples / self.frame_rate

    def truth(self, _stream: str, sample: int) -> list[dict[str, float]]:
        """Return where the emitters were in the window that starts at `sample`."""
        return [dict(zip("xyz", at, strict=True)) for at in self.places(self.time_of(sample))]

    def write_config(self, folder: Path, address: str) -> Path:
        """Write NAME.toml and NAME-profile.csv, which must not exist, and return the first."""
        config, profile = folder / f"{self.name}.toml", folder / f"{self.name}-profile.csv"
        for path in (config, profile):
            if path.exists():
                raise sp.InputError(f"{path} already exists; give another folder, or delete it")
        levels = zip(self.profile.z, self.profile.sound_speed, strict=True)
        profile.write_text("z,sound_speed\n" + "".join(f"{z:.9g},{c:.9g}\n" for z, c in levels))
        config.write_text(
            f'# {self.about}\n[streams.{self.name}]\nconnect = "{address}"\n'
            f"sample_rate = {self.sample_rate:.0f}\nwindow = {{ samples = {self.samples} }}\n"
            f'medium.profile = "{profile.name}"{self.settings}'
        )
        return config


def _loop(time: float, period: float, middle: float, swing: float, lead: float = 0.0) -> float:
    return middle + swing * math.sin(2 * math.pi * (time / period + lead))


def _hum(at: Place, frequency: float, *amplitudes: float) -> Sound:
    return Emitters(at, Tones(frequency=frequency, amplitudes=amplitudes, phase=0))


def azimuth_of(place: Place) -> float:
    """Return the degrees clockwise from +y at which `place` is seen from the origin."""
    return math.degrees(math.atan2(place[0], place[1])) % 360


def _far_noise(emitter: int, at: Place, _time: float) -> Sound:
    polar = math.degrees(math.atan2(math.hypot(*at[:2]), at[2]))
    return PlaneWave(Noise(rms=(0.06, 0.04)[emitter], low=150, high=700), polar, azimuth_of(at))


def _bubbles(_emitter: int, at: Place, time: float) -> Sound:
    """A cloud under a pulsed drive. It oscillates stably, and collapses for part of every 20 s."""
    collapse, share = max(0.0, _loop(time, 20, -0.6, 1.6)) ** 2, _BUBBLES**-0.5
    amplitudes = share * np.array([8 + 12 * collapse, 150, 10 + 15 * collapse, 60])
    signals: list[Signal] = [Tones(frequency=0.5e6, amplitudes=amplitudes.tolist())]
    if collapse:
        signals.append(Noise(rms=share * 60 * collapse))
    # Each pulse finds new bubbles.
    offsets = np.random.default_rng(round(time * 1e3)).normal(0, _CLOUD, (_BUBBLES, 3))
    return Emitters(at + offsets - offsets.mean(axis=0), Burst(signals, 8e-6, 88e-6, ramp=3e-6))


_BUBBLES, _CLOUD = 8, (0.3e-3, 0.0, 0.9e-3)
# Skin, fat, muscle and liver behind a water bath, with gradual boundaries.
_TISSUE = sp.Profile(
    np.array([0, 5, 6, 8, 9, 18, 20, 30, 33, 70]) * 1e-3,
    [1490, 1490, 1620, 1620, 1450, 1440, 1580, 1590, 1555, 1570],
)
_DEPTHS, _HEIGHTS = np.linspace(0, 140, 71), np.linspace(0, 320, 65)
_THERMOCLINE = 1512 - 22 * np.tanh((_DEPTHS - 45) / 14) + 0.017 * _DEPTHS
_NIGHT_KELVIN = 286 - 11 * np.exp(-_HEIGHTS / 45) - 0.0065 * _HEIGHTS

_ULTRASOUND = DemoScene(
    name="ultrasound",
    about="A bubble cloud, pulsed at 1 MHz, drifts through tissue under a 128-element probe.",
    array=sp.Array.linear(128, 0.3e-3),
    profile=_TISSUE,
    sample_rate=10e6,
    samples=1000,
    frame_rate=4,
    places=lambda t: [(_loop(t, 20, 0, 0.011), 0.0, _loop(t, 20, 0.038, 0.009, 0.25))],
    emission=_bubbles,
    cloud=_CLOUD,
    noise=1000.0,
    full_scale=5e4,
    band="harmonic",
    frequency=2e6,
    unit=("mm", 1e-3),
    settings="""
array = { elements = 128, pitch = "0.3 mm" }
map = { x = ["-24 mm", "24 mm"], z = ["4 mm", "56 mm"], step = "0.2 mm" }
cavitation = { drive = "1 MHz", high = "2.25 MHz", guard = "185 kHz" }
regions.target = { x = ["-15 mm", "4 mm"], z = ["26 mm", "50 mm"], band = "harmonic" }

[streams.ultrasound.regions.vessel]
x = ["7 mm", "15 mm"]
z = ["30 mm", "46 mm"]
band = "broadband"
threshold_db = 17
""",
)
_SEA = DemoScene(
    name="sea",
    about="Two vehicles hum at 1 kHz in a thermocline, under a line of 160 hydrophones.",
    array=sp.Array.linear(160, 0.75),
    profile=sp.Profile(_DEPTHS, _THERMOCLINE),
    sample_rate=6400,
    samples=640,
    places=lambda t: [
        (_loop(t, 60, 0, 45, -0.08), 0.0, _loop(t, 30, 78, 18)),
        (_loop(t, 80, 0, -35, -0.1), 0.0, _loop(t, 80, 42, 10, 0.25)),
    ],
    emission=lambda emitter, at, _: _hum(at, 1000, (10.0, 4.0)[emitter]),
    noise=0.25,
    full_scale=4.0,
    frequency=1000,
    unit=("m", 1.0),
    settings="""
array = { elements = 160, pitch = "0.75 m" }
map = { x = [-70, 70], z = [5, 120], reference_pressure = 1e-6 }
bands.main = { frequency = "1 kHz", bins = 3 }
regions.cable = { x = [15, 55], z = [70, 110], threshold_db = 134 }
""",
)
_AIR = DemoScene(
    name="air",
    about="A propeller drones at 60 Hz above a night-time inversion and 192 microphones.",
    array=sp.Array.linear(192, 1.2),
    profile=sp.Profile(_HEIGHTS, 20.047 * np.sqrt(_NIGHT_KELVIN)),
    sample_rate=2000,
    samples=200,
    places=lambda t: [(_loop(t, 40, 0, 110), 0.0, _loop(t, 20, 160, 55))],
    emission=lambda _, at, __: _hum(at, 60, 6.0, 2.0),
    noise=0.02,
    full_scale=1.0,
    frequency=60,
    unit=("m", 1.0),
    settings="""
medium.axis = "height"
array = { elements = 192, pitch = "1.2 m" }
map = { x = [-170, 170], z = [15, 280], reference_pressure = 20e-6 }
bands.main = { frequency = "60 Hz", bins = 3 }
bands.overtone = { frequency = "120 Hz", bins = 3 }
regions.approach = { x = [40, 130], z = [180, 240], band = "main", threshold_db = 104 }
""",
)
_VOLUME = DemoScene(
    name="volume",
    about="A 1 MHz source winds through layered tissue, under a 28 x 28 matrix array.",
    array=sp.Array.planar((28, 28), 0.7e-3),
    profile=_TISSUE,
    sample_rate=5e6,
    samples=200,
    places=lambda t: [
        (_loop(t, 10, 0, 0.006), _loop(t, 10, 0, 0.006, 0.25), _loop(t, 30, 0.027, 0.006))
    ],
    emission=lambda _, at, __: _hum(at, 1e6, 50.0),
    noise=2000.0,
    full_scale=5e4,
    frequency=1e6,
    unit=("mm", 1e-3),
    settings="""
array = { elements = [28, 28], pitch = "0.7 mm" }
map = { x = ["-12 mm", "12 mm"], y = ["-12 mm", "12 mm"], z = ["10 mm", "42 mm"], step = "0.4 mm" }
bands.main = { frequency = "1 MHz", bins = 3 }

[streams.volume.regions.target]
x = ["3 mm", "9 mm"]
y = ["-3 mm", "3 mm"]
z = ["20 mm", "35 mm"]
threshold_db = 29
""",
)

_SPIRAL = np.linspace(0.3, 1.0, 9) * np.exp(2.4j * np.arange(9))
_MICROPHONES = np.column_stack([_SPIRAL.real, _SPIRAL.imag]).round(3)
_BEARINGS = DemoScene(
    name="bearings",
    about="An aircraft circles and a generator runs, far from nine microphones within 2 m.",
    array=sp.Array(_MICROPHONES),
    profile=sp.Profile([0, 1000], [343, 339]),
    sample_rate=4000,
    samples=800,
    frame_rate=5,
    places=lambda t: [
        (_loop(t, 60, 0, 900), _loop(t, 60, 0, 900, 0.25), _loop(t, 25, 800, 200)),
        (-450.0, -200.0, 0.0),
    ],
    emission=_far_noise,
    noise=0.05,
    full_scale=1.0,
    far=True,
    frequency=400,
    unit=("m", 1.0),
    settings=f"""
medium.axis = "height"
array = {{ positions = {_MICROPHONES.tolist()} }}
map = {{ trace_speed = [300, inf], reference_pressure = 20e-6 }}
bands.main = {{ low = "200 Hz", high = "600 Hz" }}
""",
)

SCENES = {scene.name: scene for scene in (_ULTRASOUND, _SEA, _AIR, _VOLUME, _BEARINGS)}
