"""The joint fit of every window's source and the shared unknowns to measured arrival times.

It is a bundle adjustment by Gauss-Newton steps. Each window's position and time of emission are
eliminated (a Schur complement), which leaves the information H of the shared unknowns. With their
prior covariance K, the posterior covariance is (I + K H)⁻¹ K.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from stratapam.calibration import prior as priors
from stratapam.calibration.forward import FIRST_DELAY, Forward, Linearised
from stratapam.calibration.wavefronts import Neighbours
from stratapam.model.types import Floats, Mask

_MOST_STEPS = 12
# Wavelengths. The fit has settled once the typical source moves less than this in a step.
_SETTLED = 4e-3
# Periods. A fit from nothing first trusts no time to better than this.
_FIRST_ERROR = 0.02


class Arrivals(NamedTuple):
    """Measured times and their inverse variance from noise, each (windows, elements).

    `beacon` marks the windows whose source is known.
    """

    times: Floats
    information: Floats
    beacon: Mask


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    """An estimate and its errors.

    Attributes:
        sources: Shape (windows, axes), in metres.
        covariance: Of the `unknowns`, from the model of the errors.
        sandwich: The same from the scatter between windows, which holds if that model does not.
        influence: The wavelengths by which an error in each unknown would move each source, if it
            were not known: (windows, axes, unknowns).
        misfit: Each element's mean square residual, over that of the typical element.
    """

    unknowns: Floats
    sources: Floats
    prior: priors.Prior
    covariance: Floats
    sandwich: Floats
    influence: Floats
    misfit: Floats

    @property
    def sigma(self) -> Floats:
        """The standard error of each unknown."""
        variance = np.maximum(np.diag(self.covariance), np.diag(self.sandwich))
        return np.asarray(np.sqrt(variance.clip(0)))

    def shift(self, covariance: Floats | None = None) -> Floats:
        """Return the standard error in wavelengths along each axis that the unknowns give a source.

        It is the upper quartile over the windows, since it grows toward the edge of their region.
        """
        if covariance is None:
            return np.maximum(self.shift(self.covariance), self.shift(self.sandwich))
        variance = np.vecdot(self.influence @ covariance, self.influence)
        return np.asarray(np.sqrt(np.quantile(variance, 0.75, axis=0).clip(0)))


class _Sources:
    """Weighted least squares for each window's own position and time of emission."""

    def __init__(
        self, model: Linearised, weights: Floats, beacon: Mask, period: float,
        groups: Mask | None = None,
    ) -> None:  # fmt: skip
        """Each of the `groups` of elements, if given, has a time of its own."""
        slopes = model.by_source * ~beacon[:, None, None]
        times = np.full_like(slopes[:, :1], period) * (1 if groups is None else groups)
        self.patterns = np.concatenate([slopes, times], axis=1)
        self.weighted = self.patterns * weights[:, None]
        gram = self.weighted @ self.patterns.mT
        ridge = 1e-12 * gram.max(axis=(1, 2), keepdims=True) + 1e-30
        self.inverse = np.linalg.inv(gram + ridge * np.eye(gram.shape[1]))

    def step(self, residual: Floats) -> Floats:
        """Return the change of position in wavelengths, and then of time in periods."""
        return np.asarray((self.inverse @ (self.weighted @ residual[..., None]))[..., 0])

    def left(self, residual: Floats) -> Floats:
        """Return what that step leaves."""
        return np.asarray(residual - (self.step(residual)[:, None] @ self.patterns)[:, 0])


def located(
    forward: Forward,
    unknowns: Floats,
    sources: Floats,
    arrivals: Arrivals,
    groups: Mask | None = None,
) -> Floats:
    """Return the sources that best fit the arrivals, with the shared unknowns held."""
    for _ in range(_MOST_STEPS):
        model = forward.linearised(unknowns, sources)
        own = _Sources(model, arrivals.information, arrivals.beacon, forward.period, groups)
        sources, moved = _moved(forward, sources, own.step(arrivals.times - model.times))
        if moved.max() < 10 * _SETTLED:
            break
    return sources


def adjusted(
    forward: Forward, neighbours: Neighbours, arrivals: Arrivals, *, unknowns: Floats,
    sources: Floats, prior: priors.Prior, groups: Mask | None,
) -> Solution:  # fmt: skip
    """Return the posterior, starting from these values."""
    cold = not unknowns.any()
    for step in range(_MOST_STEPS):
        model = forward.linearised(unknowns, sources)
        residual = arrivals.times - model.times
        if cold and step < 2:
            weights = arrivals.information
            weights, misfit = weights / (1 + weights * (_FIRST_ERROR * forward.period) ** 2), None
        else:
            own = _Sources(model, arrivals.information, arrivals.beacon, forward.period, groups)
            weights, misfit = _weights(own.left(residual), arrivals.information, neighbours)
        # A source that is pressed against the bounds is beyond them, where the model is not known.
        low, high = forward.propagation.bounds
        beyond = (((sources == low) | (sources == high)) & (low < high)).any(axis=1)
        weights = weights * np.where(beyond & ~arrivals.beacon, 1e-6, 1)[:, None]
        own = _Sources(model, weights, arrivals.beacon, forward.period, groups)
        information = _information(model, weights, own)
        score = _by_unknown(model, (weights * own.left(residual))[:, None]).sum(axis=(0, 1))
        spread = priors.covariance(prior, forward.size)
        inverse = scipy.linalg.inv(np.eye(forward.size) + information @ spread, check_finite=False)
        pull = inverse @ (score + information @ unknowns)
        change = spread @ pull - unknowns
        unknowns, residual = unknowns + change, residual - _effect(model, change)
        sources, moved = _moved(forward, sources, own.step(residual))
        last, prior = prior, priors.updated(prior, pull, inverse @ information)
        settled = max(np.median(moved), np.abs(change).max()) < _SETTLED
        if settled and misfit is not None and priors.alike(last, prior):
            break

    covariance = spread @ inverse
    scores = _by_unknown(model, (weights * own.left(residual))[:, None])[:, 0]
    pulls = (scores - scores.mean(axis=0)) @ covariance
    count = len(scores)
    sandwich = pulls.T @ pulls * (count / max(count - 2, 1)) + covariance @ inverse
    free = _Sources(model, weights, np.zeros(count, bool), forward.period)
    influence = (free.inverse @ _by_unknown(model, free.weighted))[:, :-1]
    assert misfit is not None
    return Solution(unknowns, sources, prior, covariance, sandwich, influence, misfit)


def _moved(forward: Forward, sources: Floats, step: Floats) -> tuple[Floats, Floats]:
    """Return the sources after a step, and the wavelengths that each went."""
    move = step[:, : sources.shape[1]] * forward.wavelength
    # The times are far from linear over the distance to the array.
    reach = np.linalg.norm(sources[:, None] - forward.elements, axis=2).mean(axis=1) / 4
    move /= np.maximum(np.linalg.norm(move, axis=1) / reach, 1)[:, None]
    after = (sources + move).clip(*forward.propagation.bounds)
    return after, np.linalg.norm(after - sources, axis=1) / forward.wavelength


def _weights(
    residual: Floats, information: Floats, neighbours: Neighbours
) -> tuple[Floats, Floats]:
    """Return weights that allow for each window's and element's misfit, and the latter.

    A window with a second source or a skipped cycle then counts for little, as does a miswired
    element. Residuals that neighbours share, with correlation ρ, count (1 - ρ) / (1 + ρ) as much.
    """
    scaled, heard = residual * np.sqrt(information), information > 0
    counts = np.maximum(heard.sum(axis=0), 1)
    by_window = np.maximum((scaled**2).sum(axis=1) / np.maximum(heard.sum(axis=1), 1), 1)
    # What all windows share at an element is its delay, which is to be fitted and is no misfit.
    trust = information / by_window[:, None]
    shared = (trust * residual).sum(axis=0) / (trust.sum(axis=0) + 1e-300)
    scaled = (residual - shared) * np.sqrt(information * counts / np.maximum(counts - 1, 1))
    by_window = np.maximum((scaled**2).sum(axis=1) / np.maximum(heard.sum(axis=1), 1), 1)
    misfit = (scaled**2 / by_window[:, None]).sum(axis=0) / counts
    misfit /= np.median(misfit[neighbours.order]) + 1e-6
    # Chance alone raises a mean of m squares by √(2/m) for each standard deviation.
    by_element = np.maximum(misfit / (1 + 3 * np.sqrt(2 / counts)), 1)
    scaled /= np.sqrt(by_element)
    total = (scaled**2).sum(axis=1) + 1e-300
    alike = np.vecdot(scaled[:, neighbours.order[1:]], scaled[:, neighbours.behind[1:, 0]])
    rho = (alike / np.maximum(total, heard.sum(axis=1))).clip(0, 0.99)
    rho = np.where(total > 4 * np.median(total), rho, np.median(rho))
    design = np.minimum((1 + rho) / (1 - rho), max(len(neighbours.order) / 4, 1))
    by_window = np.maximum(total / np.maximum(heard.sum(axis=1) - 3, 1), 1) * design
    return information / by_window[:, None] / by_element, misfit


def _by_unknown(model: Linearised, rows: Floats) -> Floats:
    """Return rows of shape (windows, k, elements) times the Jacobian: (windows, k, unknowns)."""
    each = rows[:, :, None] * model.by_element[:, None]
    return np.concatenate([rows @ model.by_medium.mT, each.reshape(*rows.shape[:2], -1)], axis=2)


def _effect(model: Linearised, change: Floats) -> Floats:
    """Return the Jacobian times a change of the unknowns."""
    each = model.by_element * change[FIRST_DELAY:].reshape(model.by_element.shape[1:])
    return np.asarray(change[:FIRST_DELAY] @ model.by_medium + each.sum(axis=1))


def _information(model: Linearised, weights: Floats, own: _Sources) -> Floats:
    """Return Jᵀ W J, less what the windows' own unknowns take."""
    kinds, count = model.by_element.shape[1:]
    total = np.zeros((FIRST_DELAY + kinds * count,) * 2)
    total[:FIRST_DELAY] = _by_unknown(model, model.by_medium * weights[:, None]).sum(axis=0)
    total[:, :FIRST_DELAY] = total[:FIRST_DELAY].T.copy()
    index = FIRST_DELAY + np.arange(kinds * count).reshape(kinds, count)
    products = np.einsum("wan,wbn->abn", model.by_element * weights[:, None], model.by_element)
    total[index[:, None], index] = products
    taken = _by_unknown(model, own.weighted)
    total -= taken.reshape(-1, len(total)).T @ (own.inverse @ taken).reshape(-1, len(total))
    return np.asarray((total + total.T) / 2)
