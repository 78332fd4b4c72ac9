"""Fitted points that are only samples of one cloud.

A tone's cloud has one wavefront, and with echoes no part of the array has one focus, so neither has
`moments`. Such a cloud is fitted as points, which crowd together.
"""

import math
from dataclasses import replace

import numpy as np

from stratapam.estimation.arrival import Arrival
from stratapam.estimation.bins import effective_count
from stratapam.estimation.cloud import FEWEST_CELLS
from stratapam.estimation.model import Model
from stratapam.model.results import Source
from stratapam.model.types import Mask

# At a beam's first null, the difference in phase has this variance over the array.
_NULL = math.pi**2 / 3
_FEWEST = 3
_COMPACT = 0.1


def groups(model: Model, arrivals: list[int], reach: float = 2) -> list[list[int]]:
    """Return `arrivals`, in their order, as chains whose links are under `reach` beam radii."""
    if len(arrivals) < 2:
        return [arrivals] if arrivals else []
    found = chains([model.fit.arrivals[k] for k in arrivals], model.data.live, reach)
    return [[arrivals[i] for i in chain] for chain in found]


def chains(arrivals: list[Arrival], live: Mask, reach: float = 2) -> list[list[int]]:
    """Return the `groups` of all these, by index."""
    omega = 2 * math.pi * float(arrivals[0].propagation.frequencies.mean())
    times = np.array([one.time for one in arrivals])[:, live]
    close = omega**2 * (times[:, None] - times).var(axis=2) < reach**2 * _NULL
    for _ in range(len(close).bit_length()):
        close = close @ close
    labels = close.argmax(axis=1).tolist()
    return [[k for k, own in enumerate(labels) if own == one] for one in dict.fromkeys(labels)]


def crowds(model: Model, arrivals: list[int]) -> list[list[int]]:
    """Return the `groups` that show nothing of where single sources are.

    Unresolved points are a cloud if they leave a part of it, or have been bent to take up its
    modes. A tone, or bubbles that collapse at one instant, give so few wavefronts that points can
    mimic a cloud from farther apart, and in a tone exactly.
    """
    if len(arrivals) < _FEWEST:
        return []
    fit, found = model.fit, []
    tone = model.occupied < FEWEST_CELLS * model.data.correlation[1]
    pulse = not tone and _instants(model, arrivals[0]) < FEWEST_CELLS
    for group in groups(model, arrivals, 2 if tone or pulse else 1):
        bent = sum(fit.arrivals[k].aberration is not None for k in group)
        left = 10 * model.misfit[group].max() > fit.unique[group].min()
        mimic = tone and _compact(model, group)
        if len(group) >= _FEWEST and (left or mimic or bent > (0 if pulse else _FEWEST)):
            found.append(group)
    return found


def _compact(model: Model, group: list[int]) -> bool:
    """Say whether points are small beside their range. Far out, one beam holds any range."""
    points = np.array([model.fit.arrivals[k].point for k in group])
    offsets = points.mean(axis=0) - model.data.subarrays.elements
    return bool(points.var(axis=0).sum() < _COMPACT**2 * np.vecdot(offsets, offsets).mean())


def _instants(model: Model, k: int) -> float:
    """Return the effective number of independent times at which arrival k is heard."""
    return effective_count(np.abs(np.fft.ifft(model.signal(k).astype(complex))) ** 2)


def merged(points: list[Source]) -> Source:
    """Return one cloud with the level and moments of `points`, as a sample drawn from it."""
    powers = 10 ** (np.array([point.level_db - points[0].level_db for point in points]) / 10)
    weights, changes = powers / powers.sum(), {}
    for axis in "xyz":
        places = np.array([getattr(point, axis) for point in points])
        errors = [getattr(point, f"sigma_{axis}") for point in points]
        changes[axis] = centre = float(weights @ places)
        if None not in errors:
            variance = float(weights @ (places - centre) ** 2)
            changes[f"extent_{axis}"] = math.sqrt(variance)
            own = float(weights @ np.square(errors))
            changes[f"sigma_{axis}"] = math.sqrt(own + variance * float(weights @ weights))
    gain = 10 * math.log10(powers.sum())
    return replace(
        points[0], **changes, level_db=points[0].level_db + gain, snr_db=points[0].snr_db + gain,  # type: ignore[arg-type]
        rho_xz=points[0].rho_xz and 0.0, coherence=points[0].coherence * float(weights[0]),
        edge=bool(weights @ [point.edge for point in points] > 0.5),
    )  # fmt: skip
