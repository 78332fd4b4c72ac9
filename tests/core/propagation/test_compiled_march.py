"""The compiled march, against the march in NumPy."""

import numpy as np
import pytest

import stratapam as sp
from stratapam.model.problem import Problem
from stratapam.propagation.split_step import operators, sampling, sheets, twins
from stratapam.propagation.split_step.marcher import Marcher, SplitStepPlan
from stratapam.propagation.split_step.places import plane_waves


def plan_of(lateral, frequencies):
    """A few elements, behind a fast wedge that ends short of the grid's far side."""
    x, z = np.linspace(-0.01, 0.01, 9), np.array([0, 0.002, 0.0035, 0.01])
    speeds = 1500 + np.outer([0, 1, 0, 0], np.linspace(0, 700, 9))
    medium = sp.SpeedField(x, z, speeds)
    if lateral == 2:
        tilted = np.stack([speeds, 1500 + 0.8 * (speeds - 1500)], axis=1)
        medium = sp.SpeedField(x, z, tilted, y=[-0.01, 0.01])
    elements = np.random.default_rng(0).uniform(-0.003, 0.003, (7, lateral))
    bounds = np.array([[-0.002] * lateral + [0.003], [*[0.003, 0.008][:lateral], 0.005]])
    problem = Problem(
        method="heterogeneous", medium=medium,
        elements=np.pad(elements, ((0, 0), (0, 3 - lateral))),
        taper=np.ones(7), axes=tuple(bounds.T), frequencies=frequencies, spacing=1e4,
        wavelength=1.5e-3, spreading="spherical", absorption=None,
    )  # fmt: skip
    chosen = sampling.choose_sampling(problem, frequencies, bounds)
    return SplitStepPlan.through(medium, chosen, elements), elements


@pytest.mark.slow
@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize(("lateral", "bins"), [(1, 3), (1, 8), (2, 1)])
def test_both_directions_match_the_march_in_numpy(lateral, bins, keep):
    plan, elements = plan_of(lateral, np.linspace(0.8e6, 1e6, bins))
    grid, places = plan.sampling, plan.receivers(elements)
    assert {len(step.references) > 1 for slab in plan.slabs for step in slab} == {True, False}
    plain = Marcher(plan, grid.omega)
    compiled = sheets.SheetMarcher(plan, grid.omega, sheets.Transforms.of(grid), keep)

    data = np.random.default_rng(1).normal(size=(2, bins, 7, 2)).astype("f4").view("c8")[..., 0]
    pixels, total = plane_waves(grid, (a.points for a in grid.output[:-1])), sheets.no_power(grid)
    power = np.array([(abs(f) ** 2).sum(axis=(0, 1)) for f in plain.outward(data, places, pixels)])
    compiled.add_power(data, places, [total] * 2)
    np.testing.assert_allclose(sheets.on_output_grid(grid, total), power, atol=1e-4 * power.max())

    position = np.array([0.001] * lateral + [0.0042])
    plane, source = plain.source(position)
    slabs = operators.for_slabs(grid, grid.omega.astype("f4")[:, None, None], plan.slabs[:plane])
    steps = [step for slab in slabs for step in slab]
    fields = plain.receive(twins.march(source, steps[::-1]), places)
    every = np.tile(np.arange(len(fields))[:, None], bins)
    for found, field in zip(compiled.inward(position, places, every), fields, strict=True):
        np.testing.assert_allclose(found, field, atol=1e-4 * abs(field).max())
