"""The switch between a band's two maps, and a cloud's extent, on the page."""

import numpy as np
import pytest

from tests.service.test_capon import BOTH, PLACES
from tests.support.clouds import RATE, SMALL
from tests.support.service import running, small_stream, until

WHITE = (255, 255, 255)


@pytest.fixture
def service():
    wide = {"map": {"x": [-0.02, 0.02], "z": list(SMALL.z)}, "stale_after": 600}
    with running({"streams": {"probe": small_stream(**BOTH | wide)}}) as service:
        yield service


def shown(visit, service, places):
    screen = visit(service.url)
    with service.publisher(rate=RATE) as publisher:
        service.locate(publisher, SMALL.record(places).astype("f4"))
    screen.says("map", "Window 1")
    return screen


@pytest.mark.slow
def test_the_switch_shows_either_map_and_a_reload_keeps_the_choice(visit, service):
    screen = shown(visit, service, PLACES)
    screen.says("map", "Capon")

    def warm():
        red, _, blue, _ = np.moveaxis(screen.pixels(), 2, 0)
        return np.count_nonzero(red > blue + 40)

    sharp = warm()
    assert screen.collisions() == []
    screen["conventional"].check()
    until(lambda: warm() > 2 * sharp)
    until(lambda: "beamformer=conventional" in screen.page.url)
    screen.page.reload()
    screen.says("map", "Window 1")
    assert screen["conventional"].is_checked()
    assert not any("Capon" in each["text"] for each in screen.written())
    screen["band"].select_option("plain")
    screen.hides("beamformer")
    screen.page.close()


@pytest.mark.slow
def test_a_cloud_is_outlined_at_two_extents_and_listed(visit, service):
    screen = shown(visit, service, PLACES)
    cloud = service.newest()["sources"][0]
    centre, extent = (1e3 * np.array([cloud[k + "x"], cloud[k + "z"]]) for k in ("", "extent_"))
    screen.shows("sources", "Extent (mm)", "{:.2f} × {:.2f}".format(*extent))
    pixel = screen.ruler()
    corners = np.array([pixel(*centre - 2 * extent), pixel(*centre + 2 * extent)])
    outline = screen.where(WHITE, tolerance=70)
    outline = outline[(abs(outline - corners.mean(axis=0)) < np.ptp(corners, axis=0) * 0.6).all(1)]
    assert [outline.min(axis=0), outline.max(axis=0)] == pytest.approx(corners, abs=4)
    assert screen.collisions() == []
    screen.page.close()
