"""Least squares on the spectra themselves, for a Green's function with echoes.

    g = Σ_paths a exp(-iω ((T + Δ ∂T/∂Δ) / s + δ))

with a factor s on all speeds, a move Δ of each boundary and a delay δ of each element. A window has
its own source, and each cell its own amplitude; both are eliminated from the normal equations.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from stratapam.calibration.depths import by_depth, nats, real_paths, unexplained
from stratapam.calibration.windows import Window
from stratapam.model.types import Floats, Mask
from stratapam.propagation.multipath import Multipath, Paths

SPEED, DEPTHS, DELAYS = 0, slice(1, 3), slice(3, None)
# The prior's standard deviations: of ln s, of Δ in wavelengths and of δ in periods.
_PRIOR = 0.03, 3.0, 0.1
# In ln s. With the depths free, the fit's valley is long and bent, and a full step leaves it.
_LONGEST_STEP = 0.004
# The wavelengths along z at which a source is tried, since echoes ripple its peak.
_RIPPLES = np.arange(-15, 16) / 5


@dataclass(frozen=True, slots=True, eq=False)
class Trial:
    """A propagation, and the `unknowns` that correct it: ln s, Δ in wavelengths, δ in periods."""

    echoes: Multipath
    unknowns: Floats

    @property
    def delay(self) -> Floats:
        """Each element's, in seconds."""
        return np.asarray(self.unknowns[DELAYS] / self.echoes.frequencies[-1])

    def paths(self, position: Floats) -> tuple[Paths, Floats]:
        """Return the paths from `position`, and ∂T by ln s, each Δ and the position."""
        echoes, paths = self.echoes, real_paths(self.echoes, position)
        slow = math.exp(-self.unknowns[SPEED])
        rates = np.array([by_depth(echoes, paths, side) for side in (0, 1)]) * echoes.wavelength
        time = (paths.time + np.tensordot(self.unknowns[DEPTHS], rates, 1)) * slow
        moves = paths.slope * echoes.wavelength
        slopes = np.concatenate([-time[None], rates * slow, moves * slow])
        return paths._replace(time=time + self.delay), slopes

    def nats(self, windows: list[Window]) -> float:
        """Return -ln of the likelihood, with each source at its window's position."""
        return sum(nats(window, self.paths(window.position)[0]) for window in windows)

    def coherence(self, windows: list[Window]) -> Floats:
        """Return the share of each window's energy that its source explains."""
        return np.array([1 - unexplained(w, self.paths(w.position)[0]) for w in windows])

    def rebuilt(self) -> Self:
        """Return the same trial with s and Δ in the propagation, where they are exact."""
        echoes, medium = self.echoes, self.echoes.problem.medium
        moves = dict(zip(echoes.sides, self.unknowns[DEPTHS] * echoes.wavelength, strict=True))
        problem = replace(
            echoes.problem,
            medium=replace(medium, sound_speed=medium.sound_speed * np.exp(self.unknowns[SPEED])),
            boundaries=tuple(replace(b, z=b.z + moves[b]) for b in echoes.problem.boundaries),
        )
        unknowns = np.append(np.zeros(DELAYS.start), self.unknowns[DELAYS])
        return replace(self, echoes=Multipath(problem, echoes.rays), unknowns=unknowns)


class Adjusted(NamedTuple):
    """A fit, with the covariance of its unknowns.

    Attributes:
        leverage: The wavelengths that each unknown moves a source, shape (windows, axes, unknowns).
    """

    trial: Trial
    windows: list[Window]
    covariance: Floats
    leverage: Floats


def adjusted(trial: Trial, windows: list[Window], free: Mask, steps: int) -> Adjusted:
    """Return the fit of the sources and the `free` unknowns after these Gauss-Newton steps."""
    size = len(free)
    weight = np.repeat(_PRIOR, [1, 2, size - DELAYS.start]) ** -2.0
    for _ in range(steps):
        normal, scores, moves, leverage = np.diag(weight), [], [], []
        for window in windows:
            matrix, score = _equations(trial, window, delays=True)
            inverse = np.linalg.pinv(matrix[size:, size:], 1e-10, hermitian=True)
            leverage.append(-inverse @ matrix[size:, :size])
            normal += matrix[:size, :size] + matrix[:size, size:] @ leverage[-1]
            scores.append(score[:size] + score[size:] @ leverage[-1])
            moves.append(inverse @ score[size:])
        covariance = np.zeros((size, size))
        covariance[np.ix_(free, free)] = np.linalg.inv(normal[np.ix_(free, free)])
        step = covariance @ (np.sum(scores, axis=0) - weight * trial.unknowns)
        step /= max(abs(step[SPEED]) / _LONGEST_STEP, 1)
        trial = replace(trial, unknowns=trial.unknowns + step)
        windows = [
            _moved(trial, window, move + lever @ step)
            for window, move, lever in zip(windows, moves, leverage, strict=True)
        ]
    # A misfit is not white noise. Where the windows disagree by more than noise would, that counts.
    influence = (scores - np.mean(scores, axis=0)) @ covariance
    scatter = (influence**2).sum(axis=0) * len(windows) / max(len(windows) - 2, 1)
    wider = np.sqrt(np.maximum(scatter / (np.diag(covariance) + 1e-300), 1))
    return Adjusted(trial, windows, covariance * np.outer(wider, wider), np.array(leverage))


def placed(trial: Trial, window: Window) -> Window:
    """Return `window` with its source at the best of the local maxima that echoes make in z."""
    if window.beacon:
        return window

    def stepped(start: Window) -> tuple[Window, Floats]:
        matrix, score = _equations(trial, start, delays=False)
        inverse = np.linalg.pinv(matrix, 1e-10, hermitian=True)
        return _moved(trial, start, inverse @ score), np.asarray(inverse, float)

    def cost(one: Window) -> float:
        return trial.nats([one])

    start, inverse = stepped(window)
    # The move that changes the fit least for a change of z: it follows a slanted peak.
    slant = inverse[-1] / (inverse[-1, -1] + 1e-300)
    tried = sorted((_moved(trial, start, share * slant) for share in _RIPPLES), key=cost)
    return min(window, *(stepped(stepped(one)[0])[0] for one in tried[:3]), key=cost)


def _moved(trial: Trial, window: Window, wavelengths: Floats) -> Window:
    position = window.position + wavelengths * trial.echoes.wavelength
    return replace(window, position=position.clip(*trial.echoes.bounds))


def _equations(trial: Trial, window: Window, *, delays: bool) -> tuple[Floats, Floats]:
    """Return JᴴJ and Jᴴr over the noise: for the unknowns if `delays`, and then for the source."""
    paths, rates = trial.paths(window.position)
    low, high = trial.echoes.bounds
    rates[DELAYS] *= ((low < high) & (not window.beacon))[:, None, None]
    rates = rates if delays else rates[DELAYS]
    terms = paths.terms(window.frequencies) * window.live
    g = terms.sum(axis=1, dtype=complex)
    power = np.vecdot(g, g).real + 1e-300
    amplitudes = np.vecdot(g, window.spectra) / power
    left = window.spectra - amplitudes[:, None] * g
    sigma = np.sqrt(np.mean(np.abs(left[:, window.live]) ** 2) / 2) + 1e-30
    factor, left = (-1j * math.tau * window.frequencies * amplitudes / sigma)[:, None], left / sigma
    slopes = (terms.transpose(2, 0, 1) @ rates.T.astype(np.complex64)).T.astype(complex)
    slopes = (slopes - (np.vecdot(g, slopes) / power)[..., None] * g) * factor
    flat = slopes.reshape(len(slopes), -1)
    matrix, score = (flat.conj() @ flat.T).real, (flat.conj() @ left.ravel()).real
    if not delays:
        return matrix, score
    own = (factor * g / trial.echoes.frequencies[-1]).conj()
    shared, cross = np.abs(own * g) / np.sqrt(power)[:, None], (own * slopes).real.sum(axis=1)
    block = np.diag((np.abs(own) ** 2).sum(axis=0)) - shared.T @ shared
    order = np.r_[: DELAYS.start, len(score) : len(score) + len(block), DELAYS.start : len(score)]
    matrix = np.block([[matrix, cross], [cross.T, block]])[np.ix_(order, order)]
    return matrix, np.append(score, (own * left).real.sum(axis=0))[order]
