"""Detection, several sources, standard errors, levels and channel health."""

import numpy as np
import pytest
import scipy.signal

import stratapam as sp
from tests.support import fields
from tests.support.fields import FREQUENCY, LINE, SAMPLES, SPEED, error, spherical, tone

SOURCE = (0.00371, 0.02643)
BLOCK = tone(spherical(LINE, SOURCE))
WIDE = sp.Band(low=0.3e6, high=2.5e6)
COARSE = sp.Grid(x=(-0.015, 0.015), z=(0.008, 0.05), step=5e-3)
VOLUME = sp.Grid(x=(-0.006, 0.006), y=(-0.006, 0.006), z=(0.01, 0.025), step=3e-3)


def noise(rng, channels, kind):
    white = rng.standard_normal((SAMPLES, channels), np.float32)
    if kind == "coloured":
        return scipy.signal.lfilter([1], [1, -1.6, 0.9], white, axis=0)
    if kind == "uneven":
        return white * 10 ** np.random.default_rng(1).uniform(-1, 1, channels)
    if kind == "sloping":
        return white * np.geomspace(0.05, 1, channels)
    return white * 10 ** rng.uniform(-9, 9)


QUIET = {
    "white": ("white", {}),
    "coloured": ("coloured", {}),
    "uneven": ("uneven", {}),
    "sloping": ("sloping", {}),
    "hann": ("white", {"taper": "hann"}),
    "few elements": ("white", {"array": sp.Array.linear(8, 0.7e-3)}),
    "sparse": ("uneven", {"array": sp.Array.linear(16, 3e-3)}),
    "wide, coloured": ("coloured", {"band": WIDE}),
    "wide, uneven": ("uneven", {"band": WIDE, "taper": "blackman-harris"}),
    "averaged": ("white", {"segment": 64}),
    "volume": ("white", {"array": fields.spiral(48, 0.008), "grid": VOLUME}),
}


def alarms(name, windows, **changes):
    kind, setup = QUIET[name]
    mapper, rng = fields.mapper(**{"grid": COARSE} | setup | changes), np.random.default_rng(7)
    channels = setup.get("array", LINE).elements
    return sum(bool(mapper.map(noise(rng, channels, kind)).sources) for _ in range(windows))


@pytest.mark.parametrize(
    "name", [n if i < 3 else pytest.param(n, marks=pytest.mark.slow) for i, n in enumerate(QUIET)]
)
def test_at_most_one_percent_of_noise_gives_a_source(name):
    assert alarms(name, 1000) <= 10


def test_the_false_alarm_setting_is_followed_from_below():
    assert 4 <= alarms("white", 400, detection=sp.Detection(false_alarm=0.2)) <= 80
    assert alarms("white", 20, detection=sp.Detection(false_alarm=1, max_sources=1)) == 20


@pytest.mark.parametrize("value", [0, 17])
def test_silence_gives_nothing(value):
    pam = fields.mapper().map(np.full(BLOCK.shape, value, np.int16))
    assert pam.sources == []
    assert not pam.intensity.any()
    assert pam.channels.dead == tuple(range(64))


@pytest.mark.parametrize(
    ("setup", "kind", "level"),
    [
        ({}, "white", 150),
        ({}, "white", 0.1),
        ({"taper": "hann"}, "white", 100),
        ({}, "sloping", 200),
        pytest.param({"band": WIDE}, "white", 60, marks=pytest.mark.slow),
    ],
)
def test_one_source_in_noise_is_one_and_its_standard_errors_are_honest(setup, kind, level):
    mapper, rng = fields.mapper(grid=COARSE, **setup), np.random.default_rng(2)
    spread = level * (np.geomspace(0.05, 1, 64) if kind == "sloping" else 1)
    counts, scores = [], []
    for x, z in rng.uniform((-0.01, 0.015), (0.01, 0.03), (250, 2)):
        block = tone(spherical(LINE, (x, z))) + rng.normal(size=BLOCK.shape) * spread
        sources = mapper.map(block).sources
        counts.append(len(sources))
        scores += [((s.x - x) / s.sigma_x, (s.z - z) / s.sigma_z) for s in sources[:1]]
    assert np.mean(np.equal(counts, 1)) >= 0.95
    within = np.mean(np.abs(scores) < 2, axis=0)
    assert (within >= 0.9).all()
    assert (within <= 0.99).all()


def test_the_error_ellipse_points_away_from_the_array():
    rng = np.random.default_rng(0)
    for side in (-1, 1):
        block = tone(spherical(LINE, (side * 0.013, 0.035))) + rng.normal(0, 30, BLOCK.shape)
        assert side * fields.mapper().map(block).sources[0].rho_xz > 0.6


def test_snr_is_that_of_the_focused_band():
    pressure, rng = spherical(LINE, SOURCE), np.random.default_rng(0)
    expected = (np.abs(pressure) ** 2).sum() / 2 / (3 * 2 * 40**2 / SAMPLES)
    found = [fields.mapper().map(BLOCK + rng.normal(0, 40, BLOCK.shape)) for _ in range(10)]
    snr = np.mean([pam.sources[0].snr_db for pam in found])
    assert snr == pytest.approx(10 * np.log10(expected), abs=0.5)


def several(positions, levels, rng):
    phases = np.exp(2j * np.pi * rng.random(len(levels))) * 10 ** (np.array(levels) / 20)
    waves = [spherical(LINE, position) for position in positions]
    return tone(sum(a * wave / np.abs(wave).max() for a, wave in zip(phases, waves, strict=True)))


def test_three_coherent_sources_and_no_side_lobes():
    mapper, rng, misses = fields.mapper(grid=COARSE), np.random.default_rng(0), []
    while len(misses) < 60:
        positions = rng.uniform((-0.014, 0.012), (0.014, 0.04), (3, 2))
        if np.linalg.norm(positions - np.roll(positions, 1, axis=0), axis=1).min() > 0.006:
            block = several(positions, [0, -5, -10], rng) + rng.normal(0, 0.05, BLOCK.shape)
            sources = mapper.map(block).sources
            misses.append(np.array([[error(s, p) for s in sources] for p in positions]))
    assert np.mean([miss.min(axis=1) < 0.25 for miss in misses]) >= 0.95
    assert np.mean(np.concatenate([miss.min(axis=0) > 0.25 for miss in misses])) <= 0.05


def test_count_and_dynamic_range_are_settings_and_the_strongest_comes_first():
    positions = [(0.008, 0.03), (-0.009, 0.028), (0.0, 0.02)]
    block = several(positions, [0, -8, -24], np.random.default_rng(0))
    for detection, count in [
        (sp.Detection(), 2),
        (sp.Detection(max_sources=1), 1),
        (sp.Detection(dynamic_range_db=5), 1),
        (sp.Detection(dynamic_range_db=30), 3),
    ]:
        sources = fields.mapper(detection=detection).map(block).sources
        assert len(sources) == count
        assert all(error(s, p) < 0.1 for s, p in zip(sources, positions, strict=False))


def test_equal_sources_do_not_hide_each_other_from_a_small_array():
    array, positions = sp.Array.linear(16, 0.75e-3), [(-0.009, 0.02), (0.0, 0.02), (0.008, 0.02)]
    grid = sp.Grid(x=(-0.015, 0.015), z=(0.02, 0.02))
    sources = (
        fields.mapper(array=array, grid=grid)
        .map(tone(sum(spherical(array, p) for p in positions)))
        .sources
    )
    assert sorted(s.x for s in sources) == pytest.approx([-0.009, 0, 0.008], abs=2e-5)


@pytest.mark.parametrize("width", [0.006, 0.01, 0.015])
def test_a_source_that_only_part_of_the_array_hears_is_not_split(width):
    shading = np.where(np.abs(LINE.x) < width, 1, 0.2)
    source = fields.mapper().map(tone(spherical(LINE, (0, 0.025)) * shading)).sources[0]
    assert error(source, (0, 0.025)) < 0.1


@pytest.mark.parametrize("position", [(0.0165, 0.03), (0.002, 0.054), (0.002, 0.007)])
def test_a_source_just_outside_is_one_flagged_peak_on_the_edge(position):
    (source,) = fields.mapper().map(tone(spherical(LINE, position))).sources
    assert source.edge
    assert error(source, np.clip(position, (-0.015, 0.008), (0.015, 0.05))) < 0.05
    assert not fields.mapper().map(BLOCK).sources[0].edge


@pytest.mark.parametrize(
    ("field", "setup"),
    [
        (spherical, {}),
        (spherical, {"samples": 1000, "taper": "hann"}),
        (spherical, {"samples": 2048, "segment": 128, "taper": "hann"}),
        (spherical, {"band": WIDE}),
        (spherical, {"method": "homogeneous"}),
        (fields.cylindrical, {"spreading": "cylindrical"}),
        (lambda a, p: fields.gradient(a, p, 6000), {"medium": sp.Profile([0, 1], [SPEED, 7500])}),
        (
            lambda a, p: spherical(a, p) * 10 ** (-200 * fields.distances(a, p) / 20),
            {"absorption": sp.Absorption(50, FREQUENCY / 2, power=2)},
        ),
    ],
)
def test_level_is_rms_at_one_metre_at_every_depth(field, setup):
    mapper = fields.mapper(reference_pressure=1e-6, **setup)
    for z in (0.01, 0.02, 0.035, 0.048):
        block = tone(field(LINE, (0.003, z)), samples=setup.get("samples", SAMPLES))
        pam = mapper.map(block, scale=np.sqrt(2) * 10)
        assert [source.level_db for source in pam.sources] == [pytest.approx(140, abs=0.3)]
        peak = pam.intensity.argmax()
        assert 10 * np.log10((pam.intensity * pam.calibration).flat[peak]) == pytest.approx(
            20, abs=1
        )


def test_level_in_a_volume():
    array = sp.Array.planar((16, 16), 0.7e-3)
    mapper = fields.mapper(array=array, grid=VOLUME)
    for z in (0.011, 0.024):
        (source,) = mapper.map(tone(spherical(array, (0.001, -0.002, z)))).sources
        assert source.level_db == pytest.approx(-3.01, abs=0.1)


@pytest.mark.parametrize("dtype", [np.float32, np.int16])
def test_bad_channels_are_named_and_left_out(dtype):
    rng = np.random.default_rng(0)
    block = 50 * BLOCK + rng.normal(0, 100, BLOCK.shape)
    block[:, 3], block[:, 30] = 0, 12
    block[:, 9] = np.clip(100 * block[:, 9], -32768, 32767)
    block[:, 40] = np.clip(3 * block[:, 40], -2047, 2047)
    block[:, 50] = rng.uniform(-32000, 32000, SAMPLES)
    broken = (20, 21) if dtype == np.float32 else ()
    block[100, broken] = (np.nan, np.inf)[: len(broken)]
    pam = fields.mapper().map(block.astype(dtype))
    assert pam.channels == sp.ChannelHealth(
        dead=(3, 30), clipped=(9, 40), non_finite=broken, noisy=(50,)
    )
    assert [error(source, SOURCE) < 0.02 for source in pam.sources] == [True]
    assert pam.sources[0].level_db == pytest.approx(20 * np.log10(50) - 3.01, abs=0.1)

    masked = sp.Array(LINE.x, masked=[3, 30, 9, 40, 50, *broken])
    assert np.array_equal(
        fields.mapper(array=masked).map(block.astype(dtype)).intensity, pam.intensity
    )
    healthy = fields.mapper().map(50 * BLOCK)
    assert (pam.intensity * pam.calibration).flat[healthy.intensity.argmax()] == pytest.approx(
        (healthy.intensity * healthy.calibration).flat[healthy.intensity.argmax()], rel=0.03
    )


@pytest.mark.parametrize("amplitude", [1.5, 8, 30, 300, 20000])
@pytest.mark.parametrize("period", [4, 8, 20, 77.7, 400])
def test_healthy_channels_are_not_called_clipped(amplitude, period):
    rng, mapper = np.random.default_rng(0), fields.mapper(grid=COARSE, samples=1024)
    phases = 2 * np.pi * (np.arange(1024)[:, None] / period + np.arange(64) / 64)
    for hiss in (0, 0.4, amplitude / 10):
        block = np.round(amplitude * np.cos(phases) + rng.normal(0, hiss, phases.shape))
        assert mapper.map(block.astype(np.int16)).channels == sp.ChannelHealth()
    assert mapper.map(amplitude * np.cos(phases)).channels == sp.ChannelHealth()


def test_a_source_against_the_array_does_not_make_its_channels_noisy():
    mapper = fields.mapper(grid=sp.Grid(x=(-0.015, 0.015), z=(0, 0.01)))
    pam = mapper.map(tone(spherical(LINE, (0.0003, 0.0006))))
    assert pam.channels == sp.ChannelHealth()
    assert error(pam.sources[0], (0.0003, 0.0006)) < 0.05


@pytest.mark.parametrize("taper", ["none", "hann", "blackman-harris"])
def test_sound_that_outlasts_the_window_is_not_split_by_its_leakage(taper):
    mapper = fields.mapper(grid=COARSE, band=sp.Band(low=0.85e6, high=1.15e6), taper=taper)
    rng, counts = np.random.default_rng(0), []
    for seed in range(20):
        position, frequency = (
            rng.uniform((-0.012, 0.012), (0.012, 0.045)),
            rng.uniform(0.97e6, 1.03e6),
        )
        steady = tone(spherical(LINE, position, frequency), frequency)
        hiss = fields.burst(LINE, position, 0.5e6, 1.5e6, samples=8 * SAMPLES, seed=seed)[:SAMPLES]
        for block in (steady, hiss):
            sources = mapper.map(block + rng.normal(0, 0.1 * block.std(), block.shape)).sources
            assert error(sources[0], position) < 0.5
            counts.append(len(sources))
    assert np.mean(np.equal(counts, 1)) >= 0.95


def test_a_source_far_outside_gives_no_unflagged_source_inside():
    mapper, reported = fields.mapper(grid=COARSE), []
    for position in np.random.default_rng(0).uniform((0.02, 0.005), (0.06, 0.08), (60, 2)):
        reported += mapper.map(tone(spherical(LINE, position))).sources
    assert reported
    assert all(source.edge for source in reported)


def test_equal_tones_in_one_bin_of_a_wide_band_do_not_hide_each_other():
    block = BLOCK + tone(spherical(LINE, (-0.008, 0.02)))
    for hiss in (0, 20):
        noisy = block + np.random.default_rng(0).normal(0, hiss, block.shape)
        assert len(fields.mapper(band=WIDE).map(noisy).sources) == 2
