"""Changes, flags, faults and access: what happens in a day of use."""

import csv
import io
import time

import numpy as np
import pytest

from stratapam_client import Publisher
from tests.dashboard.screen import REFUSED, UNREACHABLE, number
from tests.support.service import (
    RATE,
    SOURCE,
    free_port,
    running,
    serving,
    small_stream,
    tone,
    until,
    write_config,
)
from tests.support.streams import Sender

REGION = {"x": [0, 0.004], "z": [0.012, 0.018], "threshold_db": 10}
FIRST_SERIES = (0x0B, 0x6B, 0xCB)
READ, WRITE = "read-~?>0123456789", "write-~?>0123456789"


def one_stream(**changes):
    return {"streams": {"probe": small_stream(**{"stale_after": 600} | changes)}}


@pytest.fixture
def service(browser):
    with running(one_stream(regions={"focus": REGION})) as service:
        yield service


@pytest.fixture
def send(service):
    with service.publisher() as publisher:
        yield lambda block, **options: service.locate(publisher, block, **options)


@pytest.mark.slow
def test_says_what_it_waits_for_then_shows_health_and_staleness(visit):
    with running(one_stream(stale_after=1, stale_periods=0)) as service:
        screen = visit(service.url)
        screen.shows("waiting", "listening", service.address(), "probe", "32", "8 MHz")
        with service.publisher() as publisher:
            publisher.send(tone()[:, :7], burst=True)
            screen.shows("problems", until(lambda: service.status()["last_error"]))
            screen.shows("rejected", "1")
            service.locate(publisher, tone())
            screen.hides("waiting")
            screen.shows("latency", "s")
            screen.shows("veil", "Stale", " s old")
            assert "Stale" in screen.page.title()
            assert "grayscale" in screen["map"].evaluate("node => getComputedStyle(node).filter")
            until(lambda: service.locate(publisher, tone()) and screen["veil"].is_hidden())
        screen.page.close()


def test_takes_a_good_profile_and_explains_a_bad_one(service, send, visit, tmp_path):
    send(tone(speed=1700))
    screen = visit(service.url)
    screen.excused.append(REFUSED.format(422))
    assert abs(number(until(lambda: screen.rows("sources"))[0]["z (mm)"]) - 15) > 1

    screen.drop("good.csv", b"z,sound_speed\n0,1700\n0.03,1700\n")
    screen.confirm("with good.csv?", "1700.0 m/s")
    screen.shows("notice", "Now mapping with good.csv")
    send(tone(speed=1700))
    screen.lists_source(*SOURCE)
    until(lambda: screen.point(400, 300).get("m/s") == 1700)

    bad = tmp_path / "bad.csv"
    bad.write_text("z,sound_speed\n0,1500\n0.03,-4\n")
    reason = service.http.put("/v1/streams/probe/profile", content=bad.read_bytes()).json()
    with screen.page.expect_file_chooser() as chooser:
        screen["upload"].click()
    chooser.value.set_files(bad)
    screen.shows("notice", "bad.csv was refused", reason["detail"])
    assert set(service.get("/v1/streams/probe/profile")["sound_speed"]) == {1700}

    screen.drop("odd.csv", b"first,second,third\n0,1490,1520\n30,1495,1525\n")
    screen.shows("notice", "odd.csv was refused", "columns")
    screen["options"].fill("columns=z,-,sound_speed, z_unit=mm")
    screen["options"].press("Enter")
    screen.confirm("with odd.csv?")
    screen.shows("notice", "Now mapping with odd.csv")
    profile = service.get("/v1/streams/probe/profile")
    assert (profile["z"], profile["sound_speed"]) == ([0, 0.03], [1520, 1525])


@pytest.mark.slow
def test_each_alarm_stays_until_acknowledged_even_if_its_window_was_never_shown(
    service, send, visit
):
    send(tone())
    screen = visit(service.url)
    screen.lists_source(*SOURCE)
    screen["pause"].click()
    send(10 * tone())
    screen.shows("flag", "Threshold exceeded", "focus", "threshold 10.0 dB")
    assert "ALARM" in screen.page.title()
    send(tone())
    screen.shows("flag", "1 alarm to acknowledge", "focus")

    # With animation frames held back the page draws nothing, and so asks for nothing more.
    screen.page.evaluate("() => { window.requestAnimationFrame = () => 0; }")
    other = {"x": [-0.006, -0.002], "z": [0.012, 0.018], "threshold_db": 30}
    service.http.put("/v1/streams/probe/regions/other", json=other).raise_for_status()
    for block in (tone(), tone(), 100 * tone(-0.004)):
        level = send(block)["regions"][1]["level_db"]
    send(tone())
    screen.shows("flag", "alarms to acknowledge", f"other (main) at {level:.1f} dB")

    screen.page.reload()
    screen["alarms"].locator("li", has_text="other").locator("button").click()
    until(lambda: {alarm["region"] for alarm in service.status()["alarms"]} == {"focus"})
    screen.shows("flag", "focus")
    service.http.post("/v1/streams/probe/alarms/acknowledge")  # as another viewer would
    screen.hides("flag")


@pytest.mark.slow
def test_a_hidden_tab_shows_a_flag_in_its_title(service, send, visit):
    send(tone())
    screen = visit(service.url)
    screen.lists_source(*SOURCE)
    screen.page.evaluate("""() => {
        Object.defineProperty(document, "hidden", {value: true});
        window.requestAnimationFrame = () => 0;
        document.dispatchEvent(new Event("visibilitychange"));
    }""")
    for size, word in [(10, "ALARM"), (1, "Flagged"), (10, "ALARM")]:
        send(size * tone())
        until(lambda word=word: word in screen.page.title())


@pytest.mark.slow
def test_counts_lost_frames_and_bad_channels(service, visit):
    screen = visit(service.url)
    screen.shows("lost", "0")
    block = tone()
    block[:, 3], block[7, 9] = 0, np.nan
    with Sender(service.address(), bind=False) as sender:
        sender.subscribed()
        for seq in (0, 8):
            sender.send(seq, block, rate=RATE, burst=True)
        screen.shows("lost", "7")
    screen.shows("channels", "2")
    screen.shows("problems", "Degraded: 7 of the last", "dead 3; non-finite 9")
    screen.shows("state", "Degraded")


@pytest.mark.slow
def test_baseline_and_dose_reset(service, send, visit):
    send(tone())
    screen = visit(service.url)
    screen["baseline"].click()
    screen.answer("2")
    screen.shows("notice", "next 2 windows")
    for size in (1, 1, 2):
        before = send(size * tone())["regions"][0]["dose"]
    screen.shows("regions", "+6.0", "100 %")

    screen["reset"].click()
    screen.page.keyboard.press("Escape")
    assert send(tone())["regions"][0]["dose"] == pytest.approx(before * 8 / 7, rel=0.01)
    screen["reset"].click()
    screen["dialog-confirm"].click()
    screen.shows("notice", "start again")
    dose = send(tone())["regions"][0]["dose"]
    assert dose == pytest.approx(before / 7, rel=0.01)
    screen.shows("regions", f"{dose:.2e}"[:4])


@pytest.mark.slow
def test_time_plots_fill_from_the_history(service, send, visit):
    now = time.time_ns() - 86400 * 10**9  # the sender's clock, which is a day slow
    for seconds in [*range(-24, -15), *range(-6, 1)]:
        send(tone(), time_ns=now + seconds * 10**9)
    until(lambda: len(service.get("/v1/streams/probe/history")["results"]) == 16)
    screen = visit(service.url)

    def has_two_stretches():
        """The dose's line covers 24 of the 60 seconds, with a gap where nothing was mapped."""
        columns = np.unique(screen.where(FIRST_SERIES, "dose", tolerance=50)[:, 0])
        second = (screen["dose"].bounding_box()["width"] - 36) / 60
        if len(columns) < 2 or np.ptp(columns) / second < 22:
            return False
        return np.diff(columns).max() / second == pytest.approx(10, abs=2)

    until(has_two_stretches)


@pytest.mark.slow
def test_a_slow_browser_gets_the_newest_map_and_no_backlog(service, send, visit):
    send(tone())
    screen, other = visit(service.url), visit(service.url)
    maps = []
    screen.page.on("websocket", lambda socket: socket.on("framereceived", maps.append))
    screen.page.reload()
    screen.lists_source(*SOURCE)
    screen.page.evaluate("""() => {
        const [real, held] = [requestAnimationFrame, []];
        window.requestAnimationFrame = (callback) => held.push(callback);
        window.release = () => held.forEach(window.requestAnimationFrame = real.bind(window));
    }""")
    for x in np.linspace(0.002, -0.003, 40):
        send(tone(x))
    other.lists_source(-0.003, SOURCE[1])
    screen.page.evaluate("release()")
    screen.lists_source(-0.003, SOURCE[1])
    assert sum(isinstance(message, bytes) for message in maps) < 10  # of 41


def test_names_with_markup_stay_text(visit):
    stream, band, region = "<img src=x onerror=f()>#?%", '=1+1,"<b>b', "<i onclick=f()>&amp;"
    table = small_stream(
        bands={band: {"frequency": 1e6}, "<u>": {"frequency": 2e6}},
        regions={region: REGION | {"threshold_db": -50}},
        topic="probe",
    )
    with running({"streams": {stream: table}}) as service:
        screen = visit(service.url)
        screen.excused.append(REFUSED.format(422))
        screen.shows("waiting", "probe")
        address = service.service.streams[stream].address
        with Publisher(address, "probe", rate=RATE, bind=False) as publisher:
            assert publisher.wait_for_subscriber(30)
            publisher.send(tone(), burst=True)
            screen.lists_source(*SOURCE)
        screen.drop("<script>f()</script>.csv", b"<h3>z</h3>")
        screen.shows("notice", "<script>f()</script>.csv was refused")
        screen.shows("stream", stream)
        screen.shows("band", band)
        screen.shows("regions", region, band)
        screen.shows("flag", region, band)
        name, text = screen.download("save-sources")
        assert next(csv.DictReader(io.StringIO(text.decode())))["band"] == f"'{band}"
        assert not set(name) & set("<>?")
        screen["regions"].locator("button").first.click()
        screen.submit_region(threshold_db=-40)
        screen.shows("notice", f"Changed {region}")
        screen["reset"].click()
        screen.shows("dialog", stream)
        assert stream in screen.page.title()
        assert screen.page.locator("body :is(img[src=x], b, i, u, h3, script)").count() == 0
        screen.page.close()


@pytest.mark.slow
def test_tokens_under_a_path_prefix(visit):
    http = {"prefix": "/lab/two", "read_token": READ, "write_token": WRITE}
    with running(one_stream() | {"http": http}) as service, service.publisher() as publisher:
        assert service.url.endswith("/lab/two")
        service.locate(publisher, tone())
        screen = visit(service.url)
        screen.excused.append(REFUSED.format("40[13]"))
        screen.shows("dialog", "needs a token")
        screen.answer("not-the-right-token")
        screen.shows("dialog", "Refused")
        screen.answer(READ)
        screen.lists_source(*SOURCE)
        screen.page.reload()
        screen.lists_source(*SOURCE)

        screen.drop("cast.csv", b"z,sound_speed\n0,1510\n0.03,1520\n")
        screen.shows("dialog", "write token")
        screen.answer(READ)
        screen.shows("dialog", "may only read")
        screen.answer(WRITE)
        screen.confirm("with cast.csv?")
        screen.shows("notice", "Now mapping with cast.csv")
        assert not [url for url in [*screen.requests, screen.page.url] if "0123456789" in url]
        screen.page.close()


def test_survives_a_restart_with_another_config(visit, tmp_path):
    http = {"http": {"port": free_port()}}
    flagging = one_stream(regions={"focus": REGION | {"threshold_db": -50}})
    with serving(write_config(tmp_path, flagging | http)) as service:
        screen = visit(service.url)
        screen.excused.append(UNREACHABLE)
        with service.publisher() as publisher:
            for _ in range(3):
                service.locate(publisher, tone())
        screen.lists_source(*SOURCE)
        until(screen["alarms"].locator("button").first.is_enabled)
        service.process.kill()
    screen.shows("state", "No connection")
    screen.shows("veil", "trying again")

    renamed = one_stream(bands={"renamed": {"frequency": 1e6}})
    with running(renamed | http) as service, service.publisher() as publisher:
        screen.shows("waiting", service.address())
        service.locate(publisher, tone(-0.003, 0.012))
        screen.lists_source(-0.003, 0.012)
        screen.shows("state", "Live")
        screen.shows("band", "renamed")
        screen.hides("veil")
        screen.shows("flag", "1 alarm to acknowledge", "focus")  # which this service never knew
        screen["alarms"].locator("button").click()
        screen.hides("flag")
        screen.page.close()
