"""The slowness map, the table of bearings, and bearing against time."""

import csv
import io

import numpy as np
import pytest

from stratapam_service.api.pictures import palette
from tests.dashboard.screen import number
from tests.support.far import FOUR, RATE, SPEED, noise, wave
from tests.support.service import running, until

FOUND = (0x5F, 0xE3, 0xFF)
LINE = np.outer(np.arange(6) * 30.0, [1, 0, 0])


def stream(positions):
    return {
        "bind": "tcp://127.0.0.1:*", "stale_after": 600, "array": {"positions": positions.tolist()},
        "medium": {"sound_speed": SPEED}, "map": {"trace_speed": [280, 1000]},
        "bands": {"main": {"low": 1, "high": 5}},
    }  # fmt: skip


@pytest.fixture(scope="module")
def service(browser):
    with running({"streams": {"far": stream(FOUR), "line": stream(LINE[:, 0])}}) as service:
        yield service


def send(service, name, elements, *directions):
    rng = np.random.default_rng(0)
    with service.publisher(name, rate=RATE) as publisher:
        for direction in directions:
            block = wave(rng, elements, *direction) + noise(rng, elements, -15)
            service.locate(publisher, block.astype(np.float32), name)


def dots(screen):
    """Return the rows of the coloured pixels in the plot of bearings."""
    pixels = screen.pixels("azimuth")
    return np.nonzero((np.ptp(pixels[..., :3], axis=2) > 90) & (pixels[..., 3] > 200))[0]


def test_shows_the_slowness_map_the_table_and_the_past(service, visit):
    send(service, "far", FOUR, (90, 70), (315, 70))
    screen = visit(service.url, "stream=far")
    screen.shows("sources-card", "Bearings", "Azimuth")
    (row,) = until(lambda: screen.rows("bearings"))
    assert number(row["Azimuth (°)"]) == pytest.approx(315, abs=1)
    for name in "sources", "regions-card", "volume", "draw-region":
        screen.hides(name)
    screen.says("map", "slowness toward y (s/km)")
    # The brightest pixels lie up and to the left, under the mark, and read as that direction.
    box = screen["map"].bounding_box()
    bright = screen.where(palette()[250], tolerance=16)
    peak = np.median(bright[bright[:, 0] < box["width"] / 2], axis=0)
    assert peak[1] < box["height"] / 2
    assert np.linalg.norm(screen.where(FOUND) - peak, axis=1).min() < 15
    screen.page.mouse.move(box["x"] + peak[0], box["y"] + peak[1])
    screen.shows("readout", "azimuth")
    azimuth, speed = map(number, screen["readout"].text_content().split(" · ")[:2])
    assert (azimuth, speed) == (pytest.approx(315, abs=3), pytest.approx(362, abs=20))
    # The history's bearing and the newest, 225° apart, against the labels of the axis.
    until(lambda: len(dots(screen)) and np.ptp(dots(screen)) > 10)
    labels = {each["text"]: each for each in screen.written("azimuth")}
    height = labels["0"]["top"] - labels["360"]["top"]
    assert np.ptp(dots(screen)) == pytest.approx(225 / 360 * height, abs=5)
    assert screen.collisions() == []
    (saved,) = csv.DictReader(io.StringIO(screen.download("save-sources")[1].decode()))
    assert float(saved["azimuth_deg"]) == pytest.approx(315, abs=1)


def test_a_line_has_a_strip_on_a_phone(service, visit):
    send(service, "line", LINE, (270, 50))
    screen = visit(service.url, "stream=line", viewport={"width": 390, "height": 800})
    (row,) = until(lambda: screen.rows("bearings"))
    assert (row["Azimuth (°)"], number(row["Polar (°)"])) == ("270.0", pytest.approx(50, abs=0.5))
    screen.says("azimuth", "Angle toward +x")
    screen.says("map", "#1")
    assert screen.collisions() == []


@pytest.mark.slow
def test_a_wave_from_broadside_has_no_figure_for_its_trace_speed(browser, visit):
    unbounded = stream(FOUR) | {"map": {"trace_speed": [280, float("inf")]}}
    with running({"streams": {"far": unbounded}}) as service:
        with service.publisher("far", rate=RATE) as publisher:
            common = wave(np.random.default_rng(0), FOUR, 0, 0)
            service.locate(publisher, common.astype(np.float32), "far")
        screen = visit(service.url, "stream=far")
        assert until(lambda: screen.rows("bearings"))[0]["Trace (m/s)"] == "> 10⁶"
        screen.page.close()
