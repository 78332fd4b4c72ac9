"""Maps as pictures, as numbers and as websocket messages."""

import io
import json
import struct
import threading

import numpy as np
import pytest
from PIL import Image, ImageCms
from websockets.exceptions import ConnectionClosed, InvalidStatus

from stratapam_service.api import pictures
from tests.support.service import running, small_stream, tone, until

PROBE = "/v1/streams/probe"
TRUE = {"x": 0.002, "y": -0.001, "z": 0.009}


def npy(service, **params):
    return np.load(io.BytesIO(service.http.get(f"{PROBE}/map.npy", params=params).content))


def png(service, **params):
    return Image.open(io.BytesIO(service.http.get(f"{PROBE}/map.png", params=params).content))


def unpack(message):
    """Decode a binary message as docs/api.md describes it."""
    (length,) = struct.unpack_from("<I", message)
    header = json.loads(message[4 : 4 + length])
    values = np.frombuffer(message, np.uint8, offset=4 + length).reshape(header["shape"])
    return header, header["peak_db"] - header["range_db"] * (1 - values / 255)


def brightest(values, header):
    """Return the coordinates of the largest value, by the header's axes."""
    where = zip(("rows", "columns"), np.unravel_index(values.argmax(), values.shape), strict=True)
    sizes = dict(zip(("rows", "columns"), header["shape"], strict=True))
    return {
        header[k]["axis"]: np.linspace(header[k]["first"], header[k]["last"], sizes[k])[index]
        for k, index in where
    }


def brightest_in(image):
    return brightest(np.asarray(image.convert("L")), json.loads(image.text["stratapam"]))


@pytest.fixture(scope="module")
def volume():
    stream = small_stream(
        array={"elements": [12, 12], "pitch": 0.7e-3},
        medium={"sound_speed": 1500, "axis": "height"},
        map={"x": [-0.004, 0.004], "y": [-0.003, 0.003], "z": [0.005, 0.016], "step": 0.25e-3},
    )
    line = (np.arange(12) - 5.5) * 0.7e-3
    at = np.stack([np.tile(line, 12), np.repeat(line, 12)], axis=1)
    with running({"streams": {"probe": stream}}) as service, service.publisher() as publisher:
        service.locate(publisher, tone(**TRUE, at=at))
        yield service


def test_the_numbers_are_the_mappers_own(live):
    result = live.send(tone())
    pams = live.service.streams["probe"].newest.pams
    np.testing.assert_array_equal(npy(live), pams["main"].intensity, strict=True)
    np.testing.assert_array_equal(npy(live, band="high"), pams["high"].intensity)
    assert live.http.get(f"{PROBE}/map.npy").headers["x-window"] == str(result["window"])


def test_the_picture_is_brightest_at_the_source_with_depth_down(live):
    live.send(tone(-0.004, 0.01))
    image = png(live)
    assert image.size == npy(live).shape[::-1]
    assert json.loads(image.text["stratapam"])["rows"]["first"] == pytest.approx(0.006)
    assert brightest_in(image) == pytest.approx({"x": -0.004, "z": 0.01}, abs=0.5e-3)


def test_equal_steps_in_level_are_equal_steps_in_colour():
    strip = Image.fromarray(pictures.palette()[None, ::17])
    profiles = ImageCms.createProfile("sRGB"), ImageCms.createProfile("LAB")
    lab = ImageCms.profileToProfile(strip, *profiles, outputMode="LAB")
    lightness = np.asarray(lab.getchannel("L"))[0] / 2.55
    assert lightness[-1] - lightness[0] > 85
    np.testing.assert_allclose(np.diff(lightness), np.diff(lightness).mean(), rtol=0.15)


def test_a_silent_window_gives_a_dark_map_with_no_peak(live):
    live.send(0 * tone())
    assert (np.asarray(png(live)) == pictures.palette()[0]).all()
    assert json.loads(png(live).text["stratapam"])["peak_db"] is None


def test_the_cumulative_map_remembers_and_a_reset_forgets(live):
    live.http.post(f"{PROBE}/reset")
    live.send(3 * tone(-0.004, 0.012))
    live.send(tone(0.004, 0.012))
    assert brightest_in(png(live))["x"] > 0 > brightest_in(png(live, cumulative=1))["x"]
    assert npy(live, cumulative=1).any()
    live.http.post(f"{PROBE}/reset")
    assert not npy(live, cumulative=1).any()


@pytest.mark.parametrize(("view", "hidden"), [("xz", "y"), ("yz", "x"), ("xy", "z")])
def test_a_volume_gives_projections_and_slices(volume, view, hidden):
    whole, dimension = npy(volume), "zyx".index(hidden)
    np.testing.assert_array_equal(npy(volume, view=view), whole.max(axis=dimension))
    axis = getattr(volume.service.streams["probe"].newest.pams["main"], hidden)
    at = axis[3] + 0.05e-3
    np.testing.assert_array_equal(npy(volume, view=view, at=at), whole.take(3, dimension))
    expected = {name: TRUE[name] for name in view}
    for params in ({}, {"at": TRUE[hidden]}):
        assert brightest_in(png(volume, view=view, **params)) == pytest.approx(expected, abs=6e-4)


def test_height_points_up_and_a_slice_outside_is_refused(volume):
    rows = json.loads(png(volume).text["stratapam"])["rows"]
    assert rows["first"] > rows["last"]
    response = volume.http.get(f"{PROBE}/map.png?view=xy&at=0.1")
    assert response.status_code == 422
    assert "z from 0.005 to 0.016" in response.json()["detail"]


def test_a_viewer_gets_each_result_and_then_its_map(live):
    first = live.send(tone())
    with live.websocket(query="map=1") as viewer:
        assert json.loads(viewer.recv(30))["window"] == first["window"]
        viewer.recv(30)
        for x in (-0.003, 0.0, 0.003):
            sent = live.send(tone(x, 0.012))
            assert json.loads(viewer.recv(30))["sources"] == sent["sources"]
            header, level_db = unpack(viewer.recv(30))
            assert (header["v"], header["window"], header["band"]) == (1, sent["window"], "main")
            assert brightest(level_db, header) == pytest.approx({"x": x, "z": 0.012}, abs=6e-4)
            exact = np.maximum(10 * np.log10(npy(live) + 1e-30), header["peak_db"] - 60)
            np.testing.assert_allclose(level_db, exact, atol=60 / 255 / 2 + 1e-3)


@pytest.mark.parametrize(("lag", "owed"), [(60, 5), (0, 1)])
def test_results_that_come_faster_than_the_loop_all_reach_a_viewer_unless_they_are_old(
    monkeypatch, lag, owed
):
    monkeypatch.setattr("stratapam_service.api.feed.MAX_VIEWER_LAG_SECONDS", lag)
    with running() as service, service.publisher() as publisher, service.websocket() as viewer:
        stream, held, done = service.service.streams["probe"], threading.Event(), threading.Event()
        stream.subscribe(lambda result: result.window == 5 and done.set())

        def hold_the_loop():
            held.set()
            done.wait(30)
            return {"name": "probe"}

        monkeypatch.setattr("stratapam_service.api.hub.Hub.status", lambda *_: hold_the_loop())
        threading.Thread(target=service.status).start()
        assert held.wait(30)
        for _ in range(5):
            publisher.send(tone(), burst=True)
        windows = [json.loads(viewer.recv(30))["window"] for _ in range(owed)]
        assert windows == [1, 2, 3, 4, 5][-owed:]


def test_a_viewer_can_choose_a_slice(volume):
    with volume.websocket(query="map=1&view=xy&at=0.00901") as viewer:
        viewer.recv(30)
        header, level_db = unpack(viewer.recv(30))
    assert header["at"] == pytest.approx(0.009)
    assert brightest(level_db, header) == pytest.approx({"x": 0.002, "y": -0.001}, abs=3e-4)


def test_a_viewer_that_acknowledges_gets_the_newest_and_no_backlog(live):
    skipped = live.counters()["results_skipped"]
    with live.websocket(query="ack=1") as viewer:
        viewer.recv(30)
        newest = [live.send(tone()) for _ in range(5)][-1]
        viewer.send("next")
        assert json.loads(viewer.recv(30))["window"] == newest["window"]
    assert live.counters()["results_skipped"] == skipped + 4


def test_a_viewer_can_ask_for_fewer_results(live):
    with live.websocket(query="rate=0.01") as slow, live.websocket() as quick:
        slow.recv(30), quick.recv(30)
        live.send(tone())
        quick.recv(30)
        with pytest.raises(TimeoutError):
            slow.recv(0.1)
    until(lambda: live.status()["viewers"] == 0)


def test_a_map_is_encoded_only_on_demand_once_a_window_and_off_the_loop(live, monkeypatch):
    threads, quantise = [], pictures.quantise

    def noting(*arguments):
        threads.append(threading.current_thread().name)
        return quantise(*arguments)

    monkeypatch.setattr(pictures, "quantise", noting)
    with live.websocket() as viewer:
        live.send(tone())
        viewer.recv(30)
    assert not threads
    for _ in range(3):
        png(live)
        with live.websocket(query="map=1") as viewer:
            viewer.recv(30), viewer.recv(30)
    assert len(threads) == 2
    assert all(name.startswith("pictures") for name in threads)


@pytest.mark.parametrize(
    ("name", "query", "status", "cause"),
    [("nope", "", 404, "nope"), ("probe", "rate=0", 422, "rate"), ("probe", "band=x", 404, "main")],
)
def test_a_refused_viewer_learns_why_even_in_a_browser(live, name, query, status, cause):
    with pytest.raises(InvalidStatus) as refusal:
        live.websocket(name, query).__enter__()
    assert refusal.value.response.status_code == status
    assert cause in json.loads(refusal.value.response.body)["detail"]
    with live.websocket(name, query, origin=live.url) as page, pytest.raises(ConnectionClosed):
        page.recv(30)
    assert page.close_code == 4000 + status
    assert cause in page.close_reason
