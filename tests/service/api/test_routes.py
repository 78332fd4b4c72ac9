"""Status, results, long polling, probes and the schema, on a running service."""

import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest
import zmq
from prometheus_client.parser import text_string_to_metric_families

from stratapam_service.api import schemas
from tests.support.service import WAVELENGTH, miss, running, small_stream, tone, until

PROBE = "/v1/streams/probe"


def test_streams_are_listed_with_their_states(live):
    live.send(tone())
    assert live.get("/v1/streams") == {
        "streams": [{"name": "probe", "state": "live"}, {"name": "idle", "state": "waiting"}]
    }


def test_the_newest_result_has_the_source(live):
    result = live.send(tone(-0.003, 0.02))
    assert miss(result, -0.003, 0.02) < 0.05 * WAVELENGTH
    assert result["stale"] is False
    assert result["profile"] == live.get(f"{PROBE}/profile")["id"]
    assert "truth" not in result
    assert live.newest()["age"] > result["age"] > 0


def test_before_any_data_there_is_no_window_and_no_map(live):
    result = live.newest("idle")
    assert (result["window"], result["sources"]) == (None, [])
    assert result.keys() == live.newest().keys()
    for kind in ("png", "npy"):
        response = live.http.get(f"/v1/streams/idle/map.{kind}")
        assert response.status_code == 404
        assert "no map yet" in response.json()["detail"]


def test_a_long_poll_ends_with_the_next_window(live):
    before = live.newest()["window"]
    with ThreadPoolExecutor(5) as pool:
        polls = [pool.submit(live.next_result, after=before) for _ in range(5)]
        until(lambda: live.status()["pollers"] == 5)
        live.send(tone())
        assert [poll.result()["window"] for poll in polls] == [before + 1] * 5


def test_a_long_poll_waits_past_windows_that_are_too_early(live):
    before = live.newest()["window"]
    with ThreadPoolExecutor(1) as pool:
        poll = pool.submit(live.next_result, after=before + 1)
        until(lambda: live.status()["pollers"] == 1)
        live.send(tone())
        live.send(tone())
        assert poll.result()["window"] == before + 2


def test_a_long_poll_that_runs_out_gives_the_newest_result(live):
    window, began = live.newest()["window"], time.monotonic()
    assert live.get(f"{PROBE}/sources", after=window, timeout=0.1)["window"] == window
    assert time.monotonic() - began >= 0.09


def test_a_poller_that_hangs_up_frees_its_place(live):
    with socket.create_connection(("127.0.0.1", httpx.URL(live.url).port)) as client:
        request = f"GET {PROBE}/sources?after=99999&timeout=60 HTTP/1.1\r\nHost: localhost\r\n\r\n"
        client.sendall(request.encode())
        until(lambda: live.status()["pollers"] == 1)
    until(lambda: live.status()["pollers"] == 0, timeout=20)


def test_a_result_goes_stale_and_comes_back():
    config = {"streams": {"probe": small_stream(stale_after=0.3, stale_periods=0)}}
    with running(config) as service, service.publisher() as publisher:
        first = service.locate(publisher, tone())
        until(lambda: service.newest()["stale"])
        assert service.status()["state"] == "stale"
        assert service.newest()["sources"] == first["sources"]
        assert service.http.get(f"{PROBE}/map.png").headers["x-stale"] == "true"
        until(lambda: not service.locate(publisher, tone())["stale"])


@pytest.mark.parametrize(
    ("method", "path", "status", "cause"),
    [
        ("GET", "/v1/streams/prob", 404, "there are: probe, idle"),
        ("GET", "/v1/streams/prob/sources", 404, "'prob'"),
        ("GET", "/v1/nothing", 404, "GET /v1/nothing"),
        ("POST", f"{PROBE}/profile", 405, "POST"),
        ("GET", f"{PROBE}/sources?after=soon", 422, "after: got 'soon'"),
        ("GET", f"{PROBE}/sources?after=1&timeout=61", 422, "60"),
        ("GET", f"{PROBE}/sources?after=1&timeout=nan", 422, "timeout"),
        ("GET", f"{PROBE}/map.png?band=low", 404, "there are: main, high"),
        ("GET", f"{PROBE}/map.png?view=xy", 422, "a plane"),
        ("GET", f"{PROBE}/map.png?range_db=0", 422, "range_db"),
        ("GET", f"{PROBE}/map.npy?at=inf", 422, "at"),
        ("GET", f"{PROBE}/profile?id=abc", 404, "abc"),
        ("POST", f"{PROBE}/baseline?windows=0", 422, "windows"),
    ],
)
def test_a_mistake_is_named(live, method, path, status, cause):
    response = live.http.request(method, path)
    assert response.status_code == status
    assert cause in response.json()["detail"]


def test_a_wrong_method_is_told_the_right_ones(live):
    assert live.http.post(f"{PROBE}/profile").headers["allow"] == "GET, PUT, DELETE"


def test_the_spectrum_peaks_at_the_tone_and_a_reset_clears_it_with_the_dose(live):
    dose = [live.send(tone())["regions"][0]["dose"] for _ in range(3)][-1]
    spectrum = live.get(f"{PROBE}/spectrum")
    assert spectrum["frequency"][np.argmax(spectrum["level_db"])] == 1e6
    assert live.http.post(f"{PROBE}/reset").status_code == 204
    assert live.get(f"{PROBE}/spectrum") == {"frequency": [], "level_db": []}
    assert 0 < live.send(tone())["regions"][0]["dose"] < dose / 2


def test_levels_are_given_over_a_baseline(live):
    assert live.http.post(f"{PROBE}/baseline?windows=2").status_code == 204
    live.send(tone())
    live.send(tone())
    assert live.send(2 * tone())["regions"][0]["relative_db"] == pytest.approx(6.02, abs=0.1)


@pytest.mark.parametrize(
    ("path", "model"),
    [
        ("/v1/streams", schemas.StreamList),
        (PROBE, schemas.Status),
        ("/v1/streams/idle", schemas.Status),
        (f"{PROBE}/sources", schemas.Result),
        ("/v1/streams/idle/sources", schemas.Result),
        (f"{PROBE}/spectrum", schemas.Spectrum),
        (f"{PROBE}/profile", schemas.Profile),
        (f"{PROBE}/history", schemas.HistoryPage),
        ("/healthz", schemas.Health),
        ("/readyz", schemas.Readiness),
    ],
)
def test_answers_are_exactly_what_the_schema_says(live, path, model):
    live.send(tone())
    body = live.http.get(path).text
    parsed = model.model_validate_json(body, strict=True)
    assert _keys(json.loads(body)) == _keys(parsed.model_dump(mode="json", exclude_unset=True))


def _keys(value):
    if isinstance(value, dict):
        return {key: _keys(item) for key, item in value.items()}
    return [_keys(item) for item in value] if isinstance(value, list) else None


def test_the_schema_describes_every_answer_and_has_examples(live):
    document = live.get("/openapi.json")
    for path, operations in document["paths"].items():
        for operation in operations.values():
            for status, answer in operation["responses"].items():
                schemas_given = [each["schema"] for each in answer.get("content", {}).values()]
                assert status == "204" or (schemas_given and all(schemas_given)), (path, status)
    models = document["components"]["schemas"]
    assert models["Source"]["properties"]["x"]["examples"]
    references = {part.split('"')[0] for part in json.dumps(document).split("/schemas/")[1:]}
    assert references == models.keys()


def test_metrics_agree_with_the_status(live):
    live.send(tone())
    counters = until(lambda: (c := live.counters())["windows"] == c["frames"] and c)

    def samples():
        families = text_string_to_metric_families(live.http.get("/metrics").text)
        return {(s.name, s.labels.get("stream")): s.value for f in families for s in f.samples}

    until(lambda: samples()["stratapam_latency_seconds_count", "probe"] == counters["windows"])
    found = samples()
    assert {key: found[f"stratapam_{key}_total", "probe"] for key in counters} == counters
    assert found["stratapam_frames_total", "idle"] == found["stratapam_live", "idle"] == 0


def test_the_page_is_served_under_a_strict_policy(live):
    page = live.http.get("/")
    assert page.headers["content-type"].startswith("text/html")
    policy = page.headers["content-security-policy"]
    assert policy.startswith("default-src 'self'")
    assert "unsafe" not in policy
    assert page.headers["x-content-type-options"] == "nosniff"
    static = live.http.get("/static/index.html")
    assert (static.text, static.headers["cache-control"]) == (page.text, "no-cache")


def test_routes_answer_with_and_without_the_prefix():
    with running({"http": {"prefix": "lab/one/"}}) as service, service.publisher() as publisher:
        assert service.url.endswith("/lab/one")
        result = service.locate(publisher, tone())
        with service.websocket() as viewer:
            assert json.loads(viewer.recv(30))["window"] == result["window"]
        assert service.get("/openapi.json")["servers"] == [{"url": "/lab/one"}]
        assert service.http.get(service.url).headers["location"] == "/lab/one/"
        for base in (service.url, service.url.removesuffix("/lab/one")):
            for path in ("/", "/static/index.html", "/readyz", PROBE):
                assert service.http.get(base + path).status_code == 200


def test_results_are_published_over_zeromq_and_truth_stays_out_of_the_record():
    config = {"results": {"bind": "tcp://127.0.0.1:*"}}
    truth = [{"x": 0.002, "y": 0.0, "z": 0.015}]
    with (
        running(config, truth=lambda name, sample: truth) as service,
        service.publisher() as publisher,
        zmq.Context() as context,
        context.socket(zmq.SUB) as listener,
    ):
        listener.subscribe(b"probe")
        listener.connect(service.service.results_address)
        until(lambda: service.locate(publisher, tone())["truth"] == truth and listener.poll(50))
        name, body = listener.recv_multipart()
        assert name == b"probe"
        assert miss(json.loads(body)) < 0.05 * WAVELENGTH
        assert "truth" not in service.get(f"{PROBE}/history")["results"][0]
