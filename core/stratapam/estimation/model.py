"""How well a set of arrivals describes one window: its mismatch, significance and evidence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stratapam.estimation.aberration import aberrated
from stratapam.estimation.arrival import Arrival
from stratapam.estimation.bins import effective_count
from stratapam.estimation.cached import cached
from stratapam.estimation.deadline import Deadline
from stratapam.estimation.fit import MOST_STEPS, Fit, Fitter
from stratapam.estimation.leakage import leaking
from stratapam.estimation.residual import residual_ratios
from stratapam.estimation.subarrays import Subarrays
from stratapam.estimation.time_window import TimeWindow
from stratapam.model.types import Floats, Mask, Phasors
from stratapam.propagation.phasors import delays
from stratapam.spectra.ambient import AmbientNoise
from stratapam.spectra.noise import NoiseModel

# The nats that it takes to say in which of a map's resolution cells a source lies, roughly.
PLACE_NATS = 7.0
# Leakage and aberration are fitted in turn, at most this often.
ROUNDS = 3
_FEWEST_CONTRASTS = 3
# Leakage is another sound too, but has under this share of its source's energy.
OVER_LEAKAGE = 0.2
# In this many cells, the squared coherence of independent sounds is under a quarter at all these
# lags, which are in units of the inverse of the bandwidth.
INDEPENDENT_CELLS, LAGS = 24, np.arange(-6, 7) / 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Data:
    """One window, as estimation sees it.

    Attributes:
        spectra: Whitened by `noise`, shape (snapshots, bins, elements).
        correlation: Of white noise between the cells; see `Analyser.correlation`.
        exactness: The share of the energy to which a wavefront is trusted at best. Without it, the
            finest flaw of a clean recording would decide between models.
    """

    spectra: Phasors
    live: Mask
    noise: NoiseModel
    window: TimeWindow
    correlation: tuple[float, float]
    exactness: float
    ambient: AmbientNoise
    subarrays: Subarrays
    fitter: Fitter
    deadline: Deadline

    def model(self, arrivals: Sequence[Arrival], steps: int = MOST_STEPS) -> "Model":
        """Fit `arrivals`."""
        return Model(self, self.fitter(arrivals, self.spectra, steps))


@dataclass(frozen=True, eq=False)
class Model:
    """A `Fit` to `Data`."""

    data: Data
    fit: Fit

    @cached
    def freedom(self) -> float:
        """The effective number of real parameters in all aberrations and leakage."""
        return sum(part.freedom for arrival in self.fit.arrivals for part in arrival.mismatch)

    @cached
    def noise(self) -> float:
        """The variance of the noise in one element's bin."""
        fit, count = self.fit, self.data.fitter.count
        cells = fit.residual_energy.size
        spare = max(cells * (count - len(fit.arrivals)) - self.freedom / 2, 1)
        return max(fit.cost / spare, self._least_noise)

    @property
    def occupied(self) -> float:
        """The effective number of cells that the arrivals' energy is spread over."""
        return effective_count(self.fit.cells[0].sum(axis=0))

    @cached
    def _ratios(self) -> Floats:
        """See `residual_ratios`."""
        fit, subarrays = self.fit, self.data.subarrays
        out = np.empty((3, len(fit.arrivals)))
        room = np.empty(subarrays.count, complex), np.empty(len(subarrays.labels), np.complex64)
        residual_ratios(
            fit.steering, fit.shading, fit.amplitudes, fit.residual, subarrays.labels,
            self._least_noise / 100, *room, out,
        )  # fmt: skip
        return out

    @cached
    def beam_noise(self) -> Floats:
        """κ for each arrival: the residual's power in beams beside it, over that of white noise.

        It is the mean over the cells, and about 1 for noise that is independent between elements.
        Ambient sound raises it, as does a wavefront that is not the model's.
        """
        return np.asarray(self._ratios[0])

    @cached
    def excess(self) -> Floats:
        """κ of the cells' sum, in which the misfit of a tone is not lost among quiet bins."""
        return np.asarray(self._ratios[1])

    @cached
    def structured(self) -> bool:
        """Whether some arrival's `excess` is over 1 by more than three standard errors."""
        excess = max(self.excess.tolist())
        if excess <= 1 or self.fit.cost < self._least_noise * self.fit.residual.size / 100:
            return False
        cells = max(effective_count(self.fit.residual_energy) / self.data.correlation[1], 1)
        beams = cells * (self.data.subarrays.count - 1)
        return bool(excess > 1 + 3 / math.sqrt(beams))

    @cached
    def exact(self) -> bool:
        """Whether the residual shows no flaw in any wavefront, smooth or element by element."""
        data, fit, count = self.data, self.fit, self.data.fitter.count
        limit = data.correlation[0] * (1 + 4 / math.sqrt(count))
        return not self.structured and all(
            (ratio - limit) * count * fit.noise < data.exactness * strength
            for ratio, strength in zip(
                self._ratios[2].tolist(), fit.strengths.tolist(), strict=True
            )
        )

    @property
    def apart(self) -> bool:
        """Whether the newest arrival is too far from the others to be their misfit.

        It is when a smooth change to any of their wavefronts gives under half of its own.
        """
        fit, groups = self.fit, self.data.subarrays.coarse
        vectors = fit.steering[:, 0, fit.steering.shape[2] // 2] * fit.shading
        power = np.abs(vectors) ** 2 @ groups + 1e-30
        shared = np.abs((vectors[:-1].conj() * vectors[-1]) @ groups) ** 2 / power[:-1]
        return bool(shared.sum(axis=1).max() < power[-1].sum() / 2)

    @cached
    def independent(self) -> bool:
        """Whether the newest arrival cannot be the others' misfit, being strong and another sound.

        An aberration carries its source's signal, within a few times the inverse of the bandwidth.
        """
        strengths, newest = self.fit.strengths, len(self.fit.arrivals) - 1
        if strengths[newest] < OVER_LEAKAGE * strengths.max():
            return False
        *others, own = (self.signal(k).astype(complex) for k in range(newest + 1))
        cross = np.array(others) * own.conj()
        whole = np.abs(cross).sum(axis=(1, 2)) ** 2
        cells = whole / ((np.abs(cross) ** 2).sum(axis=(1, 2)) + 1e-300) / self.data.correlation[1]
        if cells.min() < INDEPENDENT_CELLS:
            return False
        frequencies, weights = self.fit.arrivals[0].propagation.frequencies, np.abs(own).sum(axis=0)
        weights /= weights.sum()
        width = math.sqrt(12 * weights @ (frequencies - weights @ frequencies) ** 2)
        lags = delays(frequencies, LAGS / (width + 1e-300))
        return bool((np.abs(cross.sum(axis=1) @ lags) ** 2 < whole[:, None] / 4).all())

    def signal(self, k: int) -> Phasors:
        """Return arrival k's spectrum at the middle of the array, shape (snapshots, bins)."""
        arrival = self.fit.arrivals[k]
        wavefront = delays(arrival.propagation.frequencies, arrival.time - arrival.time.mean())
        return np.asarray(self.fit.amplitudes[k] * np.vecdot(wavefront, self.fit.vectors(k)))

    @cached
    def misfit(self) -> Floats:
        """The residual energy in beams beside each arrival that no ambient sound would give."""
        subarrays, fit = self.data.subarrays, self.fit
        if not self.structured:
            return np.zeros(len(fit.arrivals))
        beams = subarrays.count
        excess = np.maximum(self.excess - self.data.ambient.typical, 0)
        # The misfit also raises the white noise that it is compared with.
        seen = max(1 - self.data.ambient.typical * beams / self.data.fitter.count, 0.5)
        return np.asarray(excess * beams * fit.noise * fit.residual_energy.size / seen)

    @cached
    def distinct(self) -> Mask:
        """Whether each arrival is more than a part of the misfit of a stronger one.

        A flaw in a wavefront repeats in every bin, so no number of bins can make it significant.
        But it carries its source's signal. To the extent that an arrival does too, at any lag, it
        must explain twice the misfit that is left: a true pair leaves next to none.
        """
        fit, out = self.fit, np.ones(len(self.fit.arrivals), bool)
        for k in np.flatnonzero(fit.unique < 2 * self.misfit).tolist():
            alike = likeness(fit.amplitudes, fit.strengths, k)
            out[k] = fit.unique[k] >= 2 * self.misfit[k] * alike
        return out

    @cached
    def significance(self) -> Floats:
        """Each arrival's log-likelihood ratio in the noise that its beam takes in.

        That is Λ / κ, with the κ of ambient sound or, if it is more, the `beam_noise` that shows
        noise of any other kind. That comes from only P sub-arrays of the N elements. With
        1/D = (1/P - κ/N) / cells for its variance, the ratio is D ln(1 + Λ / (κ D)).
        """
        data, fit, kappa = self.data, self.fit, np.maximum(self.beam_noise, 1)
        ambient = data.ambient.gains(fit.residual, fit.steering[:, 0] * fit.shading[:, None])
        cells = max(self.fit.residual_energy.size / data.correlation[1], 1)
        spread = 1 / (data.subarrays.count - 1) - kappa / (data.fitter.count - 1)
        variance = np.maximum(spread * (1 - 1 / kappa) / cells, 1e-12)
        measured = np.log1p(fit.likelihood_ratio / kappa * variance) / variance
        return np.asarray(np.minimum(measured, fit.likelihood_ratio / np.maximum(ambient, 1)))

    def significant(self, threshold: float) -> Mask:
        """Say whether each arrival's `significance` reaches `threshold`."""
        data, ratio = self.data, self.fit.likelihood_ratio
        # No κ is over the size of a sub-array, so a clear case is spared the work.
        most = 2 * max(data.fitter.count / data.subarrays.count, data.ambient.typical)
        return (
            ratio >= threshold
            if ratio.min() >= most * threshold
            else self.significance >= threshold
        )

    @cached
    def description_length(self) -> float:
        """-ln of the evidence, in nats: of two models of a window, the shorter is the likelier.

        An amplitude of t times the noise's energy, with a Gaussian prior of its own size, takes
        ln(1 + t) + t / (1 + t) nats, which for noise is on average what it removes.
        """
        fit, noise = self.fit, self.noise
        ratios = fit.cells[0] / noise
        amplitudes = float((np.log1p(ratios) + ratios / (1 + ratios)).sum())
        left = (
            fit.residual_energy.size * self.data.fitter.count * math.log(noise) + fit.cost / noise
        )
        places = sum(
            PLACE_NATS + (len(arrival.free) + 1) / 2 * math.log1p(strength / noise)
            for arrival, strength in zip(fit.arrivals, fit.strengths.tolist(), strict=True)
        )
        aberration = sum(a.aberration.complexity for a in fit.arrivals if a.aberration)
        # Correlated cells count as fewer.
        return (
            (left + amplitudes) / self.data.correlation[1]
            + places
            + aberration
            + self._leakage_complexity
        )

    @cached
    def relaxed(self) -> "Model":
        """The same arrivals with whatever leakage and aberration shorten the description."""
        # A few sensors cannot tell flaws from a move: they would only set the source's range loose.
        contrasts = self.data.fitter.count - 1 - len(self.fit.arrivals[0].free)
        best, aberrant = self, contrasts >= _FEWEST_CONTRASTS
        for _ in range(ROUNDS):
            before, best = best, best.with_leakage
            between = best.fit.cost
            if aberrant and (best is before or not best.exact):
                best = best._with_aberrations()
                aberrant = any(arrival.aberration for arrival in best.fit.arrivals)
            again = worth_another_round(before.fit.cost, between, best.fit.cost)
            if best.exact or not again or self.data.deadline.passed():
                break
        return best

    @property
    def finished(self) -> "Model":
        """`relaxed`, unless the residual shows that there is nothing to gain."""
        return self if self.exact and not self.freedom else self.relaxed

    @property
    def _leakage_complexity(self) -> float:
        nats = sum(a.leakage.complexity for a in self.fit.arrivals if a.leakage)
        return nats / self.data.correlation[1]

    @cached
    def _least_noise(self) -> float:
        energy = self.fit.cost + float(self.fit.cells[1].sum())
        return (
            self.data.exactness * energy / (self.fit.residual_energy.size * self.data.fitter.count)
            + 1e-60
        )

    @cached
    def with_leakage(self) -> "Model":
        """The same arrivals with their leakage fitted anew, if that shortens the description."""
        data, fit = self.data, self.fit
        arrivals, left = list(fit.arrivals), fit.residual
        for k in fit.strongest_first:
            own, old = left + fit.wave(k), arrivals[k].leakage
            arrivals[k], left = leaking(
                arrivals[k], own if old is None else own + old.waves, fit.shading[k], data.window,
                whitening=data.noise.factors, noise=self.noise,
            )  # fmt: skip
        trial = self._refitted(arrivals, [a.leakage for a in (*arrivals, *fit.arrivals)])
        # Leakage can mimic a part of any smooth misfit, and then moves the source for no reason. So
        # what it gains is weighed against the noise in the sources' own beams and bins.
        cost = trial._leakage_complexity - self._leakage_complexity
        if cost > 0:
            energy, rest = trial.fit.cells[0].sum(axis=0), trial.fit.residual_energy
            beside = (energy * rest).sum() / (energy.sum() * rest.mean() + 1e-300)
            kappa = 1 + (beside * trial.excess.max() - 1) * min(trial.fit.noise / trial.noise, 1)
            if self.description_length - trial.description_length < (kappa - 1) * cost:
                return self
        return trial

    def _with_aberrations(self) -> "Model":
        data, fit = self.data, self.fit
        arrivals, left = list(fit.arrivals), fit.residual
        for k in fit.strongest_first:
            arrivals[k], left = aberrated(
                arrivals[k], left + fit.wave(k), fit.shading[k], data.subarrays,
                correlation=data.correlation[1], least_noise=self._least_noise,
            )  # fmt: skip
        return self._refitted(arrivals, [a.aberration for a in (*arrivals, *fit.arrivals)])

    def _refitted(self, arrivals: list[Arrival], parts: Sequence[object]) -> "Model":
        if not any(parts):
            return self
        return min(self, self.data.model(arrivals, 3), key=lambda model: model.description_length)

    def without(self, k: int) -> "Model":
        """Return the model refitted without arrival k."""
        others = [arrival for i, arrival in enumerate(self.fit.arrivals) if i != k]
        return self.data.model(others)


def likeness(amplitudes: Phasors, strengths: Floats, k: int) -> float:
    """Return arrival k's greatest squared coherence with a stronger one, at any lag."""
    own, stronger = amplitudes[k], amplitudes[strengths > strengths[k]]
    lags = np.fft.fft((stronger * own.conj()).sum(axis=1), 2 * own.shape[1])
    sizes = np.linalg.norm(stronger, axis=(1, 2)) * np.linalg.norm(own) + 1e-30
    return float((np.abs(lags).max(axis=1) / sizes).max(initial=0) ** 2)


def worth_another_round(before: float, with_leakage: float, after: float) -> bool:
    """Say whether to relax again, from the residual's energy in the course of one round.

    One arrival's leakage bears on another's. An aberration hides only leakage that is under a
    twentieth of it, which is worth a round once the residual has been halved.
    """
    return with_leakage < 0.9 * before or after < before / 2
