"""Setting regions, limits and the profile from the page, and hearing of an alarm."""

import pytest

from tests.dashboard.screen import REFUSED
from tests.support.service import SOURCE, running, small_stream, tone, until

pytestmark = pytest.mark.slow

WRITE = "write-0123456789abcdef"
STREAM = "/v1/streams/probe"
# Its ends do not survive rounding, so sending the box back would move it.
FOCUS = {"x": [0, 0.004 / 3 * 3.1], "z": [0.012, 0.018], "threshold_db": 10}
_COUNT_LOOPS = """() => {
    window.loops = 0;
    const node = AudioBufferSourceNode.prototype;
    for (const [name, change] of [["start", 1], ["stop", -1]]) {
        const real = node[name];
        node[name] = function () {
            const loud = this.buffer.getChannelData(0).some((sample) => sample > 0.1);
            if (this.loop && loud) loops += change;
            return real.call(this);
        };
    }
}"""


@pytest.fixture(scope="module")
def service(browser):
    stream = small_stream(regions={"focus": FOCUS}, stale_after=600)
    with (
        running({"streams": {"probe": stream}, "http": {"write_token": WRITE}}) as service,
        service.publisher() as publisher,
    ):
        service.send = lambda block: service.locate(publisher, block)
        yield service


@pytest.fixture
def operate(service, visit):
    """Opens the page on the config's own regions and medium, with no alarm."""

    def operate(**options):
        for part in ("regions", "profile"):
            service.http.delete(f"{STREAM}/{part}").raise_for_status()
        service.send(tone())
        service.http.post(f"{STREAM}/alarms/acknowledge").raise_for_status()
        screen = visit(service.url, **options)
        screen.excused.append(REFUSED.format("401|.*422"))
        screen.lists_source(*SOURCE)
        return screen

    return operate


def give_token(screen):
    screen.shows("dialog", "write token")
    screen.answer(WRITE)


def regions(service):
    return {region["name"]: region for region in service.get(f"{STREAM}/regions")["regions"]}


@pytest.mark.parametrize("touch", [False, True], ids=["mouse", "finger"])
def test_a_region_drawn_on_the_map_is_watched(service, operate, touch):
    screen = operate(has_touch=touch, viewport={"width": 390 if touch else 1280, "height": 844})
    screen["draw-region"].click()
    pixel, box = screen.ruler(), screen["map"].bounding_box()
    origin = box["x"], box["y"]
    path = [pixel(x, z) + origin for x, z in [(-1, 20), (-3, 15), (-6, 10)]]
    if touch:
        browser = screen.page.context.new_cdp_session(screen.page)
        for kind, (x, y) in zip(("Start", "Move", "Move"), path, strict=True):
            event = {"type": f"touch{kind}", "touchPoints": [{"x": x, "y": y}]}
            browser.send("Input.dispatchTouchEvent", event)
        browser.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    else:
        screen.page.mouse.move(*path[0])
        screen.page.mouse.down()
        screen.page.mouse.move(*path[-1], steps=2)
        screen.page.mouse.up()
    screen.submit_region(region="vessel/2", threshold_db=5)
    give_token(screen)
    screen.shows("notice", "Now watching vessel/2")
    drawn = regions(service)["vessel/2"]
    assert drawn["x"] + drawn["z"] == pytest.approx([-0.006, -0.001, 0.01, 0.02], abs=1.5e-4)
    service.send(10 * tone(-0.004))
    screen.shows("flag", "vessel/2 (main)", "threshold 5.0 dB")


def test_limits_change_by_keyboard_and_keep_the_dose(service, operate):
    screen = operate()
    dose = service.newest()["regions"][0]["dose"]
    screen["regions"].locator("button").press("Enter")
    screen.submit_region(threshold_db="", dose_limit=-1)
    give_token(screen)
    screen.shows("region-error", "refused", "dose_limit")
    screen.submit_region(dose_limit=dose / 2)
    screen.shows("notice", "Changed focus")
    assert (regions(service)["focus"]["x"], regions(service)["focus"]["threshold_db"]) == (
        FOCUS["x"],
        None,
    )
    assert service.send(tone())["regions"][0]["dose"] > dose
    screen.shows("flag", "Dose limit reached", "focus")
    until(lambda: "Of limit" in screen.rows("regions")[0])

    screen["add-region"].press("Enter")
    screen.submit_region(region="focus")
    screen.shows("region-error", "already a region")
    screen.submit_region(region="wall", over_baseline_db=6, **{"x-from": -30, "x-to": -5})
    screen.shows("notice", "Now watching wall", "lies in the map", "not armed")
    screen.shows("state", "Degraded")
    screen.shows("problems", "Degraded: region 'wall' is not armed")
    screen.shows("regions", "not armed")
    screen.says("map", "wall, not armed")

    screen["regions"].locator("button", has_text="wall").click()
    screen["region-remove"].click()
    screen.confirm("Remove wall?")
    screen.shows("notice", "Removed wall")
    screen["revert-regions"].click()
    screen.confirm("config's regions")
    screen.hides("revert-regions")
    assert [region["threshold_db"] for region in regions(service).values()] == [10]


def test_an_ocean_cast_is_previewed_and_can_be_declined_or_reverted(service, operate):
    screen = operate()
    configured, cast = service.status()["profile"], b"z,sound_speed\n0,1520\n100,1490\n900,1485\n"
    screen.drop("ocean.csv", cast)
    give_token(screen)
    screen.shows("dialog", "3 levels from 0 m to 900 m", "check that it is the right one")
    screen.says("dialog-figure", "In use")
    screen.page.keyboard.press("Enter")  # on Cancel, which has the focus
    screen.hides("dialog")
    assert service.status()["profile"] == configured

    screen.drop("ocean.csv", cast)
    screen.confirm("Use it anyway")
    screen.shows("problems", "Degraded: the profile spans 900 m")
    screen.says("map", "(m/s)")
    screen["revert-profile"].click()
    screen.confirm("config's profile")
    screen.hides("revert-profile")
    assert service.status()["profile"] == configured


def test_sound_is_optional_and_lasts_until_the_acknowledgement(service, operate):
    screen = operate()
    screen.page.evaluate(_COUNT_LOOPS)
    service.send(10 * tone())
    screen.shows("flag", "Threshold exceeded")
    assert screen.page.evaluate("loops") == 0
    screen["sound"].click()
    until(lambda: screen.page.evaluate("loops") == 1)
    screen["alarms"].locator("button").click()
    give_token(screen)
    screen.shows("flag", "Threshold exceeded", "acknowledged")  # still red, but quiet
    until(lambda: screen.page.evaluate("loops") == 0)
    screen.page.reload()
    screen.lists_source(*SOURCE)
    assert screen["sound"].get_attribute("data-state") == "blocked"
    screen["pause"].click()
    until(lambda: screen["sound"].get_attribute("data-state") == "on")
