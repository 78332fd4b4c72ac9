"""The heterogeneous method, against closed forms and a finite-difference solver."""

import math
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.special import hankel2

import stratapam as sp
from stratapam.beamforming import marching
from stratapam.benchmarks.accuracy.experiments import Conditions
from stratapam.benchmarks.accuracy.measure import position_errors
from stratapam.formats.scenes import read_scene
from stratapam.model.media import as_profile
from stratapam.model.problem import Problem
from stratapam.propagation.ambiguity import Curvature
from stratapam.propagation.split_step import planning
from stratapam.propagation.stratified import Stratified
from stratapam.simulation import PointSource, simulate
from tests.support import helmholtz
from tests.support.service import running, small_stream

pytestmark = pytest.mark.filterwarnings("ignore:the pitch is")

RATE, SAMPLES, FREQUENCY, SPEED = 8e6, 256, 1e6, 1500.0
WAVELENGTH = SPEED / FREQUENCY
K = 2 * np.pi / WAVELENGTH
RMS_DB = -10 * math.log10(2)
WATER = sp.SpeedField([-1, 1], [0, 1], np.full((2, 2), SPEED))
LINE = sp.Array(helmholtz.ELEMENTS)
GRID = sp.Grid(x=(-0.015, 0.015), z=(0.003, 0.035))
VOLUME = sp.Grid(x=(-0.005, 0.005), y=(-0.004, 0.004), z=(0.008, 0.018))


def mapper(medium, array=LINE, grid=GRID, **options):
    spreading = "cylindrical" if array.y is None else "spherical"
    options = {"band": sp.Band(frequency=FREQUENCY, bins=1), "spreading": spreading} | options
    return sp.Mapper(
        array=array, medium=medium, grid=grid, sample_rate=RATE, samples=SAMPLES, **options
    )


def problem(medium, elements, spans, frequencies=(FREQUENCY,)):
    lateral = np.reshape(elements, (len(elements), -1))
    return Problem(
        method="heterogeneous",
        medium=medium,
        elements=np.pad(lateral, ((0, 0), (0, 3 - lateral.shape[1]))),
        taper=np.hanning(len(elements) + 2)[1:-1],
        axes=tuple(np.linspace(*span, 41) for span in spans),
        frequencies=np.array(frequencies),
        spacing=RATE / SAMPLES,
        wavelength=SPEED / frequencies[-1],
        spreading="cylindrical",
        absorption=None,
    )


def rays_of(case):
    rays = Stratified(case, as_profile(case.medium))
    return rays, Curvature.measured(rays)


def parts_of(case):
    return marching.build(*rays_of(case), lambda nbytes: None)


def tone(pressure, frequency=FREQUENCY):
    return (np.exp(2j * np.pi * frequency * np.arange(SAMPLES) / RATE)[:, None] * pressure).real


def hankel(x, source, k=K):
    return hankel2(0, k * np.hypot(x - source[0], source[1])) * np.sqrt(np.pi * k / 2)


def miss(found, truth):
    place = (found.x, found.z) if len(truth) == 2 else (found.x, found.y, found.z)
    return math.dist(place, truth) / WAVELENGTH


@pytest.fixture(params=["tabled", "marched"])
def either_way(request, monkeypatch):
    """Run a test with the table of Green's functions, and again marching for each map."""
    if request.param == "marched":
        monkeypatch.setattr(planning, "TABLE_BYTES", 0)
    monkeypatch.setattr(sp.table_cache, "get", lambda key, build: build())
    return request.param


@pytest.fixture(scope="module")
def lens():
    medium = helmholtz.lens()
    return medium, helmholtz.transfer(medium, FREQUENCY)


@pytest.mark.slow
def test_the_solver_that_the_tests_rely_on_gives_the_hankel_function():
    water = sp.SpeedField(helmholtz.X, helmholtz.Z, 0 * helmholtz.lens().sound_speed + SPEED)
    for found, source in zip(helmholtz.transfer(water, FREQUENCY), helmholtz.SOURCES, strict=True):
        exact = hankel(LINE.x, source)
        assert np.linalg.norm(found / (1j * exact) - 1) / np.sqrt(len(exact)) < 0.06


def test_a_uniform_medium_gives_positions_and_levels_for_any_elements(either_way):
    x = np.random.default_rng(1).uniform(-0.019, 0.019, 70)
    made = mapper(WATER, sp.Array(x))
    assert made.method == "heterogeneous"
    for source in [(0.0012, 0.0204), (-0.0141, 0.0338), (0.0087, 0.0111)]:
        pam = made.map(tone(3 * hankel(x, source)))
        (found,) = pam.sources
        assert miss(found, source) < 0.01
        assert found.level_db == pytest.approx(20 * math.log10(3) + RMS_DB, abs=0.1)


def test_the_map_and_the_search_follow_their_definitions(either_way):
    case = problem(WATER, LINE.x, [(-0.012, 0.012), (0.015, 0.035)])
    plan = planning.SplitStepBuilder(rays_of(case)[0])
    assert plan.tabled == (either_way == "tabled")
    parts, live = parts_of(case), np.arange(LINE.elements) % 50 > 9
    sources = [(0.003, 0.02), (-0.006, 0.03)]
    data = np.array([hankel(LINE.x, source) * live for source in sources], np.complex64)

    def expected(axes, weights):
        g = hankel(LINE.x, [axes[0][None, :, None], axes[1][:, None, None]])
        return (abs(g.conj() * weights @ data.T) ** 2).sum(axis=-1) / (abs(g) ** 2 @ weights)

    weights = case.taper * live
    image, exact = parts.beamformer.image(data[:, None], live, 2.0)(), expected(case.axes, weights)
    assert image.dtype == np.float32
    assert abs(image - 2 * exact / weights.sum()).max() < 0.01 * image.max()
    search = parts.search.scan(data[:, None], live)
    assert abs(search - expected(parts.search.axes, 1.0 * live)).max() < 0.02 * search.max()


def test_a_source_at_the_side_leaves_no_ghost_at_the_other(either_way):
    x = np.linspace(-0.006, 0.006, 25)
    made = mapper(WATER, sp.Array(x), sp.Grid(x=(-0.006, 0.006), z=(0.02, 0.12)))
    # A steep plane wave leaves the map at once, and would come back in if the march wrapped.
    steep = made.map(tone(np.hanning(25) * np.exp(-0.8j * K * x))).intensity
    straight = made.map(tone(np.hanning(25))).intensity
    assert steep[len(steep) // 3 :].max() < 1e-4 * straight.max()


def test_sources_behind_a_lens_are_found(lens, either_way):
    medium, transfer = lens
    made, uncorrected = mapper(medium), mapper(medium, method="matched")
    errors, without = [], []
    for pressure, source in zip(transfer, helmholtz.SOURCES, strict=True):
        (found,) = made.map(tone(pressure)).sources
        assert found.level_db == pytest.approx(RMS_DB, abs=0.5)
        errors.append(miss(found, source))
        without.append(miss(uncorrected.map(tone(pressure)).sources[0], source))
    assert np.mean(errors) < 0.05
    assert np.mean(without) > 1


@pytest.mark.slow
def test_sources_behind_a_skull_are_found():
    medium = helmholtz.skull()
    made, errors = mapper(medium), []
    transfer = helmholtz.transfer(medium, FREQUENCY)
    for pressure, source in zip(transfer, helmholtz.SOURCES, strict=True):
        (found,) = made.map(tone(pressure)).sources
        assert abs(found.x - source[0]) < 0.1 * WAVELENGTH
        errors.append(miss(found, source))
    assert np.mean(errors) < 0.15
    assert not [text for text in made.warnings if "walls" in text]


@pytest.mark.slow
def test_the_reference_lens_scene_is_within_a_tenth_of_a_wavelength(shared, either_way):
    scene = read_scene(shared / "scenes" / "lens.npz")
    every = list(range(len(scene.sources)))
    errors = position_errors(scene, ["heterogeneous"], Conditions(), every)["heterogeneous"]
    assert errors.mean() < 0.1


def test_two_sources_behind_a_lens_are_told_apart_with_masked_channels(lens, either_way):
    medium, transfer = lens
    block = tone(transfer[1] + 0.5j * transfer[2])
    masked = [*range(20, 30), 41, 64]
    block[:, masked] = np.random.default_rng(0).normal(0, 1e3, (SAMPLES, len(masked)))
    first, second = mapper(medium, sp.Array(LINE.x, masked=masked)).map(block).sources
    assert miss(first, helmholtz.SOURCES[1]) < 0.1
    assert miss(second, helmholtz.SOURCES[2]) < 0.2
    assert second.level_db == pytest.approx(RMS_DB - 6.02, abs=0.6)


def test_positions_do_not_depend_on_the_grid_step(lens):
    medium, transfer = lens
    grids = [sp.Grid(x=GRID.x, z=GRID.z, step=step) for step in (0.1e-3, 4e-3)]
    fine, coarse = (mapper(medium, grid=grid).map(tone(transfer[3])).sources[0] for grid in grids)
    assert miss(fine, (coarse.x, coarse.z)) < 1e-4


def test_a_single_depth_is_mapped(lens, either_way):
    medium, transfer = lens
    source = helmholtz.SOURCES[1]
    pam = mapper(medium, grid=sp.Grid(x=GRID.x, z=(source[1], source[1]))).map(tone(transfer[1]))
    assert pam.intensity.shape == (1, len(pam.x))
    assert miss(pam.sources[0], source) < 0.03
    assert pam.sources[0].sigma_z is None


def test_threads_share_a_mapper_and_get_the_same_answers(lens, either_way):
    medium, transfer = lens
    made, blocks = mapper(medium), [tone(pressure) for pressure in transfer]
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(made.map, blocks))
    for block, pam in zip(blocks[::-1], together[::-1], strict=True):
        alone = made.map(block)
        assert alone.sources == pam.sources
        np.testing.assert_array_equal(alone.intensity, pam.intensity)


def test_a_profile_with_steps_can_be_marched():
    profile = sp.Profile([0, 4e-3, 4e-3, 9.1e-3, 9.1e-3, 1], [1480, 1480, 1750, 1750, 1540, 1540])
    source = PointSource(x=0.004, z=0.025, frequency=FREQUENCY)
    block = simulate(
        LINE, profile, [source], sample_rate=RATE, samples=SAMPLES, spreading="cylindrical"
    )
    (found,) = mapper(profile, method="heterogeneous").map(block).sources
    assert miss(found, (source.x, source.z)) < 0.03


def test_a_wide_band_is_split_into_groups_that_agree(either_way):
    x, source = LINE.x[::2] / 2, (0.0021, 0.0143)
    grid = sp.Grid(x=(-0.006, 0.006), z=(0.01, 0.02), step=0.1e-3)
    made = mapper(WATER, sp.Array(x), grid, band=sp.Band(low=0.3e6, high=0.8e6))
    block = sum(tone(hankel(x, source, 2 * np.pi * f / SPEED), f) for f in made.frequencies)
    pam = made.map(block)
    (found,) = pam.sources
    assert miss(found, source) < 0.02
    mean_square = len(made.frequencies) / 2
    assert found.level_db == pytest.approx(10 * math.log10(mean_square), abs=0.1)
    assert (pam.intensity * pam.calibration)[43, 81] == pytest.approx(mean_square, rel=0.02)


def test_spherical_spreading_and_absorption_give_levels_on_a_line(either_way):
    source, loss = (0.003, 0.024), sp.Absorption(200.0, FREQUENCY)
    distance = np.hypot(LINE.x - source[0], source[1])
    pressure = np.exp(-1j * K * distance) / distance * 10 ** (-200 * distance / 20)
    grid = sp.Grid(x=(0, 0.006), z=(0.02, 0.028), step=1e-3)
    pam = mapper(WATER, grid=grid, spreading="spherical", absorption=loss).map(tone(pressure))
    assert pam.sources[0].level_db == pytest.approx(RMS_DB, abs=0.1)
    assert (pam.intensity * pam.calibration)[4, 3] == pytest.approx(0.5, rel=0.03)


def pekeris(array, source, gradient):
    """The exact pressure where c = SPEED + gradient · (x, y, z), in any direction."""
    places = np.column_stack([array.x, array.y, 0 * array.x])
    slope = np.linalg.norm(gradient)
    heights = (SPEED + places @ gradient) * (SPEED + np.dot(source, gradient)) / slope**2
    direct = np.linalg.norm(places - source, axis=1)
    mirrored = np.sqrt(direct**2 + 4 * heights)
    order = np.sqrt((2 * np.pi * FREQUENCY / slope) ** 2 - 0.25)
    amplitude = 2 * np.sqrt(heights) / (direct * mirrored)
    return amplitude * np.exp(-2j * order * np.arctanh(direct / mirrored))


def linear_field(gradient):
    x, y, z = [-0.03, 0.03], [-0.03, 0.03], [0, 0.03]
    speeds = SPEED + np.stack(np.meshgrid(z, y, x, indexing="ij")[::-1], axis=-1) @ gradient
    return sp.SpeedField(x, z, speeds, y=y)


def spiral(count=96, radius=0.008):
    turns = np.arange(count) + 0.5
    places = radius * np.sqrt(turns / count) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * turns)
    return sp.Array(np.column_stack([places.real, places.imag]))


@pytest.mark.parametrize(
    ("array", "gradient"),
    [
        (sp.Array.planar((20, 16), 0.7e-3), (0.0, 0.0, 8000.0)),
        pytest.param(spiral(), (5000.0, -3000.0, 4000.0), marks=pytest.mark.slow),
    ],
    ids=["grid, upright", "spiral, tilted"],
)
def test_a_volume_matches_the_exact_field_of_a_linear_gradient(array, gradient):
    made = mapper(linear_field(gradient), array, VOLUME)
    for source in [(0.0021, -0.0013, 0.0152), (-0.0034, 0.0022, 0.0107)]:
        pam = made.map(tone(pekeris(array, source, np.array(gradient))))
        (found,) = pam.sources
        assert miss(found, source) < 0.03
        assert found.level_db == pytest.approx(RMS_DB, abs=0.15)
        z, y, x = np.unravel_index(pam.intensity.argmax(), pam.intensity.shape)
        assert math.dist((pam.x[x], pam.y[y], pam.z[z]), source) < WAVELENGTH


@pytest.mark.slow
def test_a_field_without_y_is_constant_along_it_for_a_planar_array():
    gradient, source = np.array([6000.0, 0.0, 0.0]), (0.001, 0.002, 0.014)
    volume = linear_field(gradient)
    medium = sp.SpeedField(volume.x, volume.z, volume.sound_speed[:, 0])
    grid = sp.Grid(x=VOLUME.x, y=(0.002, 0.002), z=VOLUME.z, step=0.5e-3)
    pam = mapper(medium, spiral(), grid).map(tone(pekeris(spiral(), source, gradient)))
    assert miss(pam.sources[0], source) < 0.03
    assert (pam.intensity * pam.calibration)[12, 0, 12] == pytest.approx(0.5, rel=0.05)


def test_a_volume_field_is_refused_for_a_line_array():
    with pytest.raises(sp.InputError, match="y axis"):
        mapper(linear_field(np.array([0.0, 1000.0, 0.0])))


@pytest.mark.parametrize("speed", [pytest.param(340.0, marks=pytest.mark.slow), 3000.0])
def test_no_wave_grows_along_sharp_walls(speed):
    x = np.linspace(-0.02, 0.02, 201)
    walls = np.where(np.sin(x / 0.6e-3) > 0, speed, SPEED)
    medium = sp.SpeedField(x, [0, 1], [walls, walls])
    case = problem(medium, LINE.x[::8], [(-0.005, 0.005), (0.005, 0.05)])
    parts, live = parts_of(case), np.ones(len(case.elements), bool)
    heard = (1 / parts.beamformer.calibration(live)).mean(axis=1)
    assert heard[-1] < heard[0]
    assert "walls" in parts.propagation.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_planned_memory_is_an_upper_bound(dimensions, either_way):
    if dimensions == 2:
        case = problem(helmholtz.skull(), LINE.x, GRID.spans, (0.97e6, 1e6))
    else:
        medium = linear_field(np.array([5000.0, 0.0, 0.0]))
        case = problem(medium, spiral(16).positions, [(0, 0.004), (0, 0.004), (0.004, 0.008)])
    live, shape = np.ones(len(case.elements), bool), (1, len(case.frequencies), len(case.elements))
    rays, planned = rays_of(case), []
    tracemalloc.start()
    try:
        parts = marching.build(
            *rays, lambda nbytes: planned.extend([nbytes, tracemalloc.get_traced_memory()[1]])
        )
        pending = parts.beamformer.image(np.ones(shape, np.complex64), live, 1.0)
        parts.search.scan(np.ones(shape, np.complex64), live)
        parts.propagation.steer(parts.propagation.bounds[1])
        pending()
        held, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    nbytes, planning_peak = planned
    assert planning_peak < 2**20
    assert peak <= nbytes
    assert held <= parts.nbytes + 2**19 <= nbytes


def test_a_grid_in_the_wrong_unit_is_refused_before_anything_is_marched():
    with pytest.raises(sp.LimitError, match="MB"):
        mapper(helmholtz.lens(), grid=sp.Grid(x=(-15, 15), z=(3, 35)))


def test_the_service_maps_through_a_field_from_a_file(lens, tmp_path):
    medium, transfer = lens
    np.savez(tmp_path / "lens.npz", x=medium.x, z=medium.z, sound_speed=medium.sound_speed)
    stream = small_stream(
        array={"elements": LINE.elements, "pitch": 4 * helmholtz.STEP},
        medium={"field": str(tmp_path / "lens.npz")},
        map={"x": list(GRID.x), "z": list(GRID.z)},
    )
    with running({"streams": {"probe": stream}}) as service, service.publisher() as publisher:
        found = service.locate(publisher, tone(transfer[2]).astype(np.float32))["sources"][0]
        assert service.status()["setup"]["method"] == "heterogeneous"
    assert math.dist((found["x"], found["z"]), helmholtz.SOURCES[2]) < 0.1 * WAVELENGTH
