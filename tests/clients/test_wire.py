import json
import pickle
import re
import tracemalloc
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from stratapam_client.wire import MAX_HEADER_BYTES, Header, WireError, decode, encode

QUICK = settings(max_examples=100, derandomize=True, deadline=None, database=None)
PLAIN = {"v": 1, "seq": 0, "rate": 1e6, "dtype": "<i2", "shape": [2, 3]}
PAYLOAD = np.arange(6, dtype="<i2").tobytes()
DOC = Path(__file__).parents[2] / "docs" / "wire-format.md"


def message(payload=PAYLOAD, pack=lambda fields: json.dumps(fields).encode(), **changes):
    return [b"probe", pack(PLAIN | changes), payload]


def refusal(parts):
    with pytest.raises(WireError) as caught:
        decode(parts)
    return caught.value


@st.composite
def frames(draw):
    kinds = ["i1", "u1", "i2", "u2", "i4", "i8", "f2", "f4", "f8", "c8", "c16"]
    dtype = np.dtype(draw(st.sampled_from("<>")) + draw(st.sampled_from(kinds)))
    samples = draw(hnp.arrays(dtype, hnp.array_shapes(min_dims=2, max_dims=2, max_side=5)))
    whole = st.integers(0, 2**63 - 1)
    header = Header(
        seq=draw(whole),
        rate=draw(st.floats(1e-3, 1e12)),
        dtype=dtype.str,
        shape=samples.shape,
        order=draw(st.sampled_from("CF")),
        run=draw(st.none() | st.text(max_size=20).filter(str.isprintable)),
        sample=draw(st.none() | whole),
        time_ns=draw(st.none() | whole),
        scale=draw(st.floats(1e-30, 1e30)),
        burst=draw(st.booleans()),
        carrier=draw(st.none() | st.floats(0, 1e12)) if dtype.kind == "c" else None,
    )
    return draw(st.text(max_size=20)), header, samples


@QUICK
@given(frames())
def test_round_trip(frame):
    topic, header, samples = frame
    parts = encode(topic, header, samples)
    as_json = [parts[0], json.dumps(msgpack.unpackb(parts[1])).encode(), bytes(parts[2])]
    for got in (decode(parts), decode(as_json)):
        assert (got.topic, got.header) == (topic, header)
        assert got.samples.dtype == samples.dtype
        assert got.samples.tobytes() == samples.tobytes()


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=4,
)
HEADERS = st.dictionaries(st.sampled_from(Header._fields), VALUES, max_size=2).map(PLAIN.__or__)


@QUICK
@given(
    st.lists(st.binary(max_size=40), max_size=4)
    | st.tuples(
        st.binary(max_size=3),
        HEADERS.map(msgpack.packb) | HEADERS.map(lambda fields: json.dumps(fields).encode()),
        st.just(PAYLOAD),
    )
)
def test_any_bytes_give_a_frame_or_our_error(parts):
    try:
        frame = decode(parts)
    except WireError as error:
        text = str(error)
    else:
        assert decode(encode(*frame)).header == frame.header
        return
    assert text.isprintable()
    assert len(text) < 300


def test_defaults_and_unknown_keys():
    frame = decode(message(operator="me", gains=[1.5] * 1024))
    assert frame.header == Header(0, 1e6, "<i2", (2, 3), "C", None, None, None, 1.0, False, None)
    assert frame.samples.tolist() == [[0, 1, 2], [3, 4, 5]]


def test_channel_after_channel():
    assert decode(message(order="F")).samples.tolist() == [[0, 2, 4], [1, 3, 5]]


@pytest.mark.parametrize("order", ["C", "F"])
def test_neither_direction_copies(order):
    samples = np.zeros((4, 3), "<f4", order=order)
    frame = decode(encode("t", Header(0, 1.0, "<f4", (4, 3), order), samples))
    assert np.shares_memory(frame.samples, samples)
    assert not frame.samples.flags.writeable
    assert samples.flags.writeable


def test_whole_numbers_as_matlab_sends_them():
    header = decode(message(v=1.0, seq=7.0, shape=[2.0, 3.0], time_ns=1.7e18, burst=1)).header
    assert (header.seq, header.shape, header.time_ns) == (7, (2, 3), 17 * 10**17)
    assert all(type(value) is int for value in (header.seq, *header.shape, header.time_ns))
    assert header.burst is True


@pytest.mark.parametrize("form", [b"%s\0", b"\xef\xbb\xbf%s", b" \r\n%s\n"])
def test_json_as_other_languages_write_it(form):
    assert decode([b"t", form % json.dumps(PLAIN).encode(), PAYLOAD]).header.shape == (2, 3)


BAD_VALUES = {
    "v": [2, "1", True, None],
    "seq": [-1, 1.5, "3", True, 2**63, None, float("inf")],
    "rate": [0, -1, float("nan"), float("inf"), 10**400, None, "1e6"],
    "dtype": ["i2", "int16", "O", "<U4", "=i2", "(99999999,)f8", 2, ["<i2"]],
    "shape": [6, [6], [2, 3, 1], [0, 3], [-2, -3], [2.5, 3], "23"],
    "order": ["c", "A", 0],
    "run": [["a"], "x" * 256, "a\nb", "\ud800"],
    "sample": [-1, 0.5],
    "time_ns": [-1, 1e30, "now"],
    "scale": [0, -1, None, float("nan")],
    "burst": ["false", 2],
    "carrier": [1e6, -1, float("nan")],
}


@pytest.mark.parametrize("key", BAD_VALUES)
def test_a_bad_value_names_its_key(key):
    for value in BAD_VALUES[key]:
        error = refusal(message(**{key: value}))
        assert error.field == key
        assert str(error).startswith(f"{key}: got ")


@pytest.mark.parametrize("key", PLAIN)
def test_a_missing_key_is_named(key):
    header = json.dumps({k: v for k, v in PLAIN.items() if k != key}).encode()
    assert str(refusal([b"t", header, PAYLOAD])).startswith(f"{key}: missing")


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ([PAYLOAD], "needs `raw`"),
        ([*message(), b""], "parts: got 4"),
        ([b"\xff", *message()[1:]], "UTF-8"),
        ([b"t" * 256, *message()[1:]], "topic: got 256 bytes"),
        ([b"t", b"", PAYLOAD], "header: got 0 bytes"),
        ([b"t", b"[1]", PAYLOAD], "a JSON object"),
        ([b"t", b"[" * 16000, PAYLOAD], "not valid JSON"),
        ([b"t", b"\x81\x90\x01", PAYLOAD], "not valid msgpack"),
        (message(note="x" * MAX_HEADER_BYTES), f"send 1 to {MAX_HEADER_BYTES}"),
        (message(bytes(8) + PAYLOAD), "LabVIEW"),
        (message(bytes(48)), "8 bytes a value"),
        (message(shape=[2**62, 2**62]), "payload: got 12 bytes"),
    ],
)
def test_a_bad_message_is_explained(parts, words):
    assert words in str(refusal(parts))


def test_nested_arrays_allocate_little():
    header = b"\x81\xa1k" + b"\xdc\x3f\x00" * 5000
    smaller = b"\x81\xa1k" + b"\xdc\x08\x00" * 5000
    tracemalloc.start()
    try:
        assert refusal([b"t", header, PAYLOAD]).field == "header"
        assert refusal([b"t", smaller, PAYLOAD]).field == "header"
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_refusal_keeps_the_frames_place_and_can_cross_processes():
    error = pickle.loads(pickle.dumps(refusal(message(b"", seq=9, run="a"))))
    assert (error.field, error.seq, error.run) == ("payload", 9, "a")
    assert refusal(message(seq="x")).seq is None


@pytest.mark.parametrize(
    ("changes", "field"), [({"shape": (3, 2)}, "shape"), ({"dtype": ">i2"}, "dtype")]
)
def test_encode_refuses_a_header_that_misdescribes_the_array(changes, field):
    with pytest.raises(WireError, match=f"^{field}"):
        encode("t", Header(0, 1.0, "<i2", (2, 3))._replace(**changes), np.zeros((2, 3), "<i2"))


def test_the_documented_bytes_are_the_documented_frame():
    blocks = dict(re.findall(r"```text\n# (.+)\n([^`]+)```", DOC.read_text()))
    topic, packed, payload, by_channel = (
        bytes.fromhex(re.sub("#.*", "", blocks[name]))
        for name in ("topic", "header", "payload", "payload, channel after channel")
    )
    as_json = re.search(r"```json\n(.+)\n```", DOC.read_text())[1].encode()
    header = Header(seq=7, rate=20e6, dtype="<i2", shape=(3, 2))
    samples = [[1, -1], [2, -2], [300, -300]]
    for parts, order in (([topic, packed, payload], "C"), ([topic, as_json, by_channel], "F")):
        frame = decode(parts)
        assert (frame.topic, frame.header) == ("probe", header._replace(order=order))
        assert frame.samples.tolist() == samples
    assert all(f"| `{key}` |" in DOC.read_text() for key in Header._fields)
