"""Frames in, windows out, with no socket."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stratapam as sp
from stratapam_service.config.limits import Limits
from stratapam_service.ingest.receiver import Receiver
from stratapam_service.ingest.ring import Ring
from tests.support.streams import frame, stream_config

RATE = 1000.0


def rows(first, count, channels=2, dtype="<i4"):
    """Every value says which sample and channel it is."""
    index = np.arange(first, first + count)[:, np.newaxis]
    return (index * channels + np.arange(channels)).astype(dtype)


def windower(samples=8, hop=None, **options):
    window = {"samples": samples, "hop": hop} if samples else None
    return Receiver(stream_config(window=window), **options)


def push(cutter, seq, block, arrived=None, **fields):
    return cutter.push(frame(seq, block, **{"rate": RATE} | fields), arrived)


@settings(max_examples=250, derandomize=True, deadline=None, database=None)
@given(
    samples=st.integers(4, 24),
    hop=st.integers(1, 40),
    lengths=st.lists(st.integers(1, 70), min_size=1, max_size=30),
    dtype=st.sampled_from(["<i2", ">i4", "<f4", ">f8", "<c8"]),
    orders=st.lists(st.sampled_from("CF"), min_size=1, max_size=3),
    numbered=st.booleans(),
    reuses=st.lists(st.booleans(), min_size=1, max_size=3),
)
def test_windows_do_not_depend_on_how_a_stream_is_cut(
    samples, hop, lengths, dtype, orders, numbered, reuses
):
    signal = rows(0, sum(lengths), 3, dtype)
    edges = list(itertools.pairwise([0, *itertools.accumulate(lengths)]))
    cutter, windows = windower(samples, hop), []
    for seq, (start, stop) in enumerate(edges):
        block = np.array(signal[start:stop], order=orders[seq % len(orders)])
        block.flags.writeable = reused = reuses[seq % len(reuses)]
        sample = start if numbered else None
        windows += push(cutter, seq, block, sample=sample, time_ns=start * 10**6)
        if reused:
            block[:] = 0
    starts = range(0, len(signal) - samples + 1, hop)
    assert [window.sample for window in windows] == list(starts)
    for number, (window, start) in enumerate(zip(windows, starts, strict=True), 1):
        np.testing.assert_array_equal(window.block, signal[start : start + samples])
        assert (window.number, window.time_ns) == (number, start * 10**6)
        assert window.start == window.signal == pytest.approx(start / RATE)
        assert edges[window.seq][0] < start + samples <= edges[window.seq][1]


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(["send"] * 3 + ["lose", "repeat", "delay", "spoil"]), max_size=40))
def test_any_faults_are_all_counted_and_never_mapped_across(faults):
    cutter, windows, delayed, sent = windower(8, 3), [], [], 0
    for seq, fault in enumerate(["send", *faults, "send"]):
        copies = {"send": 1, "repeat": 2}.get(fault, 0)
        sent += max(copies, 1)
        for _ in range(copies):
            windows += push(cutter, seq, rows(5 * seq, 5))
        if fault == "spoil":
            cutter.refuse("spoilt")
        if fault == "delay":
            delayed.append(seq)
        elif copies and delayed:
            late = delayed.pop()
            windows += push(cutter, late, rows(5 * late, 5))
    counters = cutter.counters
    assert counters.frames + counters.frames_lost + counters.frames_rejected == sent
    assert counters.frames == 2 + faults.count("send") + faults.count("repeat")
    for window in windows:
        np.testing.assert_array_equal(window.block, rows(window.sample, 8))


def test_the_ring_reuses_its_memory_but_never_a_window_that_is_held():
    ring = Ring(64, 64, 2, np.dtype("<i4"), "C")
    held = ring.write(rows(0, 64))[0][10:20, 1]
    places = {ring.write(rows(64 * n, 64))[0].ctypes.data for n in range(1, 200)}
    assert len(places) <= 3
    np.testing.assert_array_equal(held, rows(10, 10)[:, 1])


def test_only_windows_that_straddle_read_only_frames_are_copied():
    ring, first, second = Ring(8, 4, 2, np.dtype("<i4"), "C"), rows(0, 14), rows(14, 20)
    first.flags.writeable = second.flags.writeable = False
    assert [np.shares_memory(window, first) for window in ring.write(first)] == [True, True]
    *straddling, a, b, c = ring.write(second)
    assert all(np.shares_memory(window, second) for window in (a, b, c))
    assert len(straddling) == 2
    assert not any(np.shares_memory(window.joined(), second) for window in straddling)


def test_a_window_over_large_frames_is_joined_once_and_only_when_it_is_read():
    cutter, frames = windower(8), [rows(0, 6), rows(6, 6)]
    for block in frames:
        block.flags.writeable = False
    (window,) = push(cutter, 0, frames[0]) + push(cutter, 1, frames[1])
    assert (window.samples, window.rows.nbytes) == (8, 64)
    frames[0].flags.writeable = True
    frames[0][0] = -1  # which no sender can do, and which shows that nothing was copied yet
    assert window.block[0, 0] == -1
    assert window.block is window.block
    assert not window.block.flags.writeable


def test_a_window_is_read_only_and_can_be_pickled():
    (window,) = push(windower(), 0, rows(0, 8))
    assert not window.block.flags.writeable
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(window)).block, rows(0, 8))


@pytest.mark.parametrize(
    ("seq", "block", "fields"),
    [
        (2, rows(0, 6), {}),
        (1, rows(0, 6), {"sample": 7}),
        (1, rows(0, 6), {"sample": 5}),
        (1, rows(0, 6), {"run": "b"}),
        (1, rows(0, 6), {"rate": 2 * RATE}),
        (1, rows(0, 6), {"burst": True}),
        (1, rows(0, 6, dtype="<f4"), {}),
        (1, rows(0, 6, channels=3), {}),
    ],
)
def test_no_window_spans_a_break(seq, block, fields):
    cutter = windower()
    assert push(cutter, 0, rows(0, 6)) == push(cutter, seq, block, **fields) == []
    assert (cutter.counters.samples_unused, cutter.windower.unfinished) == (6, 6)


def test_no_window_spans_a_change_of_carrier():
    cutter, block = windower(), rows(0, 6, dtype="<c8")
    assert push(cutter, 0, block, carrier=1e6) == push(cutter, 1, block, carrier=2e6) == []
    assert push(cutter, 2, block, carrier=2e6)[0].carrier == 2e6


def test_a_change_of_scale_within_a_window_is_applied_to_each_frame():
    cutter = windower(8, 4)
    push(cutter, 0, np.full((6, 2), 10, np.int16), scale=0.5)
    mixed, also_mixed, plain = push(cutter, 1, np.full((10, 2), 20, np.int16), scale=0.25)
    for window in mixed, also_mixed, plain:
        np.testing.assert_array_equal(window.block * window.scale, 5.0)
    assert plain.block.dtype == np.int16


def test_a_burst_is_one_window_whatever_its_length_and_is_not_copied():
    cutter = windower(None)
    for seq, length in enumerate([30, 7, 500]):
        block = rows(0, length)
        (window,) = push(cutter, seq, block, burst=True)
        assert window.block.shape == block.shape
        assert np.shares_memory(window.block, block)


def test_a_set_window_cuts_bursts_and_explains_one_that_is_too_short():
    reasons = []
    cutter = windower(8, 6, report=reasons.append)
    assert [w.block[0, 0] for w in push(cutter, 0, rows(0, 21), burst=True)] == [0, 12, 24]
    assert push(cutter, 1, rows(0, 7), burst=True) == push(cutter, 2, rows(0, 7), burst=True) == []
    assert "shorter than window.samples" in reasons[-1]


def test_continuous_frames_get_a_default_window_from_the_band():
    (window,) = push(windower(None), 0, rows(0, 3000), rate=20e6)
    assert len(window.block) == 2048


def test_the_clocks_count_lost_signal_but_not_the_pause_between_bursts():
    cutter = windower(None)
    windows = [
        push(cutter, seq, rows(0, 10), burst=True, time_ns=seq * 10**9)[0] for seq in (0, 1, 4)
    ]
    assert [window.start for window in windows] == pytest.approx([0, 1, 4])
    assert [window.signal for window in windows] == pytest.approx([0, 0.01, 0.04])


def test_the_clock_survives_a_gap_a_restart_and_a_jump_back_in_time():
    cutter = windower()
    push(cutter, 0, rows(0, 8), 100.0, sample=0, time_ns=10**18)
    (late,) = push(cutter, 2, rows(0, 8), 100.0, sample=50, time_ns=5)
    (restarted,) = push(cutter, 0, rows(0, 8), 102.0, run="b")
    assert (late.start, late.time_ns) == (pytest.approx(0.05), 5)
    assert restarted.start == restarted.signal == pytest.approx(2.05)
    assert restarted.sample == 0


def test_a_window_past_the_limit_is_refused_before_the_ring_is_made():
    reasons = []
    cutter = windower(10**12, limits=Limits(), report=reasons.append)
    assert push(cutter, 0, rows(0, 4)) == []
    assert cutter.counters.frames_rejected == 1
    assert "limits.window" in reasons[0]


def test_a_transposed_frame_gets_a_hint():
    reasons = []
    cutter = windower(array=sp.Array.linear(4, 1.0), report=reasons.append)
    push(cutter, 0, rows(0, 4, channels=100))
    assert "got 100 channels; send 4; shape is [samples, channels]" in reasons[0]
