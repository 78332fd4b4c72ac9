"""What keeps a march's cost down, against marching everything."""

import math

import numpy as np
import pytest

import stratapam as sp
from stratapam.estimation.peaks import peaks
from stratapam.propagation.split_step import gradients, nodes, planning, sampling
from stratapam.propagation.split_step.places import Places, plane_waves
from tests.core.propagation import test_split_step as cases
from tests.core.propagation.test_split_step import LINE, SPEED, WATER, WAVELENGTH, hankel, tone
from tests.support import helmholtz

pytestmark = pytest.mark.filterwarnings("ignore:the pitch is")
SPANS = [(-0.01, 0.01), (0.015, 0.03)]


@pytest.fixture(autouse=True)
def marched(monkeypatch):
    monkeypatch.setattr(planning, "TABLE_BYTES", 0)
    monkeypatch.setattr(sp.table_cache, "get", lambda key, build: build())


@pytest.fixture
def marches(monkeypatch):
    """The index of each node that is marched."""
    seen, march = [], nodes._node
    monkeypatch.setattr(nodes, "_node", lambda *given: seen.append(given[-1]) or march(*given))
    return seen


def unexplained(found, exact):
    """Return the share of `exact`'s energy that no multiple of `found` explains, in each bin."""
    found, exact = found.astype(complex), exact.astype(complex)
    sizes = np.vecdot(found, found).real * np.vecdot(exact, exact).real
    return 1 - abs(np.vecdot(found, exact)) ** 2 / sizes


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_a_source_in_a_new_place_takes_one_node(marches, sign):
    array = sp.Array(np.column_stack([LINE.x, 0 * LINE.x, 0 * LINE.x + 0.05]))
    grid = sp.Grid(x=SPANS[0], z=sorted(0.05 + sign * np.array(SPANS[1])))
    made = cases.mapper(WATER, array, grid)
    for x, z in np.random.default_rng(0).uniform([-0.008, 0.017], [0.008, 0.028], (6, 2)):
        marches.clear()
        (found,) = made.map(tone(hankel(LINE.x, (x, z)))).sources
        assert cases.miss(found, (x, 0.05 + sign * z)) < 0.01
        assert len(marches) == 1


@pytest.mark.parametrize(
    ("medium", "stays"), [(WATER, range(4, 7)), (helmholtz.lens(), range(1, 4))]
)
def test_a_window_stays_with_a_node_only_while_that_is_as_good(marches, medium, stays):
    propagation = cases.parts_of(cases.problem(medium, LINE.x, SPANS)).propagation
    start, stayed = np.array([0.0015, 0.024]), []
    for move in np.linspace(0.02, 0.5, 13)[:, None] * [0.3, 1] * WAVELENGTH:
        propagation._nodes._node.cache_clear()
        window = propagation.for_window()
        window.steer(start)
        marches.clear()
        found = window.steer(start + move)[0]
        stayed.append(not marches)
        assert unexplained(found, propagation.steer(start + move)[0]).max() < 1e-4
    assert sum(stayed) in stays


def test_a_start_follows_a_slanted_lobe():
    axes, top = (np.arange(9.0), np.arange(8.0), np.arange(15.0)), np.array([4.4, 3.3, 7.2])
    x, y, z = np.meshgrid(*axes, indexing="ij") - top[:, None, None, None]
    lobe = np.exp(-0.3 * (x - 0.3 * z) ** 2 - 0.3 * (y + 0.2 * z) ** 2 - 0.02 * z**2)
    surface = np.ascontiguousarray(lobe.T, np.float32)
    upright, slanted = (next(peaks(surface, axes, 0, slanted=how))[:-1] for how in (False, True))
    assert math.dist(slanted, top) < math.dist(upright, top) / 2
    for flat in (np.ones_like(surface), surface[:, :, 4:5]):
        own = (axes[0][: flat.shape[2]], *axes[1:])
        assert np.isfinite(next(peaks(np.ascontiguousarray(flat), own, 0, slanted=True))).all()


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize("spacing", [0.002, 0.01, 0.03])
@pytest.mark.parametrize("bins", [1, 2, 3, 8, 21])
def test_each_derivative_comes_from_a_near_bin_that_marches_it(axes, spacing, bins):
    omega = 1 + spacing * np.arange(bins)
    donors = gradients.donors(omega, axes)
    assert (abs(omega[donors] - omega) <= gradients.NEIGHBOURS * omega * 1.02).all()
    # One path to each element, for which sharing is exact.
    delay, slope = np.random.default_rng(0).normal(size=(2, axes, 1, 5))
    g = np.exp(-50j * omega[:, None] * delay[0])
    exact = np.concatenate([[g], -1j * omega[:, None] * slope * g]).astype(np.complex64)
    fields, size = np.full_like(exact, np.nan), 8 if axes == 2 else 1
    for sheet in (slice(start, start + size) for start in range(0, bins, size)):
        at = gradients.marched_rows(donors, sheet), np.arange(bins)[sheet]
        fields[at] = exact[at]
    assert np.isnan(fields).any() == (bins > 1 and spacing < gradients.NEIGHBOURS)
    gradients.share(fields, donors, omega)
    np.testing.assert_allclose(fields, exact, rtol=2e-3)


@pytest.mark.slow
def test_bins_that_share_a_gradient_match_the_exact_field_of_a_tilted_gradient(monkeypatch):
    array, gradient = sp.Array.planar((20, 16), 0.7e-3), np.array([-6000.0, 2000.0, 0.0])
    made = sp.Mapper(
        array=array, medium=cases.linear_field(gradient), grid=cases.VOLUME,
        band=sp.Band(frequency=1e6, bins=3), sample_rate=8e6, samples=800,
    )  # fmt: skip
    for source in [(0.0021, -0.0013, 0.0152), (-0.0034, 0.0022, 0.0107)]:
        block = 0
        for frequency in made.frequencies:
            monkeypatch.setattr(cases, "FREQUENCY", frequency)
            wave = np.exp(2j * np.pi * frequency * np.arange(800) / 8e6)[:, None]
            block += (wave * cases.pekeris(array, source, gradient)).real
        (found,) = made.map(block).sources
        assert cases.miss(found, source) < 0.02
        assert found.level_db == pytest.approx(10 * math.log10(1.5), abs=0.1)


def test_what_lies_far_beside_the_map_takes_no_references_and_changes_little(monkeypatch):
    x = [-0.032, -0.03, 0.03, 0.032]
    speeds = SPEED + np.outer([0, 1, 1, 0], [1000, 0, 0, 1000])
    bone = sp.SpeedField(x, [0.002, 0.003, 0.007, 0.008], speeds)
    found, references = [], []
    for reach in (sampling.CORE_FRESNEL, 99):
        monkeypatch.setattr(sampling, "CORE_FRESNEL", reach)
        propagation = cases.parts_of(cases.problem(bone, LINE.x[::4], SPANS)).propagation
        slabs = propagation.groups[0].waves.plan.slabs
        references.append({len(step.references) for slab in slabs for step in slab})
        found.append(propagation.steer(np.array([0.002, 0.028]))[0])
    assert references[0] == {1} != references[1]
    assert unexplained(*found).max() < 0.003


def test_a_map_is_the_same_however_many_operators_are_kept(monkeypatch):
    case = cases.problem(WATER, LINE.x[::8], SPANS, 1e6 + 1e3 * np.arange(24))
    data = np.random.default_rng(0).normal(size=(1, 24, 9, 2)).astype("f4").view("c8")[..., 0]

    def mapped(allowance):
        monkeypatch.setattr(planning, "OPERATOR_BYTES", allowance)
        parts = cases.parts_of(case)
        return parts.nbytes, parts.beamformer.image(data, np.ones(9, bool), 1.0)()

    every, none = mapped(2**30), mapped(0)
    some = mapped(every[0] - none[0] - 1)
    assert none[0] < some[0] < every[0]
    np.testing.assert_array_equal([none[1], some[1]], [every[1]] * 2)


def test_a_matrix_of_places_is_served_as_scattered_ones_are():
    points = sp.Array.planar((5, 4), 0.7e-3).points[[0, 0, *range(2, 20)], :2]
    case = cases.problem(WATER, points, [(0, 0.002), (0, 0.002), (0.004, 0.006)])
    lattice = sampling.choose_sampling(case, case.frequencies, case.extent)
    random = np.random.default_rng(0)
    matrix = Places.at(lattice, points, random.uniform(1, 2, 20))
    scattered = Places(plane_waves(lattice, points.T), matrix.weights, None)
    assert matrix.crossings
    amplitudes = random.normal(size=(2, 3, 20, 2)).astype("f4").view("c8")[..., 0]
    spectrum = scattered.spectrum(amplitudes)
    np.testing.assert_allclose(matrix.spectrum(amplitudes), spectrum, atol=1e-4)
    np.testing.assert_allclose(matrix.field(spectrum), scattered.field(spectrum), atol=0.5)
