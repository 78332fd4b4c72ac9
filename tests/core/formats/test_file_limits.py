"""Hostile files meet our own error, quickly, and reach nothing else."""

import contextlib
import io
import struct
import subprocess
import sys
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stratapam import FormatError, InputError, LimitError, SpeedField
from stratapam.formats import (
    guards,
    open_recording,
    parse_profile,
    parse_speed_field,
    read_positions,
    read_profile,
    read_speed_field,
)
from tests.support.casts import CASTS
from tests.support.files import PROFILES, WATER, mat5
from tests.support.instruments import seeds

pytestmark = pytest.mark.filterwarnings(
    "ignore::stratapam.StratapamWarning", "error::RuntimeWarning"
)
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)

FIELD = {"x": [0.0, 1, 2], "z": [0.0, 1], "sound_speed": np.full((2, 3), 1500.0)}
TOKENS = [b"\n", b",", b";", b'"', b"-", b"nan", b"1e308", b"0", b"/", b"\xff\xff\xff\x7f", b" "]


def npz(save=np.savez, **arrays):
    save(file := io.BytesIO(), **arrays)
    return file.getvalue()


def repacked(data, name, content, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as new:
        old = zipfile.ZipFile(io.BytesIO(data))
        for member in old.namelist():
            new.writestr(member, content if member == name else old.read(member))
    return file.getvalue()


@st.composite
def mutations(draw, originals):
    data = bytearray(draw(st.sampled_from(originals)))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(data)))
        piece = draw(st.binary(max_size=4) | st.sampled_from(TOKENS))
        data[at : at + draw(st.sampled_from([0, len(piece), 20]))] = piece
    return bytes(data)


@contextlib.contextmanager
def refused_cheaply(error, message):
    tracemalloc.start()
    try:
        with pytest.raises(error, match=message):
            yield
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@seeded
@given(st.binary() | mutations([*PROFILES, *(text.encode() for text in CASTS.values())]))
def test_any_bytes_give_a_sound_profile_or_our_error(data):
    with contextlib.suppress(InputError):
        profile = parse_profile(data)
        assert (np.diff(profile.z) >= 0).all()
        assert np.isfinite(profile.sound_speed).all()


@seeded
@given(mutations([npz(**FIELD), npz(np.savez_compressed, **FIELD)]))
def test_any_bytes_give_a_sound_field_or_our_error(data):
    with contextlib.suppress(InputError):
        assert parse_speed_field(data).sound_speed.min() > 0


def test_any_bytes_give_positions_and_samples_or_our_error(tmp_path):
    content = {"s": {"a": np.eye(5, 2), "name": "b", "cell": (1.0, 2j)}}
    originals = [mat5(tmp_path / "a", content, packed).read_bytes() for packed in (False, True)]
    originals += [npz(a=np.eye(5, 2)), b"no,x (mm),y (mm)\n1,2,3\n2,5,6\n", b'<a><pos x="1"/></a>']
    originals += seeds(tmp_path)

    @seeded
    @given(mutations(originals))
    def check(data):
        (path := tmp_path / "file").write_bytes(data)
        with contextlib.suppress(InputError):
            assert np.isfinite(read_positions(path)).all()
        with contextlib.suppress(InputError), open_recording(path) as recording:
            assert recording.read(0, 1).shape == (1, recording.channels)

    check()


def test_speed_fields(tmp_path):
    (path := tmp_path / "field.npz").write_bytes(npz(**FIELD))
    assert read_speed_field(path) == SpeedField(**FIELD)
    volume = FIELD | {"y": [0.0, 1], "sound_speed": np.full((2, 2, 3), 1500, "i2")}
    assert parse_speed_field(npz(np.savez_compressed, **volume)) == SpeedField(**volume)
    for change, message in [
        ({"x": np.array([None, 1, 2])}, "real numbers"),
        ({"sound_speed": np.full((2, 3), 1.5)}, "in m/s"),
        ({"sound_speed": np.full((3, 2), 1500)}, "z first"),
    ]:
        with pytest.raises(InputError, match=message):
            parse_speed_field(npz(**FIELD | change))
    with pytest.raises(FormatError, match=r"numpy\.savez"):
        parse_speed_field(npz(speed=[1]))


def test_a_large_file_is_not_read(tmp_path):
    with (path := tmp_path / "large").open("wb") as file:
        file.truncate(guards.MAX_FIELD_BYTES + 1)
    for read in (read_profile, read_positions, read_speed_field):
        with refused_cheaply(LimitError, "the limit is"):
            read(path)


@pytest.mark.parametrize(
    "body", [b"1,1500\n" * 102_000, b"\n" * 400_000, b"1," * 9000], ids=range(3)
)
def test_too_many_levels_or_columns(body):
    with pytest.raises(LimitError, match="limit"):
        parse_profile(b"z,c\n" + body)


def test_a_workbook_that_unpacks_to_far_more():
    sheet = "xl/worksheets/sheet1.xml"
    data = repacked(WATER["xlsx"], sheet, b" " * (guards.MAX_TABLE_BYTES + 1))
    with refused_cheaply(LimitError, "unpacked"):
        parse_profile(data)
    # The same, with a directory that understates the size.
    lying = data.replace(struct.pack("<I", guards.MAX_TABLE_BYTES + 1), struct.pack("<I", 100))
    with refused_cheaply(FormatError, "xlsx"):
        parse_profile(lying)
    with pytest.raises(FormatError, match="other than deflate"):
        parse_profile(repacked(WATER["xlsx"], sheet, b"", zipfile.ZIP_BZIP2))


def test_archives_that_unpack_to_far_more(tmp_path):
    data = npz(np.savez_compressed, **FIELD)
    size = zipfile.ZipFile(io.BytesIO(data)).getinfo("sound_speed.npy").file_size
    (path := tmp_path / "a").write_bytes(data.replace(struct.pack("<I", size), b"\0\0\0\x7f"))
    for read in (read_speed_field, open_recording):
        with refused_cheaply(LimitError, "unpacked"):
            read(path)


def test_an_array_that_claims_more_than_it_holds():
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), header)
    with refused_cheaply(FormatError, "does not fit"):
        parse_speed_field(repacked(npz(**FIELD), "sound_speed.npy", file.getvalue()))


@pytest.mark.parametrize(("stated", "message"), [(2**31, "unpacked"), (64, "runs past its end")])
def test_a_mat_file_that_unpacks_to_far_more(stated, message, tmp_path):
    packed = zlib.compress(struct.pack("<II", 14, stated) + bytes(20 * 2**20), 1)
    header = b"MATLAB 5.0".ljust(124) + b"\x00\x01IM" + struct.pack("<II", 15, len(packed))
    (path := tmp_path / "a").write_bytes(header + packed)
    with refused_cheaply(InputError, message):
        open_recording(path)


def test_samples_that_were_never_written_are_not_silence(tmp_path):
    with h5py.File(tmp_path / "a", "w") as file:
        file.create_dataset("rf", (1000, 8), "f4")
    with open_recording(tmp_path / "a") as recording, pytest.raises(FormatError, match="written"):
        recording.read(0, 10)


def test_an_upload_cannot_name_another_file(tmp_path):
    (other := tmp_path / "other.csv").write_bytes(WATER["csv"])
    entity = f'<!DOCTYPE a [<!ENTITY b SYSTEM "{other.as_uri()}">]><a>&b;</a>'
    with h5py.File(linking := io.BytesIO(), "w") as file:
        file["PRES"] = h5py.ExternalLink(str(other), "/")
    for data, message in [
        (str(other).encode(), "no rows of numbers"),
        (repacked(WATER["xlsx"], "xl/worksheets/sheet1.xml", entity), "entities"),
        (linking.getvalue(), "HDF5"),
    ]:
        with pytest.raises(FormatError, match=message):
            parse_profile(data)


def test_a_missing_library_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"\.\[files\]"):
        parse_profile(WATER["xlsx"])


@pytest.mark.slow
def test_libraries_load_only_when_needed():
    script = (
        "import sys, stratapam.formats as f; f.parse_profile(b'z,c\\n0,1500');"
        "print({'h5py', 'scipy.io', 'openpyxl', 'gsw', 'soundfile', 'pymseed'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
