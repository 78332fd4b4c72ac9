"""The picture, and the choices that change it."""

import csv
import io

import numpy as np
import pytest
from PIL import Image

from stratapam_service.api.pictures import palette
from tests.dashboard.screen import number
from tests.support.service import SOURCE, running, small_stream, tone, until

FOUND, TRUE = (0x5F, 0xE3, 0xFF), (0x8D, 0xFF, 0x9F)
OTHER = (-0.004, 0.019)
BANDS = {"main": {"frequency": 1e6}, "high": {"frequency": 1.25e6}}
MATRIX = (np.indices((12, 12))[::-1].reshape(2, -1).T - 5.5) * 0.7e-3
STREAMS = {
    "probe": small_stream(bands=BANDS, stale_after=600),
    "sky": small_stream(medium={"sound_speed": 1500, "axis": "height"}, stale_after=600),
    "cube": small_stream(
        array={"elements": [12, 12], "pitch": 0.7e-3},
        map={"x": [-0.005, 0.005], "y": [-0.005, 0.005], "z": [0.004, 0.014]},
        stale_after=600,
    ),
}


@pytest.fixture(scope="module")
def service(browser):
    def truth(name, _):
        return [{"x": 0.005, "y": 0.0, "z": 0.019}] if name == "sky" else []

    with running({"streams": STREAMS}, truth=truth) as service:
        yield service


@pytest.fixture
def send(service):
    with service.publisher() as publisher:
        yield lambda block: service.locate(publisher, block)


def test_follows_a_moving_source(service, send, visit):
    screen = visit(service.url)
    path = [(x * 1e-3, (15 + x / 2) * 1e-3) for x in np.arange(-3, 3.1, 1.0)]
    ids = set()
    for place in path:
        send(tone(*place))
        ids.add(screen.lists_source(*place)["ID"])
    assert len(ids) == 1
    screen.shows("state", "Live")

    pixel = screen.ruler()
    marked = screen.where(FOUND, tolerance=130)
    for x, z in path[3:]:  # the trail
        assert np.hypot(*(marked - pixel(1e3 * x, 1e3 * z)).T).min() < 3
    here = screen.point(*pixel(3, 16.5))
    assert here["peak"] > -1
    assert here["m/s"] == 1500
    assert screen.point(*pixel(-3, 13.5))["peak"] < -10


@pytest.mark.parametrize(("name", "sign"), [("probe", 1), ("sky", -1)])
@pytest.mark.slow
def test_true_aspect_with_depth_down_and_height_up(service, visit, name, sign):
    with service.publisher(name) as publisher:
        service.locate(publisher, tone(0.004, 0.01), name)
    screen = visit(service.url, f"stream={name}")
    screen.lists_source(0.004, 0.01)
    pixel = screen.ruler()
    across, down = pixel(1, 1) - pixel(0, 0)
    assert down == pytest.approx(sign * across, rel=0.01)
    brightest = screen.where(palette()[-1], tolerance=16)
    assert np.median(brightest, axis=0) == pytest.approx(pixel(4, 10), abs=across)


@pytest.mark.slow
def test_shows_found_against_true(service, visit):
    with service.publisher("sky") as publisher:
        service.locate(publisher, tone(), "sky")
    screen = visit(service.url)
    screen["stream"].select_option("sky")
    until(lambda: [row for row in screen.rows("sources") if row.get("Off true (mm)")])
    assert number(screen.lists_source(*SOURCE)["Off true (mm)"]) == pytest.approx(5, abs=0.1)
    pixel = screen.ruler()
    ring = screen.where(TRUE, tolerance=60)
    assert np.median(np.hypot(*(ring - pixel(5, 19)).T)) == pytest.approx(11, abs=1)


def test_switches_band_and_remembers_it(service, send, visit):
    send(tone() + tone(*OTHER, frequency=1.25e6))
    screen = visit(service.url)
    screen.lists_source(*SOURCE)
    screen["band"].select_option("high")
    screen.lists_source(*OTHER)
    screen.shows("signal-note", "high in blue")
    pixel = screen.ruler()
    assert screen.point(*pixel(-4, 19))["peak"] > -1
    assert screen.point(*pixel(2, 15))["peak"] < -10
    screen.page.reload()
    screen.lists_source(*OTHER)


@pytest.mark.slow
def test_cumulative_map_range_and_locked_scale(service, send, visit):
    service.http.post("/v1/streams/probe/reset")
    send(tone(*OTHER))
    send(tone())
    screen = visit(service.url)
    screen.lists_source(*SOURCE)
    pixel = screen.ruler()
    assert screen.point(*pixel(-4, 19))["peak"] < -10

    dark = len(screen.where(palette()[0], tolerance=2))
    screen["range"].fill("60")
    screen.shows("range-value", "60 dB")
    assert len(screen.where(palette()[0], tolerance=2)) < dark / 2

    screen["lock"].check()
    loud = screen.point(*pixel(2, 15))["dB"]
    send(tone() / 10)
    until(lambda: screen.point(*pixel(2, 15))["dB"] == pytest.approx(loud - 20, abs=1))
    screen.point(0, 0)
    on_map = screen.pixels()[..., :3][tuple(pixel(2.1, 16).astype(int)[::-1])]
    assert np.abs(on_map - palette()[170]).max() < 12  # two thirds of the way up 60 dB

    screen["cumulative"].check()
    until(lambda: screen.point(*pixel(-4, 19))["peak"] > -6)


@pytest.mark.slow
def test_pause_holds_what_is_saved(service, send, visit):
    held = send(tone())
    screen = visit(service.url)
    screen.lists_source(*SOURCE)
    screen["pause"].click()
    screen.shows("veil", "Paused")
    block = tone(*OTHER)
    block[:, 5] = 0
    send(block)
    screen.shows("problems", "dead 5")  # so the next result has reached the page
    screen.lists_source(*SOURCE)

    name, text = screen.download("save-sources")
    row = next(csv.DictReader(io.StringIO(text.decode())))
    assert (row["level_unit"], row["degraded"]) == ("dB (relative)", "false")
    assert name == f"probe-{held['window']}.csv"
    assert [float(row[key]) for key in "xz"] == [held["sources"][0][key] for key in "xz"]
    picture = np.asarray(Image.open(io.BytesIO(screen.download("save-picture")[1])), int)
    figure = screen.pixels()
    solid = figure[..., 3] == 255
    assert picture[..., 3].min() == 255
    assert np.array_equal(picture[-len(figure) :][solid], figure[solid])

    screen["pause"].click()
    screen.lists_source(*OTHER)


@pytest.mark.slow
def test_slices_a_volume(service, visit):
    with service.publisher("cube") as publisher:
        service.locate(publisher, tone(0.002, 0.008, y=-0.003, at=MATRIX), "cube")
    screen = visit(service.url, "stream=cube")
    assert number(screen.lists_source(0.002, 0.008)["y (mm)"]) == pytest.approx(-3, abs=0.1)

    screen["view"].select_option("xy")
    until(lambda: "y" in screen.point(400, 250))
    pixel = screen.ruler("xy")
    assert screen.point(*pixel(2, -3))["peak"] > -2
    assert screen.point(*pixel(-3, 2))["peak"] < -10

    screen["view"].select_option("yz")
    screen["slice"].check()
    until(lambda: "z" in screen.point(400, 250))
    assert number(screen["at-value"].text_content()) == pytest.approx(2, abs=0.1)
    pixel = screen.ruler("yz")
    assert screen.point(*pixel(-3, 8))["peak"] > -2
    loud = screen.point(*pixel(-3, 8))["dB"]
    screen["at"].fill("20")
    screen.shows("at-value", "x = −4.0")
    until(lambda: screen.point(*pixel(-3, 8))["dB"] < loud - 10)


@pytest.mark.slow
def test_ellipse_is_two_standard_errors(service, send, visit):
    noise = np.random.default_rng(1).normal(0, 120, tone().shape).astype(np.float32)
    source = send(tone() + noise)["sources"][0]
    screen = visit(service.url)
    screen.lists_source(source["x"], source["z"])
    for _ in range(3):
        screen["zoom-in"].click()
    pixel = screen.ruler()
    offsets = (screen.where(FOUND) - pixel(1e3 * source["x"], 1e3 * source["z"]) + 0.5).T
    outside_marker = offsets[:, np.hypot(*offsets) > 45]
    metres = outside_marker * 1e-3 / (pixel(1, 1) - pixel(0, 0))[:, None]
    x, z = metres[:, np.abs(metres[0]) < 4 * source["sigma_x"]]
    x, z, rho = x / source["sigma_x"], z / source["sigma_z"], source["rho_xz"]
    distance = np.sqrt((x**2 - 2 * rho * x * z + z**2) / (1 - rho**2))
    assert len(distance) > 20
    assert np.median(distance) == pytest.approx(2, abs=0.2)


@pytest.mark.slow
def test_works_by_keyboard(service, send, visit):
    send(tone())
    screen = visit(service.url)
    screen.lists_source(*SOURCE)
    keyboard, reached = screen.page.keyboard, []
    while "map" not in reached:
        keyboard.press("Tab")
        reached.append(screen.page.evaluate("document.activeElement.id"))
    header, tools = ["stream", "pause", "sound", "theme"], ["band", "every-band", "instant"]
    assert reached == [*header, *tools, "range", "lock", "map"]
    keyboard.press("ArrowRight")
    start = screen.readout()
    assert (start["x"], start["z"]) == pytest.approx((2, 15), abs=0.1)
    keyboard.press("Shift+ArrowDown")
    moved = screen.readout()["z"] - start["z"]
    keyboard.press("+")
    screen.drawn()
    keyboard.press("Shift+ArrowDown")
    assert screen.readout()["z"] - start["z"] == pytest.approx(1.5 * moved, rel=0.02)
    assert moved > 0
    keyboard.press("p")
    screen.shows("veil", "Paused")


@pytest.mark.parametrize(
    ("width", "height", "scheme"), [(1280, 720, "light"), (1024, 768, "dark"), (768, 1024, "dark")]
)
@pytest.mark.slow
def test_fits_the_screen_in_both_themes(service, send, visit, width, height, scheme):
    send(tone())
    size = {"width": width, "height": height}
    screen = visit(service.url, viewport=size, color_scheme=scheme, has_touch=width < 1280)
    screen.lists_source(*SOURCE)
    for name in ("map", "sources", "spectrum", "level", "channels", "theme", "save-picture"):
        box = screen[name].bounding_box()
        assert box["x"] + box["width"] <= width
        assert box["y"] + box["height"] <= height or height > width
    assert screen.page.evaluate("document.documentElement.scrollWidth") == width

    def is_dark():
        return number(screen.page.evaluate("getComputedStyle(document.body).backgroundColor")) < 99

    assert is_dark() == (scheme == "dark")
    screen["theme"].click()
    assert is_dark() != (scheme == "dark")


@pytest.mark.slow
def test_modules_on_their_own(service, visit):
    """What a short run on one small stream cannot show."""

    def run(module, body):
        return page.evaluate(f"import('./static/{module}.js').then(m => {{ {body} }})")

    page = visit(service.url).page
    colours = np.array(run("map/palette", "return m.PALETTE"))
    assert np.abs(colours - palette()).max() <= 1
    linear = np.where(colours > 10, ((colours / 255 + 0.055) / 1.055) ** 2.4, colours / 255 / 12.92)
    lightness = 116 * np.cbrt(linear @ [0.2126, 0.7152, 0.0722]) - 16
    assert np.abs(lightness - np.linspace(lightness[0], lightness[-1], 256)).max() < 2

    units = "return [0.1, 120, 4e4].map(z => m.lengthUnit({x: [0, 0], z: [0, z]}).name)"
    assert run("units", units) == ["mm", "m", "km"]

    seabed = """const levels = m.seenFromArray(
        {z: [0, 100], sound_speed: [1500, 1480]}, {array_at: 80, reverse: true});
        return [0, 40, 500].map(z => m.speedAt(levels, z))"""
    assert run("map/profile", seabed) == [1484, 1492, 1500]

    two_days = """const timeline = new m.Timeline();
        for (let t = 0; t < 172800; t += 20) {
            const sources = [{band: "b", level_db: t === 150020 ? 99 : 0}];
            timeline.add({time: new Date(t * 1000).toISOString(), sources, regions: []});
            if (t % 400 === 380) timeline.trim(t);
        }
        const bins = timeline.bins(86400);
        return [bins.length, Math.max(...bins.map(bin => bin.series.get(m.seriesKey("b")).high))]"""
    bins, highest = run("data/timeline", two_days)
    assert 300 <= bins <= 305
    assert highest == 99
