"""Fitted points that are only samples of one cloud.

A tone's cloud has one wavefront, and with echoes no part of the array has one focus, so neither has
`moments`. Such a cloud is fitted as points, which crowd together.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse.csgraph

from stratapam.estimation.cloud import FEWEST_CELLS
from stratapam.estimation.model import Model
from stratapam.model.results import Source

# Two points are neighbours within twice the distance to the beam's first null, at which the
# variance of their difference in phase over the array is π²/3.
_NEIGHBOURS = 4 * math.pi**2 / 3
_FEWEST = 3


def groups(model: Model, arrivals: list[int]) -> list[list[int]]:
    """Return `arrivals` in chains of neighbours, keeping their order."""
    if len(arrivals) < 2:
        return [arrivals] if arrivals else []
    chosen = [model.fit.arrivals[k] for k in arrivals]
    omega = 2 * math.pi * float(chosen[0].propagation.frequencies.mean())
    times = np.array([one.propagation.travel_time(one.position) for one in chosen])
    times = times[:, model.data.live]
    close = omega**2 * (times[:, None] - times).var(axis=2) < _NEIGHBOURS
    labels = scipy.sparse.csgraph.connected_components(close, directed=False)[1].tolist()
    pairs = list(zip(arrivals, labels, strict=True))
    return [[k for k, own in pairs if own == label] for label in dict.fromkeys(labels)]


def crowds(model: Model, arrivals: list[int]) -> list[list[int]]:
    """Return the `groups` that are clouds."""
    if len(arrivals) < _FEWEST:
        return []
    return [group for group in groups(model, arrivals) if _is_cloud(model, group)]


def _is_cloud(model: Model, group: list[int]) -> bool:
    """Say whether so many neighbours show nothing of where single sources are.

    They do not in a few cells, where they could mimic any cloud's wavefront; nor if they leave a
    part of it unexplained; nor if they have each been bent to take up one of its modes.
    """
    fit = model.fit
    bent = sum(fit.arrivals[k].aberration is not None for k in group)
    return len(group) >= _FEWEST and bool(
        model.occupied < FEWEST_CELLS * model.data.correlation[1]
        or 10 * model.misfit[group].max() > fit.unique[group].min()
        or bent > _FEWEST
    )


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
