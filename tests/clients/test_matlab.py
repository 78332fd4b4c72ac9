"""The MATLAB code, run by Octave: through its zeromq package, and through JeroMQ as in MATLAB."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from stratapam_client.wire import decode
from tests.support.probe import ROOT, assert_example_is_located, assert_located, probe_stream, wave
from tests.support.service import running, until

JEROMQ = Path("/usr/share/java/jeromq.jar")
ENVIRONMENT = dict(os.environ)
if java := shutil.which("java"):
    ENVIRONMENT.setdefault("JAVA_HOME", str(Path(java).resolve().parents[1]))


def start(code):
    command = ["octave-cli", "--norc", "--no-history", "--path", ROOT / "clients" / "matlab"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*command, "--eval", code], env=ENVIRONMENT, **pipes)


def finish(process):
    output, errors = process.communicate(timeout=120)
    assert process.returncode == 0, errors
    return output


def succeeds(code):
    process = start(code)
    process.communicate(timeout=120)
    return process.returncode == 0


@pytest.fixture(scope="module", autouse=True)
def _tools():
    if not shutil.which("octave-cli") or not succeeds("pkg load zeromq"):
        pytest.skip("needs Octave and its zeromq package (Debian: octave octave-zeromq)")


@pytest.fixture(scope="module", params=["zeromq", pytest.param("jeromq", marks=pytest.mark.slow)])
def transport(request):
    """Octave code that chooses the ZeroMQ binding."""
    if request.param == "zeromq":
        return ""
    code = f"javaaddpath('{JEROMQ}');"
    if not JEROMQ.exists() or not succeeds(code):
        pytest.skip("needs Java and JeroMQ (Debian: default-jre-headless libjeromq-java)")
    # With the package out of reach, a pass cannot have come through it.
    return code + "function pkg(varargin), error('no packages'); end;"


def received(subscriber, code, count):
    process = start(code.replace("ADDRESS", subscriber.last_endpoint.decode()))
    frames = []
    while len(frames) < count:
        if subscriber.poll(200):
            frames.append(decode(subscriber.recv_multipart()))
        else:
            assert process.poll() is None, finish(process)
    return frames, finish(process)


def test_the_example_is_located(probe, transport):
    def send(address):
        finish(start(f"{transport} stratapam_example('{address}')"))

    assert_example_is_located(probe, send)


def test_every_class_and_option_arrives(subscriber, transport):
    code = """
        p = StratapamPublisher('ADDRESS', 'sondé', 1e6 / 3, 'bind', false);
        assert(p.wait_for_subscriber(30));
        for class = {'double', 'single', 'int8', 'uint16', 'int32'}
            p.send(cast([1 2; 3 4; 5 6], class{1}));
        end
        for bad = {{[]}, {'text'}, {ones(2, 2, 2)}, {1, 'scale', NaN}, {1, 'brust', 1}}
            try, p.send(bad{1}{:}); catch failure, disp(failure.message); end
        end
        p.send(single([1+2i, 3]), 'carrier', 2.5e5, 'burst', true, 'scale', 1e-20, ...
            'time_ns', int64(1700000000) * int64(1000000000) + 1, 'sample', 2^40);
        p.send([1 2], 'carrier', 2.5e5);
        p.send(ones(8192, 256, 'single'));
        p.close();
        q = StratapamPublisher('tcp://127.0.0.1:*', 't', 1);
        printf('%s %d', q.address, q.wait_for_subscriber(0.05));
        q.close();"""
    (*plain, iq, zero_q, large), output = received(subscriber, transport + code, 8)
    assert [frame.header.dtype for frame in plain] == ["<f8", "<f4", "<i1", "<u2", "<i4"]
    for seq, (topic, header, samples) in enumerate(plain):
        assert (topic, header.seq, header.sample, header.rate) == ("sondé", seq, 3 * seq, 1e6 / 3)
        assert samples.tolist() == [[1, 2], [3, 4], [5, 6]]
    header = iq.header
    assert iq.samples.tolist() == [[1 + 2j, 3]]
    assert (header.seq, header.carrier, header.burst, header.scale) == (5, 2.5e5, True, 1e-20)
    assert (header.time_ns, header.sample) == (17 * 10**17 + 1, 2**40)
    assert (zero_q.header.dtype, zero_q.header.sample) == ("<c16", 2**40 + 1)
    assert large.samples.sum() == 8192 * 256
    *refusals, last = output.splitlines()
    assert [line.split()[0] for line in refusals] == ["samples:"] * 3 + ["scale:", "unknown"]
    address, listened = last.split()
    assert (address.removeprefix("tcp://127.0.0.1:").isdigit(), listened) == (True, "0")


def workspace(folder, mode, acquisitions):
    """Return code that sets up what VSX would: 64 elements, wired to 128 channels in any order."""
    connector = np.random.default_rng(0).permutation(128)[:64]
    rows = len(acquisitions[0])
    data = np.full((rows * len(acquisitions) + 128, 128), 999, np.int16)
    data[: rows * len(acquisitions), connector] = np.concatenate(acquisitions)
    data[0 : rows * len(acquisitions) : rows] = -30_000  # time tags
    data[1 : rows * len(acquisitions) : rows] = 30_000
    scipy.io.savemat(folder / "data.mat", {"RData": data, "connector": connector[:, None] + 1.0})
    return f"""
        load('{folder / "data.mat"}');
        Trans = struct('numelements', 64, 'ConnectorES', connector);
        Receive = [];
        for buffer = 1:2, for frame = 1:2, for acq = [1:{len(acquisitions)}, 1]
            Receive = [Receive, struct('bufnum', buffer, 'framenum', frame, 'acqNum', acq, ...
                'startSample', (acq - 1) * {rows} + 1, 'endSample', acq * {rows} * buffer, ...
                'sampleMode', '{mode}', 'decimSampleRate', 4.2, 'demodFrequency', 1.05)];
        end, end, end
        Stratapam = struct('address', 'ADDRESS', 'bind', false, 'scale', 0.01, 'wait', 30);"""


def test_verasonics_frames_are_cut_into_bursts_in_element_order(subscriber, tmp_path):
    acquisitions = np.random.default_rng(1).integers(-500, 500, (3, 128, 64), np.int16)
    code = """
        stratapam_verasonics(RData);
        stratapam_verasonics(cat(3, RData, -RData));
        Trans.HVMux = struct();
        try, stratapam_verasonics(RData); catch failure, disp(failure.message); end
        Stratapam.channels = [connector(1:32); zeros(32, 1)];
        stratapam_verasonics(RData);
        [Receive.sampleMode] = deal('NS200BWI');
        try, stratapam_verasonics(RData); catch failure, disp(failure.message); end
        stratapam_verasonics();"""
    frames, output = received(subscriber, workspace(tmp_path, "NS200BW", acquisitions) + code, 12)
    acquisitions[:, :2] = 0
    half = acquisitions * (np.arange(64) < 32)
    expected = np.concatenate([acquisitions, acquisitions, -acquisitions, half])
    assert np.array_equal([frame.samples for frame in frames], expected)
    assert [frame.header.seq for frame in frames] == list(range(12))
    assert {(h.burst, h.rate, h.dtype, h.scale) for _, h, _ in frames} == {
        (True, 4.2e6, "<i2", 0.01)
    }
    assert "multiplexed" in output
    assert "NS200BWI cannot be mapped" in output


@pytest.mark.parametrize(("mode", "period"), [("BS100BW", 4), ("BS50BW", 8)])
def test_verasonics_pairs_become_the_analytic_baseband(subscriber, tmp_path, mode, period):
    # A tone well off the carrier, so that the quarter period between a pair's samples matters.
    offset, times = -4.2e6 / period / 4, np.arange(256 * period) / 4.2e6
    rf = 10_000 * np.cos(2 * np.pi * (1.05e6 + offset) * times + 1)
    kept = np.tile(rf[np.arange(len(rf)) % period < 2, None], 64).round()
    code = workspace(tmp_path, mode, [kept]) + "stratapam_verasonics(RData); stratapam_verasonics()"
    ((_, header, samples),), _ = received(subscriber, code, 1)
    assert (header.rate, header.carrier) == (4.2e6 / period, 1.05e6)
    baseband = 10_000 * np.exp(1j * (2 * np.pi * offset * times[::period] + 1))
    assert np.abs(samples[:, 0] - baseband)[32:-32].max() < 100


@pytest.mark.parametrize(("mode", "period"), [("NS200BW", 2), ("BS100BW", 4)])
def test_a_verasonics_acquisition_is_located(tmp_path, mode, period):
    rf = (100 * wave(1344, rate=4.2e6)).round()
    code = workspace(tmp_path, mode, [rf[np.arange(len(rf)) % period < 2]])
    with running({"streams": {"probe": probe_stream(window=None)}}) as service:
        code = code.replace("ADDRESS", service.address())
        finish(start(code + "stratapam_verasonics(RData); stratapam_verasonics()"))
        assert_located(until(lambda: (result := service.newest())["window"] and result))


def acquire(tmp_path, code):
    """Run `code`, where `call(n, index, ticks)` passes on frame n, of two acquisitions.

    Return the service's counters and Octave's warnings.
    """
    rf = (100 * wave(672, rate=4.2e6)).round()
    setup = """
        function call(n, index, ticks)
            R = evalin('base', 'RData');
            R(1:2, 1) = typecast(uint32(mod(ticks, 2^32)), 'int16');
            R(end, 1) = n;
            evalin('base', sprintf('Resource.RcvBuffer(1).lastFrame = %d;', index));
            stratapam_verasonics(R);
        end
        Resource.RcvBuffer = struct('numFrames', 4);"""
    with running({"streams": {"probe": probe_stream(window=None)}}) as service:
        code = workspace(tmp_path, "NS200BW", [rf, rf]) + setup + code + "stratapam_verasonics()"
        process = start(code.replace("ADDRESS", service.address()))
        errors = process.communicate(timeout=120)[1]
        assert process.returncode == 0, errors
        return until(lambda: (c := service.counters())["disconnects"] and c), errors


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "sent", "lost"),
    [
        ("", 5, 3),  # the lap of the ring between frames 4 and 11 cannot be seen
        ("Stratapam.period = 0.01;", 5, 7),
    ],
)
def test_frames_that_verasonics_skipped_count_as_lost(tmp_path, setting, sent, lost):
    # Frame 4 is handed over twice, and the counter of ticks wraps on the way.
    calls = "for n = [1 2 4 4 11 12], call(n, mod(n - 1, 4) + 1, 400 * n - 1000); end;"
    counters, warnings = acquire(tmp_path, setting + calls)
    assert (counters["frames"], counters["frames_lost"]) == (2 * sent, 2 * lost)
    assert "warning" not in warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "warning"),
    [
        ("", "lastFrame has not moved"),
        ("Resource.RcvBuffer.numFrames = 1;", "cannot be counted"),
        ("Stratapam.period = 0.01;", "that time tagging is on"),
    ],
)
def test_the_sender_says_when_it_cannot_count(tmp_path, setting, warning):
    counters, warnings = acquire(tmp_path, setting + "for n = 1:3, call(n, 1, 0); end;")
    assert (counters["frames"], counters["frames_lost"]) == (6, 0)
    assert warnings.count(warning) == 1


@pytest.mark.slow
def test_named_frames_lose_none_and_a_curved_probe_is_warned_of(tmp_path):
    code = """
        Process = struct('method', 'stratapam_verasonics', 'Parameters', {{'srcframenum', 1}});
        Trans.ElementPos = [(1:64)', zeros(64, 1), -((1:64)' - 32.5) .^ 2 / 100];
        for n = 1:3, call(n, 1, 0); end;"""
    counters, warnings = acquire(tmp_path, code)
    assert (counters["frames"], counters["frames_lost"]) == (6, 0)
    assert warnings.count("probe is curved") == 1
    assert "lastFrame" not in warnings
