"""Capon's map and a cloud's extent through the config, `check`, `map` and the live service."""

import csv
import tomllib
from dataclasses import replace

import numpy as np
import pytest
import xarray

import stratapam as sp
from stratapam_client import ApiError, Client
from stratapam_service.cli.init import template
from stratapam_service.config import ConfigError, parse_config
from tests.support.clouds import RATE, SMALL, dice, quietly
from tests.support.recordings import config_file, run
from tests.support.service import running, small_stream, until

PLACES = SMALL.bubbles(2, size=(0.4e-3, 1.6e-3))
WIDE = {"low": 2e6, "high": 4e6}
BOTH = SMALL.table(bands={"sharp": WIDE | {"beamformer": "capon"}, "plain": WIDE})


def stream(**changes):
    return parse_config({"streams": {"probe": small_stream(**changes)}}).streams["probe"]


def test_a_band_takes_its_own_beamformer_or_else_the_maps():
    config = stream(
        map={"x": [0, 1], "z": [1, 2], "beamformer": "capon"},
        bands={"a": WIDE, "b": WIDE | {"beamformer": "conventional"}},
        cavitation={"drive": 1e6, "beamformer": {"harmonic": "conventional"}},
    )
    chosen = [config.beamformer_for(band) for band in ("a", "b", "harmonic", "broadband")]
    assert chosen == ["capon", "conventional", "conventional", "capon"]
    every = stream(cavitation={"drive": 1e6, "beamformer": "capon"})
    assert [every.beamformer_for(band) for band in ("main", "harmonic")] == chosen[1::2]


@pytest.mark.parametrize("given", ["music", {"wide": "capon"}, {"harmonic": "music"}, 3])
def test_an_unknown_beamformer_or_band_is_refused_by_its_key(given):
    with pytest.raises(ConfigError, match=r"cavitation\.beamformer"):
        stream(cavitation={"drive": 1e6, "beamformer": given})


def test_init_chooses_capon_for_a_clouds_noise_and_not_for_tones():
    def first(scene):
        return next(iter(parse_config(tomllib.loads(template(scene))).streams.values()))

    assert first("ultrasound").beamformer_for("broadband") == "capon"
    tones = [("ultrasound", "harmonic"), ("sea", "main"), ("air", "main")]
    assert {first(scene).beamformer_for(band) for scene, band in tones} == {"conventional"}


@pytest.mark.slow
def test_a_picture_outlines_a_cloud_at_two_extents():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    cloud = sp.Source(
        x=0.001, y=0, z=0.02, sigma_x=0, sigma_y=None, sigma_z=0, level_db=0, snr_db=20,
        extent_x=0.0005, extent_z=0.002,
    )  # fmt: skip
    image, point = np.ones((9, 9), np.float32), replace(cloud, extent_x=0, extent_z=0)
    pam = sp.Pam(
        intensity=image, calibration=image, x=np.linspace(-0.01, 0.01, 9), y=None,
        z=np.linspace(0.01, 0.03, 9), sources=[cloud, point], channels=sp.ChannelHealth(),
    )  # fmt: skip
    lines = pam.plot(ax=figure.add_subplot()).lines
    (outline,) = [line.get_xydata() for line in lines if line.get_label() == "extent"]
    assert [*outline.min(axis=0), *outline.max(axis=0)] == pytest.approx([0, 16, 2, 24])


@pytest.mark.slow
def test_check_and_map_use_each_bands_beamformer(tmp_path):
    np.save(tmp_path / "a.npy", SMALL.record(PLACES))
    config = config_file(tmp_path, **BOTH)
    assert run("check", config).stdout.count("capon, which is sharper") == 1
    outputs = ("--maps", tmp_path / "a.nc", "--picture", tmp_path / "a.png")
    table = run("map", config, tmp_path / "a.npy", *outputs, "--sources", tmp_path / "a.csv").stdout
    assert "cloud of extent" in table
    with xarray.open_dataset(tmp_path / "a.nc") as maps:
        both = maps.intensity_sharp, maps.intensity_plain
        assert [one.beamformer for one in both] == ["capon", "conventional"]
        sharp, plain = (dice(one.values[0], maps.x.values, maps.z.values, PLACES) for one in both)
    assert sharp > 3 * plain
    row = next(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    source = quietly(SMALL.mapper(), SMALL.record(PLACES)).sources[0]
    assert float(row["extent_z"]) == pytest.approx(source.extent_z, rel=1e-3)


@pytest.mark.slow
def test_the_live_service_gives_both_maps_and_keeps_a_clouds_extent(tmp_path):
    config = {"streams": {"probe": small_stream(**BOTH)}, "history": {"path": "past.db"}}
    with running(config, tmp_path) as service, Client(service.url) as client:
        with service.publisher(rate=RATE) as publisher:
            service.locate(publisher, SMALL.record(PLACES).astype("f4"))
        (past,) = until(lambda: list(client.history("probe")))
        assert past.sources == client.newest("probe").sources
        assert past.sources[0].extent_z == pytest.approx(PLACES[:, 1].std(), rel=0.3)
        bands = service.status()["setup"]["bands"]
        assert [band["beamformer"] for band in bands] == ["capon", "conventional"]
        for cumulative in (False, True):
            sharp = client.map("probe", cumulative=cumulative)
            smeared = client.map("probe", cumulative=cumulative, beamformer="conventional")
            assert np.allclose(smeared, client.map("probe", band="plain", cumulative=cumulative))
            assert 0 < sharp.sum() < smeared.sum() / 3
        for wanted, given in ((None, "capon"), ("conventional", "conventional")):
            assert next(client.live("probe", maps=True, beamformer=wanted)).map.beamformer == given
        with pytest.raises(ApiError, match="has only the conventional map"):
            client.map("probe", band="plain", beamformer="capon")
