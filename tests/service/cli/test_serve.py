"""`stratapam serve` as a process: starting, failing and stopping."""

import json
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
from click.testing import CliRunner

from stratapam import InputError
from stratapam_service.cli import COMMANDS, main
from stratapam_service.pipeline import Processor
from tests.support.service import (
    WAVELENGTH,
    command,
    free_port,
    miss,
    running,
    serving,
    small_stream,
    tone,
    until,
    write_config,
)

TOKEN = "never-in-a-log-0123456789"


def stored(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("SELECT stream, count(*) FROM results GROUP BY stream").fetchall()


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(name):
    assert name in CliRunner().invoke(main, ["--help"]).output
    assert CliRunner().invoke(main, [name, "--help"]).exit_code == 0


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_ends_it_in_five_seconds_with_the_history_written(tmp_path, number):
    stream = small_stream(map={"x": [-0.008, 0.008], "z": [0.006, 0.025], "step": 4e-5})
    path = write_config(tmp_path, {"streams": {"probe": stream}, "http": {"read_token": TOKEN}})
    with (
        serving(path, "--log-format", "json", token=TOKEN) as service,
        service.publisher() as publisher,
        service.websocket(query="map=1", max_queue=1, close_timeout=0),  # never read
        ThreadPoolExecutor(1) as pool,
    ):
        poll = pool.submit(service.get, "/v1/streams/probe/sources", after=10**9, timeout=60)
        service.http.get(
            f"/v1/streams?token={TOKEN}", headers={"Authorization": f"Bearer {TOKEN}x"}
        )
        sent = 0
        while not (service.counters()["results_skipped"] or sent == 40):
            sent = service.locate(publisher, tone())["window"]
        until(lambda: service.status()["pollers"])
        sent = service.locate(publisher, tone())["window"]
        assert service.stop(number, timeout=5) == 0
        assert poll.result()["window"] == sent
    assert stored(tmp_path / "config.history.sqlite") == [("probe", sent)]
    events = [json.loads(line) for line in service.log().splitlines()]
    assert f"{number.name}: stopping" in [event["message"] for event in events]
    assert not any("exception" in event for event in events)
    assert TOKEN not in service.log()


@pytest.mark.slow
@pytest.mark.parametrize("step", ["config.load_config", "pipeline.Stream.start"])
def test_a_signal_ends_it_while_it_is_starting(tmp_path, step):
    script = (
        "import time; from stratapam_service import cli, config, pipeline\n"
        f"{step} = lambda _: (print('building', flush=True), time.sleep(100))\n"
        "cli.main()"
    )
    arguments = [sys.executable, "-c", script, "serve", write_config(tmp_path)]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "building\n"
        process.terminate()
        assert process.wait(5) == 0


@pytest.mark.slow
def test_warnings_are_logged_once_in_plain_words_and_a_signal_ends_it(tmp_path):
    (tmp_path / "c.csv").write_text("0,1500\n0.01,1500\n")
    stream = small_stream(medium={"profile": "c.csv"}, window=None)
    path = write_config(tmp_path, {"streams": {"probe": stream}})
    with serving(path) as service, service.publisher() as publisher:
        service.locate(publisher, tone())
        assert service.stop(timeout=5) == 0
    assert stored(tmp_path / "config.history.sqlite") == [("probe", 1)]
    reader, mapper = (line for line in service.log().splitlines() if "WARNING" in line)
    assert "[probe] the profile ends at z = 0.01 m" in mapper
    assert not any(word in reader + mapper for word in (".py", "StratapamWarning"))


@pytest.mark.slow
def test_after_kill_the_history_opens_and_the_put_profile_is_back(tmp_path):
    path, fast = write_config(tmp_path), {"z": [0, 0.03], "sound_speed": [1700, 1700]}
    with serving(path) as service, service.publisher() as publisher:
        service.locate(publisher, tone())
        until(lambda: service.status()["history"]["written"])
        service.http.put("/v1/streams/probe/profile", json=fast)
        service.stop(signal.SIGKILL)
    with serving(path) as service:
        assert service.get("/v1/streams/probe/profile")["sound_speed"] == [1700, 1700]
        assert len(service.get("/v1/streams/probe/history")["results"]) == 1


@pytest.mark.slow
def test_a_full_disk_never_stops_mapping(tmp_path):
    resource = pytest.importorskip("resource")
    with serving(write_config(tmp_path)) as service, service.publisher() as publisher:
        _, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (60_000, hard))
        while service.status()["history"]["state"] == "ok":
            service.locate(publisher, tone())
        result = service.locate(publisher, tone())
        assert miss(result) < 0.05 * WAVELENGTH
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (hard, hard))
        until(lambda: service.status()["history"]["written"] == result["window"])
        assert "cannot write" in service.log()


@pytest.mark.slow
def test_a_port_in_use_gives_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        arguments = command("serve", write_config(tmp_path), "--port", port)
        done = subprocess.run(arguments, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout) == (2, "")
    (line,) = done.stderr.splitlines()
    assert f"127.0.0.1:{port}: the port is already in use" in line


@pytest.mark.slow
@pytest.mark.parametrize(
    ("config", "arguments", "cause"),
    [
        ({"http": {"prot": 1}}, (), "port"),
        ({}, ("--stream", "prob"), "the config has probe"),
        ({"streams": {"probe": small_stream(medium={"profile": "none.csv"})}}, (), "none.csv"),
        ({"streams": {"probe": small_stream(bind=None)}}, (), "connect or bind"),
    ],
)
def test_a_bad_config_gives_one_line(tmp_path, config, arguments, cause):
    arguments = command("serve", write_config(tmp_path, config), *arguments)
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout) == (2, "")
    (line,) = done.stderr.splitlines()
    assert cause in line


@pytest.mark.parametrize("key", ["results", "streams"])
def test_a_zeromq_port_in_use_is_named_and_the_failed_start_holds_nothing(key):
    http = {"http": {"port": free_port()}}
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        streams = {"probe": small_stream(), "second": small_stream(bind=address)}
        clash = {key: {"bind": address} if key == "results" else streams}
        with pytest.raises((InputError, OSError), match=f"{address}.*in use"):
            running(http | clash).__enter__()
    with running(http) as service:
        assert service.get("/readyz")["ready"]


def test_a_crashing_worker_is_logged_counted_shown_by_readyz_and_recovered_from(
    monkeypatch, caplog
):
    with running() as service, service.publisher() as publisher:
        with monkeypatch.context() as broken:
            broken.setattr(Processor, "process", lambda *_: 1 / 0)
            for count in (1, 2, 3):
                publisher.send(tone(), burst=True)
                until(lambda count=count: service.counters()["windows_failed"] == count)
            assert service.http.get("/readyz").status_code == 503
            assert service.http.get("/healthz").status_code == 200
        assert "ZeroDivisionError" in service.status()["last_error"]
        assert "ZeroDivisionError" in caplog.text
        assert miss(service.locate(publisher, tone())) < 0.05 * WAVELENGTH
        assert service.get("/readyz")["ready"]
        assert service.counters().items() >= {"errors": 3, "frames": 4}.items()


@pytest.mark.slow
def test_two_processes_split_four_streams_from_one_config(tmp_path):
    places = dict(zip("abcd", (-0.003, -0.001, 0.001, 0.003), strict=True))
    path = write_config(tmp_path, {"streams": dict.fromkeys(places, small_stream())})
    with ExitStack() as stack:
        for first, second in ("ab", "cd"):
            service = stack.enter_context(serving(path, "--stream", first, "--stream", second))
            assert [s["name"] for s in service.get("/v1/streams")["streams"]] == [first, second]
            for name in (first, second):
                publisher = stack.enter_context(service.publisher(name))
                began = time.time()
                result = service.locate(publisher, tone(places[name]), name)
                assert miss(result, places[name]) < 0.05 * WAVELENGTH
                past = f"/v1/streams/{name}/history"
                until(lambda s=service, p=past, t=began: s.get(p, start=int(t))["results"])
        assert service.http.get("/v1/streams/a").status_code == 404
    assert stored(tmp_path / "config.history.sqlite") == [(name, 1) for name in places]
