"""Every fault, over real sockets: the next good window is right, and every frame is counted."""

import numpy as np
import pytest

from stratapam_client.wire import encode
from tests.support.streams import (
    ANY_PORT,
    HERE,
    RATE,
    SAMPLES,
    THERE,
    Sender,
    connected,
    error_of,
    frame,
    result_of,
    running,
    tally,
    tone,
    until,
)

HALF = SAMPLES // 2
GOOD, OTHER = tone()[:HALF], tone(THERE)[:HALF]
CLOSE = 0.05


def recovers(stream, sender, seq, **fields):
    """Send one window as two frames, and check that it holds our source and nothing else."""
    since = len(stream.results)
    sender.send(seq, GOOD, **fields)
    sender.send(seq + 1, tone()[HALF:], **fields)
    result = result_of(stream, seq + 1, since)
    assert error_of(result) < CLOSE
    assert len(result.observation.sources) == 1
    return result


@pytest.fixture
def live():
    with connected() as pair:
        yield pair


def test_lost_frames(live):
    stream, sender = live
    sender.send(0, OTHER)
    result = recovers(stream, sender, 4)
    assert (tally(stream), result.window, result.sample) == ((3, 3, 0), 1, 4 * HALF)
    assert "3 frames lost" in stream.status()["last_error"]


@pytest.mark.parametrize("run", ["a", None])
def test_a_repeated_frame(live, run):
    stream, sender = live
    for seq, block in [(0, GOOD), (0, OTHER), (1, tone()[HALF:])]:
        sender.send(seq, block, run=run)
    assert error_of(result_of(stream, 1)) < CLOSE
    assert tally(stream) == (2, 0, 1)


@pytest.mark.parametrize("run", ["a", None])
def test_reordered_and_late_frames(live, run):
    stream, sender = live
    for seq in (0, 2, 1):
        sender.send(seq, OTHER, run=run)
    recovers(stream, sender, 4, run=run)
    sender.send(3, OTHER, run=run)
    assert recovers(stream, sender, 6, run=run).window == 2
    assert (tally(stream), stream.counters.frames_late, sender.sent) == ((6, 2, 0), 2, 8)


def test_a_restart_in_mid_window_with_stragglers(live):
    stream, sender = live
    for seq, block, run in [
        (40, OTHER, "old"),
        (0, GOOD, "new"),
        (41, OTHER, "old"),
        (42, OTHER, "old"),
        (1, tone()[HALF:], "new"),
    ]:
        sender.send(seq, block, run=run)
    result = result_of(stream, 1)
    assert error_of(result) < CLOSE
    assert (result.window, len(result.observation.sources), tally(stream)) == (1, 1, (3, 0, 2))


def test_a_restart_with_no_run_is_inferred(live):
    stream, sender = live
    sender.send(40, OTHER, run=None)
    assert recovers(stream, sender, 0, run=None).sample == 0
    assert (tally(stream), stream.counters.restarts) == ((3, 0, 0), 1)


def test_senders_of_one_burst_each_need_no_run():
    with running(bind=ANY_PORT) as stream:
        for count, place in enumerate([HERE, THERE], 1):
            with Sender(stream.address, bind=False) as sender:
                sender.subscribed().send(0, tone(place), run=None, burst=True)
                assert error_of(result_of(stream, 0, count - 1), place) < CLOSE
            until(lambda count=count: stream.counters.disconnects == count)
        assert (tally(stream), stream.counters.restarts) == ((2, 0, 0), 1)


def test_two_senders_on_one_topic_are_never_mixed():
    with (
        running(bind=ANY_PORT) as stream,
        Sender(stream.address, bind=False) as first,
        Sender(stream.address, bind=False) as second,
    ):
        first.subscribed()
        second.subscribed()
        for seq in range(6):
            for sender, block, run in (first, OTHER, "first"), (second, GOOD, "second"):
                sender.send(seq, block, run=run)
                until(lambda: sum(tally(stream)) == first.sent + second.sent)
        recovers(stream, second, 6, run="second")
        assert tally(stream) == (9, 0, 5)
        assert all(error_of(result) < CLOSE for result in stream.results)
        assert "second sender" in stream.status()["last_error"]
        # Once the second has gone, the first is followed again.
        second.close()
        for seq in range(6, 30):
            first.send(seq, OTHER, run="first")
        assert error_of(result_of(stream, 29), THERE) < CLOSE
        assert sum(tally(stream)) == first.sent + second.sent


def test_a_sender_that_starts_late_stalls_dies_and_returns(tmp_path_factory):
    address = f"ipc://{tmp_path_factory.mktemp('s')}/a"
    with running(connect=address, stale_after=0.2, stale_periods=0) as stream:
        assert (stream.state, stream.stale, stream.newest) == ("waiting", False, None)
        with Sender(address) as sender:
            recovers(stream, sender.subscribed(), 0)
            until(lambda: stream.state == "stale")
            assert stream.stale
            recovers(stream, sender, 2)
            sender.send(4, OTHER)
            until(lambda: stream.counters.frames == 5)
        until(lambda: stream.counters.disconnects == 1)
        with Sender(address) as sender:
            recovers(stream, sender.subscribed(), 0, run="b")
        assert (tally(stream), stream.ready) == ((7, 0, 0), True)


def test_a_changed_rate(live):
    stream, sender = live
    sender.send(0, OTHER)
    sender.send(1, tone(rate=RATE / 2), rate=RATE / 2)
    assert error_of(result_of(stream, 1)) < CLOSE
    assert stream.description()["sample_rate"] == RATE / 2
    assert recovers(stream, sender, 2).window == 2
    assert tally(stream) == (4, 0, 0)


def test_a_rate_too_low_for_the_band_is_explained_and_makes_the_result_stale():
    with connected(stale_after=0.2, stale_periods=0) as (stream, sender):
        recovers(stream, sender, 0)

        def stale_while_live():
            sender.send(sender.sent, rate=1e6)
            return stream.stale and stream.state == "live"

        until(stale_while_live)
        until(lambda: stream.counters.windows_failed == sender.sent - 2)
        assert "sample rate of 1e+06" in stream.status()["last_error"]
        assert stream.ready
        recovers(stream, sender, sender.sent)
        assert tally(stream) == (sender.sent, 0, 0)


def test_a_changed_type_byte_order_or_layout(live):
    stream, sender = live
    for n, (dtype, order) in enumerate([(">i2", "C"), ("<f4", "F"), (">f8", "F"), ("<i4", "C")]):
        sender.send(3 * n, OTHER)
        sender.send(3 * n + 1, np.array(tone(), dtype, order=order))
        sender.send(3 * n + 2, np.array(tone(), dtype, order=order), burst=True)
        assert error_of(result_of(stream, 3 * n + 2)) < CLOSE
        assert error_of(result_of(stream, 3 * n + 1)) < CLOSE
    assert (tally(stream), len(stream.results)) == ((12, 0, 0), 8)


def test_a_changed_channel_count(live):
    stream, sender = live
    sender.send(0, OTHER)
    sender.send(1, GOOD[:, :16].copy())
    recovers(stream, sender, 2)
    assert tally(stream) == (3, 0, 1)
    assert "got 16 channels; send 32" in stream.status()["last_error"]


def test_clock_jumps_change_only_the_time_reported(live):
    stream, sender = live
    years = []
    for n, time_ns in enumerate([1_800_000_000 * 10**9, 0, 2**63 - 1, 1_800_000_000 * 10**9]):
        result = recovers(stream, sender, 2 * n, time_ns=time_ns)
        years.append(result.to_json()["time"][:4])
    assert years == ["2027", "1970", "2262", "2027"]
    assert len({result.observation.sources[0].id for result in stream.results}) == 1
    assert tally(stream) == (8, 0, 0)


def test_zeros_nan_and_clipping_invent_nothing(live):
    stream, sender = live
    spoilt, clipped = tone().astype(np.float32), tone().copy()
    spoilt[5, 3], spoilt[9, 4] = np.nan, np.inf
    clipped[:, 7] = np.clip(clipped[:, 7].astype(int) * 20, -32768, 32767)
    blocks = [np.zeros_like(tone()), np.full_like(spoilt, np.nan), spoilt, clipped]
    for seq, block in enumerate(blocks):
        sender.send(seq, block)
    zeros, nothing, partly, loud = (result_of(stream, seq) for seq in range(4))
    assert zeros.to_json()["sources"] == nothing.to_json()["sources"] == []
    assert (partly.channels["non_finite"], loud.channels["clipped"]) == ([3, 4], [7])
    assert max(error_of(partly), error_of(loud)) < CLOSE
    recovers(stream, sender, 4)
    assert (tally(stream), stream.counters.errors) == ((6, 0, 0), 0)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda topic, header, payload: [topic, header, bytes(payload)[:-2]], "payload"),
        (lambda topic, header, payload: [topic, b"{not json", payload], "header"),
        (lambda topic, header, payload: [topic, payload], "parts"),
        (lambda topic, header, payload: [topic + header], "parts"),
        (lambda topic, header, payload: [topic, header, *[payload] * 50], "parts"),
        (lambda topic, header, payload: [topic + b"\0", header, payload], "topic"),
    ],
)
def test_a_malformed_frame_is_rejected_and_not_also_lost(live, spoil, cause):
    stream, sender = live
    sender.send(0, OTHER)
    sender.send_parts(spoil(*encode(*frame(1, OTHER))))
    recovers(stream, sender, 2)
    assert tally(stream) == (3, 0, 1)
    assert stream.status()["last_error"].startswith(cause)


def test_an_oversized_message_on_a_connecting_socket():
    with connected(limits={"frame": "20 kB"}) as (stream, sender):
        recovers(stream, sender, 0)
        sender.send(2, tone(samples=1024))
        recovers(stream, sender.subscribed(), 3)
        assert tally(stream) == (4, 0, 1)
        assert "limits.frame" in stream.status()["last_error"]


def test_an_oversized_message_on_a_bound_socket():
    with (
        running(bind=ANY_PORT, limits={"frame": "20 kB"}) as stream,
        Sender(stream.address, bind=False) as sender,
    ):
        recovers(stream, sender.subscribed(), 0)
        sender.send(2, tone(samples=1024))
        recovers(stream, sender.subscribed(), 3)
        assert tally(stream) == (4, 1, 0)
        assert "limits.frame" in stream.status()["last_error"]


def test_a_topic_that_is_anothers_prefix():
    with (
        Sender() as sender,
        running("probe1", connect=sender.address) as short,
        running("probe10", connect=sender.address) as long,
    ):
        sender.subscribed(2)
        sender.send(0, tone(THERE), "probe10")
        recovers(short, sender, 0, topic="probe1")
        assert error_of(result_of(long, 0), THERE) < CLOSE
        assert (tally(short), tally(long)) == ((2, 0, 0), (1, 0, 0))
        assert (short.counters.frames_foreign, short.status()["last_error"]) == (1, None)


def test_one_bad_stream_never_harms_another():
    with (
        Sender() as sender,
        running("bad", connect=sender.address, limits={"frame": "20 kB"}) as bad,
        running("probe", connect=sender.address) as good,
    ):
        sender.subscribed(2)
        for seq in range(5):
            sender.send_parts([b"bad", b"\xc1" * 100, b""])
            sender.send(seq, tone(HERE), "bad", rate=10.0 + seq)
            recovers(good, sender, 2 * seq)
        until(lambda: tally(bad) == (5, 0, 5))
        sender.send(5, tone(samples=1024), "bad")
        recovers(good, sender, 10)
        assert (tally(good), good.status()["last_error"]) == ((12, 0, 0), None)
