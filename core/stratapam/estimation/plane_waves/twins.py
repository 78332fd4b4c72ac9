"""What the compiled kernels of this folder compute, by the general steps. Only tests use it."""

import itertools
import math

import numpy as np

from stratapam.beamforming.slowness import SlownessSearch
from stratapam.estimation.aberration import aberrated
from stratapam.estimation.arrival import Arrival
from stratapam.estimation.bearings import bearings
from stratapam.estimation.fit import Fit, Fitter
from stratapam.estimation.leakage import leaking
from stratapam.estimation.measure import energies
from stratapam.estimation.model import Data, Model
from stratapam.estimation.peaks import peaks
from stratapam.estimation.plane_waves import lobes
from stratapam.model.results import Bearing
from stratapam.model.types import Phasors, Singles


def fit_waves(data: Data, start: list[Arrival], steps: int) -> Model:
    """Return the nearest best fit."""
    return data.model(start, steps)


def fit_lobes(
    search: SlownessSearch, surface: Singles, floor: float, spectra: Phasors, fitter: Fitter
) -> list[tuple[Fit, float]]:
    """Return a fit in each lobe that may be the highest, with the nats of its prior."""
    least, (low, high) = floor + lobes.SAMPLED * (float(surface.max()) - floor), search.wanted
    found = []
    for side, plane in zip(search.sides, surface, strict=True):
        fits: list[Fit] = []
        for start in itertools.islice(peaks(plane, search.axes[:2], floor), lobes.MOST_LOBES):
            column, row = (np.abs(search.axes[i] - start[i]).argmin() for i in range(2))
            if plane[row, column] >= least and not any(fit.covers(start) for fit in fits):
                fits.append(fitter([Arrival(side, start)], spectra, lobes.STEPS))
        for fit in fits:
            slowness = math.hypot(*search.sides[0].slowness(fit.arrivals[0].position)[:2])
            surprises = (not low <= slowness <= high) + (side is not search.sides[0])
            found.append((fit, lobes.UNEXPECTED * surprises))
    return found


def judge(model: Model, threshold: float) -> dict[str, object]:
    """Return what a model says of itself."""
    names = ["noise", "structured", "exact", "description_length", "occupied", "beam_noise"]
    names += ["excess", "misfit", *["apart", "independent"] * (len(model.fit.arrivals) > 1)]
    said = {name: getattr(model, name) for name in names}
    return said | {"significant": model.significant(threshold)}


def leak(model: Model, k: int) -> tuple[Arrival, Phasors]:
    """Return arrival k with its leakage fitted anew, and what is left."""
    fit, data, old = model.fit, model.data, model.fit.arrivals[k].leakage
    own = fit.residual + fit.wave(k) + (old.waves if old else 0)
    return leaking(
        fit.arrivals[k], own, fit.shading[k], data.window, whitening=data.noise.factors,
        noise=model.noise,
    )  # fmt: skip


def aberrate(model: Model, k: int, least_noise: float) -> tuple[Arrival, Phasors]:
    """Return arrival k with its aberration fitted anew, and what is left."""
    fit, data = model.fit, model.data
    return aberrated(
        fit.arrivals[k], fit.residual + fit.wave(k), fit.shading[k], data.subarrays,
        correlation=data.correlation[1], least_noise=least_noise,
    )  # fmt: skip


def measure_waves(model: Model) -> list[Bearing]:
    """Return each arrival's bearing, with no regard to rival lobes."""
    chosen = list(range(len(model.fit.arrivals)))
    return bearings(model, chosen, energies(model), speed_uncertainty=0.0, unit_db=0.0)
