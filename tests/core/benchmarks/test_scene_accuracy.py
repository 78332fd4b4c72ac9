"""Position errors over every source of the line-array scenes, with default settings.

The reference scenes come from k-Wave, a time-domain solver; the built-in ones from wavenumber
integration. Neither shares code or approximations with the engine.
"""

import dataclasses
import functools

import numpy as np
import pytest

import stratapam as sp
from stratapam.benchmarks.accuracy.experiments import Conditions
from stratapam.benchmarks.accuracy.measure import position_errors
from stratapam.benchmarks.accuracy.scenes import built_in_specs, simulate_scene
from stratapam.formats.scenes import read_scene

LIMITS = [
    ("biomedical", "matched", 0, 0.01),
    ("biomedical", "matched", 5, 0.1),
    ("biomedical", "first-order", 0, 0.63),
    ("underwater", "matched", 0, 0.01),
    ("underwater", "matched", 5, 0.1),
    ("underwater", "first-order", 0, 0.17),
    ("atmospheric", "matched", 0, 0.01),
    ("atmospheric", "matched", 5, 0.1),
    ("layered", "matched", 0, 0.05),
    ("layered", "matched", 5, 0.12),
]
# The README's claim for noise. A sample of the built-in scenes is too small to be held to it.
REFERENCE_LIMITS = [(*row[:3], 0.05 if row[3] == 0.1 else row[3]) for row in LIMITS]

reference = functools.lru_cache(maxsize=1)(read_scene)


@functools.lru_cache(maxsize=1)
def built_in(name):
    spec = next(spec for spec in built_in_specs() if spec.name == name)
    return simulate_scene(dataclasses.replace(spec, frequencies=spec.frequencies[:1]))


def errors(scene, method, every=1, **conditions):
    chosen = list(range(0, len(scene.sources), every))
    return position_errors(scene, [method], Conditions(**conditions), chosen, sp.Detection())[
        method
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "method", "noise", "limit"), REFERENCE_LIMITS)
def test_mean_error_on_the_reference_scenes(shared, name, method, noise, limit):
    assert errors(reference(shared / "scenes" / f"{name}.npz"), method, noise=noise).mean() <= limit


@pytest.mark.parametrize(("name", "method", "noise", "limit"), LIMITS)
def test_mean_error_on_a_sample_of_the_built_in_scenes(name, method, noise, limit):
    scene = built_in(name)
    every = {"biomedical": 6, "underwater": 4, "atmospheric": 12, "layered": 2}[name]
    assert errors(scene, method, every, noise=noise).mean() <= limit


def test_a_profile_wrong_by_one_percent_moves_a_source_by_about_as_much_of_its_depth():
    scene = built_in("layered")
    moved = errors(scene, "matched", 4, speed_error=0.01) * scene.wavelength()
    assert 0.007 < np.mean(moved / scene.sources[::4, 1]) < 0.02
