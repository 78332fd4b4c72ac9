"""The Python and headerless senders, and the controller, against the real service."""

import itertools
import runpy
import subprocess
import sys
import time

import numpy as np
import pytest
import zmq

from stratapam_client import Client
from stratapam_client.curve import open_socket
from tests.support.probe import (
    RATE,
    ROOT,
    assert_example_is_located,
    assert_located,
    probe_stream,
    wave,
)
from tests.support.service import free_port, running, until

CONTROLLER = runpy.run_path(ROOT / "examples" / "controller.py")
# GNU Radio's bindings belong to the system's Python.
SYSTEM_PYTHON = "/usr/bin/python3"


def test_the_python_example_is_located(probe):
    script = [sys.executable, ROOT / "examples" / "send.py"]
    assert_example_is_located(probe, lambda to: subprocess.run([*script, to], check=True))


def radio(address):
    stream = probe_stream(bind=None, connect=address, raw={"dtype": "<f4"}, sample_rate=RATE)
    return running({"streams": {"probe": stream}})


def test_a_headerless_stream_cut_anywhere_is_located():
    data = wave(2048).tobytes()
    cuts = np.sort(np.random.default_rng(0).integers(0, len(data), 20))
    with open_socket(zmq.XPUB) as socket:
        socket.rcvtimeo = 30_000
        socket.bind("tcp://127.0.0.1:*")
        with radio(socket.last_endpoint.decode()) as service:
            socket.recv()
            for start, stop in itertools.pairwise([0, *cuts, len(data)]):
                socket.send(data[start:stop])
            result = service.next_result(after=1)
    assert result["sample"] == 1024
    assert_located(result)


@pytest.mark.slow
@pytest.mark.parametrize(("vector", "key"), [(1, "array"), (64, "")])
def test_a_gnu_radio_flowgraph_is_located(tmp_path, vector, key):
    found = subprocess.run(["env", SYSTEM_PYTHON, "-c", "import gnuradio"], capture_output=True)
    if found.returncode:
        pytest.skip("needs GNU Radio (Debian: gnuradio)")
    wave().tofile(tmp_path / "rows")
    script = ROOT / "tests" / "clients" / "flowgraph.py"
    command = [SYSTEM_PYTHON, script, tmp_path / "rows", "64", str(vector), key]
    with (
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as graph,
        radio(graph.stdout.readline().strip()) as service,
    ):
        result = service.next_result(after=5)
        assert service.counters()["frames_rejected"] == 0
    assert result["sample"] > 5 * 1024, "the service joined a stream that was already running"
    assert_located(result)


def test_the_controller_holds_its_target_and_backs_off(probe):
    def run_until(condition, times=1):
        steps = (condition(next(loop)) for _ in itertools.count())
        deadline = time.monotonic() + 60
        while not all(itertools.islice(steps, times)):
            assert time.monotonic() < deadline

    def on_target(level):
        return level is not None and abs(level - CONTROLLER["TARGET_DB"]) < 0.2

    with Client(probe.url) as client, CONTROLLER["SimulatedRig"](probe.address()) as rig:
        loop = CONTROLLER["control"](client, rig)
        run_until(on_target, times=5)
        drive = rig.drive_db
        # 1 Pa peak at 0 dB of drive is -3 dB RMS, and the emission grows 1.5 dB for each dB.
        assert drive == pytest.approx((CONTROLLER["TARGET_DB"] + 3.01) / 1.5, abs=1)
        rig.coupling_db = -6.0
        run_until(lambda level: level is not None and level < CONTROLLER["TARGET_DB"] - 3)
        run_until(on_target, times=5)
        assert rig.drive_db == pytest.approx(drive + 4, abs=0.4)
        rig.plugged_in = False
        run_until(lambda level: level is None)
        assert rig.drive_db < drive
        run_until(lambda level: rig.drive_db == CONTROLLER["LOWEST_DB"])
        rig.plugged_in = True
        run_until(lambda level: level is not None and rig.drive_db > CONTROLLER["LOWEST_DB"])


def test_the_controller_backs_off_when_the_service_is_gone():
    rig = CONTROLLER["SimulatedRig"]("unused")
    rig.drive_db = 0.0
    with Client(f"http://127.0.0.1:{free_port()}") as client:
        assert next(CONTROLLER["control"](client, rig)) is None
    assert rig.drive_db == -CONTROLLER["BACK_OFF_DB"]


def test_the_controller_does_not_act_on_an_old_result(probe):
    with probe.publisher() as publisher:
        probe.locate(publisher, wave())
    until(lambda: probe.newest()["age"] > CONTROLLER["FRESH"])
    with Client(probe.url) as client:
        assert next(CONTROLLER["control"](client, CONTROLLER["SimulatedRig"]("unused"))) is None


@pytest.mark.slow
def test_the_controller_lowers_the_drive_on_a_quiet_result_that_is_degraded(probe, capsys):
    rig = CONTROLLER["SimulatedRig"]("unused")
    rig.drive_db = 0.0
    block = 1e-3 * wave()
    block[:, 10:14] = 0
    with probe.publisher() as publisher, Client(probe.url) as client:
        result = probe.locate(publisher, block)
        assert result["regions"][0]["level_db"] < CONTROLLER["TARGET_DB"]
        assert next(CONTROLLER["control"](client, rig)) is None
    assert rig.drive_db == -CONTROLLER["BACK_OFF_DB"]
    assert "degraded" in capsys.readouterr().err
