"""Changing the medium, and the limits on what may be uploaded."""

import io
import socket
import zipfile

import httpx
import numpy as np
import pytest

from tests.support.service import SPEED, WAVELENGTH, miss, running, small_stream, tone, until

PROFILE = "/v1/streams/probe/profile"


def uniform(speed):
    return {"z": [0.0, 0.03], "sound_speed": [speed, speed]}


def npz(**arrays):
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def test_the_very_next_window_is_mapped_with_the_new_profile(live):
    live.http.put(PROFILE, json=uniform(SPEED))
    block = tone(speed=1700)
    assert miss(live.send(block)) > WAVELENGTH
    answer = live.http.put(PROFILE, json=uniform(1700)).json()
    result = live.send(block)
    assert miss(result) < 0.05 * WAVELENGTH
    assert live.get(PROFILE) == uniform(1700) | {"id": result["profile"], "field": False}
    assert answer["id"] == result["profile"]


def test_a_profile_can_be_set_before_any_data_with_no_rate_known():
    config = {"streams": {"probe": small_stream(sample_rate=None, window=None)}}
    with running(config) as service, service.publisher() as publisher:
        assert service.http.put(PROFILE, json=uniform(1700)).status_code == 200
        assert miss(service.locate(publisher, tone(speed=1700))) < 0.05 * WAVELENGTH


def test_no_frame_is_lost_to_a_change():
    with running() as service, service.publisher() as publisher:
        for step in range(5):
            for _ in range(4):
                publisher.send(tone())
            assert service.http.put(PROFILE, json=uniform(SPEED + step)).status_code == 200
        counters = until(lambda: (c := service.counters())["windows"] >= 20 and c)
        assert (counters["frames"], counters["frames_lost"]) == (20, 0)


def test_a_file_is_read_by_its_content_and_options_come_from_the_query(live):
    table = "z;sound_speed\r\n0;1500,5\r\n30;1520\r\n".encode("utf-16")
    headers = {"Content-Type": "application/x-www-form-urlencoded"}  # as curl says by default
    answer = live.http.put(PROFILE, content=table, params={"z_unit": "mm"}, headers=headers).json()
    assert (answer["z"], answer["sound_speed"]) == ([0, 0.03], [1500.5, 1520])


def test_a_spreadsheet_is_not_taken_for_a_speed_field(live):
    book, buffer = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    for row in (["z", "sound_speed"], [0, 1490], [0.03, 1510]):
        book.active.append(row)
    book.save(buffer)
    assert live.http.put(PROFILE, content=buffer.getvalue()).json()["sound_speed"] == [1490, 1510]


def test_a_profile_that_ends_early_comes_with_a_warning(live):
    answer = live.http.put(PROFILE, json={"z": [0, 0.01], "sound_speed": [1500, 1510]}).json()
    assert any("profile" in warning for warning in answer["warnings"])


def test_a_speed_field_is_taken_and_shown_as_its_mean():
    field = npz(x=[-0.02, 0.02], z=[0, 0.03], sound_speed=np.full((2, 2), 1700.0))
    with running() as service, service.publisher() as publisher:
        assert service.http.put(PROFILE, content=field).status_code == 200
        assert service.get(PROFILE).items() >= (uniform(1700) | {"field": True}).items()
        assert miss(service.locate(publisher, tone(speed=1700))) < 0.1 * WAVELENGTH


@pytest.mark.parametrize(
    ("request_", "status", "cause"),
    [
        ({"content": b""}, 422, "empty"),
        ({"content": b"/etc/passwd"}, 422, ""),
        ({"json": {"z": [0, 1]}}, 422, "sound_speed"),
        ({"json": {"z": [0, 1], "sound_speed": [1500, -1]}}, 422, "-1"),
        ({"content": b'{"z": [0, 1], "sound_speed": [1500, NaN]}'}, 422, ""),
        ({"content": b'{"z":' + b"[" * 100_000}, 422, "JSON"),
        ({"json": uniform(1500), "params": {"path": "profile.csv"}}, 422, "unknown option"),
        ({"json": uniform(1500), "params": {"on_warning": "print"}}, 422, "unknown option"),
        ({"content": npz(z=[0, 1])}, 422, "sound_speed"),
        ({"files": {"file": b"z,sound_speed\n0,1500"}}, 415, "not a form"),
        ({"content": b"\x1f\x8b", "headers": {"Content-Encoding": "gzip"}}, 415, "Encoding"),
        ({"content": b"z,sound_speed\n" + b"1,1500\n" * 150_000}, 413, "100,000"),
    ],
    ids=range(12),
)
def test_a_bad_profile_is_refused_counted_and_changes_nothing(live, request_, status, cause):
    before, refused = live.get(PROFILE), live.counters()["profiles_refused"]
    response = live.http.put(PROFILE, **request_)
    assert response.status_code == status
    assert cause in response.json()["detail"]
    assert live.get(PROFILE) == before
    assert live.counters()["profiles_refused"] == refused + 1


@pytest.mark.slow
def test_a_small_archive_that_unpacks_to_far_more_is_refused(live):
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("sound_speed.npy", "w") as member,
    ):
        for _ in range(260):
            member.write(bytes(2**20))
    response = live.http.put(PROFILE, content=buffer.getvalue())
    assert response.status_code == 413
    assert "unpacked" in response.json()["detail"]


@pytest.mark.parametrize(("length", "start"), [(10**12, b""), (10**8, b"z,sound_speed\n")])
def test_a_large_upload_is_refused_before_it_is_sent(live, length, start):
    with socket.create_connection(("127.0.0.1", httpx.URL(live.url).port), 30) as client:
        head = f"PUT {PROFILE} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n\r\n"
        client.sendall(head.encode() + start)
        assert client.recv(100).startswith(b"HTTP/1.1 413")


def test_an_upload_of_unstated_length_is_refused_at_the_limit():
    with running({"http": {"max_upload": "10 kB"}}) as service:
        response = service.http.put(PROFILE, content=(b"0,1500\n" * 100 for _ in range(100)))
        assert response.status_code == 413
        assert "http.max_upload" in response.json()["detail"]


def test_an_upload_that_stalls_gives_way_to_the_next(live, monkeypatch):
    monkeypatch.setattr("stratapam_service.api.uploads.MAX_UPLOAD_SECONDS", 0.3)
    with socket.create_connection(("127.0.0.1", httpx.URL(live.url).port), 30) as client:
        head = f"PUT {PROFILE} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\nz,"
        client.sendall(head.encode())
        assert client.recv(100).startswith(b"HTTP/1.1 408")
    assert live.http.put(PROFILE, json=uniform(1510)).status_code == 200


def test_levels_left_out_of_an_upload_are_told_for_as_long_as_it_is_used(live):
    table = f"z,c\n0,{SPEED}\n0.01,-99\n0.03,{SPEED + 1}\n"
    assert "left out 1 of 3" in live.http.put(PROFILE, content=table).json()["warnings"][0]
    assert "left out 1 of 3" in " ".join(live.get("/v1/streams/probe")["warnings"])
    live.http.put(PROFILE, json=uniform(SPEED))
    assert "left out" not in " ".join(live.get("/v1/streams/probe")["warnings"])
