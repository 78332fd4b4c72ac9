"""Boundaries and likely echoes on the page."""

import numpy as np
import pytest

from tests.core.test_boundaries import BED, LINE, PLACES, RATE, TOP, by_images, copies, record
from tests.service.test_echoes import SEA
from tests.support.service import running, small_stream

BOUNDARY = (0xB8, 0xC7, 0xA0)


def shown(visit, service, block):
    screen = visit(service.url)
    with service.publisher(rate=RATE) as publisher:
        service.locate(publisher, 1e3 * block.astype("f4"))
    return screen


@pytest.mark.slow
def test_boundaries_are_drawn_at_their_depths(visit):
    stream = small_stream(**SEA | {"map": {"x": [-10, 10], "z": [1, 22]}}, stale_after=600)
    with running({"streams": {"probe": stream}}) as service:
        screen = shown(visit, service, record(by_images(LINE, PLACES["level"]), 1)[0])
        screen.shows("sources", "13.")
        pixel, marked = screen.ruler(), screen.where(BOUNDARY)
        for z in (TOP, BED):
            assert np.count_nonzero(np.abs(marked[:, 1] - pixel(0, z)[1]) < 3) > 100
        assert screen.collisions() == []
        screen.page.click("#calibrate")
        screen.page.wait_for_selector("#calibration-start")
        offered = screen.page.locator("input[name=fit]:visible").all()
        assert [box.get_attribute("value") for box in offered] == ["speed", "delay", "boundary"]
        screen.page.close()


@pytest.mark.slow
def test_a_likely_echo_is_named(visit):
    stream = small_stream(**SEA | {"medium": {"sound_speed": 1500}}, stale_after=600)
    with running({"streams": {"probe": stream}}) as service:
        screen = shown(visit, service, copies(4)[0])
        screen.shows("sources", "#2 echo")
        screen.page.close()
