"""Calibrating from the page."""

import pytest

from tests.dashboard.screen import REFUSED
from tests.support.miscalibrated import PLACE, heard, scattered, wide_stream
from tests.support.service import WAVELENGTH, running

pytestmark = pytest.mark.slow

WRITE = "write-0123456789abcdef"


def test_a_proposal_is_shown_applied_and_undone_on_a_phone(visit, tmp_path):
    config = {"streams": {"probe": wide_stream()}, "http": {"write_token": WRITE}}
    with running(config) as service, service.publisher() as publisher:
        service.locate(publisher, heard())
        screen = visit(service.url, viewport={"width": 390, "height": 844})
        screen.excused.append(REFUSED.format("401"))
        screen.shows("state", "Live")
        screen["calibrate"].click()
        screen.shows("calibration", "No calibration is in use")
        screen["calibration"].locator("[name=windows]").fill("20")
        screen.page.screenshot(path=tmp_path / "start.png")
        screen["calibration-start"].click()
        screen.shows("dialog", "write token")
        screen.answer(WRITE)
        screen.shows("calibration", "0 of 20")
        for block in scattered(20):
            service.locate(publisher, block)

        screen.shows("calibration", "focuses better", "+2.", "ns RMS")
        screen.says("calibration-figure", "Delay (ns)")
        for width, height in ((1280, 720), (390, 844)):
            screen.page.set_viewport_size({"width": width, "height": height})
            screen.drawn()
            screen.page.screenshot(path=tmp_path / f"proposal-{width}.png")
            assert screen["calibration"].evaluate("node => node.scrollWidth <= node.clientWidth")
        screen["calibration-apply"].click()
        screen.shows("calibration-undo", "Undo")
        screen.shows("calibration", f"{service.status()['calibration']} is in use")
        screen["calibration-close"].click()
        service.locate(publisher, heard())
        screen.lists_source(*PLACE, within=0.15 * WAVELENGTH)
        screen.shows("calibrate", "Calibration")
        assert screen.collisions() == []

        screen["calibrate"].click()
        screen["calibration-undo"].click()
        screen.shows("calibration", "No calibration is in use")
        assert service.status()["calibration"] is None
        screen.page.close()
