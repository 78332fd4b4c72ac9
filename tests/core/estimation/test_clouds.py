"""A cloud is one source with a size, and points stay points. The sound is from closed forms."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import stratapam as sp
from stratapam.estimation.estimator import CUT_SHORT, POOR_FIT
from stratapam.monitoring import Monitor, Region, cavitation_bands

pytestmark = pytest.mark.filterwarnings("ignore::stratapam.StratapamWarning")
SPEED, RATE, SAMPLES, WAVELENGTH = 1540, 10e6, 1024, 1540 / 3e6
LINE = sp.Array.linear(96, 0.3e-3)
CENTRE = np.array([1e-3, 0, 30e-3])


def mapper(array=LINE, **changes):
    arguments = {
        "medium": sp.Profile.constant(SPEED),
        "grid": sp.Grid(x=(-8e-3, 8e-3), z=(15e-3, 50e-3)),
        "band": sp.Band(low=2e6, high=4e6),
        "sample_rate": RATE,
        "samples": SAMPLES,
    }
    return sp.Mapper(array=array, **arguments | changes)


@pytest.fixture(scope="module")
def probe():
    return mapper()


def record(rng, points, array=LINE, delay=0.0, instant=False):
    """Independent noise from each point, 1 Pa at 1 m from them all, and white noise 10 dB under."""
    f = np.fft.rfftfreq(2 * SAMPLES, 1 / RATE)
    inside = np.flatnonzero((f >= 2e6) & (f <= 4e6))
    spectra = np.zeros((len(f), len(array.points)), np.complex64)
    for point in points:
        r = np.linalg.norm(array.points - point, axis=1)
        own = f[inside] * rng.normal(2e-5, 3e-7) if instant else rng.random(len(inside))
        cycles = np.outer(f[inside], r / SPEED + delay) + own[:, None]
        phase = (2 * np.pi * (cycles % 1)).astype(np.float32)
        spectra[inside] += (np.cos(phase) - 1j * np.sin(phase)) / r.astype(np.float32)
    block = np.fft.irfft(spectra, axis=0)[:SAMPLES] * SAMPLES
    block /= np.sqrt(len(inside) * len(points) / 2)
    return block + rng.normal(0, block.std() * 10**-0.5, block.shape)


def bubbles(rng, size=(0.4, 0, 1.5), count=40, offset=(0, 0, 0)):
    return CENTRE + (offset + rng.normal(size=(count, 3)) * size) * 1e-3


def matches(source, points, level_db=0.0):
    centre = source.x, source.y, source.z
    extent = source.extent_x, source.extent_y, source.extent_z
    return bool(
        np.linalg.norm(centre - points.mean(axis=0)) < WAVELENGTH
        and np.allclose(extent, points.std(axis=0), rtol=0.3)
        and abs(source.level_db - level_db) < 1.5
    )


def test_a_cloud_is_one_source(probe):
    rng = np.random.default_rng(0)
    points = bubbles(rng)
    pam = probe.map(record(rng, points))
    (source,) = pam.sources
    assert matches(source, points)
    assert source.sigma_z < source.extent_z / 4
    assert not pam.warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: bubbles(rng, (0.2, 0, 0.8)),
        lambda rng: bubbles(rng, (0.8, 0, 3), 60),
        lambda rng: bubbles(rng, (0.25, 0, 3)),
        lambda rng: bubbles(rng, count=20),
        lambda rng: CENTRE + rng.uniform(-1, 1, (40, 3)) * (0.8e-3, 0, 3e-3),
        lambda rng: CENTRE + rng.normal(size=(40, 2)) @ [[0.3e-3, 0, 0], [0.4e-3, 0, 1.5e-3]],
    ],
    ids=["small", "large", "long", "sparse", "box", "tilted"],
)
def test_other_sizes_and_shapes(probe, draw):
    right, scores = [], []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        points = draw(rng)
        first, *others = probe.map(record(rng, points)).sources
        right.append(not others and matches(first, points))
        x, _, z = points.mean(axis=0)
        scores += [(first.x - x) / first.sigma_x, (first.z - z) / first.sigma_z]
    assert np.mean(right) >= 0.9
    assert np.mean(np.abs(scores) < 2) >= 0.85


@pytest.mark.slow
@pytest.mark.parametrize(
    ("array", "grid", "size"),
    [
        (sp.Array.convex(96, 0.3e-3, 0.06), {}, (0.4, 0, 1.5)),
        (sp.Array.planar((20, 20), 0.9e-3), {"y": (-3e-3, 3e-3)}, (0.5, 0.7, 2.5)),
    ],
    ids=["convex", "matrix"],
)
def test_other_arrays(array, grid, size):
    built = mapper(array, grid=sp.Grid(x=(-3e-3, 5e-3), z=(20e-3, 40e-3), **grid))
    rng = np.random.default_rng(1)
    points = bubbles(rng, size)
    (source,) = built.map(record(rng, points, array)).sources
    assert matches(source, points)


def test_behind_a_wall_the_size_holds_and_the_centre_is_less_sure(probe):
    rng = np.random.default_rng(2)
    points, wall = bubbles(rng), gaussian_filter1d(rng.normal(size=288), 7)[96:192]
    pam = probe.map(record(rng, points, delay=wall / wall.std() * 60e-9))
    (source,) = pam.sources
    assert (source.extent_x, source.extent_z) == pytest.approx(points.std(axis=0)[::2], rel=0.3)
    assert abs(source.z - points[:, 2].mean()) < 2 * source.sigma_z
    assert POOR_FIT in pam.warnings


@pytest.mark.parametrize(
    "offsets",
    [
        [(0, 0, 0)],
        [(0, 0, 0), (0.5, 0, 0)],
        [(0, 0, 0), (0, 0, 2.5)],
        [(-0.8, 0, 1), (0, 0, 0), (0.8, 0, 0)],
    ],
)
def test_points_stay_points(probe, offsets):
    points = CENTRE + np.array(offsets) * 1e-3
    found = probe.map(record(np.random.default_rng(3), points)).sources
    assert [(one.extent_x, one.extent_y, one.extent_z) for one in found] == [(0, 0, 0)] * len(
        points
    )
    for x, _, z in points:
        assert min(np.hypot(one.x - x, one.z - z) for one in found) < WAVELENGTH / 4


def test_a_point_beside_a_cloud(probe):
    rng = np.random.default_rng(4)
    points, point = bubbles(rng), CENTRE + (-5e-3, 0, 3e-3)  # noqa: RUF005 (a vector)
    cloud, other = probe.map(record(rng, points) + record(rng, [point]) / 2).sources
    assert matches(cloud, points)
    assert matches(other, point[None], -6)


def test_two_clouds(probe):
    rng = np.random.default_rng(5)
    left, right = bubbles(rng, offset=(-5, 0, 0)), bubbles(rng, offset=(3, 0, 2))
    pam = probe.map(record(rng, left) + record(rng, right))
    first, second = sorted(pam.sources, key=lambda source: source.x)
    assert matches(first, left)
    assert matches(second, right)
    assert sum(pam.shares) <= 1 + 1e-9


def test_points_that_crowd_on_one_tone_are_one_cloud():
    found = []
    built, time = mapper(band=sp.Band(frequency=3e6)), np.arange(SAMPLES)[:, None] / RATE
    for seed in range(6):
        rng = np.random.default_rng(seed)
        points = bubbles(rng, (0.25, 0, 1), 12)
        r = np.linalg.norm(LINE.points - points[:, None], axis=2)
        field = (np.exp(2j * np.pi * (rng.random((12, 1)) - 3e6 * r / SPEED)) / r).sum(axis=0)
        block = (field * np.exp(2j * np.pi * 3e6 * time)).real
        found.append(built.map(block + rng.normal(0, 0.01 * block.std(), block.shape)).sources)
    assert sum(len(sources) < 3 for sources in found) >= 5
    clouds = [sources[0] for sources in found if sources[0].extent_z]
    assert len(clouds) >= 2
    assert all(abs(cloud.z - CENTRE[2]) < 2.5 * cloud.sigma_z for cloud in clouds)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["faint", "cavitation band", "one instant"])
def test_harder_clouds_are_not_a_crowd_of_sure_points(probe, kind):
    if kind == "cavitation band":
        timing = {"sample_rate": RATE, "samples": SAMPLES, "taper": "blackman-harris"}
        probe = mapper(band=cavitation_bands(1e6, **timing)["broadband"], **timing)
    right = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        points = bubbles(rng)
        block = record(rng, points, instant=kind == "one instant")
        pam = probe.map(block + rng.normal(0, 3 * block.std() * (kind == "faint"), block.shape))
        first, *others = pam.sources
        one = not others and abs(first.z - points[:, 2].mean()) < 3 * first.sigma_z
        right.append(one or (kind == "one instant" and POOR_FIT in pam.warnings))
    assert np.mean(right) >= 0.9


def levels(pam, **spans):
    regions = [Region(name=name, x=x, z=(15e-3, 50e-3)) for name, x in spans.items()]
    readings = Monitor(regions).update({"main": pam}, start=0, duration=1).regions
    return [reading.dose for reading in readings]


def test_regions_share_a_cloud(probe):
    rng = np.random.default_rng(6)
    points = bubbles(rng, count=60)
    cut = points[:, 0].mean() + 0.2e-3
    doses = levels(probe.map(record(rng, points)), left=(-8e-3, cut), right=(cut, 8e-3))
    assert doses == pytest.approx(
        [np.mean(points[:, 0] < cut), np.mean(points[:, 0] > cut)], abs=0.1
    )


@pytest.mark.parametrize("kind", ["clouds", "points", "wall"])
def test_a_window_that_is_cut_short_says_so_and_keeps_its_levels(probe, kind):
    rng = np.random.default_rng(7)
    wall = gaussian_filter1d(rng.normal(size=288), 7)[96:192]
    delay = wall / wall.std() * 80e-9 * (kind == "wall")
    count = 40 if kind == "clouds" else 1
    left, right = (bubbles(rng, count=count, offset=(x, 0, 0)) for x in (-5, 3))
    block = record(rng, left, delay=delay) + record(rng, right, delay=delay) / 1.5
    pam = probe.map(block, time_limit=1e-9)
    assert CUT_SHORT in pam.warnings
    assert CUT_SHORT not in probe.map(block, time_limit=600).warnings
    doses = levels(pam, left=(-8e-3, 0), right=(0, 8e-3))
    assert 10 * np.log10(doses) == pytest.approx([0, -3.5], abs=1.5)


def test_a_time_limit_must_be_positive(probe):
    with pytest.raises(sp.InputError, match="time_limit"):
        probe.map(np.zeros((SAMPLES, 96)), time_limit=0)
