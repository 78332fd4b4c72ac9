"""Arrival times, from each element's correlation with the beam of the others.

The spectra are advanced by the times t that a model gives, and summed into the source's spectrum a.
Element n's correlation is c = Σ a* d exp(iωt) over the cells, and it lags the model by -arg c / ω.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.spatial

from stratapam.calibration.windows import Window
from stratapam.model.types import Floats, Indices, Mask, Phasors
from stratapam.propagation.phasors import delays

# Radians. The tables of travel times are no better than this, however clean the sound.
_LEAST_PHASE_ERROR = 3e-3
# A wavefront is not followed across this many times the usual distance between neighbours.
_GAP = 6


class Wavefronts(NamedTuple):
    """How the windows differ from a model. Shapes are (windows, elements) or (windows,).

    Attributes:
        response: Each element's complex amplitude, in the units of the model's; 0 if not live.
        omega: The radians a second at which its phase turns with a delay.
        information: The inverse variance of a delay, from the noise alone.
        energy: What the model explains, and `noise` the variance of a cell at one element.
        ceiling: What a free amplitude and phase at each element would explain.
    """

    response: np.ndarray
    omega: Floats
    information: Floats
    energy: Floats
    ceiling: Floats
    noise: Floats

    @property
    def lag(self) -> Floats:
        """The seconds by which each element lags the model, within half a period."""
        return np.asarray(-np.angle(self.response) / self.omega[:, None])


def aligned(window: Window, times: Floats, amplitude: Floats) -> tuple[Phasors, Phasors]:
    """Return the spectra advanced by `times`, and their beam, for real `amplitude` of norm 1."""
    advanced = window.spectra * delays(window.frequencies, -times)
    return advanced, advanced @ amplitude.astype(np.complex64)


def measure(windows: Sequence[Window], times: Floats, amplitudes: Floats) -> Wavefronts:
    """Compare the windows with a model's `times` and `amplitudes`, each (windows, elements)."""
    rows = [_measure(*row) for row in zip(windows, times, amplitudes, strict=True)]
    return Wavefronts(*map(np.array, zip(*rows, strict=True)))


def _measure(
    window: Window, times: Floats, amplitude: Floats
) -> tuple[np.ndarray, float, Floats, float, float, float]:
    size = np.linalg.norm(amplitude * window.live) + 1e-300
    amplitude = amplitude * window.live / size
    advanced, beam = aligned(window, times - (times.max() + times.min()) / 2, amplitude)
    omega, power = 2 * np.pi * window.frequencies, np.abs(beam).astype(np.float64) ** 2 + 1e-60
    own = (advanced.real**2 + advanced.imag**2).sum(axis=0, dtype=np.float64)
    shared = beam - window.ends @ (window.ends.conj().T @ beam)
    # A pulse may lie at an end, and must then be used as it is.
    if np.vdot(shared, shared).real < power.sum() / 2:
        shared = beam
    plain, clean = (np.array([beam, shared]).conj() @ advanced).astype(np.complex128)
    inner = np.abs(shared).astype(np.float64) ** 2 + 1e-60
    energy, total = float(power.sum()), float(own.sum())
    ceiling = float(np.vdot(plain, plain).real) / energy
    cells = max(len(omega) - 1, 1) * max(int(window.live.sum()) - 1, 1)
    noise = max((total - ceiling) / cells, 1e-6 * total / cells, 1e-60)
    # An element's own part of the beam would agree with any model.
    clean -= amplitude * own * (inner.sum() / energy)
    response = clean / (inner.sum() * np.maximum(1 - amplitude**2, 1e-3))
    turning = float(omega @ inner / inner.sum())
    variance = noise / (2 * ceiling * amplitude**2 + 1e-200) + _LEAST_PHASE_ERROR**2
    return response * size, turning, window.live * turning**2 / variance, energy, ceiling, noise


@dataclass(frozen=True, slots=True, eq=False)
class Neighbours:
    """Which elements are near which, among those in use.

    Attributes:
        order: A walk that always steps to the element nearest to those behind it (Prim).
        behind: For each step, the three nearest elements already passed; the first is its parent.
        around: The nearest few of every element, itself left out, shape (elements, up to 6).
        groups: The members of each part that wide gaps set apart, shape (groups, elements).
    """

    order: Indices
    behind: Indices
    around: Indices
    groups: Mask

    @classmethod
    def of(cls, elements: Floats, used: Indices) -> "Neighbours":
        """Return the neighbours among the `used` of `elements`, given as x, y, z."""
        distances = scipy.spatial.distance.cdist(elements, elements[used])
        distances[used, np.arange(len(used))] = np.inf
        around = used[np.argsort(distances, axis=1)[:, : min(6, len(used) - 1)]]
        distances = distances[used]
        order = [int(np.linalg.norm(elements[used] - elements[used].mean(axis=0), axis=1).argmin())]
        behind, reach = [[order[0]] * 3], distances[order[0]].copy()
        for _ in range(len(used) - 1):
            reach[order] = np.inf
            step = int(reach.argmin())
            nearest = [order[k] for k in np.argsort(distances[step, order])[:3]]
            behind.append(nearest if len(nearest) == 3 else nearest[:1] * 3)
            order.append(step)
            reach = np.minimum(reach, distances[step])
        walk, before = used[order], used[np.array(behind)]
        links = np.linalg.norm(elements[walk] - elements[before[:, 0]], axis=1)
        labels = np.zeros(len(elements), np.int64)
        for element, parent, gap in zip(
            walk, before[:, 0], links > _GAP * np.median(links), strict=True
        ):
            labels[element] = labels.max() + 1 if gap else labels[parent]
        return cls(walk, before, around, labels == np.arange(labels.max() + 1)[:, None])


def unwrapped(fronts: Wavefronts, neighbours: Neighbours) -> Floats:
    """Return the lags with no cycle skipped from one element to the next.

    What all windows share may be as rough as a channel's own delay, so it is taken out first. The
    rest comes from the sources' places and the medium, and is smooth.
    """
    response, shared = fronts.response, np.zeros(fronts.response.shape[1])
    unit = response / (np.abs(response) + 1e-300)
    order, parents = neighbours.order, neighbours.behind[:, 0]
    turns = np.angle(np.vecdot(unit.T[parents], unit.T[order]))
    for element, parent, turn in zip(order, parents, turns, strict=True):
        shared[element] = shared[parent] + turn
    phases = np.vstack([shared, np.angle(response) - shared])
    heard = np.vstack([np.ones(len(shared), bool), response != 0])
    for element, behind in zip(order[1:], neighbours.behind[1:], strict=True):
        # The median steps over one faulty element.
        expected = np.sort(phases[:, behind], axis=1)[:, 1]
        turn = (phases[:, element] - expected + np.pi) % (2 * np.pi) - np.pi
        phases[:, element] = expected + turn * heard[:, element]
    return np.asarray(-(phases[0] + phases[1:]) / fronts.omega[:, None])
