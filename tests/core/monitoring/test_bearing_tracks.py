"""Bearings keep their ids from window to window."""

import numpy as np
import pytest

import stratapam as sp
from stratapam.monitoring import Monitor, Region
from tests.support.far import NINE, mapper, noise, turn, wave


def test_two_bearings_keep_their_ids_across_north_and_a_change_of_rank():
    rng, one, monitor = np.random.default_rng(0), mapper(NINE), Monitor()
    ids = {"moving": set(), "steady": set()}
    for n in range(12):
        moving = (0.5 + n / 8) * wave(rng, NINE, 340 + 4 * n)
        pam = one.map(moving + wave(rng, NINE, 150) + noise(rng, NINE, -10))
        seen = monitor.update({"main": pam}, start=20.0 * n, duration=20.0)
        assert (len(seen.bearings), seen.sources) == (2, ())
        for each in seen.bearings:
            ids["steady" if abs(turn(each.bearing.azimuth_deg, 150)) < 5 else "moving"].add(each.id)
    assert ids == {"steady": {1}, "moving": {2}}
    assert monitor.cumulative("main").bearings == []


def test_regions_are_refused_for_directions():
    pam = mapper(NINE).map(noise(np.random.default_rng(0), NINE))
    monitor = Monitor([Region(name="box", x=(-1, 1), z=(0, 1))])
    with pytest.raises(sp.InputError, match="Directions"):
        monitor.update({"main": pam}, start=0.0, duration=20.0)
