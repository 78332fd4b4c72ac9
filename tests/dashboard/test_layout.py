"""Nothing overlaps or is clipped, in any state, on a phone or on a desktop."""

import pytest

from tests.dashboard.screen import REFUSED, UNREACHABLE
from tests.support.service import ELEMENTS, PITCH, running, small_stream, tone, until

pytestmark = pytest.mark.slow

WALL = "the wall of the superior sagittal sinus"
BANDS = {
    "harmonic": {"frequency": 1e6},
    "ultraharmonic": {"frequency": 1.25e6},
    "subharmonic": {"frequency": 0.5e6},
    "broadband": {"low": 0.65e6, "high": 0.85e6},
}
REGIONS = {
    "focus": {"x": [0, 0.004], "z": [0.012, 0.018], "band": "harmonic", "dose_limit": 1e-3},
    WALL: {"x": [-0.007, -0.002], "z": [0.01, 0.016], "band": "ultraharmonic", "threshold_db": 0},
    "skull": {"x": [3e-3, 8e-3], "z": [0.02, 0.024], "band": "broadband", "over_baseline_db": 6},
}
CAST = b"z,sound_speed\n0,1520\n100,1490\n900,1485\n"
LAYERS = {"z": [0, 0.01, 0.03], "sound_speed": [1490, 1510, 1500]}


def is_tidy(screen):
    """Panels are drawn a moment after a change, so a collision counts only if it lasts."""
    found = []

    def clear():
        found[:] = screen.collisions()
        return not found

    try:
        until(clear, timeout=5)
    except AssertionError:
        pytest.fail("\n".join(found))


@pytest.mark.parametrize(("width", "height"), [(390, 844), (1280, 720)])
def test_nothing_overlaps_or_is_clipped_in_any_state(visit, width, height):
    stream = small_stream(
        array={"elements": ELEMENTS, "pitch": PITCH, "calibrated": True},
        map={"x": [-0.008, 0.008], "z": [0.006, 0.025]},
        bands=BANDS,
        regions=REGIONS,
        stale_after=600,
    )
    with running({"streams": {"probe": stream}}) as service, service.publisher() as publisher:
        size = {"width": width, "height": height}
        screen = visit(service.url, viewport=size, has_touch=width < 1000)
        screen.excused += [UNREACHABLE, REFUSED.format(422)]
        screen.shows("waiting", "listening")
        screen.shows("regions", "not armed")
        is_tidy(screen)

        service.http.put("/v1/streams/probe/profile", json=LAYERS).raise_for_status()
        block = 20 * tone() + 5 * tone(-0.004, 0.013, frequency=1.25e6, seed=1)
        block[:, 5] = 0
        service.locate(publisher, block)
        screen.shows("flag", "Threshold exceeded", "Dose limit reached", WALL, "2 alarms")
        screen.shows("sources", "ultraharmonic")
        screen.shows("state", "Degraded")
        screen.says("map", "(m/s)")
        is_tidy(screen)
        assert screen["alarms"].evaluate("list => list.scrollHeight <= list.clientHeight")
        regions, sources = (
            screen[f"{name}-card"].bounding_box() for name in ("regions", "sources")
        )
        assert regions["y"] < sources["y"]

        screen["every-band"].check()
        screen["show-spectrogram"].check()
        screen.says("map", "subharmonic")
        screen.says("spectrogram", "MHz")
        is_tidy(screen)

        screen["regions"].locator("button", has_text=WALL).click()
        screen.submit_region(dose_limit=-1)
        screen.shows("region-error", "refused")
        is_tidy(screen)
        screen["region-cancel"].click()

        screen.drop("ocean.csv", CAST)
        screen.shows("dialog", "Use it anyway")
        is_tidy(screen)
        screen["dialog-cancel"].click()

        screen["every-band"].uncheck()
        screen["show-channels"].check()
        screen.says("waveforms", "Waveforms")
        screen.drop("odd.csv", b"first,second,third\n0,1490,1520\n30,1495,1525\n")
        screen.shows("retry", "Try again")
        is_tidy(screen)
        screen["dismiss"].click()

    screen.shows("veil", "No connection")
    is_tidy(screen)

    # The check itself: it sees text that is cut short, and text that lies on other text.
    screen["alarms"].evaluate(
        "list => (list.style.cssText = 'white-space: nowrap; max-width: 9em')"
    )
    screen["lost"].evaluate("node => (node.style.translate = '0 -15px')")
    found = " ".join(screen.collisions())
    assert 'threshold 0.0 dB" is clipped' in found
    assert '"Lost frames" overlaps' in found
