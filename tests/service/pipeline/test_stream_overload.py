"""More than can be mapped: memory is bounded, results stay fresh, and drops are counted."""

import threading
import time
from concurrent.futures import wait

import pytest

import stratapam as sp
from stratapam_client import Publisher
from stratapam_service.config.limits import WINDOW_SPECS
from stratapam_service.ingest.counters import StreamCounters
from stratapam_service.ingest.receiver import Receiver
from stratapam_service.pipeline.backlog import Backlog
from tests.support.streams import (
    ANY_PORT,
    RATE,
    SPEED,
    THERE,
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


def filled(count, age, max_lag=10.0, max_bytes=10**9):
    """A backlog of windows that arrived `age` seconds ago, and a way to add more."""
    counters, receiver = StreamCounters(), Receiver(stream_config())
    backlog = Backlog(counters, max_lag, max_bytes)

    def add(count, age=0.0):
        for _ in range(count):
            backlog.put(*receiver.push(frame(receiver.counters.frames), time.monotonic() - age))

    add(count, age)
    return backlog, counters, add


@pytest.mark.parametrize(
    ("count", "age", "options", "first"),
    [
        (100, 0, {}, 1),
        (8, 20, {}, 1),
        (9, 20, {}, 9),
        (2, 100, {}, 2),
        (2, 0, {"max_lag": 0}, 2),
        (5, 0, {"max_bytes": 3 * tone().nbytes}, 5),
        (1, 0, {"max_bytes": 1}, 1),
        (2000, 0, {}, 2000),
    ],
)
def test_only_a_real_backlog_is_skipped_and_then_to_the_newest(count, age, options, first):
    backlog, counters, _ = filled(count, age, **options)
    assert (backlog.take().number, counters.windows_skipped) == (first, first - 1)


def test_time_spent_building_tables_is_not_a_backlog():
    backlog, _, _ = filled(20, 100)
    backlog.restart_lag()
    assert backlog.take().number == 1


def test_once_behind_only_the_newest_waits():
    backlog, counters, add = filled(20, 100)
    backlog.take()
    add(3)
    assert (len(backlog), backlog.take().number, counters.windows_skipped) == (1, 23, 21)


def test_a_sender_ten_times_too_fast():
    """The worker is let through once for every ten frames."""
    turns, block = threading.Semaphore(0), tone(THERE)
    target = {"target": {"x": [0, 0.004], "z": [0.012, 0.018]}}
    with connected(limits={"backlog": 4 * block.nbytes}, regions=target) as (stream, sender):
        stream.subscribe(lambda result: turns.acquire(timeout=30))
        sender.send(0, block)
        result_of(stream, 0)
        for _ in range(30):
            for _ in range(10):
                sender.send(sender.sent, block)
            until(lambda: stream.counters.windows_skipped + len(stream.results) == sender.sent - 1)
            assert stream.status()["backlog"] == 1
            turns.release()
            assert error_of(result_of(stream, sender.sent - 1), THERE) < 0.05
        assert stream.newest.observation.regions[0].coverage == pytest.approx(31 / 301)
        turns.release(100)
        sender.send(sender.sent)
        assert error_of(result_of(stream, 301)) < 0.05
        assert tally(stream) == (302, 0, 0)
        assert (stream.counters.windows, stream.counters.windows_skipped) == (32, 270)


@pytest.mark.slow
def test_what_a_flooding_sender_drops_is_counted_as_lost():
    with (
        Publisher(ANY_PORT, "probe", rate=RATE, queue=4) as publisher,
        running(connect=publisher.address) as stream,
    ):
        assert publisher.wait_for_subscriber(30)
        for _ in range(3000):
            publisher.send(tone(THERE))

        def all_counted():
            last = publisher.send(tone())
            time.sleep(0.05)
            return last if sum(tally(stream)) == last + 1 else None

        last = until(all_counted)
        assert error_of(result_of(stream, last)) < 0.05
        counters = stream.counters
        assert counters.frames_lost > 0
        assert counters.windows + counters.windows_skipped == counters.frames


def test_media_are_built_in_order_while_the_old_one_maps(monkeypatch):
    with connected(sample_rate=RATE, medium={"sound_speed": 1400}) as (stream, sender):
        building, go_on, build = threading.Event(), threading.Event(), sp.Mapper

        def held(**settings):
            building.set()
            assert go_on.wait(30)
            return build(**settings)

        monkeypatch.setattr(sp, "Mapper", held)
        changes = [stream.set_medium(uniform(1300))]
        assert building.wait(30)
        changes += [stream.set_medium(uniform(SPEED - n)) for n in range(5, -1, -1)]
        sender.send(0)
        assert result_of(stream, 0).profile == uniform(1400).id
        go_on.set()
        assert not wait(changes, 60).not_done
        assert not any(change.exception() for change in changes)
        assert stream.medium == uniform(SPEED)
        sender.send(1)
        assert error_of(result_of(stream, 1)) < 0.05


@pytest.mark.parametrize(("limits", "kept"), [({}, 64 * 2**20), ({"table_cache": "1 GB"}, 10**9)])
def test_a_stream_keeps_few_tables_of_past_media_unless_told_to(limits, kept):
    with running(bind=ANY_PORT, limits=limits):
        assert sp.table_cache.limit == kept


def test_bursts_of_ever_new_lengths_are_mapped_with_a_warning():
    with connected(window=None) as (stream, sender):
        for seq in range(WINDOW_SPECS + 1):
            sender.send(seq, tone(samples=256 + 8 * seq), burst=True)
            assert error_of(result_of(stream, seq)) < 0.05
        assert "set window.samples" in stream.warnings[-1]
