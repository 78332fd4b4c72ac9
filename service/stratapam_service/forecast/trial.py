"""A timed trial of a stream's mappers, on windows of one source or of a cloud."""

import itertools
import statistics
import time
from typing import Any

import numpy as np
import scipy.fft
from numpy.random import Generator
from numpy.typing import NDArray

import stratapam as sp
from stratapam.model.types import Floats
from stratapam_service.config import StreamConfig
from stratapam_service.ingest.windower import Window
from stratapam_service.pipeline.mappers import Mappers, WindowSpec
from stratapam_service.pipeline.processor import Processor

CLOUD = 40
# A cloud's standard deviations in wavelengths, across the array and away from it, as in a focus.
# One of directions spreads by the first times the array's resolution.
_CLOUD_SIZE = np.array([1.2, 1.2, 3.5])
_CLOUD_WINDOWS = 3  # No two clouds cost the same.
_SECONDS, _MAPS = 0.5, (3, 200)
_TONES = 16


def blocks(
    config: StreamConfig, processor: Processor, spec: WindowSpec, mappers: Mappers, sources: int
) -> list[NDArray[Any]]:
    """Return windows of this many sources well inside the map, heard along straight rays.

    One source is a few tones in each band, in strong noise. Each of several emits noise of its own
    in every bin, and together they are 10 dB over the sensors' noise.
    """
    array, random = processor.array, np.random.default_rng(0)
    every = [mapper.frequencies for mapper in mappers.values()]
    if sources == 1:
        every = [bins[:: 1 + len(bins) // _TONES] for bins in every]
    bins = np.unique(np.rint((np.concatenate(every) - (spec.carrier or 0)) / _spacing(spec)))
    tones, found = bins * _spacing(spec) + (spec.carrier or 0), []
    for _ in range(1 if sources == 1 else _CLOUD_WINDOWS):
        spectrum = np.zeros((spec.samples, array.elements), np.complex64)
        for delay, size in _paths(config, processor, float(tones.mean()), sources, random):
            turns = np.outer(tones, delay) + (sources > 1) * random.random((len(tones), 1))
            spectrum[bins.astype(int)] += np.exp(-2j * np.pi * turns) * size
        wave = scipy.fft.ifft(spectrum, axis=0, norm="forward", overwrite_x=True)
        wave = wave if spec.carrier else wave.real
        # Few elements would not hear one source through the noise that suits many.
        level = min(4, array.elements / 4) if sources == 1 else float(wave.std()) / 10**0.5
        shape = (spec.samples, int(array.columns.max()) + 1)
        block = (level * random.standard_normal(shape, np.float32)).astype(wave.dtype)
        block[:, array.columns] += wave
        found.append(block)
    return found


def map_rate(processor: Processor, spec: WindowSpec, blocks: list[NDArray[Any]]) -> float:
    """Return the windows a second that `processor` takes from samples to a result."""
    times: list[float] = []
    least, most = _MAPS
    while len(times) < least or (sum(times) < _SECONDS and len(times) < most):
        start = len(times) * spec.samples / spec.sample_rate
        window = Window(
            number=len(times) + 1,
            rows=blocks[len(times) % len(blocks)],
            sample_rate=spec.sample_rate,
            carrier=spec.carrier,
            scale=1.0,
            seq=0,
            sample=0,
            time_ns=0,
            start=start,
            signal=start,
            outage=0.0,
            arrived=0.0,
        )
        began = time.perf_counter()
        processor.process(window)
        times.append(time.perf_counter() - began)
    return 1 / statistics.median(times)


def _spacing(spec: WindowSpec) -> float:
    return spec.sample_rate / spec.samples


def _paths(
    config: StreamConfig, processor: Processor, frequency: float, sources: int, random: Generator
) -> list[tuple[Floats, Floats]]:
    """Return each source's delay and amplitude at the elements."""
    array, medium = processor.array, config.medium.seen_by_array(processor.medium)
    profile = medium if isinstance(medium, sp.Profile) else medium.mean_profile()
    offsets = (sources > 1) * _CLOUD_SIZE * random.standard_normal((sources, 3)) / frequency
    if isinstance(space := config.map.build(), sp.Directions):
        lateral = array.points[:, :2]
        slowness = [np.mean(space.slowness), 0] + offsets[:, :2] / np.ptp(lateral, axis=0).max()
        return [(lateral @ one, np.ones(array.elements)) for one in slowness]
    centre, grid, paths = _place(config, array.points), config.map.grid(), []
    first, last = np.array([grid.x, grid.y or centre[[1, 1]], grid.z]).T
    for place in np.clip(centre + offsets * profile.at(centre[2]), first, last):
        # A source of a cloud may fall on an element.
        distance = np.maximum(np.linalg.norm(array.points - place, axis=1), 1e-9)
        slowness = np.mean(1 / profile.at(np.linspace(array.z, place[2], 64)), axis=0)
        paths.append((distance * slowness, distance.min() / distance))
    return paths


def _place(config: StreamConfig, elements: Floats) -> Floats:
    """Return the map's middle, or a point halfway to its edge if the middle is on the array."""
    grid, level = config.map.grid(), float(np.median(elements[:, 1]))
    spans = (grid.x, grid.y or (level, level), grid.z)
    shares = (np.interp([0.5, 0.25, 0.75], (0, 1), span) for span in spans)
    places = np.array(list(itertools.product(*shares)))
    clearance = np.linalg.norm(places[:, None] - elements, axis=2).min(axis=1)
    return np.asarray(places[np.argmax(clearance >= clearance.max() / 4)])
