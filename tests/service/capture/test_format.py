import struct
import zlib

import pytest

from stratapam import FormatError
from stratapam_client.wire import decode
from stratapam_service.capture.format import CaptureReader, CaptureWriter, Kind, Record

RECORDS = [
    Record(Kind.MESSAGE, 10 + n, n, [b"probe", b"header %d" % n, bytes([n]) * (20 + n)])
    for n in range(4)
] + [Record(Kind.END, 20, 10, [])]

# Written by release 0.1.0. Every later release must read it, so never make it again.
VERSION_1 = bytes.fromhex(
    "8953504341500d0a01000000f55245430100010000406c1a62cd8718000000000000000023000000d4c39890ed29"
    "e3aa1f0000007b22736f667477617265223a202273747261746170616d20302e312e30227df552454302000300e8"
    "436c1a62cd8718e8030000000000006f0000008064cacfc773cd1e05000000560000000800000070726f62658aa3"
    "73657107a472617465cb415e848000000000a56474797065a33c6932a57368617065920202a56f72646572a143a3"
    "72756ea161a673616d706c650ea57363616c65cb3ff0000000000000a56275727374c2a176010100feff0300fcff"
    "f552454303000000d0476c1a62cd8718d0070000000000000000000000000000b2473627f552454305000100b84b"
    "6c1a62cd8718b80b0000000000000d0000003d8b7ec92361f2e709000000746f6f206c61726765f5524543040000"
    "00a04f6c1a62cd8718a00f0000000000000000000000000000abf30894"
)


def write(path, records=RECORDS):
    """Write a capture, and return where its settings and each record end."""
    with CaptureWriter(path, {"topic": "probe"}, 5) as writer:
        ends = [writer.nbytes]
        for record in records:
            writer.append(record)
            ends.append(writer.nbytes)
    return ends


def read(path):
    warnings = []
    with CaptureReader(path, warnings.append) as reader:
        return list(reader.records()), warnings


def test_records_come_back_as_they_were_written(tmp_path):
    records = [Record(Kind.MESSAGE, 1, 2, [b"", bytes(range(256)) * 1000]), *RECORDS]
    write(tmp_path / "a", records)
    assert read(tmp_path / "a") == (records, [])
    with CaptureReader(tmp_path / "a", print) as reader:
        assert reader.settings == {"topic": "probe"}


def test_the_bytes_are_those_of_the_specification(tmp_path):
    ends = write(tmp_path / "a", [Record(2, 77, 66, [b"ab", b"c"])])
    data = (tmp_path / "a").read_bytes()
    body = struct.pack("<II", 2, 1) + b"abc"
    head = b"\xf5REC" + struct.pack("<HHqqII", 2, 2, 77, 66, len(body), zlib.crc32(body))
    assert data[:12] == b"\x89SPCAP\r\n\1\0\0\0"
    assert data[ends[0] :] == head + struct.pack("<I", zlib.crc32(head)) + body


def test_cut_at_any_byte_it_gives_every_whole_record_and_says_so(tmp_path):
    path = tmp_path / "a"
    ends = write(path)
    data = path.read_bytes()
    for size in range(12, len(data)):
        path.write_bytes(data[:size])
        records, warnings = read(path)
        assert records == RECORDS[: sum(end <= size for end in ends[1:])]
        assert len(warnings) == 1


def test_any_changed_byte_costs_its_own_record_only_and_is_reported(tmp_path):
    path = tmp_path / "a"
    ends = write(path)
    data = path.read_bytes()
    for at in range(12, len(data)):
        path.write_bytes(data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :])
        records, warnings = read(path)
        hit = sum(end <= at for end in ends) - 1
        assert records == [record for n, record in enumerate(RECORDS) if n != hit]
        assert "damaged" in warnings[0]


def test_it_finds_the_records_after_a_long_hole(tmp_path):
    path = tmp_path / "a"
    ends = write(path)
    data = path.read_bytes()
    for hole in (2**20 - 1, 2**20, 2**20 + 1, 3 * 2**20):
        path.write_bytes(data[: ends[1]] + bytes(hole) + data[ends[1] :])
        hurt = f"bytes {ends[1]} to {ends[1] + hole} are damaged and were left out"
        assert read(path) == (RECORDS, [hurt])


def test_a_later_version_and_another_kind_of_file_are_refused(tmp_path):
    path = tmp_path / "a"
    path.write_bytes(b"\x89SPCAP\r\n\2\0\0\0")
    with pytest.raises(FormatError, match=r"version 2.*newer"):
        read(path)
    path.write_bytes(b"RIFF" * 20)
    with pytest.raises(FormatError, match="not a capture"):
        read(path)


def test_an_existing_file_is_never_written_to(tmp_path):
    (tmp_path / "a").write_text("precious")
    with pytest.raises(FileExistsError):
        write(tmp_path / "a")
    assert (tmp_path / "a").read_text() == "precious"


def test_a_capture_of_version_1_still_opens(tmp_path):
    (tmp_path / "a").write_bytes(VERSION_1)
    records, warnings = read(tmp_path / "a")
    assert [record.kind for record in records] == [
        Kind.MESSAGE,
        Kind.DISCONNECTED,
        Kind.REFUSED,
        Kind.END,
    ]
    assert (records[0].time_ns, records[0].elapsed_ns) == (1_767_607_200_000_001_000, 1000)
    topic, header, samples = decode(records[0].parts)
    assert (topic, header.seq, samples.tolist(), warnings) == ("probe", 7, [[1, -2], [3, -4]], [])
