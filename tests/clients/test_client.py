import dataclasses
import subprocess
import sys
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import trustme

from stratapam_client import ApiError, Client, Result, ResultSubscriber
from tests.support.service import SOURCE, WAVELENGTH, free_port, running, small_stream, tone, until

READ, WRITE = "reader-0123456789", "writer-0123456789"
ODD = "a b?c#é%41"
REGIONS = {"focus": {"x": [0, 0.004], "z": [0.012, 0.018]}}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """A service with everything that a client must cope with: TLS, tokens and a prefix."""
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "s.pem")
    http = {"prefix": "/lab", "tls_cert": "s.pem", "read_token": READ, "write_token": WRITE}
    streams = {name: small_stream() for name in (ODD, "probe2", "past", "medium")}
    streams["probe"] = small_stream(regions=REGIONS)
    config = {"streams": streams, "http": http, "results": {"bind": "tcp://127.0.0.1:*"}}
    with running(config, folder) as handle:
        handle.ca_file = folder / "ca.pem"
        yield handle


@pytest.fixture(scope="module")
def client(service):
    with Client(service.url, token=WRITE + "\n", ca_file=service.ca_file) as client:
        yield client


@pytest.fixture(scope="module")
def send(service):
    """Map one burst of the stream "probe", and return the result's JSON."""
    with service.publisher() as publisher:
        yield lambda block=None: service.locate(publisher, tone() if block is None else block)


def test_before_any_data(client):
    assert client.streams()[ODD] == "waiting"
    assert client.status(ODD).name == ODD
    assert client.newest(ODD) is None
    assert client.wait(ODD, None, timeout=0.05) is None
    assert list(client.history(ODD)) == []
    with pytest.raises(TimeoutError, match="no new result"):
        next(client.live(ODD, timeout=0.2))


def test_the_newest_result_is_typed_and_complete(client, send):
    record = send()
    result = client.newest("probe")
    assert np.hypot(result.sources[0].x - SOURCE[0], result.sources[0].z - SOURCE[1]) < (
        0.05 * WAVELENGTH
    )
    assert abs(result.time - datetime.now(UTC)) < timedelta(minutes=1)
    assert {field.name for field in dataclasses.fields(result)} - {"map"} == set(record)
    unplaced = dict.fromkeys(("latitude", "longitude", "elevation", "depth"))
    assert dataclasses.asdict(result.sources[0]) == unplaced | record["sources"][0]
    assert dataclasses.asdict(result.region("focus")) == record["regions"][0]
    assert Result.from_json(record | {"added later": 1}).sources == result.sources
    older = {key: value for key, value in record["sources"][0].items() if "extent" not in key}
    assert Result.from_json(record | {"sources": [older]}).sources[0].extent_x == 0
    with pytest.raises(KeyError, match="focus"):
        result.region("fokus")
    assert client.status("probe").counters["frames"] == record["seq"] + 1


def test_wait_returns_only_a_new_result(client, send):
    send()
    first = client.wait("probe", None)
    assert client.wait("probe", first, timeout=0.05) is None
    sender = threading.Timer(0.05, send)
    sender.start()
    assert client.wait("probe", first, timeout=30).window == first.window + 1
    sender.join()


def test_live_maps_are_the_full_maps(client, send):
    send()
    with closing(client.live("probe", maps=True, band="main", timeout=30)) as results:
        live = next(results).map
    full = 10 * np.log10(client.map("probe"))
    near = full > full.max() - 50
    assert np.ptp((live.level_db - full)[near]) < 0.3
    row, column = np.unravel_index(live.level_db.argmax(), live.level_db.shape)
    assert live.axes == ("z", "x")
    assert (live.columns[column], live.rows[row]) == pytest.approx(SOURCE, abs=WAVELENGTH)


def test_a_slow_reader_gets_the_newest_result(client, send):
    first = send()
    with closing(client.live("probe", timeout=30)) as results:
        assert next(results).window == first["window"]
        last = [send() for _ in range(3)][-1]
        assert next(results).window == last["window"]


def test_live_and_wait_outlast_a_restart():
    config = {"http": {"port": free_port()}}
    with Client(f"http://127.0.0.1:{config['http']['port']}") as client:
        results, before = client.live("probe", timeout=60), None
        for x in (-0.002, 0.003):
            with running(config) as service, service.publisher() as publisher:
                service.locate(publisher, tone(x))
                waited = client.wait("probe", before, timeout=0.05)
                before = next(results)
                assert (before.window, waited.time) == (1, before.time)
                assert before.sources[0].x == pytest.approx(x, abs=0.05 * WAVELENGTH)
        results.close()
        with pytest.raises(ConnectionError, match="cannot reach"):
            client.streams()
        with pytest.raises(TimeoutError):
            next(client.live("probe", timeout=0.2))


def test_history_is_paged_and_ranged(client, service):
    start = datetime.now(UTC).replace(microsecond=0)
    with service.publisher("past") as publisher:
        for second in range(7):
            service.locate(
                publisher, tone(), "past", time_ns=int(start.timestamp() + second) * 10**9
            )
    assert [result.seq for result in client.history("past", page=3)] == list(range(7))
    local = start.astimezone().replace(tzinfo=None)
    span = {"start": local + timedelta(seconds=2), "end": start + timedelta(seconds=5)}
    assert [r.seq for r in client.history("past", newest_first=True, page=2, **span)] == [4, 3, 2]


def test_the_profile_is_set_from_arrays_and_from_a_file(client, service, tmp_path):
    changed = client.set_profile("medium", np.array([0, 0.03]), [1500, 1600])
    assert client.profile("medium").sound_speed == [1500, 1600]
    with service.publisher("medium") as publisher:
        assert service.locate(publisher, tone(), "medium")["profile"] == changed.id
    (tmp_path / "cast.csv").write_text("z,sound_speed\n0,1480\n30,1490\n")
    assert client.upload_profile("medium", tmp_path / "cast.csv", z_unit="mm").z == [0, 0.03]
    with pytest.raises(ApiError, match="sound_speed"):
        client.set_profile("medium", [0, 0.03], [1500, -1])


def test_reset_and_baseline(client, send):
    doses = [send()["regions"][0]["dose"] for _ in range(2)]
    client.reset("probe")
    client.start_baseline("probe", 1)
    assert send()["regions"][0]["dose"] < doses[-1]
    assert send(2 * tone())["regions"][0]["relative_db"] == pytest.approx(6.02, abs=0.1)


def test_refusals_are_raised_and_never_retried(service, client):
    def statuses(who, stream, **options):
        for call in (lambda: who.map(stream, **options), lambda: next(who.live(stream, **options))):
            with pytest.raises(ApiError) as caught:
                call()
            assert caught.value.detail
            yield caught.value.status

    assert list(statuses(client, "absent")) == [404, 404]
    assert all(400 <= status < 500 for status in statuses(client, "probe", band="absent"))
    with Client(service.url, ca_file=service.ca_file) as anonymous:
        assert list(statuses(anonymous, "probe")) == [401, 401]
    with Client(service.url, token=READ, ca_file=service.ca_file) as reader:
        assert "probe" in reader.streams()
        with pytest.raises(ApiError, match="may only read"):
            reader.reset("probe")


def test_an_unknown_certificate_is_refused(service):
    with Client(service.url, token=READ) as client:
        with pytest.raises(ConnectionError, match="CERTIFICATE"):
            client.streams()
        with pytest.raises(ConnectionError, match="not trusted"):
            next(client.live("probe"))


def test_bad_settings_are_refused_without_quoting_a_secret():
    for settings in [{"url": "localhost:8000"}, {"url": "http://me:secret@localhost"}]:
        with pytest.raises(ValueError, match=r"^url: give one"):
            Client(**settings)
    with pytest.raises(ValueError, match=r"^token: give printable ASCII characters$"):
        Client(token="secret\nmore")


def test_results_over_zeromq(service, send):
    with ResultSubscriber(service.service.results_address, "probe") as results:
        until(lambda: send() and results.receive(0.05))
        windows = [send()["window"] for _ in range(3)]
        assert until(lambda: results.receive(newest=False).window == windows[0])
        assert results.receive(newest=False).window == windows[1]
        until(lambda: results.receive().window == windows[2])
        with service.publisher("probe2") as publisher:
            service.locate(publisher, tone(), "probe2")
        assert results.receive(0.1) is None
        windows = [send()["window"] for _ in range(4)]
        assert results.receive().window >= windows[2]


@pytest.mark.slow
def test_a_script_that_closes_nothing_loses_nothing_and_ends():
    script = """if True:
        import sys, numpy, stratapam_client as c
        publisher = c.Publisher(sys.argv[1], "probe", rate=8e6, bind=False)
        publisher.wait_for_subscriber(30)
        publisher.send(numpy.ones((256, 32)))
        results = c.Client(sys.argv[2]).live("probe")
        next(results)
        for _ in range(20):
            publisher.send(numpy.ones((4096, 32)))
    """
    with running() as service:
        command = [sys.executable, "-c", script, service.address(), service.url]
        ended = subprocess.run(command, capture_output=True, timeout=60)
        assert (ended.returncode, ended.stderr) == (0, b"")
        until(lambda: service.counters()["frames"] == 21)
