"""The compiled sum for any array, against its twins and the direct sum; refusals and the report."""

import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import stratapam as sp
from stratapam.beamforming.delay_and_sum import focusing, twins
from stratapam.beamforming.delay_and_sum.sampling import Stencils
from stratapam.beamforming.delay_and_sum.tabled import in_lanes
from stratapam.beamforming.delay_and_sum.tiles import Planner
from stratapam.beamforming.direct_sum import DirectSum
from tests.support.geometries import SETUPS, Setup, line

BAND = sp.Band(frequency=1000, bins=5)


def spectra_of(paths, position, live):
    noise = np.random.default_rng(0).normal(size=(2, 5, len(live), 2)) @ [0.3, 0.3j]
    return ((paths.steer(position)[:1] + noise) * live).astype(np.complex64)


@pytest.mark.parametrize(
    "name",
    [
        "vertical",
        "bowl",
        *(pytest.param(n, marks=pytest.mark.slow) for n in ("convex", "crossed", "ring")),
    ],
)
def test_the_map_and_the_search_agree_with_the_direct_sum(name):
    setup = SETUPS[name]
    parts = setup.mapper(band=BAND, absorption=sp.Absorption(0.05, 1000))._parts
    paths, live = parts.propagation, np.arange(len(setup.elements)) % 11 > 1
    axes, taper = paths.problem.axes, paths.problem.taper
    spectra = spectra_of(paths, setup.source(0)[:: 1 if setup.grid.y else 2], live)
    expected = DirectSum(paths, axes, taper).image(spectra, live, 2.0)()
    found = parts.beamformer.image(spectra, live, 2.0)()
    assert abs(found - expected).max() < 0.02 * expected.max()
    expected = DirectSum(paths, parts.search.axes, live * 1.0).image(spectra, live, live.sum())()
    assert abs(parts.search.scan(spectra, live) - expected).max() < 0.02 * expected.max()
    # A ring's grid holds its elements, beside which the calibration changes fast.
    some = tuple(slice(len(axis) // 5, -len(axis) // 5, 7) for axis in axes)
    direct = DirectSum(paths, tuple(a[s] for a, s in zip(axes, some, strict=True)), taper)
    found = parts.beamformer.calibration(live)[some[::-1]]
    np.testing.assert_allclose(found, direct.calibration(live), rtol=0.03)


@pytest.mark.parametrize("name", ["convex", "bowl"])
def test_the_search_misses_no_peak_by_more_than_2_db_an_axis(name):
    setup = SETUPS[name]
    parts, live = setup.mapper(band=BAND)._parts, np.ones(len(setup.elements), bool)
    for seed in range(10):
        g = parts.propagation.steer(setup.source(seed)[:: 1 if setup.grid.y else 2])[:1]
        share = parts.search.scan(g, live).max() / np.vdot(g, g).real
        assert 10 ** (-0.2 * len(parts.search.axes)) < share < 1.02


@pytest.mark.slow
@pytest.mark.parametrize("name", ["convex", "ring"])
def test_the_kernels_agree_with_their_twins(name):
    mapper, kinds = SETUPS[name].mapper(band=BAND), set()
    focus, paths = mapper._parts.beamformer._focus, mapper._parts.propagation
    spectra = spectra_of(paths, np.array([3.0, 9.0]), np.ones(len(paths.elements), bool))
    data = spectra.reshape(10, -1)[:, focus._order] * focus._taper
    cells = np.tile(paths.frequencies, 2), data
    for tile in focus._tiles[:2]:
        kinds.add(tile._subarrays is None)
        if tile._subarrays is None:
            twin = twins.direct(tile._paths, *cells)
        else:
            x, _, z = (
                np.eye(size) if matrix is None else matrix
                for matrix, size in zip(tile._to_nodes, tile._coarse[::-1], strict=True)
            )
            table = tile._paths.reshape(z.shape[1], x.shape[1], -1, 2)
            twin = twins.factorised(table, tile._subarrays.edges, tile._second[0], z, x, *cells)
        found = tile.power(*in_lanes(data[None], cells[0]))
        np.testing.assert_allclose(found.ravel(), twin.ravel(), atol=2e-3 * twin.max())
    assert (name == "ring") in kinds


def test_a_volumes_beams_are_interpolated_along_every_axis():
    rng, edges, frequencies = (
        np.random.default_rng(0),
        np.array([0, 2, 5]),
        np.arange(8, dtype="f4"),
    )
    axes = [Stencils.band_limited(np.arange(n + 4.0), n, focusing.TAPS) for n in (7, 8, 6)]
    x, y, z = (axis.matrix() for axis in axes)
    paths, delays = rng.random((6, 8, 7, 5, 2), "f4"), rng.random((10 * 12, 11, 2), "f4")
    data, out = rng.standard_normal((5, 2, 8), "f4"), np.zeros(10 * 12 * 11 * 8, "f4")
    stencils, work = tuple((axis.first, axis.weights) for axis in axes), np.zeros(2**14, "f4")
    focusing.factorised(paths, edges, delays, stencils, frequencies, data.ravel(), work, out)
    cells = frequencies, (data[:, 0] + 1j * data[:, 1]).T
    twin = twins.factorised(paths.reshape(-1, 7, 5, 2), edges, delays, np.kron(z, y), x, *cells)
    np.testing.assert_allclose(out.reshape(-1, 8).sum(axis=1), twin.ravel(), atol=2e-3 * twin.max())


def test_the_reported_resolution_is_the_width_of_the_peak():
    setup = SETUPS["ring"]
    mapper = setup.mapper(band=BAND, grid=sp.Grid(x=(-1, 1), z=(-1, 1), step=0.02))
    image = mapper.map(setup.record((0, 0, 0), noise_db=-40)).intensity
    width = 0.02 * np.count_nonzero(image[50] > image.max() / 2)
    assert mapper.describe().resolution[1].width_x == pytest.approx(width, rel=0.15)


@pytest.mark.parametrize(
    ("name", "words"),
    [("vertical", "line along z.*cone"), ("convex", "plane across y.*mirror"), ("bowl", "^$")],
)
def test_the_report_states_the_ambiguities(name, words):
    report = SETUPS[name].mapper(band=BAND).describe()
    assert re.search(words, " ".join(report.ambiguities))
    assert not any("mirror" in text for text in report.warnings)


@pytest.mark.parametrize(
    ("name", "grid", "words"),
    [
        ("vertical", sp.Grid(x=(-10, 10), z=(20, 30)), "along x, and holds both"),
        ("level, facing up", sp.Grid(x=(-5, 5), z=(45, 55)), "along z, and holds both"),
        ("convex", sp.Grid(x=(-2, 2), y=(-2, 2), z=(20, 24)), "along y, and holds both"),
        ("vertical", sp.Grid(x=(5, 9), y=(5, 9), z=(30, 30)), "ring"),
    ],
)
def test_a_grid_that_holds_a_mirror_image_is_warned_of(name, grid, words):
    assert words in " ".join(SETUPS[name].mapper(band=BAND, grid=grid).warnings)


def test_a_profile_that_starts_in_front_of_a_convex_array_is_warned_of():
    mapper = SETUPS["convex"].mapper(band=BAND, medium=sp.Profile([0, 100], [1500, 1520]))
    assert "short of the array's" in " ".join(mapper.warnings)


VOLUME = sp.Grid(x=(5, 9), y=(5, 9), z=(5, 9))


@pytest.mark.parametrize(
    ("setup", "changes", "words"),
    [
        (SETUPS["convex"], {"method": "first-order"}, "give 'matched'"),
        (SETUPS["vertical"], {"method": "homogeneous"}, "give 'matched'"),
        (SETUPS["vertical"], {"grid": VOLUME}, "along one line"),
        (Setup(3 * np.eye(4, 3), VOLUME), {}, "4 usable elements, too few"),
        (SETUPS["bowl"], {"grid": replace(VOLUME, y=None)}, "no y"),
        (Setup(line(8, 0.7, [1, 0, 0])[:, 0], sp.Grid(x=(0, 9), z=(-9, 9))), {}, "in front of"),
    ],
)
def test_what_cannot_be_served_is_refused(setup, changes, words):
    with pytest.raises(sp.InputError, match=words):
        setup.mapper(**changes)


@pytest.mark.parametrize("size", [pytest.param(30, marks=pytest.mark.slow), 3000])
def test_tables_past_the_limit_are_refused_before_they_are_allocated(size):
    SETUPS["bowl"].mapper(band=BAND)
    grid = sp.Grid(x=(-size, size), y=(-size, size), z=(-size, size))
    tracemalloc.start()
    try:
        with pytest.raises(sp.LimitError, match="smaller grid"):
            SETUPS["bowl"].mapper(grid=grid, memory_limit=2**25)
        assert tracemalloc.get_traced_memory()[1] < 80e6
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_a_volume_of_twice_the_limit_is_refused_after_a_few_of_its_310_tiles(monkeypatch):
    planned, plan = [], Planner._plan
    monkeypatch.setattr(Planner, "_plan", lambda *given: planned.append(1) or plan(*given))
    with pytest.raises(sp.LimitError, match="smaller grid"):
        SETUPS["bowl"].mapper(grid=sp.Grid(x=(-60, 60), y=(-60, 60), z=(-60, 60)))
    assert len(planned) < 100


@pytest.mark.parametrize("silent", [[], [0, 4], [1, 2, 3, 4, 5], range(6)])
def test_the_cells_in_lanes_equal_their_twin(silent):
    spectra = np.random.default_rng(0).standard_normal((3, 6, 10), "f").view("F")
    spectra[:, silent], frequencies = 0, np.arange(1.0, 7)
    expected = twins.to_lanes(spectra.reshape(18, 5), frequencies)
    for found, twin in zip(in_lanes(spectra, frequencies), expected, strict=True):
        np.testing.assert_array_equal(found, twin)
