import itertools
import re
import struct
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stratapam_client.raw import RawDecoder
from stratapam_client.wire import WireError

QUICK = settings(max_examples=100, derandomize=True, deadline=None, database=None)
ROWS = np.arange(1, 121, dtype="<f4").reshape(40, 3)
# Offset, then the symbol "k", the pair (true, 1.0) and false.
TAG = bytes(8) + b"\x02\x00\x01k" + b"\x07\x00\x04" + struct.pack(">d", 1.0) + b"\x01"


def decoder(**options):
    return RawDecoder(dtype="<f4", channels=3, rate=1e3, **options)


def tagged(start, stop, vector=1, tags=()):
    """The message that holds values `start` to `stop` of ROWS."""
    header = struct.pack("<HBQQ", 0x5FF0, 1, start // vector, len(tags))
    return [header + b"".join(tags) + ROWS.ravel()[start:stop].tobytes()]


def feed(raw, messages):
    return [frame for parts in messages for frame in raw.feed(parts)]


def assert_in_place(frames):
    for _, header, samples in frames:
        assert np.array_equal(samples, ROWS[header.sample : header.sample + header.shape[0]])


@QUICK
@given(st.lists(st.integers(0, ROWS.nbytes), max_size=12), st.sampled_from([[], [b"key"]]))
def test_the_rows_are_the_same_however_the_bytes_are_cut(cuts, key):
    edges = itertools.pairwise([0, *sorted(cuts), ROWS.nbytes])
    frames = feed(decoder(), [[*key, ROWS.tobytes()[a:b]] for a, b in edges])
    assert np.array_equal(np.concatenate([frame.samples for frame in frames]), ROWS)
    assert [frame.header.seq for frame in frames] == list(range(len(frames)))
    assert_in_place(frames)


@QUICK
@given(st.sets(st.integers(1, ROWS.size - 1), max_size=12), st.sets(st.integers(0, 12)))
def test_with_offsets_every_whole_row_that_arrives_is_in_its_place(cuts, lost):
    edges = [e for k, e in enumerate(itertools.pairwise([0, *sorted(cuts), 120])) if k not in lost]
    frames = feed(decoder(vector_length=1), [tagged(a, b) for a, b in edges])
    assert_in_place(frames)
    arrived = {value for a, b in edges for value in range(a, b)}
    whole = [row for row in range(40) if arrived >= {3 * row, 3 * row + 1, 3 * row + 2}]
    assert sum(len(frame.samples) for frame in frames) == len(whole)
    for (_, a, _), (_, b, _) in itertools.pairwise(frames):
        assert (b.seq == a.seq + 1) == (b.sample == a.sample + a.shape[0])


@pytest.mark.parametrize(("vector", "start", "first"), [(1, 0, 0), (1, 7, 3), (3, 0, 0), (3, 9, 3)])
def test_the_size_of_an_item_is_learnt_from_the_offsets(vector, start, first):
    messages = [tagged(start + 12 * k, start + 12 * (k + 1), vector) for k in (0, 1, 2, 5)]
    frames = feed(decoder(), messages)
    assert_in_place(frames)
    assert frames[0].header.sample == first
    assert [frame.header.seq for frame in frames] == [0, 1, 2, 5]


def test_another_vector_length_has_to_be_given():
    messages = [tagged(12 * k, 12 * (k + 1), 6) for k in range(3)]
    with pytest.raises(WireError, match="vector_length"):
        feed(decoder(), messages)
    assert [f.header.sample for f in feed(decoder(vector_length=6), messages)] == [0, 4, 8]


def test_tags_are_passed_over():
    frames = feed(decoder(), [tagged(0, 6, tags=[TAG, TAG]), tagged(6, 12, tags=[TAG])])
    assert np.array_equal(np.concatenate([frame.samples for frame in frames]), ROWS[:4])


def test_an_offset_that_goes_back_begins_a_run():
    frames = feed(decoder(), [tagged(0, 7), tagged(7, 14), tagged(0, 7)])
    assert_in_place(frames)
    assert frames[0].header.run == frames[1].header.run != frames[2].header.run


def test_reset_drops_a_partial_row():
    raw = decoder()
    (before,) = raw.feed([ROWS.tobytes()[:17]])
    raw.reset()
    (after,) = raw.feed([ROWS.tobytes()])
    assert np.array_equal(after.samples, ROWS)
    assert after.header.run != before.header.run


def test_two_keys_are_never_mixed():
    messages = [[b"a", ROWS.tobytes()], [b"ab", bytes(12)]]
    assert [frame.topic for frame in feed(decoder(key="a"), messages)] == ["a"]
    with pytest.raises(WireError, match="'a' and 'ab'"):
        feed(decoder(), messages)


@pytest.mark.parametrize(
    ("options", "field"),
    [({"dtype": "f4"}, "dtype"), ({"channels": 0}, "shape"), ({"rate": 0}, "rate")],
)
def test_a_bad_description_is_refused(options, field):
    with pytest.raises(WireError, match=f"^{field}"):
        RawDecoder(**({"dtype": "<f4", "channels": 3, "rate": 1e3} | options))


HEADS = st.builds(
    lambda offset, count: struct.pack("<HBQQ", 0x5FF0, 1, offset, count),
    st.integers(0, 20) | st.integers(0, 2**64 - 1),
    st.integers(0, 2),
)


@QUICK
@given(st.lists(st.tuples(st.just(b"") | HEADS, st.binary(max_size=40)).map(b"".join), max_size=5))
def test_any_bytes_give_frames_or_our_error(payloads):
    raw = decoder()
    for payload in payloads:
        try:
            frames = raw.feed([payload])
        except WireError:
            continue
        assert all(frame.samples.shape == frame.header.shape for frame in frames)
        assert all(0 <= frame.header.sample < 2**63 for frame in frames)


def test_the_documented_bytes():
    text = (Path(__file__).parents[2] / "docs" / "wire-format.md").read_text()
    block = re.search(r"# GNU Radio message\n([^`]+)```", text)[1]
    raw = RawDecoder(dtype="<f4", channels=2, rate=1e3, vector_length=2)
    (frame,) = raw.feed([bytes.fromhex(re.sub("#.*", "", block))])
    assert (frame.header.sample, frame.samples.tolist()) == (4096, [[1.0, -1.0]])
