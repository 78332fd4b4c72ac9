"""Arrays of any shape, with the map on any side of them."""

import numpy as np
import pytest

import stratapam as sp
from tests.dashboard.screen import number
from tests.support.service import ELEMENTS, PITCH, running, small_stream, tone

ELEMENT = (0xDF, 0xE6, 0xF5)
ARC = sp.Array.convex(ELEMENTS, PITCH, 0.012).points
LINE = sp.Array.linear(ELEMENTS, PITCH).points
# Name -> elements, the map's x and z, and a source.
SCENES = {
    "convex": (ARC, (-0.008, 0.008), (0.004, 0.025), (0.002, 0.015)),
    "vertical": (LINE[:, ::-1] + (0, 0, 0.02), (0.004, 0.025), (0.012, 0.028), (0.015, 0.022)),
    "behind": (LINE, (-0.008, 0.008), (-0.025, -0.006), (0.002, -0.015)),
    "far": (LINE[:, ::-1] + (0, 0, 0.02), (-0.04, -0.025), (0.012, 0.028), (-0.03, 0.022)),
}


@pytest.fixture
def shown(visit):
    def show(service, elements, source):
        screen = visit(service.url)
        with service.publisher() as publisher:
            service.locate(publisher, tone(*source, at=elements))
        return screen, screen.lists_source(*source, within=0.3e-3)

    return show


def stream(name, **array):
    elements, x, z, _ = SCENES[name]
    array |= {"positions": elements.tolist()}
    return {"streams": {"probe": small_stream(array=array, map={"x": x, "z": z}, stale_after=600)}}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["convex", "vertical", "behind"])
def test_elements_are_drawn_where_they_are(shown, name):
    elements, *_, source = SCENES[name]
    with running(stream(name)) as service:
        screen, _ = shown(service, elements, source)
        pixel, marked = screen.ruler(), screen.where(ELEMENT)
        for x, _, z in elements * 1e3:
            assert np.hypot(*(marked - pixel(x, z)).T).min() < 3
        assert screen.collisions() == []
        screen.page.close()


@pytest.mark.slow
def test_an_array_far_from_the_map_is_pointed_to(shown):
    with running(stream("far")) as service:
        screen, _ = shown(service, SCENES["far"][0], SCENES["far"][-1])
        screen.says("map", "array, 25.0 mm to the right")
        screen.page.close()


@pytest.mark.slow
def test_sources_are_listed_with_their_latitude_and_longitude(shown):
    array = {"elements": [12, 12], "pitch": 0.7e-3, "origin": [48.5, -123.4]}
    grid = {"x": [-0.005, 0.005], "y": [-0.005, 0.005], "z": [0.004, 0.014]}
    with running({"streams": {"probe": small_stream(array=array, map=grid)}}) as service:
        screen, row = shown(service, sp.Array.planar((12, 12), 0.7e-3).points, (0.002, 0.008))
        # A degree of longitude is 73.9 km there.
        assert number(row["Longitude"]) == pytest.approx(-123.4 + 0.002 / 73.9e3, abs=2e-9)
        assert number(row["Latitude"]) == pytest.approx(48.5, abs=2e-9)
        assert screen.collisions() == []
        screen.page.close()
