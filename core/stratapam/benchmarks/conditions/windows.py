"""One window of each condition, with its truth.

Strengths are in dB at the array, over the whole spectrum. Unless a function says otherwise, the
source is steady noise of about 1 Pa there, and each channel has white noise 10 dB under that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from stratapam.benchmarks.conditions.setups import Setup
from stratapam.model.types import Floats
from stratapam.simulation import (
    Ambient,
    Burst,
    Drift,
    Emitters,
    Noise,
    Offset,
    Pickup,
    PlaneWave,
    SensorNoise,
    Signal,
    Sound,
    Tones,
    wall_delays,
)

_FLOOR = SensorNoise(10**-0.5)


@dataclass(frozen=True, slots=True, eq=False)
class Window:
    """A block, and what should be found in it.

    Attributes:
        source: The (x, y, z) of its one source; None if it has none in the grid, or many.
        power: For many sources, the mean square pressure that arrives, referred to 1 m, in Pa².
        extent: The standard deviations of a cloud, whose centre is `source`.
        with_bubbles: The same block, had there been broadband emission too.
    """

    block: NDArray[Any]
    source: Floats | None = None
    power: float | None = None
    with_bubbles: Floats | None = None
    extent: Floats | None = None


def point(setup: Setup, random: Generator, others: Sequence[Sound] = (), **faults: Any) -> Window:
    """One source among `others`, with any of the `faults` of `Setup.record`."""
    place = setup.place(random)
    source = Emitters(place, setup.noise(_at_one_metre(setup, place)))
    return Window(setup.record([source, _FLOOR, *others], random, **faults), place)


def wall(setup: Setup, random: Generator, rms: float) -> Window:
    """A new wall in each window, whose delays are correlated over 3 mm."""
    seed = int(random.integers(2**32))
    return point(setup, random, delay=wall_delays(setup.array(), rms=rms, length=3e-3, seed=seed))


def wrong_speed(setup: Setup, random: Generator) -> Window:
    """A speed that is wrong by a new draw from the uncertainty that the mapper is told."""
    return point(setup, random, speed_error=random.normal(0, setup.uncertainty))


def directive(setup: Setup, random: Generator) -> Window:
    """Elements as wide as their pitch."""
    return point(setup, random, element_width=setup.pitch)


def reversed_channels(setup: Setup, random: Generator) -> Window:
    """One channel in twenty is wired the wrong way round."""
    order = random.permutation(setup.elements)
    return point(setup, random, gain=np.where(order < setup.elements // 20, -1, 1))


def railed(setup: Setup, random: Generator) -> Window:
    """Every channel starts at full scale, as when a receiver recovers from a transmit pulse."""
    window = point(setup, random)
    counts = np.rint(window.block * 1000).astype(np.int16)
    counts[:4] = np.iinfo(np.int16).max
    return replace(window, block=counts)


def drive(setup: Setup, random: Generator, db: float) -> Window:
    """A tone from another place, below the band and between the bins."""
    place, frequency = setup.place(random), setup.drive * random.uniform(0.99, 1.01)
    peak = np.sqrt(2) * 10 ** (db / 20) * _at_one_metre(setup, place)
    return point(setup, random, [Emitters(place, Tones(frequency=frequency, amplitudes=[peak]))])


def pickup(setup: Setup, random: Generator, db: float) -> Window:
    """White noise that is common to all channels."""
    return point(setup, random, [Pickup(Noise(rms=10 ** (db / 20)))])


def ship(setup: Setup, random: Generator, db: float) -> Window:
    """A plane wave of the same band, from up to 60 degrees off the axis."""
    return point(setup, random, [PlaneWave(setup.noise(10 ** (db / 20)), random.uniform(-60, 60))])


def off_centre(setup: Setup, random: Generator) -> Window:
    """A tone that is up to a bin from the middle of the band."""
    frequency = setup.frequency + random.uniform(-1, 1) * setup.sample_rate / setup.samples
    place = setup.place(random)
    tone = Tones(frequency=frequency, amplitudes=[np.sqrt(2) * _at_one_metre(setup, place)])
    return Window(setup.record([Emitters(place, tone), _FLOOR], random), place)


def edge_pulse(setup: Setup, random: Generator) -> Window:
    """A pulse of ten cycles that begins with the block, or ends with it."""
    place, length = setup.place(random), 10 / setup.frequency
    on = random.choice([0, setup.samples / setup.sample_rate - length])
    tone = Tones(frequency=setup.frequency, amplitudes=[5 * _at_one_metre(setup, place)])
    pulse = Burst([tone], on, on + length, ramp=length / 2)
    return Window(setup.record([Emitters(place, pulse), _FLOOR], random), place)


def beyond(setup: Setup, random: Generator) -> Window:
    """A source that is 3 to 30 times as far as the grid's last depth."""
    distance, angle = setup.spans["z"][1] * 3 * 10 ** random.random(), random.uniform(-0.5, 0.5)
    place = distance * np.array([np.sin(angle), 0, np.cos(angle)])
    return Window(setup.record([Emitters(place, setup.noise(distance)), _FLOOR], random))


def ambient(setup: Setup, random: Generator) -> Window:
    """Noise from all directions, and no source."""
    return Window(setup.record([Ambient(setup.noise(1)), _FLOOR], random))


def under_ambient(setup: Setup, random: Generator, db: float) -> Window:
    """A source that is `db` under the noise from all directions."""
    return point(setup, random, [Ambient(setup.noise(10 ** (db / 20)))])


def quiet(setup: Setup, random: Generator, others: Sequence[Sound] = ()) -> Window:
    """No source: 0.02 Pa of noise and `others`, in single precision."""
    return Window(setup.record([SensorNoise(0.02), *others], random).astype(np.float32))


def offset(setup: Setup, random: Generator) -> Window:
    """The atmosphere's pressure, which differs a little with each sensor's height."""
    return quiet(setup, random, [Offset(101_325, spread=50)])


def drift(setup: Setup, random: Generator) -> Window:
    """A front that moves the pressure by 100 times the noise within the window."""
    rate = 2 * setup.sample_rate / setup.samples
    return quiet(setup, random, [Offset(101_325), Drift(rate, spread=rate / 3)])


def hum(setup: Setup, random: Generator) -> Window:
    """Mains hum below the band, 50 dB over the noise, which the channels take unequally."""
    mains = Tones(frequency=random.normal(50, 0.05), amplitudes=(9, 0.5, 2))
    return quiet(setup, random, [Pickup(mains, spread=0.3)])


def cluster(setup: Setup, random: Generator) -> Window:
    """Twelve bubbles on one harmonic, 40 dB over the noise."""
    window = _bubbles(setup, random, 12, Tones(frequency=setup.frequency), snr_db=40)
    return replace(window, source=None, extent=None)


def cloud(setup: Setup, random: Generator) -> Window:
    """Forty bubbles that each emit noise of their own."""
    return _bubbles(setup, random, 40, setup.noise(1), snr_db=10)


def steady_drive(setup: Setup, random: Generator, detuning: float = 0.0) -> Window:
    """A scattered drive 60 dB over the noise, with three harmonics and no bubbles."""
    place = setup.place(random)
    tones = _drive(setup, place, setup.drive * (1 + random.choice([-1, 1]) * detuning))
    return Window(setup.record([Emitters(place, tones), _FLOOR], random))


def pulsed(setup: Setup, random: Generator) -> Window:
    """That drive, on for about 60 % of the window. Bubbles would add noise 40 dB under it."""
    place, duration = setup.place(random), setup.samples / setup.sample_rate
    on, off = duration * random.uniform([0.05, 0.65], [0.25, 0.85])
    emission = Noise(rms=10**0.5 * _at_one_metre(setup, place))
    calm, bubbles = (
        Emitters(place, Burst([signal], on, off, ramp=3 / setup.drive))
        for signal in (_drive(setup, place, setup.drive), emission)
    )
    block = setup.record([calm, _FLOOR], random)
    return Window(block, with_bubbles=block + setup.record([bubbles], random))


def _drive(setup: Setup, place: Floats, frequency: float) -> Signal:
    peak = np.sqrt(2) * 1000 * _FLOOR.rms * _at_one_metre(setup, place)
    return Tones(frequency=frequency, amplitudes=peak * np.array([1, 0.1, 0.03, 0.01]))


def _bubbles(setup: Setup, random: Generator, count: int, signal: Signal, snr_db: float) -> Window:
    """Scatter them as in a focus: 0.6 mm across the beam and 1.8 mm along it, RMS."""
    centre = setup.place(random)
    places = random.normal(centre, (0.6e-3, 0, 1.8e-3), (count, 3))
    clean = setup.record([Emitters(places, signal)], random)
    noise = setup.record([SensorNoise(clean.std() * 10 ** (-snr_db / 20))], random)
    power = clean.var() * _at_one_metre(setup, centre) ** 2
    return Window(clean + noise, places.mean(axis=0), power, extent=places.std(axis=0))


def _at_one_metre(setup: Setup, place: Floats) -> float:
    """Return the RMS pressure at 1 m that gives 1 Pa RMS over the array."""
    return float(np.mean(1 / np.square(setup.array().points - place).sum(axis=1)) ** -0.5)
