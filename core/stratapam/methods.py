"""The table of methods, and their parts: cached, and refused before they take too much memory."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from stratapam.beamforming import echoes, marching
from stratapam.beamforming.angular_spectrum import beamformer
from stratapam.beamforming.angular_spectrum.paper import reference_speed
from stratapam.beamforming.delay_and_sum import beamformer as delay_and_sum
from stratapam.beamforming.protocol import MemoryCheck, Parts
from stratapam.beamforming.shifted import Frame
from stratapam.errors import InputError, LimitError
from stratapam.estimation import estimator
from stratapam.model import checks
from stratapam.model.directions import Directions
from stratapam.model.grid import Grid
from stratapam.model.media import Profile, SpeedField, as_profile
from stratapam.model.problem import Problem
from stratapam.propagation.ambiguity import Curvature
from stratapam.propagation.cache import table_cache
from stratapam.propagation.convected import Convected
from stratapam.propagation.convection import check_range
from stratapam.propagation.eikonal import Eikonal
from stratapam.propagation.multipath import Multipath
from stratapam.propagation.paths import SinglePath
from stratapam.propagation.refracted import Refracted
from stratapam.propagation.stratified import Stratified
from stratapam.report import Report, describe, first_order_invalid, thin_layer
from stratapam.spectra import preprocessor


class Method(NamedTuple):
    """One way to map.

    Attributes:
        profile: What its rays are traced through. They also give the resolution.
        build: Makes its propagation, beamformer and search, for an array in z = 0.
        caveats: Each gives a warning where the method's own assumptions fail, or None.
        paths: Makes its propagation for an array that is not level, if it serves one.
        flow: Whether `paths` models wind and current. It then serves a level array too.
    """

    profile: Callable[[Problem], Profile]
    build: Callable[[Stratified, Curvature, MemoryCheck], Parts]
    caveats: tuple[Callable[[Problem], str | None], ...] = ()
    paths: Callable[[Problem, MemoryCheck], SinglePath] | None = None
    flow: bool = False


def _mean_profile(problem: Problem) -> Profile:
    return as_profile(problem.medium)


def _uniform(problem: Problem) -> Profile:
    return Profile.constant(reference_speed(_mean_profile(problem), problem.axes[-1]))


def _rays(problem: Problem, check: MemoryCheck) -> SinglePath:
    profile = _mean_profile(problem)
    return (Convected if profile.moving else Refracted)(problem, profile)


def _travel_times(problem: Problem, check: MemoryCheck) -> SinglePath:
    if isinstance(problem.medium, Profile):
        return _rays(problem, check)
    paths = Eikonal(problem)
    check(paths.nbytes + paths.scratch)
    paths.solve()
    return paths


_paper = partial(beamformer.build, first_order=True)

METHODS = {
    "matched": Method(_mean_profile, beamformer.build, (thin_layer,), _rays, flow=True),
    "first-order": Method(_mean_profile, _paper, (first_order_invalid,)),
    "homogeneous": Method(_uniform, _paper),
    "heterogeneous": Method(_mean_profile, marching.build, paths=_travel_times),
}
BEAMFORMERS = ("conventional", "capon")


class Tables(NamedTuple):
    """What is cached for one `Problem`."""

    parts: Parts
    report: Report
    nbytes: int


def choose_method(method: str | None, medium: Profile | SpeedField) -> str:
    """Return the method to use."""
    if method is None:
        return "matched" if isinstance(medium, Profile) else "heterogeneous"
    chosen = checks.choice("method", method, METHODS)
    if as_profile(medium).moving and not METHODS[chosen].flow:
        raise InputError(
            f"method: got '{chosen}', which cannot map through wind or current; give 'matched', "
            "or a medium without a flow"
        )
    return chosen


def choose_beamformer(beamformer: str, method: str, grid: Grid | Directions) -> str:
    """Return the beamformer to use."""
    chosen = checks.choice("beamformer", beamformer, BEAMFORMERS)
    if chosen == "capon" and isinstance(grid, Directions):
        raise InputError(
            "beamformer: got 'capon', which maps places and not directions; give 'conventional'"
        )
    if chosen == "capon" and METHODS[method].build is _paper:
        raise InputError(
            f"beamformer: got 'capon', which needs a normalised map, and method '{method}' gives "
            "none; give 'conventional', or the method 'matched'"
        )
    return chosen


def tables_for(problem: Problem, memory_limit: int) -> Tables:
    """Return the tables from the cache, or build them."""
    found = table_cache.get(problem.key, lambda: _build(problem, memory_limit))
    _check_memory(problem, found.nbytes, memory_limit)
    return found


def _build(problem: Problem, memory_limit: int) -> Tables:
    method, check = METHODS[problem.method], partial(_check_memory, problem, limit=memory_limit)
    profile = _mean_profile(problem)
    check_range(profile, np.append(problem.extent[:, -1], problem.elements[:, 2]))
    # A flow makes the kernel differ upwind and downwind, and the fast path needs it even.
    level = problem.level and not profile.moving
    build = _bounded if problem.boundaries else _level if level else _any_shape
    parts, curvature = build(problem, method, check)
    rehearse(parts)
    warnings = [*parts.propagation.warnings, *(caveat(problem) for caveat in method.caveats)]
    return Tables(parts, describe(problem, curvature, parts.nbytes, warnings), parts.nbytes)


def _level(problem: Problem, method: Method, check: MemoryCheck) -> tuple[Parts, Curvature]:
    frame = Frame.of(problem)
    local = frame.problem(problem)
    rays = Stratified(local, method.profile(local))
    curvature = Curvature.measured(rays)
    parts = method.build(rays, curvature, check)
    if frame == Frame(0.0, 1):
        return parts, curvature
    return frame.parts(parts), frame.curvature(curvature)


def _any_shape(problem: Problem, method: Method, check: MemoryCheck) -> tuple[Parts, Curvature]:
    if method.paths is None:
        own, grid = problem.elements[:, 2], problem.axes[-1]
        raise InputError(
            f"method: got '{problem.method}', which needs elements at one z and a grid on one side "
            f"of them, but theirs runs from {own.min():g} to {own.max():g} m and the grid's from "
            f"{grid[0]:g} to {grid[-1]:g} m; give 'matched'"
        )
    # Straight rays tell at once whether the search alone is too large.
    straight = Refracted(problem, Profile.constant(problem.wavelength * problem.frequencies[-1]))
    check(delay_and_sum.grid_bytes(problem, Curvature.along(straight)))
    paths = method.paths(problem, check)
    curvature = Curvature.along(paths)
    return delay_and_sum.build(paths, curvature, check), curvature


def _bounded(problem: Problem, method: Method, check: MemoryCheck) -> tuple[Parts, Curvature]:
    if problem.method != "matched":
        raise InputError(
            f"method: got '{problem.method}', which models no echoes; with boundaries give "
            "'matched', which averages a speed field across x and y"
        )
    return echoes.build(Multipath(problem, partial(_rays, check=check)), check)


def rehearse(parts: Parts) -> None:
    """Run every kernel once, so that no real window waits for the compiler or a table."""
    preprocessor.compile_ahead()
    propagation = parts.propagation
    live = np.ones(len(propagation.elements), bool)
    silence = np.zeros((1, len(propagation.frequencies), len(live)), np.complex64)
    parts.beamformer.image(silence, live, 1.0)()
    parts.beamformer.calibration(live)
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
