"""From blocks to a bounded sample of the windows that hold a source."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stratapam.beamforming.protocol import SearchSpace
from stratapam.errors import InputError
from stratapam.mapper import Mapper
from stratapam.model import checks
from stratapam.model.problem import map_coordinates
from stratapam.model.types import Floats, Mask, Phasors
from stratapam.propagation.phasors import delays
from stratapam.propagation.protocol import Propagation
from stratapam.spectra.noise import NoiseModel, bin_power
from stratapam.spectra.preprocessor import Spectra

MAX_WINDOWS = 240
"""Of more windows with a source, a uniform random sample of this many is kept."""

# A window keeps its strongest cells, up to this many values: 256 kB.
_MOST_VALUES, _FEWEST_CELLS = 2**15, 16
# A peak is tried as a tone if it has this share of the energy. It is one if a tone explains this
# share of it, which three bins of a noisy source seldom allow.
_PEAK_SHARE, _TONE_SHARE = 0.03, 0.95
# Noise seldom exceeds the expected largest eigenvalue by a fifth, so twice it is a source.
_PLAIN = 2.0
_MOST_ENDS = 64

Beacons = Sequence[ArrayLike | None] | np.ndarray


@dataclass(frozen=True, slots=True, eq=False)
class Window:
    """What is kept of one block.

    Attributes:
        spectra: Whitened, shape (cells, elements). A cell is one bin of one snapshot.
        frequencies: Hz, of the sound in each cell.
        ends: Orthonormal spectra of the moments around the window's ends, shape (cells, few).
            Elements hear different stretches of a steady sound, which differ only there.
        position: Of its strongest source before calibration, or of its beacon, in the map's
            coordinates.
    """

    spectra: Phasors
    frequencies: Floats
    ends: Phasors
    live: Mask
    position: Floats
    beacon: bool


def collect(
    mapper: Mapper, blocks: Iterable[ArrayLike], beacons: Beacons | None,
    report: Callable[[int], object],
) -> tuple[list[Window], int]:  # fmt: skip
    """Read `blocks` once, and return the windows to fit and the number of blocks."""
    places = None if beacons is None else _beacons(beacons, mapper._parts.propagation.bounds)
    kept: list[Window] = []
    random, seen, count = np.random.default_rng(0), 0, 0
    for count, block in enumerate(blocks, 1):
        if isinstance(places, list) and count > len(places):
            raise _miscounted(len(places), "more")
        beacon = places[count - 1] if isinstance(places, list) else places
        if (window := _window(mapper, block, beacon)) is not None:
            seen += 1
            if seen <= MAX_WINDOWS:
                kept.append(window)
            # Beacons say the most, so they are the last to give way.
            elif (slot := random.integers(MAX_WINDOWS if window.beacon else seen)) < MAX_WINDOWS:
                kept[slot] = window if window.beacon >= kept[slot].beacon else kept[slot]
        report(count)
    if isinstance(places, list) and count < len(places):
        raise _miscounted(len(places), str(count))
    return kept, count


def _miscounted(beacons: int, blocks: str) -> InputError:
    return InputError(
        f"beacons: got {beacons} for {blocks} blocks; give one (x, y, z) or None for each block, "
        "or one (x, y, z) for all"
    )


def _beacons(beacons: Beacons, bounds: Floats) -> list[Floats | None] | Floats:
    """Return one place for all blocks, or a list with an entry for each."""

    def place(name: str, value: ArrayLike) -> Floats:
        point = checks.floats(name, value, "metres")
        if point.shape != (3,):
            raise checks.refuse(name, value, "(x, y, z) in metres")
        position = map_coordinates(point[None], bounds.shape[1])[0]
        if np.abs(position - position.clip(*bounds)).max() > 1e-6 * np.ptp(bounds, axis=0).max():
            raise checks.refuse(name, value, "a place in the grid, in metres, or a wider grid")
        return np.asarray(position)

    try:
        entries = list(beacons)
    except TypeError:
        raise checks.refuse("beacons", beacons, "an (x, y, z) for each block") from None
    if entries and all(np.isscalar(entry) for entry in entries):
        return place("beacons", np.array(entries))
    return [None if at is None else place(f"beacons[{k}]", at) for k, at in enumerate(entries)]


def _window(mapper: Mapper, block: ArrayLike, beacon: Floats | None) -> Window | None:
    heard, propagation = mapper._preprocessor(block), mapper._parts.propagation
    if np.count_nonzero(heard.live) < mapper._fewest or not heard.spectra.any():
        return None
    spectra = NoiseModel.estimate(heard.spectra).whiten(heard.spectra)
    position = beacon if beacon is not None else _peak(mapper._parts.search, spectra, heard.live)
    # The mapper's own search is slow behind a wall, so it is asked only where there is doubt.
    if position is None or not _one_wavefront(heard, spectra, propagation, position):
        if not (sources := mapper._sources(heard)):
            return None
        point = np.array([[sources[0].x, sources[0].y, sources[0].z]])
        found = map_coordinates(point, propagation.bounds.shape[1])[0].clip(*propagation.bounds)
        position = found if beacon is None else beacon

    tuned = _tuned(heard, mapper.frequencies, mapper.bin_width)
    times, snapshots = propagation.travel_time(position), len(spectra)
    most = max(_MOST_VALUES // spectra.shape[2], _FEWEST_CELLS)
    spectra = spectra[np.argsort(-np.linalg.norm(spectra, axis=(1, 2)))[: max(most // 3, 1)]]
    beam = np.vecdot(delays(tuned, times), spectra)
    bins = np.sort(np.argsort(-np.linalg.norm(beam, axis=0))[: most // len(spectra)])
    frequencies = np.tile(tuned[bins], len(spectra))
    steady = snapshots == 1 and (tuned == mapper.frequencies).all()
    ends = _ends(frequencies, times) if steady else np.empty((len(frequencies), 0), np.complex64)
    spectra = spectra[:, bins].reshape(len(frequencies), -1)
    return Window(spectra, frequencies, ends, heard.live, position, beacon is not None)


def _peak(search: SearchSpace, spectra: Phasors, live: Mask) -> Floats | None:
    """Return the brightest point, unless it is on the edge, as a source beyond the map would be."""
    surface = search.scan(spectra, live)
    pairs = list(
        zip(search.axes, np.unravel_index(surface.argmax(), surface.shape)[::-1], strict=True)
    )
    if any(len(axis) > 2 and index in (0, len(axis) - 1) for axis, index in pairs):
        return None
    return np.array([axis[index] for axis, index in pairs])


def _one_wavefront(
    heard: Spectra, spectra: Phasors, propagation: Propagation, position: Floats
) -> bool:
    """Say whether one wavefront of any shape plainly stands out, once `position` is in focus.

    In m cells of noise at n elements, the largest eigenvalue has a share (1/√m + 1/√n)² of the sum.
    Ambient sound counts for as few elements as there are half wavelengths across a dense array.
    """
    frequencies, times = propagation.frequencies, propagation.travel_time(position)
    cells = (spectra * delays(frequencies, -times)).reshape(-1, len(times))
    pattern = cells[np.vecdot(cells, cells).real.argmax()].conj()
    for _ in range(4):
        pattern = cells.conj().T @ (cells @ (pattern / (np.linalg.norm(pattern) + 1e-30)))
    longest = propagation.wavelength * frequencies[-1] / frequencies[0]
    across = 1 + 2 * np.ptp(propagation.elements, axis=0) / longest
    elements = min(np.count_nonzero(heard.live), across.prod())
    chance = ((heard.correlation[1] / len(cells)) ** 0.5 + elements**-0.5) ** 2
    return bool(np.linalg.norm(pattern) > _PLAIN * chance * np.vdot(cells, cells).real)


def _ends(frequencies: Floats, times: Floats) -> Phasors:
    """Return `Window.ends`, or no columns if they would take much of the window."""
    # The margin is a cell of resolution, and room for the source to be placed elsewhere.
    width = np.ptp(frequencies) + 1e-300
    reach = 1.1 * np.ptp(times) / 2 + 1 / width
    count = int(2 * reach * width) + 3
    if count > min(len(frequencies) // 4, _MOST_ENDS):
        return np.empty((len(frequencies), 0), np.complex64)
    pulses = delays(frequencies, np.linspace(-reach, reach, count))
    return np.asarray(np.linalg.qr(pulses)[0])


def _tuned(heard: Spectra, frequencies: Floats, bin_width: float) -> Floats:
    """Return the bins' frequencies, with a tone's own in the bins that it fills.

    A tone that is off its bin by δf would otherwise pass for a speed that is wrong by δf / f.
    """
    power, tuned = bin_power(heard.spectra), frequencies.copy()
    around = np.pad(power, 1)
    peaks = (power > around[:-2]) & (power >= around[2:]) & (power > _PEAK_SHARE * power.sum())
    parts = np.linspace(0, len(heard.window), min(len(heard.window), 64) + 1).astype(int)
    weights = np.add.reduceat(heard.window, parts[:-1])
    times = (parts[:-1] + parts[1:] - 1) / (2 * len(heard.window))
    trials = np.linspace(-1.5, 1.5, 61)
    for peak in np.flatnonzero(peaks):
        offsets = (frequencies - frequencies[peak]) / bin_width
        near = np.abs(offsets) < 3.5
        if np.count_nonzero(near) < 2:
            continue
        shapes = (np.exp(2j * np.pi * np.outer(trials, times)) * weights) @ np.exp(
            -2j * np.pi * np.outer(times, offsets[near])
        )
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-300
        cells = np.moveaxis(heard.spectra[:, near], 1, 0).reshape(shapes.shape[1], -1)
        covariance = cells.astype(np.complex128) @ cells.conj().T
        # The least eigenvalue is the noise, which no tone is asked to explain.
        covariance -= np.linalg.eigvalsh(covariance)[0] * np.eye(len(covariance))
        energy = np.vecdot(shapes, shapes @ covariance.T).real
        best = int(energy[1:-1].argmax()) + 1
        before, top, after = energy[best - 1 : best + 2]
        if top > _TONE_SHARE * np.trace(covariance).real and top > max(before, after):
            step = (after - before) / (2 * (2 * top - before - after)) * (trials[1] - trials[0])
            tuned[near] = frequencies[peak] + (trials[best] + step) * bin_width
    return tuned
