"""Latitude and longitude, against GeographicLib's geodesics."""

import math

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

import stratapam as sp
from tests.support.service import FREQUENCY, RATE, SAMPLES, SPEED, tone

PLACES = [(0, 0), (39.473, -110.74), (-77.7, 167.6), (52, 179.9999), (89.999, 40), (10, 359)]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(("distance", "metres"), [(50, 1e-6), (10e3, 0.005), (100e3, 4.2)])
def test_distance_and_azimuth_are_the_geodesics(place, distance, metres):
    origin = sp.Origin(*place)
    for azimuth in range(5, 360, 50):
        end = Geodesic.WGS84.Direct(*place, azimuth, distance)
        x, y = origin.to_local(end["lat2"], end["lon2"])
        expected = distance * np.exp(1j * math.radians(azimuth))
        assert abs(complex(y, x) - expected) < metres
        back = origin.to_geographic(x, y)
        assert Geodesic.WGS84.Inverse(*back, end["lat2"], end["lon2"])["s12"] < 1e-6


def test_an_array_across_the_antimeridian_is_centred():
    array = sp.Array.geographic([0, 0, 0.003], [179.999, -179.999, 180])
    assert array.positions.mean(axis=0) == pytest.approx([0, 0], abs=1e-3)
    assert array.x == pytest.approx([-111.32, 111.32, 0], abs=0.01)
    assert array.origin.direction is None


def test_z_is_the_elevation_or_depth_as_given():
    line = sp.Array.geographic(48.5, -123.4, depth=[10, 20, 30])
    assert line.positions.tolist() == [[0, 0, 10], [0, 0, 20], [0, 0, 30]]
    assert line.origin == sp.Origin(48.5, -123.4, depth=0)
    assert line.origin.locate(500, None, 42) == {"depth": 42}
    hill = sp.Array.geographic([1, 1.001], 2, elevation=[1500, 1510], origin=(1, 2))
    assert hill.points == pytest.approx(np.array([[0, 0, 1500], [0, 110.57, 1510]]), abs=0.01)
    assert hill.origin.direction == "up"
    assert sp.Origin(1, 2, depth=400, reverse=True).locate(0, None, 150) == {"depth": 250}


def test_no_place_is_given_beyond_the_rim():
    assert sp.Origin(0, 0, elevation=0).locate(7e6, 0, 5) == {"elevation": 5}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"latitude": [-110.7, -110.8]}, "latitude: got -110.7; give decimal degrees"),
        ({"latitude": [39.4, -39.4]}, "km from the origin"),
        ({"latitude": [1, 1.1, 1.2]}, "longitude: .* one for each element"),
        ({"latitude": [1, math.nan]}, "finite"),
        ({"elevation": 1, "depth": 1}, "got both"),
        ({"origin": 3}, "origin: got 3"),
        ({"longitude": 2}, "2 elements at"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(sp.InputError, match=message):
        sp.Array.geographic(**{"latitude": [1, 1], "longitude": [2, 2.1]} | arguments)


@pytest.mark.parametrize("origin", [None, sp.Origin(60, 5, depth=100, reverse=True)])
def test_sources_carry_a_place_only_with_an_origin(origin):
    array = sp.Array(sp.Array.planar((8, 8), 0.7e-3).positions, origin=origin)
    mapper = sp.Mapper(
        array=array,
        medium=sp.Profile.constant(SPEED),
        grid=sp.Grid(x=(-0.003, 0.003), y=(-0.003, 0.003), z=(0.003, 0.009)),
        band=sp.Band(frequency=FREQUENCY),
        sample_rate=RATE,
        samples=SAMPLES,
    )
    source = mapper.map(tone(0.001, 0.006, y=-0.0015, at=array.positions)).sources[0]
    if origin is None:
        assert (source.latitude, source.longitude, source.elevation, source.depth) == (None,) * 4
        return
    line = Geodesic.WGS84.Inverse(60, 5, source.latitude, source.longitude)
    assert line["s12"] == pytest.approx(math.hypot(0.001, 0.0015), abs=5e-5)
    assert line["azi1"] == pytest.approx(math.degrees(math.atan2(0.001, -0.0015)), abs=2)
    assert (source.depth, source.elevation) == (pytest.approx(99.994, abs=1e-4), None)
