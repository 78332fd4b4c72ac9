import csv
import json
import resource
import subprocess

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import stratapam as sp
from stratapam_service.export import netcdf, picture
from stratapam_service.export.columns import heading
from tests.support.recordings import (
    config_file,
    eventful,
    mapped,
    moving,
    place,
    run,
    started,
    write_capture,
)
from tests.support.service import (
    ELEMENTS,
    FREQUENCY,
    PITCH,
    RATE,
    SAMPLES,
    SPEED,
    WAVELENGTH,
    tone,
)

DATA = moving(5)


@pytest.fixture
def recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", DATA)
    return "a.npy"


@pytest.fixture
def figures(monkeypatch):
    """The figures that are drawn."""
    drawn, draw = [], picture.Picture.figure
    monkeypatch.setattr(
        picture.Picture, "figure", lambda self: drawn.append(draw(self)) or drawn[-1]
    )
    return drawn


def test_csv_and_json_lines_hold_what_is_printed_and_text_stays_text(tmp_path):
    recording = tmp_path / "a.npy"
    np.save(recording, np.concatenate([DATA, np.zeros_like(DATA[:SAMPLES])]))
    config = config_file(tmp_path, bands={'=1+2,"x"': {"frequency": FREQUENCY}})
    lines, table = tmp_path / "s.jsonl", tmp_path / "s.csv"
    results = mapped(config, recording, "--sources", lines, "--sources", table)
    assert [json.loads(line) for line in lines.read_text().splitlines()] == results
    *rows, silent = csv.DictReader(table.read_text().splitlines())
    assert [float(row["x"]) for row in rows] == [s["x"] for r in results for s in r["sources"]]
    assert {row["band"] for row in rows} == {'\'=1+2,"x"'}
    assert (silent["window"], silent["x"]) == ("6", "")
    assert ",".join(silent) == heading("sources").strip() + ",recording,offset"


def test_the_netcdf_holds_the_librarys_maps_and_the_settings(tmp_path, recording, monkeypatch):
    monkeypatch.setattr(netcdf, "_HELD_WINDOWS", 3)
    run("map", config_file(tmp_path), recording, recording, "--maps", "m.nc")
    maps = xr.load_dataset("m.nc")
    pam = sp.Mapper(
        array=sp.Array.linear(ELEMENTS, PITCH),
        medium=sp.Profile.constant(SPEED),
        grid=sp.Grid(x=(-0.008, 0.008), z=(0.006, 0.025)),
        band=sp.Band(frequency=FREQUENCY),
        sample_rate=RATE,
        samples=SAMPLES,
    ).map(DATA[-SAMPLES:])
    assert maps.intensity_main.dims == ("time", "z", "x")
    assert np.array_equal(maps.intensity_main[-1], pam.intensity)
    assert np.array_equal(maps.calibration_main[-1], pam.calibration)
    assert np.array_equal(maps.z, pam.z)
    assert maps.time.values == pytest.approx(np.arange(10) * SAMPLES / RATE)
    assert (maps.Conventions, maps.format_version, maps.z.positive) == ("CF-1.11", 1, "down")
    assert json.loads(maps.settings)["bands"]["main"]["frequency"] == FREQUENCY
    assert set(maps.profile_sound_speed.values) == {SPEED}
    assert all("long_name" in variable.attrs for variable in maps.variables.values())


def test_the_netcdf_takes_any_band_names_and_a_captures_times(tmp_path):
    bands = {"a/b": {"frequency": FREQUENCY}, "A b": {"frequency": FREQUENCY / 2}}
    config, capture = config_file(tmp_path, bands=bands), write_capture(tmp_path / "a", eventful())
    results = mapped(config, capture, "--maps", tmp_path / "m.nc")
    maps = xr.load_dataset(tmp_path / "m.nc")
    assert (maps.intensity_a_b.band, maps.intensity_A_b_.band) == ("a/b", "A b")
    assert [f"{time}Z" for time in maps.utc.values.astype("M8[us]")] == [r["time"] for r in results]
    assert np.all(np.diff(maps.time) > 0)


@pytest.mark.slow
def test_the_picture_is_labelled_and_marks_each_source(tmp_path, recording, figures):
    run("map", config_file(tmp_path), recording, "--picture", "p.png")
    ax = figures[0].axes[0]
    assert Image.open("p.png").format == "PNG"
    assert (ax.get_title(), ax.get_xlabel()) == ("band main", "x (mm)")
    assert "mean of 5 windows; relative levels" in figures[0].get_suptitle()
    truth = np.array([place(window) for window in range(5)]) * 1e3
    assert ax.lines[0].get_xydata() == pytest.approx(truth, abs=100 * WAVELENGTH)


@pytest.mark.slow
def test_a_volume_is_stored_whole_and_drawn_from_three_sides(tmp_path, recording, figures):
    array = sp.Array.planar((10, 10), PITCH)
    np.save(recording, tone(0.001, 0.006, y=-0.0015, at=array.positions))
    config = config_file(
        tmp_path,
        array={"elements": [10, 10], "pitch": PITCH},
        map={"x": [-0.003, 0.003], "y": [-0.003, 0.003], "z": [0.004, 0.009]},
    )
    assert "y (mm)" in run("map", config, recording, "--maps=m.nc", "--picture=p.svg").stdout
    volume = xr.load_dataset("m.nc").intensity_main
    peak = volume.isel(volume.argmax(...))
    assert (float(peak.x), float(peak.y)) == pytest.approx((0.001, -0.0015), abs=WAVELENGTH / 2)
    panels = [ax.get_xlabel()[0] + ax.get_ylabel()[0] for ax in figures[0].axes if ax.images]
    assert panels == ["xz", "yz", "xy"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--sources", "./profile.csv"), "is an input"),
        (("--maps", "link.nc"), "is an input"),
        (("--maps", "capture.nc"), "is an input"),
        (("--maps", "other.npy"), "end it in .nc"),
        (("--sources", "old.csv", "--sources", "old.csv"), "twice"),
        (("--picture", "nowhere/p.png"), "folder that exists"),
        (("--sources", "old.csv", "--start", 5), "none of that is in the time range"),
    ],
)
def test_a_mistake_changes_no_file(tmp_path, recording, options, cause):
    (tmp_path / "profile.csv").write_text("z,sound_speed\n0,1500\n1,1500\n")
    (tmp_path / "old.csv").write_text("earlier results")
    (tmp_path / "link.nc").symlink_to(recording)
    write_capture(tmp_path / "capture.nc", [])
    np.save("other.npy", DATA)
    config = config_file(tmp_path, medium={"profile": "profile.csv"})
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert cause in run("map", config, recording, *options, code=2).stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
def test_when_the_netcdf_cannot_grow_it_says_so_and_what_fitted_opens(tmp_path, recording):
    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (7 * 2**20, 7 * 2**20))

    np.save(recording, np.tile(DATA, (200, 1)))
    arguments = ("map", config_file(tmp_path), recording, "--maps=m.nc")
    with started(*arguments, stdout=subprocess.DEVNULL, preexec_fn=little_room) as child:
        errors = child.communicate(timeout=240)[1]
    assert (child.returncode, errors) == (2, "Error: m.nc: File too large\n")
    maps = xr.load_dataset("m.nc").intensity_main.values
    assert 5 < len(maps) < 1000
    assert np.array_equal(maps[5:], maps[:-5])
    assert maps.max() > 0
