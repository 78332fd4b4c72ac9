"""What is believed of the unknowns before the data: a sum of Gaussian processes.

The sizes of the parts that concern the elements are estimated with the unknowns (empirical Bayes),
so a smooth wall, rough cables and a sound array are each fitted with the freedom that they need.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.spatial

from stratapam.calibration.forward import GRADIENT, SPEED, Forward
from stratapam.model.types import Floats, Indices

SPREAD = {"speed": 0.03, "gradient": 0.1}
"""The standard deviations of ln s, and of a gradient's relative change across the grid."""

# Correlation lengths in apertures, and the standard deviation expected of each part, in periods
# or wavelengths. That counts as one observation, so the data overrule it, but never down to 0: a
# wavefront's shape alone is then never put down to the speed.
_DELAYS = ((0.0, 0.02), (0.04, 0.03), (0.15, 0.1))
_OFFSETS = ((0.0, 0.01), (0.1, 0.05), (0.5, 1.0))


@dataclass(frozen=True, slots=True, eq=False)
class Part:
    """The unknowns at `where` have the covariance `variance` `kernel`, beside other parts'."""

    where: slice
    kernel: Floats
    variance: float
    expected: float | None = None


Prior = dict[str, tuple[Part, ...]]
"""The parts of each quantity that is fitted, by its name in `fit`."""


def initial(forward: Forward, names: set[str], known: Indices) -> Prior:
    """Return the prior for these quantities. `known` elements do not move."""
    distances = scipy.spatial.distance.cdist(forward.elements, forward.elements)
    distances /= distances.max()
    count, axes = forward.elements.shape

    def kernel(length: float) -> Floats:
        return np.exp(-0.5 * (distances / length) ** 2) if length else np.eye(count)

    prior: Prior = {
        name: (Part(slice(index, index + 1), np.ones((1, 1)), SPREAD[name] ** 2),)
        for name, index in (("speed", SPEED), ("gradient", GRADIENT))
        if name in names
    }
    # Delays are allowed for even if they are not wanted, or they would pass for something else.
    prior["delay"] = tuple(
        Part(forward.delays, kernel(length), 4 * size**2, size**2) for length, size in _DELAYS
    )
    if "position" in names:
        fixed = np.kron(np.eye(axes), np.eye(count)[known]) if len(known) else _frame(forward)
        prior["position"] = tuple(
            Part(
                forward.offsets,
                _given(np.kron(np.eye(axes), kernel(length)), fixed),
                4 * size**2,
                size**2,
            )
            for length, size in _OFFSETS
        )
    return prior


def relaxed(prior: Prior, names: set[str]) -> Prior:
    """Return the prior with a tenth of the errors expected, so that absent ones cost little.

    Smooth delays are much like offsets. If `names` has only the offsets, they get the whole.
    """
    if "position" in names and "delay" not in names:
        prior = prior | {"delay": prior["delay"][:1]}
    return {
        name: tuple(replace(part, expected=part.expected and part.expected / 100) for part in parts)
        for name, parts in prior.items()
    }


def covariance(prior: Prior, size: int) -> Floats:
    """Return K. It is 0 for unknowns that are not fitted."""
    total = np.zeros((size, size))
    for parts in prior.values():
        for part in parts:
            total[part.where, part.where] += part.variance * part.kernel
    return total


def updated(prior: Prior, pull: Floats, precision: Floats) -> Prior:
    """Take MacKay's step toward the variances of greatest marginal likelihood.

    With the data's information H, `precision` is (K + H⁻¹)⁻¹, and `pull` is K⁻¹ times the estimate.
    """

    def step(part: Part) -> Part:
        if part.expected is None:
            return part
        own = pull[part.where]
        square = part.variance**2 * (own @ part.kernel @ own)
        freedom = part.variance * np.vdot(precision[part.where, part.where], part.kernel)
        return replace(part, variance=float((square + part.expected) / (max(freedom, 0) + 1)))

    return {name: tuple(map(step, parts)) for name, parts in prior.items()}


def alike(first: Prior, second: Prior) -> bool:
    """Say whether no variance differs by half, which would hardly change an estimate."""
    pairs = (pair for name in first for pair in zip(first[name], second[name], strict=True))
    return all(2 / 3 < a.variance / b.variance < 3 / 2 for a, b in pairs)


def _frame(forward: Forward) -> Floats:
    """Return the offsets that shift, turn or scale the whole array, which sound cannot tell."""
    centred = (forward.elements - forward.elements.mean(axis=0)) / np.ptp(forward.elements)
    axes = np.eye(centred.shape[1])
    modes = [np.outer(axis, np.ones(len(centred))) for axis in axes] + [centred.T]
    for k, first in enumerate(axes):
        modes += [
            (np.outer(first, other) - np.outer(other, first)) @ centred.T for other in axes[:k]
        ]
    return np.array([mode.ravel() for mode in modes])


def _given(kernel: np.ndarray, fixed: np.ndarray) -> Floats:
    """Return the covariance once each row of `fixed`, times the unknowns, is known to be 0."""
    shared = fixed @ kernel
    return np.asarray(kernel - shared.T @ scipy.linalg.pinvh(shared @ fixed.T, rtol=1e-10) @ shared)
