"""The table of methods, and their parts: cached, and refused before they take too much memory."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from stratapam.beamforming import marching
from stratapam.beamforming.angular_spectrum import beamformer
from stratapam.beamforming.angular_spectrum.paper import reference_speed
from stratapam.beamforming.protocol import MemoryCheck, Parts
from stratapam.errors import LimitError
from stratapam.estimation import estimator
from stratapam.model import checks
from stratapam.model.media import Profile, SpeedField, as_profile
from stratapam.model.problem import Problem
from stratapam.propagation.ambiguity import Curvature
from stratapam.propagation.cache import table_cache
from stratapam.propagation.stratified import Stratified
from stratapam.report import Report, describe, first_order_invalid, thin_layer
from stratapam.spectra import analyser, health


class Method(NamedTuple):
    """One way to map.

    Attributes:
        profile: What its rays are traced through. They also give the resolution.
        build: Makes its propagation, beamformer and search.
        caveats: Each gives a warning where the method's own assumptions fail, or None.
    """

    profile: Callable[[Problem], Profile]
    build: Callable[[Stratified, Curvature, MemoryCheck], Parts]
    caveats: tuple[Callable[[Stratified], str | None], ...] = ()


def _mean_profile(problem: Problem) -> Profile:
    return as_profile(problem.medium)


def _uniform(problem: Problem) -> Profile:
    return Profile.constant(reference_speed(_mean_profile(problem), problem.axes[-1]))


_paper = partial(beamformer.build, first_order=True)

METHODS = {
    "matched": Method(_mean_profile, beamformer.build, (thin_layer,)),
    "first-order": Method(_mean_profile, _paper, (first_order_invalid,)),
    "homogeneous": Method(_uniform, _paper),
    "heterogeneous": Method(_mean_profile, marching.build),
}


class Tables(NamedTuple):
    """What is cached for one `Problem`."""

    parts: Parts
    report: Report
    nbytes: int


def choose_method(method: str | None, medium: Profile | SpeedField) -> str:
    """Return the method to use."""
    if method is None:
        return "matched" if isinstance(medium, Profile) else "heterogeneous"
    return checks.choice("method", method, METHODS)


def tables_for(problem: Problem, memory_limit: int) -> Tables:
    """Return the tables from the cache, or build them."""
    found = table_cache.get(problem.key, lambda: _build(problem, memory_limit))
    _check_memory(problem, found.nbytes, memory_limit)
    return found


def _build(problem: Problem, memory_limit: int) -> Tables:
    method = METHODS[problem.method]
    rays = Stratified(problem, method.profile(problem))
    curvature = Curvature.measured(rays)
    parts = method.build(rays, curvature, partial(_check_memory, problem, limit=memory_limit))
    rehearse(parts)
    warnings = [*parts.propagation.warnings, *(caveat(rays) for caveat in method.caveats)]
    return Tables(parts, describe(problem, curvature, parts.nbytes, warnings), parts.nbytes)


def rehearse(parts: Parts) -> None:
    """Run every kernel once, so that no real window waits for the compiler or a table."""
    analyser.compile_ahead()
    health.compile_ahead()
    propagation = parts.propagation
    live = np.ones(len(propagation.elements), bool)
    silence = np.zeros((1, len(propagation.frequencies), len(live)), np.complex64)
    parts.beamformer.image(silence, live, 1.0)()
    parts.search.scan(silence, live)
    estimator.compile_ahead(propagation)


def _check_memory(problem: Problem, needed: int, limit: int) -> None:
    if needed <= limit:
        return
    across = max(float(np.ptp(axis)) for axis in (*problem.axes, *problem.elements.T))
    raise LimitError(
        f"memory_limit: the tables need {needed / 1e6:,.0f} MB or more, over the limit of "
        f"{limit / 1e6:,.0f} MB. They grow with the band's {len(problem.frequencies)} bins, the "
        f"grid's {problem.pixels:,} pixels and the span of "
        f"{across / problem.wavelength:,.0f} wavelengths: give a narrower band, a shorter window, "
        "a smaller grid or a larger step, or raise the limit"
    )
