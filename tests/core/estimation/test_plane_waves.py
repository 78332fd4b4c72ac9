"""Each compiled step for plane waves, against the general step that sources go through."""

import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import stratapam as sp
from stratapam.estimation import model as general
from stratapam.estimation.arrival import Arrival
from stratapam.estimation.deadline import Deadline
from stratapam.estimation.fit import Fitter
from stratapam.estimation.plane_waves import twins
from stratapam.estimation.plane_waves.fit import NONE, arrays_for
from stratapam.estimation.plane_waves.lobes import TABLE, fit_lobes
from stratapam.estimation.plane_waves.model import Data, Wave
from stratapam.estimation.time_window import TimeWindow
from stratapam.spectra.noise import NoiseModel
from tests.support.far import FOUR, NINE, SPEED, ambient, mapper, noise, toward, turn, wave

LINE = np.outer(np.arange(8) * 25.0, [1, 0, 0])
HILL = NINE + np.outer(np.cos(np.arange(9)) * 15, [0, 0, 1])
MANY = np.random.default_rng(0).normal(size=(24, 3)) * [80, 80, 0]
# The elements, the azimuths, the mapper's options, and the metres by which elements are misplaced.
CASES = {
    "four": (FOUR, [70], {}, 0),
    "pair": (FOUR, [70, 200], {}, 0),
    "dead": (HILL, [70, 200, 310], {}, 3),
    "line": (LINE, [90], {"segment": 800, "taper": "tukey"}, 3),
    "short": (NINE, [70, 85], {"segment": 200, "taper": "hann"}, 2),
    "edges": (NINE, [70], {"segment": 400}, 0),
    "many": (MANY, [70], {}, 12),
}
each_case = pytest.mark.parametrize("name", CASES)


@cache
def scene(name):
    """Return the estimator, the window for both kinds of step, and waves near the true ones."""
    rng, (elements, azimuths, options, error) = np.random.default_rng(0), CASES[name]
    one, true = mapper(elements, **options), elements + rng.normal(size=elements.shape) * error
    around = next(ambient(rng, elements))
    block = sum(wave(rng, true, azimuth, 60) for azimuth in azimuths) + around / around.std() / 20
    block *= np.geomspace(0.8, 1.2, len(elements)) * (
        np.arange(len(elements)) != 4 + 99 * (name != "dead")
    )
    window, own = one._preprocessor(block), one._estimator
    colour, time = NoiseModel.estimate(window.spectra), TimeWindow(window.window, 1 / one.bin_width)
    spectra, search = colour.whiten(window.spectra), one._parts.search
    ours = Data(
        spectra, own._white if colour.factors is None else colour.factors, time,
        (*map(float, window.correlation), 1e-3, 150.0), search,
        own._sensors(window.live.tobytes()), Deadline(),
    )  # fmt: skip
    theirs = general.Data(
        spectra=spectra, live=window.live, noise=colour, window=time, exactness=1e-3,
        correlation=window.correlation, ambient=own._ambient, subarrays=own._subarrays,
        fitter=Fitter(elements, window.live), deadline=Deadline(),
    )  # fmt: skip
    side = search.sides[0]
    places = [side.frame @ toward(azimuth + 2, 60)[:2] / SPEED for azimuth in azimuths]
    return own, ours, theirs, [Wave(side, *place.tolist()) for place in places]


def models(name, relaxed):
    """Return both fits from one start, which if `relaxed` has leakage and aberration."""
    _, ours, theirs, waves = scene(name)
    if relaxed:
        waves = ours.model(waves).relaxed.waves
        assert any(one.leakage or one.aberration for one in waves)
    start = [Arrival(w.side, np.array([*w[1:3], 0.0]), w.aberration, w.leakage) for w in waves]
    return ours.model(waves), twins.fit_waves(theirs, start, 12)


def close(found, expected, share=2e-3):
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())


@each_case
@pytest.mark.parametrize("relaxed", [False, True])
def test_the_fit_and_what_it_says_of_itself(name, relaxed):
    ours, twin = models(name, relaxed)
    close(ours.fit.parameters[:, :2], twin.fit.parameters[:, :2], 1e-5)
    close(ours.fit.residual, twin.fit.residual)
    close(ours.ratios, twin.fit.likelihood_ratio)
    said = ours.verdict._asdict() | vars(ours)
    for key, value in twins.judge(twin, 150.0).items():
        np.testing.assert_allclose(np.array(said[key], float), value, rtol=2e-3, err_msg=key)


def test_significance_in_ambient_sound_turns_at_the_same_threshold():
    _, ours, theirs, waves = scene("many")
    blocks = ambient(np.random.default_rng(1), MANY / 4)
    spectra = mapper(MANY)._preprocessor(next(blocks)).spectra
    start = [Arrival(waves[0].side, np.array([*waves[0][1:3], 0.0]))]
    twin = twins.fit_waves(replace(theirs, spectra=spectra), start, 12)
    (level,) = twin.significance
    assert level < 0.95 * twin.fit.likelihood_ratio[0]
    for factor in 0.995, 1.005:
        data = replace(ours, spectra=spectra, settings=(*ours.settings[:3], factor * level))
        assert data.model(waves).significant == [factor < 1]


@pytest.mark.parametrize("name", ["four", "dead", "line"])
def test_the_lobes_of_noise(name):
    _, data, theirs, _ = scene(name)
    rng, search, live = np.random.default_rng(0), data.search, data.sensors.live
    for _ in range(4):
        spectra = (rng.normal(size=(*data.spectra.shape, 2)) @ [1, 1j] * live).astype("F")
        surface, table, arrays = (
            search.scan(spectra, live),
            np.empty(TABLE),
            arrays_for(1, spectra.shape),
        )
        floor = float(surface.max()) / 2
        count, best, _ = fit_lobes(
            search.layout, surface, floor, data.sensors.geometry, NONE, spectra, 1, 0, arrays, table
        )
        fits, priors = zip(
            *twins.fit_lobes(search, surface, floor, spectra, theirs.fitter), strict=True
        )
        close(table[:count, 1:3], [fit.parameters[0, :2] for fit in fits])
        assert table[:count, 5].tolist() == list(priors)
        scores = [
            f.cost - f.gain * f.settled + f.noise * nats
            for f, nats in zip(fits, priors, strict=True)
        ]
        assert best == np.argmin(scores)
        close(arrays[0][0, :2], table[best, 1:3], 1e-9)


@each_case
@pytest.mark.parametrize("relaxed", [False, True])
def test_leakage(name, relaxed):
    ours, twin = models(name, relaxed)
    (found, left), (expected, twin_left) = ours._leaking(0, ours.fit.residual), twins.leak(twin, 0)
    assert bool(found.leakage) == bool(expected.leakage)
    assert found.leakage or not relaxed or name in ("line", "pair", "short")
    close(found[1:3], expected.position, 1e-5)
    close(left, twin_left, 0.02)
    for part in ("waves", "covariance", "complexity", "freedom") * bool(found.leakage):
        close(getattr(found.leakage, part), getattr(expected.leakage, part), 0.02)


@each_case
@pytest.mark.parametrize("relaxed", [False, True])
def test_aberration(name, relaxed):
    ours, twin = models(name, relaxed)
    found, left = ours._aberrated(0, ours.fit.residual)
    expected, twin_left = twins.aberrate(twin, 0, ours.verdict.least_noise)
    close(found[1:3], expected.position, 1e-5)
    close(left, twin_left)
    live = ours.data.sensors.live
    for part in "response", "delay", "measured", "information", "complexity", "freedom":
        value, other = getattr(found.aberration, part), getattr(expected.aberration, part)
        if other is None:
            assert value is None
        elif np.ndim(other):
            np.testing.assert_allclose(value[..., live], other[..., live], rtol=5e-3, atol=1e-5)
        else:
            close(value, other)


@each_case
@pytest.mark.parametrize("relaxed", [False, True])
def test_levels_and_errors(name, relaxed):
    (ours, twin), estimator = models(name, relaxed), scene(name)[0]
    figures, alone = estimator._measured(ours)
    one_peak = np.zeros_like(ours.data.search.scan(alone[0], ours.data.sensors.live))
    one_peak.flat[0] = 1
    for k, expected in enumerate(twins.measure_waves(twin)):
        (found,) = estimator._bearing(ours, k, figures[k], alone[k], one_peak, 0.0)
        for key in "sigma_polar_deg", "sigma_trace_speed", "coherence":
            assert getattr(found, key) == pytest.approx(getattr(expected, key), rel=5e-3)
        for key in "azimuth_deg", "level_db", "snr_db":
            assert getattr(found, key) == pytest.approx(getattr(expected, key), abs=0.01)
        leaked = twin.fit.arrivals[k].leakage
        close(alone[k], twin.fit.residual + twin.fit.wave(k) + (leaked.waves if leaked else 0))


def test_a_search_that_is_cut_short_says_so_and_keeps_the_level():
    rng, one = np.random.default_rng(0), mapper(MANY)
    block = wave(rng, MANY + rng.normal(size=MANY.shape) * 5, 70) + noise(rng, MANY, -20)
    with pytest.warns(sp.StratapamWarning, match="cut short"):
        (bearing,) = one.map(block, time_limit=1e-9).bearings
    assert abs(turn(bearing.azimuth_deg, 70)) < 2
    assert bearing.level_db == pytest.approx(0, abs=0.7)


@pytest.mark.slow
def test_no_window_waits_for_the_compiler():
    script = """
import numpy as np, numba.core.event as event
from tests.support.far import *
rng = np.random.default_rng(0)
for options in {}, {"segment": 250, "taper": "hann"}:
    one = mapper(NINE, **options)
    with event.install_timer("numba:compiler_lock", print):
        for gains in np.ones(9), np.linspace(0, 2, 9):
            assert one.map((wave(rng, NINE, 20) + wave(rng, NINE, 200)) * gains).bearings
"""
    assert subprocess.check_output([sys.executable, "-c", script]) == b""
