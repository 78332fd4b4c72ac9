"""Levels as the page shows them: colour scales, bands, the signal, doses and their units."""

import re

import numpy as np
import pytest

from stratapam_service.api.pictures import palette
from tests.dashboard.screen import number
from tests.support.service import ELEMENTS, PITCH, SOURCE, running, small_stream, tone, until

pytestmark = pytest.mark.slow

SERIES = [(0x0B, 0x6B, 0xCB), (0xC7, 0x5B, 0x00)]
RED = (0xBB, 0x1A, 0x28)
BOX = {"x": [0, 0.004], "z": [0.012, 0.018]}
STREAMS = {
    "probe": small_stream(
        array={"elements": ELEMENTS, "pitch": PITCH, "calibrated": True},
        map={"x": [-0.008, 0.008], "z": [0.006, 0.025], "reference_pressure": 1e-6},
        medium={"sound_speed": 1500, "uncertainty": 0.01},
        bands={"main": {"frequency": 1e6}, "quiet": {"low": 0.4e6, "high": 0.7e6}},
        regions={"large": BOX | {"band": "main"}, "small": BOX | {"band": "quiet"}},
        stale_after=600,
    ),
    "plain": small_stream(regions={"focus": BOX}, stale_after=600),
}
# tone() is a spherical wave with an amplitude of 1 Pa at 1 m.
_RANGES = np.hypot((np.arange(ELEMENTS) - (ELEMENTS - 1) / 2) * PITCH - SOURCE[0], SOURCE[1])
AT_THE_ARRAY = 10 * np.log10(np.mean(0.5 / _RANGES**2) / 1e-12)


@pytest.fixture(scope="module")
def service(browser):
    with running({"streams": STREAMS}) as service, service.publisher() as publisher:
        service.send = lambda block: service.locate(publisher, block)
        yield service


def reading(written, pixel, beside):
    """Return the value at a row of pixels, by the numbers that lie in a range of columns."""
    marks = [
        ((each["top"] + each["bottom"]) / 2, number(each["text"]))
        for each in written
        if re.fullmatch(r"−?[\d.]+", each["text"]) and beside[0] < each["left"] < beside[1]
    ]
    return np.polyval(np.polyfit(*np.transpose(marks), 1), pixel)


def test_the_colour_bar_is_absolute_and_a_quiet_band_is_dark_beside_a_loud_one(service, visit):
    service.send(tone())
    screen = visit(service.url)
    screen.lists_source(*SOURCE)
    screen.says("map", "dB re 1 µPa at the array")
    screen.says("map", "1500 m/s")
    assert not [each for each in screen.written() if "(m/s)" in each["text"]]  # so, no panel
    assert screen.point(*screen.ruler()(2, 15))["dB"] == pytest.approx(AT_THE_ARRAY, abs=1)
    bright = screen.where(palette()[-1], tolerance=8)
    right, top = bright[:, 0].max(), bright[:, 1].min()
    shown = reading(screen.written(), top, (right, right + 20))
    assert shown == pytest.approx(AT_THE_ARRAY, abs=1)

    screen["every-band"].check()
    screen.says("map", "quiet")
    screen.page.reload()
    screen.says("map", "quiet")
    names = {each["text"]: each for each in screen.written()}
    pixels = screen.pixels()

    def brightest(band):
        """Return the place in the palette, 0 to 1, of the map's brighter pixels under a name."""
        x, y = int(names[band]["left"] + names[band]["right"]) // 2, int(names[band]["bottom"])
        patch = pixels[y + 30 : y + 180, x - 60 : x + 60, :3].reshape(-1, 1, 3)
        distance = np.abs(patch - palette()).max(axis=2)
        return np.quantile(distance.argmin(axis=1)[distance.min(axis=1) < 6], 0.99) / 255

    assert brightest("main") > 0.9
    assert brightest("quiet") < 0.4


def test_the_spectrogram_follows_a_tone_and_the_channels_show_a_dead_one(service, visit):
    service.send(tone())
    screen = visit(service.url)
    screen.lists_source(*SOURCE)
    assert not [url for url in screen.requests if "/window/" in url]  # only on demand
    screen["show-spectrogram"].check()
    screen.says("spectrogram", "MHz")

    def newest_tone():
        width = screen["spectrogram"].bounding_box()["width"]
        column = screen.pixels("spectrogram")[:, int(width) - 53]
        row = (column[:, :3].sum(axis=1) * (column[:, 3] == 255))[8:-22].argmax() + 8
        return reading(screen.written("spectrogram"), row, (12, 38))

    until(lambda: newest_tone() == pytest.approx(1, abs=0.15))
    block = tone(frequency=2.5e6)
    block[:, 24] = 0
    service.send(block)
    until(lambda: newest_tone() == pytest.approx(2.5, abs=0.15))

    screen["show-channels"].check()
    screen.says("channel-levels", "dB re 1 µPa")
    column = np.median(screen.where(RED, "channel-levels")[:, 0])
    width = screen["channel-levels"].bounding_box()["width"]
    assert (column - 34) / (width - 36) * ELEMENTS == pytest.approx(24.5, abs=0.5)
    screen["channel-levels"].click(position={"x": float(column), "y": 40})
    screen.says("waveforms", "27")
    assert screen["channel"].input_value() == "24"
    title = next(e["text"] for e in screen.written("waveforms") if "Waveforms" in e["text"])
    assert title.endswith(" Pa)")
    assert number(title) == pytest.approx(np.abs(block[:, 25:28]).max(), rel=0.05)


def test_a_dose_ten_thousand_times_smaller_stays_off_the_axis(service, visit):
    large, small = (region["dose"] for region in service.send(tone())["regions"])
    assert large > 1e4 * small
    screen = visit(service.url)
    screen.says("dose", "Pa² s")
    until(lambda: all(len(screen.where(colour, "dose")) for colour in SERIES))
    rows = [screen.where(colour, "dose")[:, 1].min() for colour in SERIES]
    axis = screen["dose"].bounding_box()["height"] - 22
    assert rows[0] < rows[1] < axis - 3


def test_says_what_levels_and_error_bars_leave_out_and_marks_a_poor_fit(service, visit):
    service.send(tone())
    screen = visit(service.url)
    assert number(screen.lists_source(*SOURCE)["Fit"]) > 0.95
    screen.says("map", "1500 m/s")
    until(lambda: screen["sources-note"].text_content() == "levels in dB re 1 µPa at 1 m")

    delays = 0.15e-6 * np.sin(np.linspace(-7, 7, ELEMENTS))  # a rippled wall
    steps = np.exp(-2j * np.pi * np.fft.rfftfreq(256, 1 / 8e6)[:, None] * delays)
    distorted = np.fft.irfft(np.fft.rfft(tone(), axis=0) * steps, axis=0).astype(np.float32)
    with service.publisher("plain") as publisher:
        coherence = service.locate(publisher, distorted, "plain")["sources"][0]["coherence"]
    assert coherence < 0.8
    screen["stream"].select_option("plain")
    screen.shows("sources-note", "dB (relative)", "error bars leave the sound speed out")
    screen.shows("sources", f"⚠ {np.floor(100 * coherence) / 100:.2f}")
    screen.says("map", "poor fit")
    screen["show-channels"].check()
    screen.says("waveforms", "relative")
    canvases = ("map", "level", "dose", "channel-levels", "waveforms")
    drawn = [each["text"] for name in canvases for each in screen.written(name)]
    assert not re.search(r"Pa\b|Pa²", " ".join([screen.page.inner_text("main"), *drawn]))
