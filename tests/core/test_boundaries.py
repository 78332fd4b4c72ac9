"""Echoes from level boundaries, against sums of images and finite differences written out here."""

import numpy as np
import pytest
import scipy.linalg

import stratapam as sp
from stratapam.beamforming import twins as beam_twins
from stratapam.beamforming.direct_sum import DirectSum
from stratapam.estimation.echoes import MISPLACED
from stratapam.model.problem import grid_points
from stratapam.propagation import twins

pytestmark = pytest.mark.filterwarnings("ignore::stratapam.StratapamWarning")

SPEED, RATE, SAMPLES, BAND, WAVELENGTH = 1500.0, 4000, 1024, (900, 1100), 1.5
TOP, BED, LOSS = -3.0, 24.0, 0.1
LINE = np.outer((np.arange(40) - 19.5) * 0.6, [1, 0, 0])
STRING = LINE[4:-4, ::-1] + [0, 0, 11]
GRIDS = {"level": {"x": (-10, 10), "z": (5, 22)}, "vertical": {"x": (8, 30), "z": (2, 22)}}
ARRAYS = {"level": LINE, "vertical": STRING}
PLACES = {"level": (2.3, 0, 13.4), "vertical": (17.2, 0, 8.7)}
ALL = np.fft.rfftfreq(2 * SAMPLES, 1 / RATE)
HEARD = (BAND[0] <= ALL) & (BAND[1] >= ALL)


def sea(top=TOP, bed=BED):
    return [sp.Boundary(top, reflection=-1), sp.Boundary(bed, sound_speed=1700, density_ratio=1.8)]


def mapper(shape="level", boundaries=(), **changes):
    settings = {
        "array": sp.Array(ARRAYS[shape]), "medium": sp.Profile.constant(SPEED),
        "grid": sp.Grid(**GRIDS[shape], step=0.5), "band": sp.Band(low=BAND[0], high=BAND[1]),
        "sample_rate": RATE, "samples": SAMPLES, "boundaries": boundaries,
    }  # fmt: skip
    return sp.Mapper(**settings | changes)


def by_images(elements, place, orders=range(-4, 5), signs=(1, -1)):
    """Return the field between a free surface and sand, from the bed's impedance."""
    field = 0
    for order in orders:
        for sign in signs:
            z = TOP + 2 * order * (BED - TOP) + sign * (place[2] - TOP)
            offset = elements - [*place[:2], z]
            distance = np.linalg.norm(offset, axis=1)
            cosine = np.abs(offset[:, 2]) / distance
            refracted = np.sqrt(1 - (1 - cosine**2) * (1700 / SPEED) ** 2 + 0j).conj()
            bed = (1.8 * 1700 * cosine - SPEED * refracted) / (
                1.8 * 1700 * cosine + SPEED * refracted
            )
            size = (-1.0) ** abs(order - (sign < 0)) * bed ** abs(order) / distance
            field = field + size * np.exp(-2j * np.pi * np.outer(ALL[HEARD], distance) / SPEED)
    return field


def record(field, seed, tone=False):
    """Return a block of steady noise through `field`, and the source's level in that window."""
    random = np.random.default_rng(seed)
    spectra = np.zeros((len(ALL), field.shape[1]), complex)
    signal = np.exp(2j * np.pi * random.random(len(field)))
    spectra[HEARD] = field * (signal * (ALL[HEARD] == 1000) if tone else signal)[:, None]
    block = np.fft.irfft(spectra, axis=0)[:SAMPLES]
    level = 10 * np.log10(2 * (1 if tone else len(field)) / (2 * SAMPLES) ** 2)
    return block + 0.3 * block.std() * random.normal(size=block.shape), level


def drawn(shape, count):
    x, z = (np.array(span) + np.array([3, -3]) for span in GRIDS[shape].values())
    return np.random.default_rng(0).uniform(*np.c_[x, [0, 0], z], (count, 3))


def error(source, place, wavelength=WAVELENGTH):
    return np.hypot(source.x - place[0], source.z - place[2]) / wavelength


@pytest.mark.slow
@pytest.mark.parametrize("shape", ARRAYS)
@pytest.mark.parametrize("tone", [False, True])
def test_a_source_in_shallow_water_is_one_source_at_its_own_level(shape, tone):
    block, level = record(by_images(ARRAYS[shape], PLACES[shape]), 1, tone)
    pam = mapper(shape, sea()).map(block)
    (source,) = pam.sources
    assert error(source, PLACES[shape]) < 0.05
    assert source.level_db == pytest.approx(level, abs=1)
    assert not pam.warnings
    peak = (pam.intensity * pam.calibration).flat[pam.intensity.argmax()]
    assert 10 * np.log10(peak) == pytest.approx(level, abs=3)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ARRAYS)
def test_the_map_and_the_steering_vector_are_those_of_the_green_function(shape):
    made = mapper(shape, sea(), band=sp.Band(frequency=1000, bins=1))
    echoes, place = made._parts.propagation, np.array(PLACES[shape], float)
    green, live = echoes.green(place[None]), np.ones(len(ARRAYS[shape]), bool)
    steering = echoes.steer(place[::2])[0]
    assert steering / steering[0, 0] == pytest.approx(green[:, 0] / green[0, 0, 0], abs=1e-3)
    exact = DirectSum(echoes, echoes.problem.axes, echoes.problem.taper).image(green, live, 1)()
    fast = made._parts.beamformer.image(green, live, 1)()
    assert np.abs(fast - exact).max() < 0.1 * exact.max()


@pytest.mark.slow
def test_the_kernels_agree_with_their_twins():
    made = mapper("vertical", sea(), grid=sp.Grid(x=(15, 17), z=(8, 10), step=1))
    echoes, table = made._parts.propagation, made._parts.beamformer
    time, amplitude, slope = paths = echoes.paths_from(np.array(PLACES["vertical"][::2]))
    slope = slope - slope[:, :1].mean(axis=2, keepdims=True)
    exact = twins.sum_paths(time, amplitude / np.abs(amplitude[0]).max(), slope, made.frequencies)
    assert np.abs(echoes.steering(paths) - exact).max() < 1e-4 * np.abs(exact).max()

    straight, points = echoes.direct, np.vstack([echoes.elements[2], [3, 1, 9]])
    expected = twins.trace_straight(points, echoes.elements[::2], straight._speed, straight.nearest)
    traced = straight.trace(points, np.arange(len(STRING))[::2])
    np.testing.assert_allclose(traced, expected, rtol=1e-12)

    spectra, live = exact[:1].astype(np.complex64), np.ones(len(STRING), bool)
    time, amplitude, _ = echoes.paths(grid_points(echoes.problem.axes), most=table._paths.shape[2])
    amplitude /= np.abs(amplitude[0]).max(axis=1)[:, None]
    beams = beam_twins.focus(spectra * echoes.problem.taper, made.frequencies, time, amplitude)
    found = table.image(spectra, live, 1)() / table._factors(live.tobytes())[0]
    assert found.ravel() == pytest.approx(beams, rel=1e-3)


@pytest.mark.slow
def test_an_array_may_look_up_from_the_bed():
    elements, place = LINE + np.array([0, 0, 23.0]), (-1.2, 0, 9.1)
    made = mapper(boundaries=sea(), array=sp.Array(elements), grid=sp.Grid(x=(-8, 8), z=(TOP, 18)))
    pam = made.map(record(by_images(elements, place), 2)[0])
    (source,) = pam.sources
    assert error(source, place) < 0.05
    assert np.isfinite(pam.intensity * pam.calibration).all()


def by_modes(profile, elements, places, frequencies):
    """Return line sources' fields between a free surface and a rigid bed, by finite differences.

    The depth operator's eigenvectors are the normal modes, evanescent ones among them. The water
    absorbs `LOSS` dB/m, or the echoes of these perfect mirrors would never end.
    """
    step = (BED - TOP) / 720
    z, field = TOP + step * (np.arange(720) + 0.5), []
    for frequency in frequencies:
        diagonal = (2 * np.pi * frequency / profile.at(z)) ** 2 - 2 / step**2
        diagonal[[0, -1]] += np.array([-1, 1]) / step**2
        squares, modes = scipy.linalg.eigh_tridiagonal(
            diagonal, np.full(719, step**-2), select="i", select_range=(660, 719)
        )
        k = np.sqrt(squares + 2j * (2 * np.pi * frequency / SPEED) * LOSS / 8.686).conj()
        sent, heard = (
            np.array([np.interp(at[:, 2], z, mode) for mode in modes.T]).T
            for at in (places, elements)
        )
        spread = np.exp(-1j * np.abs(elements[:, 0] - places[:, :1])[..., None] * k) / k
        field.append((sent[:, None] * heard * spread).sum(axis=2))
    return np.array(field).swapaxes(0, 1)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ARRAYS)
def test_both_boundaries_in_a_gradient(shape):
    profile = sp.Profile([TOP, BED], [1530, 1470])
    frequencies = np.fft.rfftfreq(SAMPLES, 1 / RATE)
    used = np.abs(frequencies - 1000) < 40
    places, random, misses = drawn(shape, 10), np.random.default_rng(0), []
    walls = [sp.Boundary(TOP, reflection=-1), sp.Boundary(BED, reflection=1)]
    made = mapper(
        shape, walls, medium=profile, spreading="cylindrical",
        absorption=sp.Absorption(LOSS, 1000, 0), band=sp.Band(low=961, high=1039),
        grid=sp.Grid(**GRIDS[shape], step=1),
    )  # fmt: skip
    fields = by_modes(profile, ARRAYS[shape], places, frequencies[used])
    for place, field in zip(places, fields, strict=True):
        spectra = np.zeros((len(frequencies), field.shape[1]), complex)
        spectra[used] = field
        block = np.fft.irfft(spectra, axis=0)
        first, *others = made.map(
            block + 0.3 * block.std() * random.normal(size=block.shape)
        ).sources
        misses.append(np.inf if others else error(first, place))
    assert np.sort(misses)[8] < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("shape", ARRAYS)
@pytest.mark.parametrize("wrong", [sea(top=TOP + WAVELENGTH), sea(bed=BED - WAVELENGTH)])
def test_a_depth_that_is_a_wavelength_wrong_is_harmless_or_warned_of(shape, wrong):
    block, _ = record(by_images(ARRAYS[shape], PLACES[shape]), 3)
    pam = mapper(shape, wrong).map(block)
    if MISPLACED not in pam.warnings:
        without = mapper(shape).map(block).sources[0]
        assert error(pam.sources[0], PLACES[shape]) <= error(without, PLACES[shape])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "bottom", "within"), [("SEA", 45, 0.05), ("VERTICAL", 52, 0.1)])
def test_the_reference_conditions(shared, monkeypatch, name, bottom, within):
    monkeypatch.syspath_prepend(next(shared.rglob("conditions.py")).parent)
    conditions = pytest.importorskip("conditions")
    setup = conditions.replace(getattr(conditions, name), gradient=0)
    made = sp.Mapper(
        array=sp.Array(setup.elements), medium=sp.Profile.constant(setup.sound_speed),
        grid=sp.Grid(**setup.region, step=2), band=sp.Band(low=setup.band[0], high=setup.band[1]),
        sample_rate=setup.sample_rate, samples=setup.samples, boundaries=sea(-4, bottom),
    )  # fmt: skip
    level, right = 10 * np.log10(2 * len(setup.frequencies) / (2 * setup.samples) ** 2), 0
    for seed in range(10):
        case = conditions.echoes(seed, setup, bottom=bottom)
        pam = made.map(case.block)
        first, *others = pam.sources
        near = error(first, case.sources[0], setup.wavelength) < within
        right += near and not others and not pam.warnings and abs(first.level_db - level) < 1
    assert right >= 9


def scattered(shape, count, delay=0.0):
    """Return blocks of sources all over the grid, at elements that lag by `delay`."""
    places = drawn(shape, count)
    lag = np.exp(-2j * np.pi * np.outer(ALL[HEARD], delay))
    return [record(by_images(ARRAYS[shape], at) * lag, k)[0] for k, at in enumerate(places)]


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "wrong"), [("level", 1.0), ("vertical", 0.0)])
def test_calibrate_finds_the_speed_and_the_delays_between_boundaries(shape, wrong):
    delay = np.random.default_rng(1).normal(0, 5e-5, len(ARRAYS[shape]))
    made = mapper(shape, sea(TOP + wrong / 2, BED - wrong), medium=sp.Profile.constant(1485))
    fit = ["speed", "delay"] + ["boundary"] * bool(wrong)
    found = sp.calibrate(made, scattered(shape, 12, delay), fit=fit)
    assert abs(found.speed_factor - SPEED / 1485) < 4 * found.sigma_speed_factor < 0.004
    assert np.std(found.delay - delay) < 3 * found.sigma_delay.mean() < 1e-5
    assert found.coherence_after > found.coherence_before + 0.05
    block = record(
        by_images(ARRAYS[shape], PLACES[shape]) * np.exp(-2j * np.pi * np.outer(ALL[HEARD], delay)),
        1,
    )[0]
    pam = mapper(shape, found.boundaries, array=found.array, medium=found.medium).map(block)
    (source,) = pam.sources
    assert error(source, PLACES[shape]) < 0.05


@pytest.mark.slow
def test_calibrate_changes_nothing_that_is_right_between_boundaries():
    made, blocks = mapper("level", sea()), scattered("level", 8)
    for some, note in ((blocks, "no better"), (blocks[:3], "6 windows")):
        found = sp.calibrate(made, some)
        assert (found.improved, found.medium, found.delay) == (False, made.medium, None)
        assert note in found.undetermined[0]
    with pytest.raises(sp.InputError, match="only 'speed', 'delay' and 'boundary'"):
        sp.calibrate(made, blocks, fit=["gain"])


@pytest.mark.slow
def test_calibrate_refines_depths_that_are_a_wavelength_wrong():
    places = [(x, 0, z) for x in (-7.0, 1.0, 6.0) for z in (11.0 + x / 5, 17.0 - x / 7)]
    blocks = [record(by_images(LINE, place), seed)[0] for seed, place in enumerate(places)]
    made = mapper(
        "level", sea(TOP + WAVELENGTH, BED - WAVELENGTH), detection=sp.Detection(max_sources=1)
    )
    found = sp.calibrate(made, blocks, fit=["boundary"])
    assert [one.z for one in found.boundaries] == pytest.approx([TOP, BED], abs=0.02 * WAVELENGTH)
    assert 0 < max(found.sigma_boundaries) < 0.02 * WAVELENGTH
    assert not found.undetermined


@pytest.mark.slow
def test_calibrate_leaves_a_boundary_that_is_not_heard():
    block = record(by_images(LINE, PLACES["level"], [0]), 1)[0]
    found = sp.calibrate(mapper("level", sea()), [block], fit=["boundary"])
    assert (found.boundaries[1], found.sigma_boundaries[1]) == (sea()[1], None)
    assert "z = 24 m" in found.undetermined[0]
    with pytest.raises(sp.InputError, match="no boundaries"):
        sp.calibrate(mapper(), [block], fit=["boundary"])


def in_a_current(place, mach=np.array([0.05, 0, 0])):  # noqa: B008
    """Return the convected field under a free surface."""
    field = 0
    for sign, z in ((1, place[2]), (-1, 2 * TOP - place[2])):
        offset, beta2 = LINE - [place[0], 0, z], 1 - mach @ mach
        r = np.sqrt((offset @ mach) ** 2 + beta2 * (offset**2).sum(axis=1))
        time = (r - offset @ mach) / (SPEED * beta2)
        field = field + sign * np.exp(-2j * np.pi * np.outer(ALL[HEARD], time)) / r
    return field


@pytest.mark.slow
def test_echoes_travel_with_the_flow():
    made = mapper("level", sea()[:1], medium=sp.Profile.constant(SPEED, flow=(75, 0)))
    (source,) = made.map(record(in_a_current(PLACES["level"]), 1)[0]).sources
    assert error(source, PLACES["level"]) < 0.05


@pytest.mark.slow
def test_calibrate_finds_the_speed_and_the_delays_in_a_flow_under_a_boundary():
    random = np.random.default_rng(2)
    delay, places = (
        random.normal(0, 5e-5, len(LINE)),
        random.uniform([-7, 0, 8], [7, 0, 19], (12, 3)),
    )
    lag = np.exp(-2j * np.pi * np.outer(ALL[HEARD], delay))
    blocks = [record(in_a_current(place) * lag, k)[0] for k, place in enumerate(places)]
    made = mapper("level", sea()[:1], medium=sp.Profile.constant(1485, flow=(75, 0)))
    found = sp.calibrate(made, blocks)
    assert abs(found.speed_factor - SPEED / 1485) < 4 * found.sigma_speed_factor < 0.01
    assert np.std(found.delay - delay) < 5e-6
    assert (found.medium.flow == (75, 0)).all()


def copies(seed, tone=False):
    """Return a source and its later, stronger copy from farther away."""
    direct = [by_images(LINE, place, [0], [1]) for place in ((-3, 0, 8), (4, 0, 18))]
    return record(direct[0] + 3 * direct[1], seed, tone)[0], direct


@pytest.mark.slow
def test_a_later_copy_is_marked_and_ranked_after_its_source():
    pam = mapper().map(copies(4)[0])
    assert [(round(s.z), s.echo_of) for s in pam.sources] == [(8, None), (18, 0)]
    assert pam.shares[1] > pam.shares[0] > 0.2


@pytest.mark.slow
def test_a_picture_draws_the_boundaries():
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    mapper("level", sea()).map(record(by_images(LINE, PLACES["level"]), 1)[0]).plot(ax=ax)
    levels = {line.get_ydata()[0] for line in ax.lines if np.ptp(line.get_ydata()) == 0}
    assert {TOP, BED} <= levels
    assert min(ax.get_ylim()) <= TOP < BED <= max(ax.get_ylim())


@pytest.mark.slow
def test_tones_and_independent_sources_are_not_marked():
    tones, direct = copies(5, tone=True)
    for block in (tones, record(direct[0], 6)[0] + record(3 * direct[1], 7)[0]):
        found = mapper().map(block).sources
        assert [(round(s.z), s.echo_of) for s in found] == [(18, None), (8, None)]


@pytest.mark.parametrize(
    ("shape", "boundaries", "changes", "message"),
    [
        ("vertical", sea(bed=15), {}, "z = 15 m cuts the array"),
        ("level", sea(bed=15), {}, "cuts the grid"),
        ("level", sea(top=2), {}, "between the array and the grid"),
        ("level", sea(top=0), {}, "free surface"),
        ("level", sea(bed=-9), {}, "same side"),
        ("level", sea(), {"method": "first-order"}, "models no echoes"),
        ("level", sea(), {"grid": sp.Directions(trace_speed=(1400, 3000))}, "directions"),
        ("level", sea()[0], {}, "a list of Boundary"),
        ("level", [3.0], {}, "Boundary"),
    ],
)
def test_what_cannot_be_modelled_is_refused(shape, boundaries, changes, message):
    with pytest.raises(sp.InputError, match=message):
        mapper(shape, boundaries, **changes)


@pytest.mark.parametrize(
    "values",
    [{}, {"reflection": 1.1}, {"reflection": np.nan}, {"sound_speed": 1700},
     {"reflection": 1, "density_ratio": 2}, {"sound_speed": 1700, "density_ratio": 0}],
)  # fmt: skip
def test_a_boundary_needs_one_whole_description(values):
    with pytest.raises(sp.InputError):
        sp.Boundary(1.0, **values)
