"""Counts, error bars and levels in the conditions of real use, with default settings."""

from dataclasses import replace

import numpy as np
import pytest

from stratapam.benchmarks.conditions import windows
from stratapam.benchmarks.conditions.cases import CONDITIONS
from stratapam.benchmarks.conditions.measure import score
from stratapam.benchmarks.conditions.setups import PROBE

# Medians and coverage need more windows than a quick test has time for.
QUICK = {"right", "level_error_db", "contrast_db"}
# Behind the strongest wall, the small array misses the limit on counts.
SMALL = [name for name in CONDITIONS if name != "wall-100ns"]


def small(name, **changes):
    return replace(CONDITIONS[name], setup=CONDITIONS[name].setup.halved(), **changes)


@pytest.mark.parametrize("name", SMALL)
def test_a_few_windows_on_a_small_array(name):
    result = score(small(name), 1 if name == "cloud" else 4)
    assert not QUICK.intersection(result.missed), result


@pytest.mark.slow
@pytest.mark.parametrize("name", CONDITIONS)
def test_every_limit_on_the_full_array(name):
    result = score(CONDITIONS[name], 200 if name in ("cluster", "cloud") else 60)
    assert not result.missed, result


def moved(setup, random):
    window = windows.point(setup, random)
    return replace(window, source=window.source + np.array([0, 0, setup.wavelength]))


def test_a_wrong_position_is_scored_as_one():
    result = score(small("plain", window=moved, tolerance=0.5), 3)
    assert (result.right, result.coverage) == (0, 0)
    assert result.error == pytest.approx(1, abs=0.05)
    assert result.missed == ["right", "coverage"]


def test_a_source_that_is_missed_or_invented_is_scored_as_one():
    def silent(setup, random):
        return replace(windows.quiet(setup, random), source=np.ones(3))

    def haunted(setup, random):
        return windows.Window(windows.point(setup, random).block)

    assert score(small("plain", window=silent), 2).missed == list(CONDITIONS["plain"].limits)
    assert score(small("noise", window=haunted), 2).right == 0


def test_a_wrong_level_is_scored_as_one():
    def louder(setup, random):
        window = windows.cluster(setup, random)
        return replace(window, block=2 * window.block)

    result = score(small("cluster", window=louder), 3)
    assert result.level_error_db == pytest.approx(6, abs=1)
    assert result.dose_error == pytest.approx(3, rel=0.2)


def test_the_conditions_are_as_strong_as_they_say():
    def level_db(window, **strength):
        return 10 * np.log10(
            window(PROBE.halved(), np.random.default_rng(0), **strength).block.var()
        )

    assert level_db(windows.point) == pytest.approx(10 * np.log10(1.1), abs=0.6)
    assert level_db(windows.drive, db=70) == pytest.approx(70, abs=0.1)
    assert level_db(windows.pickup, db=15) == pytest.approx(15.15, abs=0.5)
    assert level_db(windows.ship, db=10) == pytest.approx(10.45, abs=0.9)
    assert level_db(windows.steady_drive) == pytest.approx(50, abs=0.1)
