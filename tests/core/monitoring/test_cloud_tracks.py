"""Tracks of clouds, whose centres wander and which may be resolved into points for a window."""

from dataclasses import replace

import numpy as np

from tests.core.monitoring.test_monitoring import follow, source


def cloud(x, z, extent_z=4e-3):
    return replace(source(x, z), extent_x=1e-3, extent_z=extent_z)


def test_a_cloud_keeps_its_id_while_its_centre_jumps_within_it():
    depths = 0.05 + 4e-3 * np.tile([-1, 1], 10)
    assert follow([[cloud(0, z)] for z in depths]) == [[1]] * 20
    assert follow([[source(0, z)] for z in depths])[:2] == [[1], [2]]


def test_a_cloud_keeps_its_id_through_a_window_of_points():
    points = [source(0, z) for z in (0.047, 0.0505, 0.053)]
    ids = follow([[cloud(0, 0.05)]] * 5 + [points] + [[cloud(0, 0.0525)]] * 3)
    assert ids[-3:] == [[1]] * 3


def test_a_point_keeps_its_id_while_it_passes_through_a_cloud():
    jitter = np.random.default_rng(0).normal(0, 1e-3, 40)
    places = zip(np.linspace(0.04, 0.06, 40), jitter, strict=True)
    assert follow([[cloud(0, 0.05 + d), source(0, z)] for z, d in places]) == [[1, 2]] * 40
