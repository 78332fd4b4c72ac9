"""Wind and current: the medium, its travel times, and the sources and bearings found through it."""

import runpy

import numpy as np
import pytest

import stratapam as sp
from stratapam.model.problem import Problem
from stratapam.propagation import twins
from stratapam.propagation.convected import Convected
from stratapam.simulation import PointSource, simulate
from tests.support import wind
from tests.support.wind import SPEED, WAVELENGTH

LINE = np.outer((np.arange(48) - 23.5) * 0.08, [1, 0, 0])
MAST = LINE[:, ::-1] + [0, 0, 3]
_TURNS = np.arange(32) * np.pi * (3 - 5**0.5)
DISC = np.sqrt(np.arange(32)[:, None] / 32) * np.c_[np.cos(_TURNS), np.sin(_TURNS), 0 * _TURNS]
DOME = DISC + np.outer(0.4 * (DISC**2).sum(axis=1), [0, 0, 1])
LEVELS = np.linspace(-6, 14, 201)


def sheared(z):
    """Air that cools with height, under a wind that grows to Mach 0.13 and veers."""
    return np.array([SPEED - 0.6 * z, 40 * np.tanh(z / 5), 20 * np.sin(z / 4) - 5])


def profile(air=sheared):
    speed, *flow = air(LEVELS)
    return sp.Profile(LEVELS, speed, flow=np.transpose(flow))


def mapper(elements, medium, grid, **more):
    return sp.Mapper(
        array=sp.Array(elements), medium=medium, grid=grid, sample_rate=wind.RATE,
        band=sp.Band(low=wind.LOW, high=wind.HIGH), samples=wind.SAMPLES, **more,
    )  # fmt: skip


def paths(elements, medium, *spans):
    problem = Problem(
        method="matched", medium=medium, elements=elements, taper=np.ones(len(elements)),
        axes=tuple(np.linspace(*span, 3) for span in spans), frequencies=np.array([2000.0]),
        spacing=1.0, wavelength=SPEED / 2000, spreading="spherical", absorption=None,
    )  # fmt: skip
    return Convected(problem, medium)


def miss(pam, source, wavelength=WAVELENGTH):
    if len(pam.sources) != 1:
        return np.inf
    found = pam.sources[0]
    return np.linalg.norm([found.x, found.y or 0, found.z] - source) / wavelength


def test_a_profile_keeps_its_flow_and_is_named_by_it():
    still, pairs = sp.Profile([0, 10], [340, 330]), [[1, 2], [3, 4]]
    moving = sp.Profile([0, 10], [340, 330], flow=pairs)
    assert still.flow is None
    assert still.id == sp.model.checks.digest(still.z, still.sound_speed) != moving.id
    assert moving.seen_from(4).flow.tolist() == pairs
    assert moving.seen_from(4, reverse=True).flow_at([4, -1, -6]).tolist() == [
        [1, 2],
        [2, 3],
        [3, 4],
    ]
    assert sp.Profile([0, 10], [340, 330], flow=(1, 2)).flow.tolist() == [[1, 2]] * 2
    assert sp.Profile.constant(340, flow=(1, 2)) != sp.Profile.constant(340, flow=(2, 1))


@pytest.mark.parametrize("flow", [5, (1, 2, 3), [[1, 2]] * 3, (np.nan, 0), "east", (300, 200)])
def test_a_flow_that_is_none_is_refused(flow):
    with pytest.raises(sp.InputError, match=r"^flow"):
        sp.Profile([0, 10], [340, 330], flow=flow)


def test_what_cannot_serve_a_flow_refuses_it():
    grid, breeze = sp.Grid(x=(-1, 1), z=(1, 3)), sp.Profile.constant(SPEED, flow=(5, 0))
    for method in ("first-order", "homogeneous", "heterogeneous"):
        with pytest.raises(sp.InputError, match="wind or current; give 'matched'"):
            mapper(LINE, breeze, grid, method=method)
    with pytest.raises(sp.InputError, match="the simulator has no flow"):
        simulate(
            sp.Array(LINE), breeze, [PointSource(x=0, z=2, frequency=1000)], sample_rate=8000,
            samples=64,
        )  # fmt: skip
    jet = sp.Profile([0, 2, 4], [SPEED] * 3, flow=[[0, 0], [0, 150], [0, 0]])
    with pytest.raises(sp.InputError, match=r"at z = 2 m, which is Mach 0\.437"):
        mapper(LINE, jet, grid)
    with pytest.raises(sp.InputError, match=r"up to Mach 0\.3"):
        mapper(LINE, jet.seen_from(2), sp.Directions(trace_speed=(200, 900)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("elements", "spans"),
    [
        (LINE[::6], [(-4, 4), (0.3, 6)]),
        (MAST[::4], [(-9, 9), (1, 5)]),
        (DOME[::14], [(-4, 4), (-4, 4), (1, 4)]),
    ],
    ids=["level", "mast, whose rays turn", "volume"],
)
def test_travel_times_are_those_of_traced_rays_and_of_the_twin(elements, spans):
    model, rng = paths(elements, profile(), *spans), np.random.default_rng(1)
    chosen, free = np.arange(len(elements)), [0, 1, 2] if len(spans) == 3 else [0, 2]
    for _ in range(6):
        point = np.zeros(3)
        point[free] = rng.uniform(*np.transpose(spans))
        found = model.trace(point[None], chosen)[:, 0]
        assert np.abs(found[0] - wind.traced(point, elements, sheared)).max() * 2000 < 0.01
        table = model.depths, model.values.astype(float), model.spacing, model.wavelength
        twin = twins.look_up_convected(*table, point, elements, model.local)
        np.testing.assert_allclose(found[[0, 4, 5]], twin, rtol=1e-9)
        moved = model.trace(point + 1e-7 * np.eye(3)[free], chosen)[0]
        np.testing.assert_allclose((moved - found[0]) / 1e-7, found[1:4][free], atol=1e-8)


@pytest.mark.slow
def test_traced_rays_meet_the_closed_form_where_the_flow_is_uniform():
    # A change far away makes the model trace its rays.
    medium = sp.Profile([7, 8], [SPEED, SPEED - 1], flow=(-70, 60))
    model, point = paths(DISC, medium, (-3, 3), (-3, 3), (1, 4)), np.array([2, -1.5, 2.2])
    time, amplitude = wind.convected(point, DISC, (-70, 60))
    found = model.trace(point[None], np.arange(len(DISC)))[:, 0]
    assert model.values.any()
    np.testing.assert_allclose(found[[0, 4, 5]], [time, amplitude**0.5, amplitude], rtol=1e-3)
    np.testing.assert_allclose(found[0], time, rtol=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("flow", [(20, 0), (-68.6, 0), (0, 68.6), (48, -48)])
def test_the_reference_wind(shared, flow):
    conditions = runpy.run_path(str(shared / "conditions" / "conditions.py"))
    air = conditions["AIR"]
    found = sp.Mapper(
        array=sp.Array(air.elements[:, 0]), medium=sp.Profile.constant(air.sound_speed, flow=flow),
        grid=sp.Grid(**air.region, step=air.wavelength), sample_rate=air.sample_rate,
        band=sp.Band(low=air.band[0], high=air.band[1]), samples=air.samples,
    )  # fmt: skip
    cases = [conditions["wind"](seed, flow=flow) for seed in range(10)]
    misses = [miss(found.map(case.block), case.sources[0], air.wavelength) for case in cases]
    assert np.sort(misses)[8] < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("elements", "spans", "flow"),
    [
        (LINE, {"x": (-1, 1), "z": (1.5, 3)}, (48, -48)),
        (LINE, {"x": (-1, 1), "z": (1.5, 3)}, None),
        (MAST, {"x": (1.5, 3), "z": (2, 4)}, None),
        (DOME, {"x": (-0.4, 0.4), "y": (-0.4, 0.4), "z": (1, 1.6)}, (-30, 60)),
        (DISC, {"x": (-0.4, 0.4), "y": (-0.4, 0.4), "z": (1, 1.6)}, None),
    ],
    ids=["line, uniform", "line, sheared", "mast, sheared", "dome, uniform", "disc, sheared"],
)
def test_a_source_is_found_through_wind(elements, spans, flow):
    medium = sp.Profile.constant(SPEED, flow=flow) if flow else profile()
    grid = sp.Grid(**{k: (a - 0.2, b + 0.2) for k, (a, b) in spans.items()}, step=WAVELENGTH / 2)
    found, rng, misses = mapper(elements, medium, grid), np.random.default_rng(2), []
    for _ in range(10):
        source = np.array([rng.uniform(*spans.get(axis, (0, 0))) for axis in "xyz"])
        time, amplitude = wind.convected(source, elements, flow or (0, 0))
        time = time if flow else wind.traced(source, elements, sheared)
        misses.append(miss(found.map(wind.heard(time, amplitude, rng)), source))
    assert np.sort(misses)[8] < (0.05 if flow else 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("fit", [("speed",), ("speed", "gradient")])
def test_a_calibrated_medium_keeps_its_flow(fit):
    flow, grid, rng = (40, 20), sp.Grid(x=(-1.5, 1.5), z=(1, 3.5)), np.random.default_rng(4)
    sources = rng.uniform([-1, 0, 1.5], [1, 0, 3], (12, 3))
    blocks = [wind.heard(*wind.convected(source, LINE, flow), rng) for source in sources]
    believed = sp.Profile([0, 4], [SPEED * 1.02] * 2, flow=flow)
    medium = sp.calibrate(mapper(LINE, believed, grid), blocks, sources, fit=fit).medium
    assert (medium.flow == flow).all()
    assert medium.at(1) == pytest.approx(SPEED, rel=5e-4)
    assert miss(mapper(LINE, medium, grid).map(blocks[0]), sources[0]) < 0.05


def test_a_calibrated_gradient_keeps_a_step_in_the_flow():
    medium = sp.Profile([0, 2, 2, 4], [SPEED] * 4, flow=[[0, 0], [2, 0], [6, 0], [8, 0]])
    given = {"array": sp.Array(LINE), "medium": medium}
    result = sp.Calibration(**given, windows=1, gradient=0.5, gradient_span=(1, 5))
    assert result.applied_to(**given)[1].flow[:, 0].tolist() == [0, 1, 2, 6, 8, 8]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("elements", "grid", "azimuth", "polar"),
    [
        (DISC, sp.Directions(trace_speed=(250, np.inf)), 130, 60),
        (DOME, sp.Directions(trace_speed=(250, np.inf)), 300, 85),
        (LINE, sp.Directions(trace_speed=(250, np.inf)), 270, 40),
        (LINE, sp.Grid(x=(-1, 1), z=(1, 2)), 90, 35),
        (MAST, sp.Grid(x=(1, 2), z=(2, 4)), 90, 70),
        (DISC / 2, sp.Grid(x=(-0.3, 0.3), y=(-0.3, 0.3), z=(0.4, 0.7), step=0.1), 20, 50),
    ],
)
def test_a_bearing_leads_back_to_its_source(elements, grid, azimuth, polar):
    flow, a, p = (45, 40), np.radians(azimuth), np.radians(polar)
    source = 5e3 * np.array([np.sin(p) * np.sin(a), np.sin(p) * np.cos(a), np.cos(p)])
    block = wind.heard(*wind.convected(source, elements, flow), np.random.default_rng(3))
    (found,) = mapper(elements, sp.Profile.constant(SPEED, flow=flow), grid).map(block).bearings
    turn = 180 if elements is MAST else 360  # a vertical line cannot tell its two sides apart
    assert (found.azimuth_deg % turn, found.polar_deg) == pytest.approx((azimuth, polar), abs=0.3)
    source[0] = np.copysign(source[0], 180 - found.azimuth_deg)
    times = wind.convected(source, np.vstack([np.zeros(3), np.eye(3)[:2]]), flow)[0]
    seen = (times[1:] - times[0])[: 1 + elements[:, 1].any()]
    assert found.trace_speed == pytest.approx(1 / np.linalg.norm(seen), rel=0.01)
