"""The sound speed's uncertainty, from the config and from uploads to the error bars."""

import io

import numpy as np
import pytest

from stratapam_client import Client
from stratapam_service.config import ConfigError, parse_config
from tests.support.service import SOURCE, SPEED, running, small_stream, tone

PROFILE = "/v1/streams/probe/profile"
LEVELS = {"z": [0.0, 0.03], "sound_speed": [SPEED, SPEED]}


def config(**medium):
    return {"streams": {"probe": small_stream(medium=medium)}}


def test_it_reaches_the_error_bars_and_outlives_uploads_and_restarts(tmp_path):
    settings, path = config(sound_speed=SPEED, uncertainty="2 %"), tmp_path / "history.sqlite"
    with running(settings, history_path=path) as service, service.publisher() as sender:

        def relative_sigma():
            return service.locate(sender, tone())["sources"][0]["sigma_z"] / SOURCE[1]

        # A near source's depth moves by about as much as the speed.
        wide = relative_sigma()
        assert 0.01 < wide < 0.04
        assert service.http.put(PROFILE, json=LEVELS).json()["uncertainty"] == 0.02
        table = f"z,sound_speed\n0,{SPEED}\n0.03,{SPEED}\n"
        answer = service.http.put(PROFILE, params={"uncertainty": "1 %"}, content=table)
        assert answer.json()["uncertainty"] == 0.01
        refused = service.http.put(PROFILE, json=LEVELS | {"uncertainty": 2})
        assert (refused.status_code, "1 % is 0.01" in refused.text) == (422, True)
        with Client(service.url) as client:
            assert client.set_profile("probe", **LEVELS, uncertainty=0.005).uncertainty == 0.005
        assert relative_sigma() == pytest.approx(wide / 4, rel=0.3)
    with running(settings, history_path=path) as service:
        assert service.get(PROFILE)["uncertainty"] == 0.005
        assert service.status()["setup"]["uncertainty"] == 0.005


def test_a_field_keeps_it_when_the_array_is_placed(tmp_path):
    buffer = io.BytesIO()
    np.savez(buffer, x=[0, 1], z=[0, 1], sound_speed=np.full((2, 2), SPEED), uncertainty=0.03)
    (tmp_path / "a.npz").write_bytes(buffer.getvalue())
    for more, expected in (({}, 0.03), ({"uncertainty": 0.01}, 0.01)):
        settings = parse_config(config(field="a.npz", array_at=0.5, **more), tmp_path)
        medium = settings.streams["probe"].medium
        assert medium.seen_by_array(medium.build()).uncertainty == expected


def test_a_percentage_without_its_sign_is_refused():
    with pytest.raises(ConfigError, match=r'medium\.uncertainty: got 2; .*"2 %"'):
        parse_config(config(sound_speed=SPEED, uncertainty=2))
