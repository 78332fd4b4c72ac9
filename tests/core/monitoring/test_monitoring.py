"""The monitor on maps made by hand, so that every expected figure is known exactly."""

import dataclasses
import threading

import numpy as np
import pytest
from scipy.signal import get_window

import stratapam as sp
from stratapam.monitoring import Monitor, Region, cavitation_bands

X, Z = np.linspace(-0.03, 0.03, 61), np.linspace(0.01, 0.09, 81)
BOX = {"x": (-0.005, 0.005), "z": (0.045, 0.055)}


def source(x, z, level_db=0.0):
    sigmas = {"sigma_x": 2e-5, "sigma_y": None, "sigma_z": 1e-4}
    return sp.Source(x=x, y=0.0, z=z, level_db=level_db, snr_db=30.0, **sigmas)


def pam(sources=(), power=0.0, x=X, **health):
    """A map whose pixel at (0, 0.05) reads `power` once calibrated."""
    intensity = np.zeros((len(Z), len(x)), np.float32)
    intensity[40, len(x) // 2] = power / 4
    return sp.Pam(
        intensity=intensity,
        calibration=np.full_like(intensity, 4),
        x=x,
        y=None,
        z=Z,
        sources=list(sources),
        channels=sp.ChannelHealth(**health),
    )


def follow(windows, period=0.1):
    monitor = Monitor()
    observations = (
        monitor.update({"main": pam(sources)}, start=n * period, duration=period)
        for n, sources in enumerate(windows)
    )
    return [[found.id for found in observation.sources] for observation in observations]


def read(monitor, start, power=1.0, duration=1.0, missed=0.0, **health):
    pams = {"main": pam(power=power, **health)}
    return monitor.update(pams, start=start, duration=duration, missed=missed).regions[0]


def test_a_source_keeps_its_id_round_a_circle_whatever_its_rank():
    angles = np.linspace(0, 4 * np.pi, 100)
    windows = [[source(0.02 * np.cos(a), 0.05 + 0.02 * np.sin(a)), source(0, 0.05)] for a in angles]
    assert follow([w[:: (-1) ** n] for n, w in enumerate(windows)]) == [[1, 2], [2, 1]] * 50


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("steps", [30, 200])
def test_equal_sources_keep_their_ids_through_a_crossing_where_they_merge(steps, seed):
    jitter = np.random.default_rng(seed).normal(0, 3e-5, (steps, 2, 2))
    windows = []
    for n, x in enumerate(np.linspace(-0.015, 0.015, steps)):
        places = np.array([[x, 0.05 + x / 3], [-x, 0.05 + x / 3]]) + jitter[n]
        merged = abs(x) < 0.001
        windows.append([source(*p) for p in (places.mean(0, keepdims=True) if merged else places)])
    ids = follow(windows)
    assert ids[-1] == ids[0] == [1, 2]
    assert {i for window in ids for i in window} == {1, 2}


def test_a_moving_source_keeps_its_id_through_a_silence():
    path = [[source(-0.025 + n * 0.001, 0.05)] for n in range(50)]
    assert follow(path[:10] + [[]] * 20 + path[30:]) == [[1]] * 10 + [[]] * 20 + [[1]] * 20


def test_a_track_ends_only_after_many_windows_and_a_second():
    heard = [[source(0, 0.05)]] * 5
    assert follow(heard + [[]] * 200 + heard, period=0.002)[-1] == [1]
    assert follow(heard + [[]] * 30 + heard, period=0.1)[-1] == [2]


def test_a_distant_source_and_another_band_get_ids_of_their_own():
    assert follow([[source(0, 0.05)]] * 4 + [[source(0.02, 0.03)]])[-1] == [2]
    both = {"a": pam([source(0, 0.05)]), "b": pam([source(0, 0.05)])}
    found = Monitor().update(both, start=0, duration=1).sources
    assert [(each.id, each.band) for each in found] == [(1, "a"), (2, "b")]


def test_false_alarms_do_not_disturb_a_track():
    generator = np.random.default_rng(1)
    windows = [
        [
            source(-0.02 + n * 2e-4, 0.05),
            source(*generator.uniform([-0.03, 0.01], [0.03, 0.09]), -15),
        ]
        for n in range(200)
    ]
    assert {ids[0] for ids in follow(windows)} == {1}


def test_a_level_is_the_sources_inside_or_the_brightest_pixel_if_greater():
    monitor = Monitor([Region(name="focus", **BOX)], reference_pressure=0.1)
    sources = [source(0, 0.05, 20), source(0.004, 0.046, 20), source(0.01, 0.05, 40)]
    for start, (power, level) in enumerate([(2.2, 20 + 10 * np.log10(2)), (10.0, 30)]):
        observation = monitor.update({"main": pam(sources, power)}, start=start, duration=1)
        assert observation.regions[0].level_db == pytest.approx(level)
    assert observation.regions[0].dose == pytest.approx(2 + 10)


@pytest.mark.parametrize("hop", [0.125, 0.5, 1.0])
def test_overlapping_windows_are_not_counted_twice(hop):
    monitor = Monitor([Region(name="focus", **BOX)])
    for start in np.arange(0, 99.01, hop):
        reading = read(monitor, start, power=3.0)
    assert (reading.dose, reading.coverage) == pytest.approx((300, 1))
    total = monitor.cumulative("main")
    assert (total.intensity * total.calibration).max() == pytest.approx(300)


def test_coverage_counts_lost_time_and_unusable_windows_but_not_pauses_or_restarts():
    monitor = Monitor([Region(name="focus", threshold_db=20, **BOX)])
    read(monitor, 0)
    assert read(monitor, 10).coverage == 1
    assert read(monitor, 0).coverage == 1
    assert read(monitor, 3, missed=2).coverage == pytest.approx(4 / 6)
    silent = read(monitor, 4, power=0, dead=(0, 1))
    assert (silent.level_db, silent.flag, silent.coverage) == (None, True, pytest.approx(4 / 7))
    blind = read(monitor, 5, power=0, clipped=(0, 1))
    assert (blind.level_db, blind.flag, blind.coverage) == (None, True, pytest.approx(4 / 8))
    assert blind.dose == pytest.approx(4)


def test_thresholds_baseline_and_reset():
    monitor = Monitor([Region(name="focus", threshold_db=20, over_baseline_db=6, **BOX)])
    monitor.start_baseline(2)
    first = read(monitor, 0, power=1)
    assert (first.relative_db, first.threshold_db, first.flag) == (None, 20, False)
    assert read(monitor, 1, power=3).relative_db == pytest.approx(10 * np.log10(3 / 2))
    assert [read(monitor, 2 + n, power=p).flag for n, p in enumerate([7.9, 8, 1])] == [0, 1, 0]
    monitor.reset()
    assert not monitor.cumulative("main").intensity.any()
    after = read(monitor, 5, power=20)
    assert (after.dose, after.relative_db) == pytest.approx((20, 10))
    monitor.start_baseline(1)
    loud = read(monitor, 6, power=100)
    assert (loud.relative_db, loud.threshold_db, loud.flag) == (0, 20, True)


def test_a_region_is_read_in_its_own_band_or_in_each():
    monitor = Monitor([Region(name="one", band="b", **BOX), Region(name="each", **BOX)])
    readings = monitor.update({"a": pam(power=1), "b": pam(power=10)}, start=0, duration=1).regions
    found = [(r.name, r.band, r.level_db) for r in readings]
    assert found == [("one", "b", 10), ("each", "a", 0), ("each", "b", 10)]


def test_regions_in_a_volume_and_thinner_than_a_pixel():
    flat = pam(power=10)
    intensity = np.stack([flat.intensity, 0.1 * flat.intensity], axis=1)
    volume = dataclasses.replace(
        flat, intensity=intensity, calibration=np.full_like(intensity, 4), y=np.array([0, 0.01])
    )
    regions = [
        Region(name="far", y=(0.005, 0.02), **BOX),
        Region(name="all", **BOX),
        Region(name="thin", x=(1e-4, 2e-4), z=(0.05, 0.05)),
    ]
    readings = Monitor(regions).update({"main": volume}, start=0, duration=1).regions
    assert [reading.level_db for reading in readings] == pytest.approx([0, 10, 10], abs=1e-5)


def test_a_cumulative_map_keeps_small_additions_and_survives_a_new_grid():
    monitor = Monitor()
    monitor.update({"main": pam(power=4e6)}, start=0, duration=1)
    faint = pam(power=0.1)  # each is under half the last digit of the total in single precision
    for n in range(1, 3001):
        monitor.update({"main": faint}, start=n, duration=1)
    assert monitor.cumulative("main").intensity.max() - 1e6 == pytest.approx(75, abs=7)
    monitor.update({"main": pam(power=4e6, x=np.linspace(-0.03, 0.03, 121))}, start=4e3, duration=2)
    assert monitor.cumulative("main").intensity[40, 59:62] == pytest.approx(
        [5e5, 3e6, 5e5], rel=1e-3
    )
    assert monitor.cumulative("other") is None


@pytest.mark.parametrize("samples", [1000, 20000])
def test_the_spectrum_reads_a_tone_at_its_level_from_all_good_channels(samples):
    array = sp.Array.linear(12, 1e-3, gain=[1] * 11 + [3], masked=[0])
    monitor = Monitor(reference_pressure=1e-3, array=array)
    assert monitor.spectrum().frequency.size == 0
    tone = 1000 * np.cos(2 * np.pi * np.arange(samples) / 8) + 500
    block = np.repeat(tone[:, np.newaxis], 12, axis=1).round().astype(">i2")
    block[:, :2] *= 20
    for n in range(10):
        pams = {"main": pam(clipped=(1,))}
        monitor.update(pams, start=n, duration=1, block=block, scale=1e-3, sample_rate=8e3)
    frequency, level = monitor.spectrum()
    assert frequency[level.argmax()] == 1000
    assert level.max() == pytest.approx(10 * np.log10(0.5 * (9 + 9) / 10 / 1e-6), abs=0.01)
    monitor.reset()
    assert monitor.spectrum().level_db.size == 0


def test_the_spectrum_of_complex_samples_lies_around_the_carrier_and_ignores_nan():
    monitor = Monitor()
    block = np.repeat(2 * np.exp(-2j * np.pi * np.arange(100) / 10)[:, np.newaxis], 3, axis=1)
    for start, data in enumerate([block, block * np.nan]):
        monitor.update({"main": pam()}, start=start, duration=0.1, block=data, carrier=5e3)
    frequency, level = monitor.spectrum()
    assert (frequency[level.argmax()], level.max()) == pytest.approx((4900, 10 * np.log10(2)))


def test_readers_on_other_threads_see_whole_windows():
    monitor, window, totals = Monitor(), pam(power=4), []
    monitor.update({"main": window}, start=0, duration=1)

    def watch():
        totals.extend(monitor.cumulative("main").intensity.max() for _ in range(600))

    reader = threading.Thread(target=watch)
    reader.start()
    for n in range(1, 600):
        monitor.update({"main": window}, start=n, duration=1)
    reader.join()
    assert totals == sorted(totals)
    assert monitor.cumulative("main").intensity.max() == 600


@pytest.mark.parametrize(
    ("region", "named"),
    [
        ({"x": (0.04, 0.05)}, "region 'focus': got x from 0.04"),
        ({"z": (0.06, 0.05)}, "z: "),
        ({"band": "mian"}, "band of region 'focus'.*'main'"),
        ({"threshold_db": float("nan")}, "threshold_db: "),
        ({"name": ""}, "name: "),
    ],
)
def test_bad_regions_are_named(region, named):
    with pytest.raises(sp.InputError, match=named):
        read(Monitor([Region(**{"name": "focus", **BOX, **region})]), 0)


def test_limits_and_repeated_names_are_refused():
    with pytest.raises(sp.InputError, match="name of its own"):
        Monitor([Region(name="a", **BOX)] * 2)
    with pytest.raises(sp.LimitError, match="at most 64"):
        Monitor([Region(name=str(n), **BOX) for n in range(65)])
    with pytest.raises(sp.InputError, match="windows: "):
        Monitor().start_baseline(0)


@pytest.mark.parametrize("drive", [1e6, 1.0025e6, 1.0137e6])
@pytest.mark.parametrize(
    ("taper", "window", "held", "leak_db"),
    [
        ("none", "boxcar", 0.9, -30),
        ("tukey", ("tukey", 0.25), 0.95, -55),
        ("hann", "hann", 0.99, -60),
        ("blackman-harris", "blackmanharris", 0.99, -90),
    ],
)
def test_each_tone_falls_in_its_band_and_spares_the_broadband(drive, taper, window, held, leak_db):
    rate, samples = 20e6, 4000
    bands = cavitation_bands(drive, sample_rate=rate, samples=samples, taper=taper)
    bins = {name: band.frequencies(rate, samples) for name, band in bands.items()}
    shape, time = get_window(window, samples), np.arange(samples) / rate
    owners = {0.5: "subharmonic", 1: None, 1.5: "ultraharmonic", 2: "harmonic", 4: "harmonic"}
    for multiple, owner in owners.items():
        spectrum = np.abs(np.fft.fft(shape * np.exp(2j * np.pi * multiple * drive * time))) ** 2
        leak = spectrum[np.rint(bins["broadband"] * samples / rate).astype(int)].max()
        assert leak < spectrum.sum() * 10 ** (leak_db / 10)
        for name in ("subharmonic", "ultraharmonic", "harmonic"):
            waves = np.exp(2j * np.pi * np.outer(multiple * drive - bins[name], time))
            share = np.sum(np.abs(waves @ shape) ** 2) / spectrum.sum()
            assert share > held if name == owner else share < 1e-3


def test_bands_keep_to_the_range_of_a_probe():
    timing = {"sample_rate": 4e6, "samples": 1000, "carrier": 5e6}
    bands = cavitation_bands(1.632e6, low=4.5e6, high=5.5e6, guard=5e4, **timing)
    assert list(bands) == ["harmonic", "broadband"]
    assert bands["harmonic"].frequency == pytest.approx(4.896e6)
    broadband = bands["broadband"].frequencies(**timing)
    assert np.abs(broadband - 4.896e6).min() >= 5e4
    assert (broadband[0], broadband[-1]) == (4.5e6, 5.5e6)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"samples": 200}, "at least 360 samples"),
        ({"guard": 1e3}, "guard: "),
        ({"high": 11e6}, "low, high: "),
        ({"low": 0.99e6, "high": 1.01e6}, "more than the drive"),
        ({"taper": "kaiser"}, "taper: "),
    ],
)
def test_bands_that_cannot_be_kept_apart_are_refused(options, named):
    with pytest.raises(sp.InputError, match=named):
        cavitation_bands(1e6, **{"sample_rate": 20e6, "samples": 2000} | options)
