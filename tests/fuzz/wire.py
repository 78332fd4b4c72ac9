"""Fuzz the codec and the raw decoder, which may raise nothing but WireError.

pip install atheris && python tests/fuzz/wire.py -max_total_time=60
"""

import contextlib
import json
import struct
import sys
import tempfile
from pathlib import Path

import atheris
import msgpack

with atheris.instrument_imports(include=["stratapam_client"]):
    from stratapam_client.raw import RawDecoder
    from stratapam_client.wire import WireError, decode, encode

SEPARATOR = b"\xfe|"
HEADER = {"v": 1, "seq": 3, "rate": 1e6, "dtype": "<c8", "shape": [1, 2], "order": "F", "run": "a"}
HEADER |= {"sample": 5, "time_ns": 10**18, "scale": 0.5, "burst": True, "carrier": 1e5}
TAG = bytes(8) + b"\x02\x00\x01k\x07\x00\x0a\x08\x00\x00\x00\x01\x01\x00abcd\x0c\x00\x00\x00\x00"
SEEDS = [
    [b"t", msgpack.packb(HEADER), bytes(16)],
    [b"t", json.dumps(HEADER).encode(), bytes(16)],
    [struct.pack("<HBQQ", 0x5FF0, 1, offset, 1) + TAG + bytes(16) for offset in (4, 12, 28)],
]


def check(data):
    parts = data.split(SEPARATOR)
    try:
        frame = decode(parts)
    except WireError as error:
        text = str(error)
    else:
        text = ""
        assert decode(encode(*frame)).header == frame.header
    assert text.isprintable()
    raw = RawDecoder(dtype="<i2", channels=3, rate=1.0)
    for part in parts:
        with contextlib.suppress(WireError):
            for frame in raw.feed([part]):
                assert frame.samples.shape == frame.header.shape
                assert 0 <= frame.header.sample < 2**63


if __name__ == "__main__":
    corpus = Path(tempfile.mkdtemp(prefix="stratapam-fuzz-"))
    for index, seed in enumerate(SEEDS):
        (corpus / f"seed{index}").write_bytes(SEPARATOR.join(seed))
    atheris.Setup([*sys.argv, f"-artifact_prefix={corpus}/", str(corpus)], check)
    atheris.Fuzz()
