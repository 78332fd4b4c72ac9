"""Plane waves from their closed form, for tests of bearings."""

import numpy as np

import stratapam as sp

RATE, SAMPLES, SPEED = 50.0, 1000, 340.0
TRIANGLE = np.array([[-66.0, -45, 0], [-32, 78, 0], [88, -22, 0]])
FOUR = np.vstack([TRIANGLE, [11, -11, 0]])
_TURNS = np.arange(9) * 2.4
NINE = (
    np.column_stack([np.cos(_TURNS), np.sin(_TURNS), 0 * _TURNS]) * np.linspace(15, 110, 9)[:, None]
)


def toward(azimuth, polar):
    azimuth, polar = np.radians([azimuth, polar])
    return np.array(
        [np.sin(azimuth) * np.sin(polar), np.cos(azimuth) * np.sin(polar), np.cos(polar)]
    )


def wave(
    rng, elements, azimuth, polar=70.0, *, speed=SPEED, band=(1, 5), rate=RATE, samples=SAMPLES
):
    """Steady noise of RMS 1 in `band`, cut from a longer record so that it is not periodic."""
    f = np.fft.rfftfreq(4 * samples, 1 / rate)
    spectrum = ([1, 1j] @ rng.normal(size=(2, len(f)))) * ((f >= band[0]) & (f <= band[1]))
    lead = elements @ toward(azimuth, polar) / speed
    block = np.fft.irfft(spectrum[:, None] * np.exp(2j * np.pi * np.outer(f, lead)), axis=0)[
        :samples
    ]
    return block / block.std()


def noise(rng, elements, db=0.0):
    """White noise with this level in the band of 1 to 5 Hz."""
    return rng.normal(size=(SAMPLES, len(elements))) * 10 ** (db / 20) * (RATE / 2 / 4) ** 0.5


def ambient(rng, elements):
    """Yield blocks of noise from all directions, whose coherence is sinc(kd)."""
    frequencies = np.fft.rfftfreq(2 * SAMPLES, 1 / RATE)
    distance = np.linalg.norm(elements[:, None] - elements, axis=2)
    values, axes = np.linalg.eigh(np.sinc(2 * frequencies[:, None, None] * distance / SPEED))
    mixing = axes * np.sqrt(np.maximum(values, 0))[:, None]
    while True:
        white = rng.normal(size=(len(frequencies), len(elements), 2)) @ [1, 1j]
        yield np.fft.irfft((mixing @ white[..., None])[..., 0], axis=0)[:SAMPLES]


def mapper(elements, trace_speed=(280, 1000), **options):
    settings = {
        "medium": sp.Profile.constant(SPEED), "band": sp.Band(low=1, high=5),
        "grid": sp.Directions(trace_speed=trace_speed), "sample_rate": RATE, "samples": SAMPLES,
    }  # fmt: skip
    return sp.Mapper(array=sp.Array(elements), **settings | options)


def turn(azimuth, truth):
    return (azimuth - truth + 180) % 360 - 180
