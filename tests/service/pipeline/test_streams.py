"""A live stream's ordinary work: sockets, bursts, media, doses and keys."""

import json
import sys
import threading
import traceback

import numpy as np
import pytest
import zmq.auth
from scipy.signal import hilbert

import stratapam as sp
from stratapam_client import Publisher
from stratapam_client.curve import Curve
from stratapam_service.config import ConfigError
from stratapam_service.ingest.receiver import Receiver
from stratapam_service.pipeline import Processor, Stream, dumps
from tests.support.streams import (
    ANY_PORT,
    FREQUENCY,
    RATE,
    SAMPLES,
    SPEED,
    THERE,
    Sender,
    connected,
    error_of,
    frame,
    result_of,
    running,
    stream_config,
    tally,
    tone,
    uniform,
    until,
)

CLOSE = 0.05
TARGET = {"target": {"x": [0, 0.004], "z": [0.012, 0.018]}}


def test_a_result_and_the_status_are_plain_json():
    with connected(regions=TARGET) as (stream, sender):
        sender.send(7, sample=1000, time_ns=1_767_607_200_103_936_500)
        result = json.loads(dumps(result_of(stream, 7).to_json(age=0.5, stale=False)))
        status = json.loads(dumps(stream.status()))
    assert (result["window"], result["seq"], result["sample"]) == (1, 7, 1000)
    assert result["time"] == "2026-01-05T10:00:00.103936Z"
    assert result["profile"] == uniform(SPEED).id
    (source,) = result["sources"]
    assert (source["band"], source["y"], source["sigma_y"]) == ("main", 0.0, None)
    assert result["regions"][0]["coverage"] == 1
    assert status["latency"] > 0
    low, high = status["setup"]["bands"][0]["ranges"][0]
    assert (high + low, high - low) == pytest.approx((2 * FREQUENCY, 3 * RATE / SAMPLES))


def test_dumps_writes_null_for_what_json_cannot_hold():
    value = {"a": [float("nan"), np.float32("inf"), np.int16(3)], "b": np.array([1.5, -np.inf])}
    assert dumps(value) == '{"a":[null,null,3],"b":[1.5,null]}'


def test_tables_are_ready_before_the_first_frame_when_the_layout_is_known():
    with running(bind=ANY_PORT, sample_rate=RATE) as stream:
        assert stream.description()["bands"][0]["ranges"][0][0] < FREQUENCY


def test_bursts_sent_back_to_back_are_all_mapped_whatever_their_length():
    lengths = [256, 320, 200, 256, 411, 320]
    with connected(window=None) as (stream, sender):
        for seq, length in enumerate(lengths):
            sender.send(seq, tone(samples=length), burst=True)
        assert max(error_of(result_of(stream, seq)) for seq in range(6)) < CLOSE
        assert (stream.counters.windows, stream.counters.windows_skipped) == (6, 0)


def test_live_and_socket_free_mapping_agree():
    changes = {"window": {"samples": SAMPLES, "hop": 100}, "regions": TARGET}
    signal = tone(samples=700)
    frames = [frame(n, signal[70 * n : 70 * n + 70], time_ns=8750 * n) for n in range(10)]
    receiver, processor = Receiver(stream_config(**changes)), Processor(stream_config(**changes))
    direct = [processor.process(window) for one in frames for window in receiver.push(one)]
    with connected(**changes) as (stream, sender):
        for one in frames:
            sender.send(one.header.seq, one.samples, time_ns=one.header.time_ns)
        until(lambda: len(stream.results) == 5)
    assert [one.to_json() for one in stream.results] == [one.to_json() for one in direct]


def test_streams_share_a_bound_address(tmp_path_factory):
    address = f"ipc://{tmp_path_factory.mktemp('s')}/a"
    with running("left", bind=address) as left, Sender(address, bind=False) as sender:
        with running("right", bind=address) as right:
            sender.subscribed(2)
            sender.send(0, tone(THERE), "right")
            assert error_of(result_of(right, 0), THERE) < CLOSE
        sender.send(0, tone(), "left")
        assert error_of(result_of(left, 0)) < CLOSE
        assert tally(left) == tally(right) == (1, 0, 0)


def test_a_raw_stream_may_be_cut_anywhere_and_begins_anew_with_its_sender():
    data = tone(samples=2 * SAMPLES).astype("<f4").tobytes()
    with running(bind=ANY_PORT, raw={"dtype": "<f4"}, sample_rate=RATE) as stream:
        with Sender(stream.address, bind=False) as sender:
            sender.subscribed().send_parts([data[:1002]])
            until(lambda: stream.counters.frames == 1)
        until(lambda: stream.counters.disconnects == 1)
        with Sender(stream.address, bind=False) as sender:
            sender.subscribed()
            for start in range(0, len(data), 4999):
                sender.send_parts([data[start : start + 4999]])
            until(lambda: len(stream.results) == 2)
        assert max(map(error_of, stream.results)) < CLOSE


def test_iq_frames_bring_their_carrier():
    analytic = hilbert(tone(samples=2048), axis=0)
    baseband = analytic * np.exp(-2j * np.pi * 0.9e6 * np.arange(2048) / RATE)[:, np.newaxis]
    with connected(sample_rate=RATE / 8) as (stream, sender):
        sender.send(0, baseband[::8].astype("<c8"), rate=RATE / 8, carrier=0.9e6)
        assert error_of(result_of(stream, 0)) < CLOSE


def test_a_new_medium_corrects_the_position_and_no_frame_is_lost():
    with connected(medium={"sound_speed": 1400}, max_lag=60) as (stream, sender):
        sender.send(0)
        assert error_of(result_of(stream, 0)) > 0.5
        change = stream.set_medium(uniform(SPEED))
        while not change.done():
            sender.send(sender.sent)
            until(lambda: stream.counters.frames == sender.sent)
        sender.send(sender.sent)
        assert result_of(stream, sender.sent - 1).profile == stream.medium_id == uniform(SPEED).id
        assert (tally(stream), len(stream.results)) == ((sender.sent, 0, 0), sender.sent)
        for result in stream.results:
            assert (error_of(result) < CLOSE) == (result.profile == stream.medium_id)


def test_a_medium_can_be_set_before_the_start_and_a_refused_one_changes_nothing():
    stream = Stream("probe", stream_config(bind=ANY_PORT))
    stream.set_medium(uniform(1450)).result(60)
    with pytest.raises(sp.InputError, match="cannot be mapped"):
        stream.set_medium(uniform(1.5)).result(60)
    assert stream.medium == uniform(1450)


def test_an_array_that_looks_up_from_a_depth(tmp_path):
    (tmp_path / "c.csv").write_text("z,sound_speed\n0,1500\n1,1500\n1,1700\n2,1700\n")
    medium = {"profile": str(tmp_path / "c.csv"), "array_at": 0.99, "looking": "up"}
    with connected(medium=medium) as (stream, sender):
        sender.send(0)
        assert error_of(result_of(stream, 0)) < CLOSE
        assert stream.medium.z.tolist() == [0, 1, 1, 2]


def test_a_speed_field_from_a_file(tmp_path):
    axes = {"x": np.linspace(-0.012, 0.012, 25), "z": np.linspace(0, 0.025, 26)}
    np.savez(tmp_path / "c.npz", sound_speed=np.full((26, 25), SPEED), **axes)
    with connected(medium={"field": str(tmp_path / "c.npz")}) as (stream, sender):
        sender.send(0)
        assert error_of(result_of(stream, 0)) < 0.1
        assert stream.description()["method"] == "heterogeneous"


def test_a_drive_gives_four_bands_and_the_tone_is_in_its_own():
    with connected(bands=None, cavitation={"drive": "500 kHz", "high": "1.3 MHz"}, window=None) as (
        stream,
        sender,
    ):
        sender.send(0, tone(samples=1024), burst=True)
        result = result_of(stream, 0)
    assert set(result.pams) == {"harmonic", "ultraharmonic", "subharmonic", "broadband"}
    assert [found.band for found in result.observation.sources] == ["harmonic"]
    assert error_of(result) < CLOSE


@pytest.mark.parametrize("burst", [False, True])
def test_the_dose_says_what_share_of_the_signal_it_covers(burst):
    with connected(regions=TARGET) as (stream, sender):
        for seq in (0, 1, 4):
            sender.send(seq, burst=burst, time_ns=seq * 10**9)
        first, last = (result_of(stream, seq).observation.regions[0] for seq in (0, 4))
    assert last.coverage == pytest.approx(3 / 5)
    assert last.dose == pytest.approx(3 * first.dose, rel=1e-3)


def test_a_flag_that_was_up_for_one_window_stays_in_the_status():
    with connected(regions={"hot": TARGET["target"] | {"threshold_db": 30}}) as (stream, sender):
        for seq, scale in enumerate([1e-3, 1.0, 1e-3]):
            sender.send(seq, scale=scale)
        assert [result_of(stream, seq).to_json()["flag"] for seq in range(3)] == [
            False,
            True,
            False,
        ]
        latched = stream.status()["last_flag"]
    assert (latched["window"], latched["regions"][0]["name"]) == (2, "hot")


@pytest.mark.parametrize("regions", [{}, TARGET])
def test_an_idle_stream_with_no_region_publishes_before_it_maps(regions, monkeypatch):
    order = []
    with connected(regions=regions) as (stream, sender):
        sender.send(0)
        first = result_of(stream, 0).pams["main"].intensity
        (mapper,) = stream._processor.current[1].values()
        stream.monitor.catch_up()
        image = mapper._parts.beamformer.image
        monkeypatch.setattr(
            mapper._parts.beamformer, "image", lambda *given: order.append("map") or image(*given)
        )
        stream.subscribe(lambda result: result.seq and order.append("result"))
        until(lambda: waits_for_a_window(stream))
        sender.send(1)
        # Nobody reads the second map, and yet it is made and counted.
        until(lambda: len(order) == 2)
        total = stream.monitor.cumulative("main").intensity
        expected = (first + stream.newest.pams["main"].intensity) * SAMPLES / RATE
    assert order == (["map", "result"] if regions else ["result", "map"])
    np.testing.assert_allclose(total, expected, rtol=1e-4)


def waits_for_a_window(stream):
    frame = sys._current_frames()[stream._worker._thread.ident]
    return [one.name for one in traceback.extract_stack(frame)[-2:]] == ["take", "wait"]


def test_a_crash_in_mapping_is_logged_counted_and_recovered_from(monkeypatch, caplog):
    with connected() as (stream, sender):
        with monkeypatch.context() as patch:
            patch.setattr(sp.Mapper, "map", lambda *args, **options: 1 / 0)
            for seq in range(3):
                sender.send(seq)
            until(lambda: stream.counters.windows_failed == 3)
        assert (stream.ready, stream.counters.errors) == (False, 3)
        assert "ZeroDivisionError" in stream.status()["last_error"]
        assert "Traceback" in caplog.text
        sender.send(3)
        assert error_of(result_of(stream, 3)) < CLOSE
        assert stream.ready


def test_a_crash_in_ingest_or_in_a_listener_stops_nothing(monkeypatch):
    with connected() as (stream, sender):
        stream.subscribe(lambda result: 1 / 0)
        with monkeypatch.context() as patch:
            patch.setattr(Receiver, "push", lambda *args: 1 / 0)
            sender.send(0)
            until(lambda: stream.counters.errors == 1)
        sender.send(1)
        until(lambda: stream.counters.errors == 2)
        sender.send(2)
        assert error_of(result_of(stream, 2)) < CLOSE
        assert stream.counters.frames == 2


def test_stopping_ends_the_threads_and_frees_the_port():
    before = set(threading.enumerate())
    with running(bind=ANY_PORT) as stream:
        own = [t for t in set(threading.enumerate()) - before if t.name[:6] in ("ingest", "mappin")]
        assert (len(own), stream.ready) == (2, True)
    assert not stream.ready
    assert not any(thread.is_alive() for thread in own)
    with running(bind=stream.address) as again:
        assert again.ready


def test_a_port_in_use_is_one_clear_line():
    with Sender() as taken, pytest.raises(ConfigError, match=r"^streams\.probe: .*in use$"):
        Stream("probe", stream_config(bind=taken.address)).start()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"bind": None}, "connect or bind"),
        ({"array": None}, "array: missing"),
        ({"medium": {"profile": "absent.csv"}}, "medium: .*absent.csv"),
        ({"curve": {"secret_key": "absent", "allow": ["none"]}}, "curve: .*absent"),
        ({"regions": {"far": {"x": [1, 2], "z": [1, 2]}}}, "far"),
        ({"limits": {"tables": 1000}}, "limits.tables"),
    ],
)
def test_a_stream_that_cannot_work_does_not_start(changes, cause):
    with pytest.raises(ConfigError, match=cause), running(**{"bind": ANY_PORT} | changes):
        pass


@pytest.fixture
def keys(tmp_path):
    names = ("service", "friend", "stranger")
    return {name: zmq.auth.create_certificates(tmp_path, name) for name in names}


def test_curve_admits_only_listed_keys(keys):
    def publisher(name):
        curve = name and Curve.from_files(keys[name][1], server=keys["service"][0])
        return Publisher(stream.address, "probe", rate=RATE, bind=False, curve=curve, linger=0)

    curve = {"secret_key": keys["service"][1], "allow": [keys["friend"][0]]}
    with running(bind=ANY_PORT, curve=curve) as stream:
        with publisher("stranger") as stranger, publisher(None) as plain:
            assert "CURVE" in until(lambda: stream.status()["last_error"])
            for sender in stranger, plain:
                assert not sender.wait_for_subscriber(0.1)
                sender.send(tone(THERE))
        with publisher("friend") as friend:
            assert friend.wait_for_subscriber(30)
            friend.send(tone())
            assert error_of(result_of(stream, 0)) < CLOSE
        assert tally(stream) == (1, 0, 0)


def test_curve_as_the_client(keys):
    server = Curve.from_files(keys["friend"][1], allowed=[keys["service"][0]])
    curve = {"secret_key": keys["service"][1], "server_key": keys["friend"][0]}
    with (
        Publisher(ANY_PORT, "probe", rate=RATE, curve=server) as publisher,
        running(connect=publisher.address, curve=curve) as stream,
    ):
        assert publisher.wait_for_subscriber(30)
        publisher.send(tone())
        assert error_of(result_of(stream, 0)) < CLOSE
