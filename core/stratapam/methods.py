"""Choosing a method's engine, and refusing it before it takes too much memory."""

import math
from dataclasses import dataclass

import numpy as np

from stratapam.beamforming.angular_spectrum import beamformer, paper
from stratapam.beamforming.angular_spectrum.transfer import Kernel
from stratapam.errors import LimitError
from stratapam.estimation.fit import Fitter
from stratapam.model import checks
from stratapam.model.media import Profile, SpeedField, as_profile
from stratapam.model.problem import Problem
from stratapam.model.types import Floats
from stratapam.propagation.cache import table_cache
from stratapam.propagation.protocol import Engine
from stratapam.report import Report, describe
from stratapam.spectra import analyser, health

METHODS = ("matched", "first-order", "homogeneous", "heterogeneous")


@dataclass(frozen=True, eq=False)
class Tables:
    """An engine, with what a mapper needs to know about it.

    Attributes:
        volumes: See `Sharpness.volumes`.
        paper: The kernel of the map whose peaks give the positions, for the paper's methods.
    """

    engine: Engine
    volumes: Floats
    paper: Kernel | None
    report: Report

    @property
    def nbytes(self) -> int:
        """The most memory that they take."""
        return self.report.nbytes


def chosen(method: str | None, medium: Profile | SpeedField) -> str:
    """Return the method to use."""
    if method is None:
        return "matched" if isinstance(medium, Profile) else "heterogeneous"
    return checks.choice("method", method, METHODS)


def tables(problem: Problem, memory_limit: int) -> Tables:
    """Return the tables from the cache, or build them."""
    found = table_cache.get(problem.key, lambda: _build(problem, memory_limit))
    _check_memory(problem, found.nbytes, memory_limit)
    return found


def _build(problem: Problem, memory_limit: int) -> Tables:
    medium = problem.medium
    profile = as_profile(medium)
    if problem.method == "homogeneous":
        profile = Profile.constant(paper.reference_speed(profile, problem.axes[-1]))
    survey = beamformer.Survey(problem, profile)
    engine: Engine
    if problem.method == "heterogeneous":
        from stratapam.propagation import split_step

        kernel, march = None, split_step.plan(problem)
        _check_memory(problem, march.nbytes, memory_limit)
        engine = march.build()
    else:
        plan = beamformer.Plan(survey)
        _check_memory(problem, plan.least_bytes, memory_limit)
        _check_memory(problem, plan.nbytes, memory_limit)
        kernel, engine = plan.paper, plan.build()
    _rehearse(problem, engine)
    report = describe(survey, medium, engine)
    return Tables(engine, survey.sharpness.volumes(), kernel, report)


def _rehearse(problem: Problem, engine: Engine) -> None:
    """Run every kernel once, so that no real window waits for the compiler."""
    analyser.compile_ahead()
    health.compile_ahead()
    live = np.ones(len(problem.elements), bool)
    silence = np.zeros((1, len(problem.frequencies), len(live)), np.complex64)
    engine.image(silence, live, 1.0)()
    middle = np.append(engine.bounds.mean(axis=0), 0)[None]
    Fitter(engine, problem.elements, live)(middle, silence, steps=0)


def _check_memory(problem: Problem, needed: int, limit: int) -> None:
    if needed <= limit:
        return
    across = max(float(np.ptp(axis)) for axis in (*problem.axes, *problem.elements.T))
    raise LimitError(
        f"memory_limit: the tables need {needed / 1e6:,.0f} MB or more, over the limit of "
        f"{limit / 1e6:,.0f} MB. They grow with the band's {len(problem.frequencies)} bins, the "
        f"grid's {math.prod(map(len, problem.axes)):,} pixels and the span of "
        f"{across / problem.wavelength:,.0f} wavelengths: give a narrower band, a shorter window, "
        "a smaller grid or a larger step, or raise the limit"
    )
