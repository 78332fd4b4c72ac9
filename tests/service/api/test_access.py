"""Who gets in: tokens, Host, Origin, TLS and keys. Every service here listens on loopback."""

import base64
import csv
import io
import json
import logging
import ssl
import stat
from urllib.parse import quote

import httpx
import pytest
import zmq
from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import ConnectionClosed, InvalidStatus

from stratapam import InputError
from stratapam_client.curve import Curve, open_socket
from stratapam_service.api.listener import Listener
from stratapam_service.cli import main
from stratapam_service.config import ConfigError, parse_config
from stratapam_service.logs import JsonFormatter, TextFormatter
from tests.support.service import running, small_stream, tone, until

READ, WRITE = "read-0123456789abcdef", "write+/0123456789abcd?"
PROBE = "/v1/streams/probe"
FRIEND = "https://friend.example"


def ask(service, method, path, token=None, **headers):
    if token is not None:
        headers["Authorization"] = f"Bearer {token}"
    request = httpx.Request(method, service.url + path, headers=headers)
    return service.http.send(request)


def handshake(service, **options):
    try:
        with service.websocket(**options):
            return 101
    except InvalidStatus as refusal:
        return refusal.response.status_code


@pytest.fixture(scope="module")
def locked():
    http = {"read_token": READ, "write_token": WRITE, "cors_origins": [FRIEND]}
    with running({"http": http | {"allowed_hosts": ["*.lab.example"]}}) as service:
        yield service


@pytest.fixture
def as_if_exposed(monkeypatch):
    """Configure any address, but listen on loopback all the same."""
    bind = Listener._bind

    def on_loopback(self):
        self._settings = self._settings.model_copy(update={"host": "127.0.0.1"})
        return bind(self)

    monkeypatch.setattr(Listener, "_bind", on_loopback)


def test_the_default_address_is_loopback():
    assert parse_config({"streams": {"probe": small_stream()}}).http.host == "127.0.0.1"


def test_another_address_needs_a_token_or_a_waiver(as_if_exposed):
    with pytest.raises(InputError, match="allow_anonymous"):
        running({"http": {"host": "0.0.0.0"}}).__enter__()


@pytest.mark.parametrize(
    ("http", "read", "write"),
    [
        ({"host": "0.0.0.0", "allow_anonymous": True}, 200, 204),
        ({"host": "0.0.0.0", "allow_anonymous": True, "write_token": WRITE}, 200, 401),
        ({"host": "0.0.0.0", "write_token": WRITE}, 401, 401),
        ({"host": "0.0.0.0", "read_token": READ}, 401, 401),
        ({"write_token": WRITE}, 200, 401),
    ],
)
def test_what_a_client_without_a_token_may_do(as_if_exposed, http, read, write):
    with running({"http": http}) as service:
        assert ask(service, "GET", PROBE).status_code == read
        assert ask(service, "POST", f"{PROBE}/reset").status_code == write
        assert ask(service, "GET", "/healthz", Host="rebound.example").status_code == 403
        by_address = ask(service, "GET", "/healthz", Host="192.0.2.7:8000").status_code
        assert by_address == (200 if "host" in http else 403)


def test_every_route_but_the_page_and_the_probes_needs_the_right_token(locked):
    for path, operations in locked.get("/openapi.json")["paths"].items():
        for method in operations:
            answers = [
                ask(locked, method, path.format(name="probe", region="a"), token).status_code
                for token in (None, READ[:-1], READ + "0", READ, WRITE)
            ]
            if path in ("/healthz", "/readyz"):
                assert answers == [200] * 5
                continue
            assert answers[:3] == [401] * 3, path
            assert (answers[3] == 403) == (method != "get"), path
            assert answers[4] not in (401, 403), path
    assert [ask(locked, "GET", p).status_code for p in ("/", "/static/index.html")] == [200, 200]
    assert ask(locked, "GET", f"{PROBE}?token={READ}").headers["www-authenticate"] == "Bearer"


def test_a_websocket_takes_the_token_as_a_header_or_a_subprotocol(locked):
    assert handshake(locked) == 101
    assert handshake(locked, additional_headers={}) == 401
    browser = {"additional_headers": {}, "origin": locked.url}
    encoded = base64.urlsafe_b64encode(WRITE.encode()).decode().rstrip("=")
    with locked.websocket(subprotocols=["stratapam", f"bearer.{encoded}"], **browser) as viewer:
        assert viewer.subprotocol == "stratapam"
        until(lambda: locked.status()["viewers"] == 1)
    wrong = locked.websocket(subprotocols=["stratapam", "bearer.x"], **browser)
    with wrong as viewer, pytest.raises(ConnectionClosed):
        viewer.recv(30)
    assert viewer.close_code == 4401


@pytest.mark.parametrize("tokens", [("tiny-secret", WRITE), (WRITE, WRITE), (f"{READ} x", WRITE)])
def test_weak_tokens_are_refused_without_being_shown(tokens):
    http = dict(zip(("read_token", "write_token"), tokens, strict=True))
    with pytest.raises(ConfigError, match="read_token") as refusal:
        parse_config({"streams": {"probe": small_stream()}, "http": http})
    assert not any(token in str(refusal.value) for token in tokens)


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *((host, 200) for host in ("localhost:1", "[::1]:8000", "127.0.0.1", "A.lab.example:443")),
        *((host, 403) for host in ("evil.example", "localhost.evil.example", "xlab.example", "")),
        ("127.0.0.1.evil.example", 403),
        ("localhost@evil.example", 403),
    ],
)
def test_the_host_is_checked(locked, host, status):
    assert ask(locked, "GET", PROBE, READ, Host=host).status_code == status


@pytest.mark.parametrize("origin", ["https://evil.example", "null", "http://127.0.0.1:1"])
def test_a_foreign_page_can_neither_watch_nor_change_nor_read(live, origin):
    assert handshake(live, origin=origin) == 403
    assert ask(live, "POST", f"{PROBE}/reset", Origin=origin).status_code == 403
    assert "access-control-allow-origin" not in ask(live, "GET", PROBE, Origin=origin).headers
    assert ask(live, "POST", f"{PROBE}/reset", Origin=live.url).status_code == 204


def test_a_listed_origin_is_let_in(locked):
    wish = {
        "Access-Control-Request-Method": "PUT",
        "Access-Control-Request-Headers": "authorization",
    }
    preflight = ask(locked, "OPTIONS", f"{PROBE}/profile", Origin=FRIEND, **wish)
    refused = ask(locked, "GET", PROBE, Origin=FRIEND)
    for response, status in ((preflight, 200), (refused, 401)):
        assert response.status_code == status
        assert response.headers["access-control-allow-origin"] == FRIEND
    assert ask(locked, "POST", f"{PROBE}/reset", WRITE, Origin=FRIEND).status_code == 204
    assert handshake(locked, origin=FRIEND) == 101


def test_the_wildcard_origin_may_only_read():
    with running({"http": {"cors_origins": ["*"]}}) as service:
        assert handshake(service, origin=FRIEND) == 101
        assert ask(service, "POST", f"{PROBE}/reset", Origin=FRIEND).status_code == 403


@pytest.mark.parametrize(
    "path",
    ["%2e%2e/server.py", "..%2fserver.py", "%2fetc/passwd", "%00", "x" * 5000, "%2e%2e/v1/streams"],
    ids=range(6),
)
def test_no_request_names_a_file_outside_the_dashboard(locked, path):
    assert ask(locked, "GET", f"/static/{path}").status_code == 404


def test_tls_covers_http_and_the_websocket(tmp_path):
    authority, context = pytest.importorskip("trustme").CA(), ssl.create_default_context()
    authority.configure_trust(context)
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    certificate.private_key_pem.write_to_path(tmp_path / "key.pem")
    http = {"tls_cert": "cert.pem", "tls_key": "key.pem"}
    with running({"http": http}, tmp_path, verify=context) as service:
        assert service.url.startswith("https://")
        assert service.get("/healthz") == {"status": "ok"}
        assert handshake(service, ssl=context, origin=service.url) == 101
    for key, cause in (("cert.pem", "its own key"), ("none.pem", "there is no file")):
        with pytest.raises(InputError, match=cause):
            running({"http": http | {"tls_key": key}}, tmp_path).__enter__()


def test_keys_from_the_command_admit_only_those_listed(tmp_path):
    def keys(name):
        return CliRunner().invoke(main, ["keys", str(tmp_path / "keys" / name)])

    def curve(name):
        folder = tmp_path / "keys"
        return Curve.from_files(folder / f"{name}.key_secret", server=folder / "service.key")

    assert [keys(name).exit_code for name in ("service", "friend", "other")] == [0, 0, 0]
    secret = tmp_path / "keys" / "friend.key_secret"
    before, again = secret.read_text(), keys("friend")
    assert (again.exit_code, secret.read_text()) == (2, before)
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600

    guard = {"secret_key": "keys/service.key_secret", "allow": ["keys/friend.key"]}
    config = {
        "streams": {"probe": small_stream(curve=guard)},
        "results": {"bind": "tcp://127.0.0.1:*", "curve": guard},
    }
    with (
        running(config, tmp_path) as service,
        service.publisher(curve=curve("friend")) as publisher,
        open_socket(zmq.SUB, curve("other")) as other,
        open_socket(zmq.SUB, curve("friend")) as friend,
    ):
        for listener in (other, friend):
            listener.subscribe(b"")
            listener.connect(service.service.results_address)
        until(lambda: service.locate(publisher, tone()) and friend.poll(50))
        assert not other.poll(200)


def test_names_stay_text_in_csv_headers_and_metrics():
    name, band = '=a"b\\{c}; <i> ü?#%', '=HYPERLINK("x"),1'
    path = f"/v1/streams/{quote(name)}"
    config = {"streams": {name: small_stream(bands={band: {"frequency": 1e6}}, topic="probe")}}
    with running(config) as service:
        service.address = lambda _: service.service.streams[name].address
        with service.publisher() as publisher:
            publisher.send(tone(-0.002), burst=True)
            until(lambda: service.get(f"{path}/history")["results"])
        export = service.http.get(f"{path}/history?format=csv")
        (row,) = csv.DictReader(io.StringIO(export.text))
        assert (row["band"], row["x"][0]) == (f"'{band}", "-")
        assert export.headers["content-disposition"].endswith(f"''{quote(name)}-sources.csv")
        families = text_string_to_metric_families(service.http.get("/metrics").text)
        assert {s.labels.get("stream") for f in families for s in f.samples} == {name, None}


def test_a_senders_text_cannot_forge_a_log_line():
    text = "bad\n2026-01-01 ERROR forged \x1b[2J"
    record = logging.makeLogRecord({"msg": text, "levelname": "WARNING", "stream": "a\rb"})
    assert TextFormatter().format(record).isprintable()
    line = JsonFormatter().format(record)
    assert line.isprintable()
    assert json.loads(line).items() >= {"message": text, "stream": "a\rb"}.items()
