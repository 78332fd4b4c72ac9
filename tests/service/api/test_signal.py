"""The newest window's spectrum and channels, against signals whose levels are known."""

import json
import struct

import numpy as np
import pytest

from stratapam_service.api.routes.signal import WindowChannels, WindowSpectrum
from tests.support.service import ELEMENTS, PITCH, RATE, SAMPLES, running, small_stream, tone

SPECTRUM, CHANNELS = (f"/v1/streams/probe/window/{part}" for part in ("spectrum", "channels"))
TIME = np.arange(SAMPLES)[:, None] / RATE


def sine(rms, frequency=1e6):
    return np.sqrt(2) * rms * np.cos(2 * np.pi * frequency * TIME + np.arange(ELEMENTS))


@pytest.mark.parametrize("bins", [512, 10])
def test_the_spectrum_is_of_the_newest_window_alone_and_a_tone_keeps_its_level(live, bins):
    live.send(sine(1000).astype(np.float32))
    result = live.send(sine(10, 2e6).astype(np.float32))
    answer = live.get(SPECTRUM, bins=bins, high=3e6)
    WindowSpectrum.model_validate(answer, strict=True)
    frequency, level = np.array(answer["frequency"]), np.array(answer["level_db"])
    assert (answer["window"], answer["time"]) == (result["window"], result["time"])
    assert len(level) == min(bins, 97)
    assert level.max() == pytest.approx(20, abs=0.05)
    assert frequency[level.argmax()] == pytest.approx(2e6, abs=np.diff(frequency)[0] / 2)
    assert level[np.abs(frequency - 1e6).argmin()] < -40


def test_levels_leave_out_an_offset_and_thinned_waveforms_keep_a_spike(live):
    block = sine(0.1) + 101_325
    block[:, 3], block[9, 4] = 0, np.nan
    block[101, 5] += 7
    live.send(block.astype(np.float32))
    answer = live.get(CHANNELS, channel=[5, 4], points=16)
    WindowChannels.model_validate(answer, strict=True)
    assert answer["level_db"][6:] == pytest.approx([-20] * 26, abs=0.3)
    assert answer["level_db"][3:5] == [None, None]
    assert (answer["channels"]["dead"], answer["channels"]["non_finite"]) == ([3], [4])
    spiked, broken = answer["waveforms"]
    assert (np.argmax(spiked["high"]), len(spiked["low"])) == (101 // 16, 16)
    assert max(spiked["high"]) == pytest.approx(block[101, 5], abs=0.01)
    assert broken["high"][0] is None


def test_counts_and_iq_read_in_pascals_with_each_channel_s_gain():
    array = {"elements": ELEMENTS, "pitch": PITCH, "gain": [10] + [1] * 31, "masked": [2]}
    config = {"streams": {"probe": small_stream(array=array)}}
    with running(config) as service, service.publisher() as publisher:
        service.locate(publisher, sine(1000).round().astype(np.int16), scale=0.01)
        answer = service.get(CHANNELS, channel=0)
        assert answer["level_db"][:2] == pytest.approx([40, 20], abs=0.01)
        assert max(answer["waveforms"][0]["high"]) == pytest.approx(141.4, abs=0.1)
        assert answer["unused"] == [2]

        envelope = np.sqrt(2) * 10 * np.exp(1j * np.arange(ELEMENTS) + 0 * TIME)
        service.locate(publisher, envelope.astype(np.complex64), carrier=1e6)
        answer = service.get(CHANNELS, channel=1)
        assert answer["level_db"][1] == pytest.approx(20, abs=0.01)
        assert answer["waveforms"][0]["low"] == pytest.approx([-14.142] * SAMPLES, abs=0.01)


def test_a_sensitivity_s_curve_reaches_levels_waveforms_and_the_spectrum():
    curve = {"value": [1e-2, 1e-3], "frequency": [1e6, 2e6], "full_scale": 1}  # V/Pa
    array = {"elements": ELEMENTS, "pitch": PITCH, "sensitivity": curve}
    config = {"streams": {"probe": small_stream(array=array)}}
    with running(config) as service, service.publisher() as publisher:
        for frequency, level in [(1e6, 20), (2e6, 40)]:
            service.locate(publisher, sine(0.1, frequency).astype(np.float32))
            answer = service.get(CHANNELS, channel=0)
            assert answer["level_db"] == pytest.approx([level] * ELEMENTS, abs=0.01)
            peak = max(answer["waveforms"][0]["high"])
            assert peak == pytest.approx(np.sqrt(2) * 10 ** (level / 20), rel=1e-3)
            assert max(service.get(SPECTRUM)["level_db"]) == pytest.approx(level, abs=0.05)


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        (f"{CHANNELS}?channel=32", 422, "from 0 to 31"),
        (f"{CHANNELS}?channel=-1", 422, "from 0 to 31"),
        (f"{CHANNELS}?{'channel=1&' * 17}", 422, "at most 16"),
        (f"{CHANNELS}?points=2049", 422, "2048"),
        (f"{SPECTRUM}?bins=0", 422, "bins"),
        (f"{SPECTRUM}?high=nan", 422, "high"),
        ("/v1/streams/idle/window/spectrum", 404, "no signal yet"),
    ],
)
def test_refusals_name_their_cause(live, path, status, cause):
    answer = live.http.get(path)
    assert answer.status_code == status
    assert cause in answer.json()["detail"]


def test_a_viewer_can_have_every_band_s_map_of_one_window(live):
    window = live.send(tone())["window"]
    with live.websocket(query="map=1&every_band=1&band=high") as viewer:
        result, *maps = (viewer.recv(30) for _ in range(3))
    headers = [json.loads(each[4 : 4 + struct.unpack_from("<I", each)[0]]) for each in maps]
    assert json.loads(result)["window"] == window
    assert [(h["band"], h["window"]) for h in headers] == [("main", window), ("high", window)]
