import ctypes
import locale
import shutil
import subprocess

import numpy as np
import pytest

from stratapam_client.wire import decode
from tests.support.probe import ROOT, assert_example_is_located

FOLDER = ROOT / "clients" / "c"
STRICT = ["-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"]
CONNECT, BURST, BY_CHANNEL = 1, 1, 2
POINTER, TEXT, INT = ctypes.c_void_p, ctypes.c_char_p, ctypes.c_int32
SIGNATURES = {
    "open": (POINTER, [TEXT, TEXT, ctypes.c_double, INT]),
    "close": (None, [POINTER]),
    "address": (TEXT, [POINTER]),
    "error": (TEXT, []),
    "wait": (INT, [POINTER, INT]),
    "set_scale": (INT, [POINTER, ctypes.c_double]),
    "set_carrier": (INT, [POINTER, ctypes.c_double]),
    "set_time": (INT, [POINTER, ctypes.c_int64]),
    "skip": (INT, [POINTER, ctypes.c_uint64]),
    "send": (INT, [POINTER, POINTER, TEXT, ctypes.c_uint32, ctypes.c_uint32, INT]),
}


@pytest.fixture(scope="module", autouse=True)
def _tools():
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    if subprocess.run(["cc", "-E", "-"], input=b"#include <zmq.h>", capture_output=True).returncode:
        pytest.skip("needs libzmq's header (Debian: libzmq3-dev)")


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    """The shared library, called as LabVIEW would call it."""
    path = tmp_path_factory.mktemp("c") / "libstratapam.so"
    build = ["-shared", "-fPIC", "-DSTRATAPAM_SHARED", "-x", "c", FOLDER / "stratapam.h"]
    subprocess.run(["cc", *STRICT, *build, "-o", path, "-lzmq"], check=True)
    loaded = ctypes.CDLL(path)
    for name, (result, arguments) in SIGNATURES.items():
        function = getattr(loaded, f"stratapam_{name}")
        function.restype, function.argtypes = result, arguments
    return loaded


@pytest.fixture
def publisher(library, subscriber):
    handle = library.stratapam_open(subscriber.last_endpoint, b"daq", 2.5e6 / 3, CONNECT)
    # A bound SUB passes on its subscription only while it is being read.
    while library.stratapam_wait(handle, 0) != 1:
        subscriber.poll(10)
    yield handle
    library.stratapam_close(handle)


def test_the_example_is_located(probe, tmp_path):
    program = tmp_path / "example"
    build = ["cc", "-std=c99", *STRICT, FOLDER / "example.c", "-o", program, "-lzmq", "-lm"]
    subprocess.run(build, check=True)
    assert_example_is_located(probe, lambda to: subprocess.run([program, to], check=True))


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
def test_the_header_is_also_cpp():
    check = ["c++", *STRICT, "-fsyntax-only", "-x", "c++", FOLDER / "example.c"]
    assert subprocess.run(check).returncode == 0


def test_every_option_reaches_the_header(library, publisher, subscriber):
    daqmx = np.arange(6, dtype=">f8").reshape(2, 3)
    iq = np.array([[1 + 2j, 3 - 4j]], np.complex64)
    library.stratapam_set_scale(publisher, 1 / 3)
    library.stratapam_set_time(publisher, 2**62 + 1)
    library.stratapam_set_carrier(publisher, 5e5)
    assert library.stratapam_send(publisher, daqmx.ctypes, b">f8", 3, 2, BURST | BY_CHANNEL) == 0
    library.stratapam_skip(publisher, 100)
    assert library.stratapam_send(publisher, iq.ctypes, b"c8", 1, 2, 0) == 0
    (topic, a, first), (_, b, second) = (decode(subscriber.recv_multipart()) for _ in range(2))
    assert np.array_equal(first, daqmx.T)
    assert np.array_equal(second, iq)
    assert (topic, a.rate, a.scale, a.run) == ("daq", 2.5e6 / 3, 1 / 3, b.run)
    assert (a.seq, a.sample, a.time_ns, a.burst, a.carrier) == (0, 0, 2**62 + 1, True, None)
    assert (b.seq, b.sample, b.time_ns, b.burst, b.carrier) == (2, 103, None, False, 5e5)


@pytest.mark.skipif(not shutil.which("localedef"), reason="needs localedef")
def test_a_decimal_comma_does_not_break_the_json(
    library, publisher, subscriber, tmp_path, monkeypatch
):
    (tmp_path / "source").write_text(
        'LC_NUMERIC\ndecimal_point "<U002C>"\nthousands_sep ""\ngrouping -1\nEND LC_NUMERIC\n'
    )
    make = ["localedef", "-c", "-i", tmp_path / "source", tmp_path / "comma"]
    subprocess.run(make, capture_output=True)
    monkeypatch.setenv("LOCPATH", str(tmp_path))
    try:
        locale.setlocale(locale.LC_NUMERIC, "comma")
    except locale.Error:
        pytest.skip("needs localedef's character maps (Debian: locales)")
    try:
        assert locale.localeconv()["decimal_point"] == ","
        library.stratapam_send(publisher, bytes(2), b"i2", 1, 1, 0)
    finally:
        locale.setlocale(locale.LC_NUMERIC, "C")
    assert decode(subscriber.recv_multipart()).header.rate == 2.5e6 / 3


def test_bad_arguments_are_refused_and_send_nothing(library, publisher, subscriber):
    assert library.stratapam_open(b"tcp://127.0.0.1:*", b"t", float("nan"), 0) is None
    assert library.stratapam_open(b"tcp://127.0.0.1:*", b"t" * 256, 1.0, 0) is None
    assert library.stratapam_open(subscriber.last_endpoint, b"t", 1.0, 0) is None
    assert b"in use" in library.stratapam_error()
    for data, dtype, samples in [(None, b"i2", 1), (b"ab", b'i2"', 1), (b"ab", b"i2", 0)]:
        assert library.stratapam_send(publisher, data, dtype, samples, 1, 0) == -1
    assert library.stratapam_send(publisher, b"ab", b"c16", 2**32 - 1, 2**32 - 1, 0) == -1
    assert library.stratapam_send(None, b"ab", b"i2", 1, 1, 0) == -1
    assert library.stratapam_set_scale(publisher, 0) == -1
    library.stratapam_send(publisher, b"ab", b"i2", 1, 1, 0)
    assert decode(subscriber.recv_multipart()).header.seq == 0


def test_a_bound_publisher_tells_its_port_and_that_no_one_listens(library):
    handle = library.stratapam_open(b"tcp://127.0.0.1:*", b"t", 1.0, 0)
    assert library.stratapam_address(handle).removeprefix(b"tcp://127.0.0.1:").isdigit()
    assert library.stratapam_wait(handle, 20) == 0
    library.stratapam_close(handle)
