"""Calibrating a running service: proposals, undo, profiles, restarts and drift."""

import shutil
import sqlite3
from contextlib import closing

import httpx
import pytest

from stratapam_client import ApiError, Client
from stratapam_service.api.routes.calibration import CalibrationState
from stratapam_service.history import store
from stratapam_service.pipeline.stored_calibration import parse_calibration
from tests.release.stored import CONTENTS, FIXTURES
from tests.support.miscalibrated import (
    FACTOR,
    PLACE,
    ROUTE,
    ended,
    heard,
    hiss,
    propose,
    scattered,
    wide_stream,
)
from tests.support.service import SPEED, WAVELENGTH, miss, running, until

pytestmark = pytest.mark.slow

WRITE = "write-0123456789abcdef"
NEAR = 0.15 * WAVELENGTH


def serve(history=None, limits=None, **changes):
    config = {"streams": {"probe": wide_stream(**changes)}, "http": {"write_token": WRITE}}
    return running(config | {"limits": limits or {}}, history_path=history)


def test_a_proposal_is_applied_kept_over_a_restart_and_undone(tmp_path):
    history = shutil.copy(FIXTURES / "history.db", tmp_path / "history.db")
    with (
        serve(history) as service,
        service.publisher() as publisher,
        Client(service.url, token=WRITE) as client,
    ):
        client.revert_profile("probe")  # the release's history holds one that was set by PUT
        for part in ("proposal", "apply", "undo"):
            assert httpx.post(f"{service.url}{ROUTE}/{part}", trust_env=False).status_code == 401
        assert client.start_calibration("probe", 20).state == "collecting"
        assert service.http.post(f"{ROUTE}/proposal").status_code == 409
        for block in scattered(20):
            service.locate(publisher, block)
        proposal = client.wait_for_calibration("probe").proposal
        CalibrationState.model_validate(service.get(ROUTE))
        assert proposal.speed_factor == pytest.approx(FACTOR, abs=0.005)
        before = service.locate(publisher, heard())
        assert before["calibration"] is None
        assert miss(before) > 2 * NEAR

        with pytest.raises(ApiError, match="the proposal is now"):
            client.apply_calibration("probe", "another")
        assert client.apply_calibration("probe", proposal.id).in_use == proposal
        assert miss(service.locate(publisher, heard())) < NEAR
        assert client.newest("probe").calibration == proposal.id
        assert client.status("probe").calibration == proposal.id

        # A measured profile is not scaled by the factor of the one that it replaces.
        changed = client.set_profile("probe", [0], [SPEED * FACTOR])
        assert any("fitted with another profile" in text for text in changed.warnings)
        assert miss(service.locate(publisher, heard())) < NEAR
        assert not any("another" in text for text in client.revert_profile("probe").warnings)

    with (
        serve(history) as service,
        service.publisher() as publisher,
        Client(service.url, token=WRITE) as client,
    ):
        result = service.locate(publisher, heard())
        assert (result["calibration"], miss(result) < NEAR) == (proposal.id, True)
        assert client.undo_calibration("probe").in_use is None
        assert service.locate(publisher, heard())["sources"][0]["z"] == before["sources"][0]["z"]
        assert service.http.post(f"{ROUTE}/undo").status_code == 409
        kinds = [change.kind for change in client.changes("probe")]
        assert (kinds[0], kinds[-2]) == ("calibration undone", "calibration applied")
        named = [result.calibration for result in client.history("probe")]
        assert named.count(proposal.id) == 3
        assert named.count(None) == len(CONTENTS["history"]["results"]) + 22
        text = client.calibration_file("probe", proposal.id)
        assert parse_calibration(text).id == proposal.id

    (tmp_path / "c.json").write_text(text)
    with serve(history, calibration=str(tmp_path / "c.json")) as service:
        state = service.get(ROUTE)
        assert (state["in_use"]["id"], state["can_undo"]) == (proposal.id, False)

    with closing(store.open_for_writing(history)) as db:
        assert db.execute("SELECT id FROM calibrations").fetchall() == [(proposal.id,)]
        while store.prune(db, max_age=0, max_size=2**40):
            pass
    with closing(sqlite3.connect(history)) as db:
        assert db.execute("SELECT id FROM calibrations").fetchall() == []


def test_what_is_no_improvement_or_is_out_of_date_is_not_applied():
    block_bytes = heard().nbytes
    with (
        serve(limits={"calibration": 6 * block_bytes}) as service,
        service.publisher() as publisher,
    ):
        assert "no proposal" in service.http.post(f"{ROUTE}/apply").json()["detail"]
        for query in ({"band": "high"}, {"fit": "colour"}, {"beacon": "1,2"}, {"windows": 0}):
            assert service.http.post(f"{ROUTE}/proposal", params=query).status_code == 422

        attempt = propose(service, publisher, hiss(8))
        assert attempt["note"] == "limits.calibration holds only 6 of the 8 windows"
        assert attempt["proposal"]["undetermined"]
        assert "no improvement" in service.http.post(f"{ROUTE}/apply").json()["detail"]

        blocks = [heard(seed=seed) for seed in range(4)]
        attempt = propose(service, publisher, blocks, fit="delay", beacon="2mm,0,15mm")
        assert attempt["proposal"]["improved"]
        service.http.put("/v1/streams/probe/profile", json={"z": [0], "sound_speed": [1490]})
        assert "profile has changed" in service.http.post(f"{ROUTE}/apply").json()["detail"]
        assert service.http.delete(f"{ROUTE}/proposal").json()["requested"] is None
        assert service.status()["calibration"] is None


def test_an_applied_calibration_is_dropped_with_a_notice_if_the_array_changes(tmp_path):
    with serve(tmp_path / "h.db") as service, service.publisher() as publisher:
        query = {"windows": 4, "stride": 2, "fit": "delay", "beacon": f"{PLACE[0]},0,{PLACE[1]}"}
        service.http.post(f"{ROUTE}/proposal", params=query).raise_for_status()
        for seed in range(6):
            service.locate(publisher, heard(seed=seed))
        until(lambda: service.get(ROUTE)["requested"]["done"] == 3)
        service.locate(publisher, heard(seed=6))
        ended(service)
        service.http.post(f"{ROUTE}/apply").raise_for_status()
    with serve(tmp_path / "h.db", array={"elements": 32, "pitch": 0.5e-3}) as service:
        status = service.status()
        assert status["calibration"] is None
        assert any("is dropped" in text and "another array" in text for text in status["warnings"])


def test_a_drift_is_followed_only_where_that_improves_and_until_an_undo():
    table = {"follow": "1 ms", "windows": 20}
    with serve(calibration=table) as service, service.publisher() as publisher:

        def one_round(blocks):
            last = service.get(ROUTE)["followed"]
            for block in blocks:
                service.locate(publisher, block)
            return until(lambda: (state := service.get(ROUTE))["followed"] != last and state, 120)

        assert one_round(hiss(20))["in_use"] is None
        for seed, factor in enumerate((1.02, 1.045)):
            in_use = one_round(scattered(20, seed, factor=factor))["in_use"]
            assert in_use["total_speed_factor"] == pytest.approx(factor, abs=0.005)
        assert in_use["based_on"] is not None
        assert miss(service.locate(publisher, heard(factor=1.045))) < NEAR
        state = service.http.post(f"{ROUTE}/undo").json()
        assert (state["in_use"], state["following"]) == (None, "paused")
