"""Regions, doses and tracks through the running service."""

import io

import numpy as np
import pytest

from tests.support.service import RATE, SAMPLES, running, small_stream, tone, until

FOCUS = {"x": [0, 0.004], "z": [0.012, 0.018]}
POWER, DURATION = 0.5, SAMPLES / RATE  # of `tone`, whose peak is 1 Pa at 1 m
ROUTE = "/v1/streams/probe"


def service(**changes):
    return running({"streams": {"probe": small_stream(**changes)}})


def test_level_baseline_flag_dose_and_reset():
    regions = {"focus": FOCUS | {"threshold_db": 60, "over_baseline_db": 5}}
    grid = {"x": [-0.008, 0.008], "z": [0.006, 0.025], "reference_pressure": 0.01}
    with service(regions=regions, map=grid) as live, live.publisher() as publisher:
        live.http.post(f"{ROUTE}/baseline", params={"windows": 2}).raise_for_status()
        results = [live.locate(publisher, tone(), scale=scale) for scale in (1, 1, 2, 1)]
        cumulative = live.http.get(f"{ROUTE}/map.npy", params={"cumulative": 1}).content
        newest = live.http.get(f"{ROUTE}/map.npy").content
        spectrum = live.get(f"{ROUTE}/spectrum")
        live.http.post(f"{ROUTE}/reset").raise_for_status()
        (after,) = live.locate(publisher, tone())["regions"]
    readings = [result["regions"][0] for result in results]
    assert readings[0]["level_db"] == pytest.approx(10 * np.log10(POWER / 0.01**2), abs=0.3)
    assert [r["relative_db"] for r in readings] == pytest.approx([None, 0, 6.02, 0], abs=0.01)
    assert [result["flag"] for result in results] == [False, False, True, False]
    assert readings[-1]["dose"] == pytest.approx(7 * POWER * DURATION, rel=0.07)
    assert (after["dose"], after["relative_db"]) == pytest.approx(
        (readings[0]["dose"], 0), abs=1e-9
    )
    total, single = (np.load(io.BytesIO(content)) for content in (cumulative, newest))
    assert total.max() == pytest.approx(7 * DURATION * single.max(), rel=1e-4)
    assert spectrum["frequency"][np.argmax(spectrum["level_db"])] == 1e6
    assert {result["sources"][0]["id"] for result in results} == {1}


def test_overlap_is_counted_once_and_a_gap_lowers_the_coverage():
    window, signal = {"samples": SAMPLES, "hop": SAMPLES // 4}, np.tile(tone(), (3, 1))
    with (
        service(regions={"focus": FOCUS}, window=window, max_lag=60) as live,
        live.publisher() as publisher,
    ):
        publisher.send(signal)
        publisher.send(signal, sample=5 * SAMPLES)
        until(lambda: live.newest().get("sample") == 7 * SAMPLES)
        (reading,) = live.newest()["regions"]
    assert reading["coverage"] == pytest.approx(6 / 8)
    assert reading["dose"] == pytest.approx(6 * POWER * DURATION, rel=0.07)


def test_a_window_that_cannot_be_measured_is_flagged_and_not_covered():
    with (
        service(regions={"focus": FOCUS | {"threshold_db": 20}}) as live,
        live.publisher() as sender,
    ):
        good, bad, again = (live.locate(sender, tone() * factor) for factor in (1, np.nan, 1))
    assert [result["flag"] for result in (good, bad, again)] == [False, True, False]
    assert bad["regions"][0]["level_db"] is None
    assert again["regions"][0]["coverage"] == pytest.approx(2 / 3)
    assert again["sources"][0]["id"] == good["sources"][0]["id"]
