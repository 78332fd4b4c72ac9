import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import stratapam as sp

X, Y, Z = np.linspace(-0.02, 0.02, 41), np.linspace(-0.01, 0.01, 21), np.linspace(0.01, 0.06, 51)


def blob(x=X, y=None, z=Z, at=(0.011, -0.004, 0.042)):
    """A map with one Gaussian peak at `at`."""
    distance = (z[:, None, None] - at[2]) ** 2 + (x - at[0]) ** 2
    distance = distance[:, 0] if y is None else distance + (y[:, None] - at[1]) ** 2
    intensity = (7 * np.exp(-distance / 0.004**2)).astype(np.float32)
    sigmas = {"sigma_x": 1e-5, "sigma_y": None, "sigma_z": 1e-4}
    source = sp.Source(x=at[0], y=at[1], z=at[2], level_db=3.0, snr_db=20.0, **sigmas)
    return sp.Pam(
        intensity=intensity,
        x=x,
        y=y,
        z=z,
        sources=[source],
        channels=sp.ChannelHealth(),
        calibration=np.full_like(intensity, 2),
    )


def draw(pam, **options):
    return pam.plot(ax=Figure().subplots(), **options)


def brightest(ax):
    """The middle of the brightest pixel, in the units of the axes."""
    (image,) = ax.images
    level = image.get_array()
    row, column = np.unravel_index(level.argmax(), level.shape)
    left, right, first, last = image.get_extent()
    assert image.origin == "lower"
    return (
        left + (column + 0.5) * (right - left) / level.shape[1],
        first + (row + 0.5) * (last - first) / level.shape[0],
    )


@pytest.mark.parametrize("direction", ["down", "up"])
def test_the_peak_and_its_marker_are_where_the_source_is(direction):
    ax = draw(blob(), direction=direction)
    assert brightest(ax) == pytest.approx((11, 42))
    assert ax.lines[0].get_xydata()[0] == pytest.approx((11, 42))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x (mm)", "z (mm)")
    assert ax.yaxis_inverted() == (direction == "down")
    assert (ax.images[0].get_array().max(), ax.images[0].get_array().min()) == (0, -30)


@pytest.mark.parametrize(("view", "peak"), [("xz", (11, 42)), ("yz", (-4, 42)), ("xy", (11, -4))])
def test_a_volume_is_projected_on_each_plane(view, peak):
    assert brightest(draw(blob(y=Y), view=view)) == pytest.approx(peak)


def test_a_slice_keeps_the_volumes_scale_and_marks_only_its_own_sources():
    through, beside = (draw(blob(y=Y), view="xy", at=z) for z in (0.042, 0.046))
    assert (len(through.lines), len(beside.lines)) == (1, 0)
    assert beside.images[0].get_array().max() == pytest.approx(-10 * np.log10(np.e), abs=1e-3)
    assert beside.get_title() == "z = 46 mm"


def test_a_single_plane_is_seen_face_on_and_a_single_row_is_a_curve():
    assert brightest(draw(blob(y=Y, z=np.array([0.042])))) == pytest.approx((11, -4))
    x, level = draw(blob(z=np.array([0.042]))).lines[0].get_data()
    assert x[level.argmax()] == pytest.approx(11)


def test_silence_a_large_map_and_a_title_with_dollars_are_drawn():
    ax = draw(blob(x=X * 1e4, z=Z * 1e4), title=r"$\broken{$")
    ax.figure.draw_without_rendering()
    assert ax.get_xlabel() == "x (m)"
    assert (ax.images[0].get_array() == -30).all()


def test_without_axes_it_makes_a_figure():
    matplotlib.use("agg")
    ax = blob().plot()
    assert brightest(ax) == pytest.approx((11, 42))
    matplotlib.pyplot.close(ax.figure)


@pytest.mark.parametrize(
    ("y", "options"),
    [(None, {"view": "xy"}), (None, {"at": 0.0}), (Y, {"at": 0.5}), (Y, {"range_db": 0})],
)
def test_bad_options_are_named(y, options):
    with pytest.raises(sp.InputError, match=f"^{next(iter(options))}: "):
        draw(blob(y=y), **options)


@pytest.mark.parametrize("y", [None, Y])
def test_xarray_labels_the_map_and_survives_a_file(y, tmp_path):
    pam = blob(y=y)
    pam.to_xarray().to_netcdf(tmp_path / "map.nc", engine="h5netcdf")
    labelled = xr.load_dataarray(tmp_path / "map.nc", engine="h5netcdf")
    peak = labelled.isel(labelled.argmax(...))
    assert labelled.dims == (("z", "x") if y is None else ("z", "y", "x"))
    assert (float(peak.x), float(peak.z)) == pytest.approx((0.011, 0.042))
    assert float(peak * peak.calibration) == pytest.approx(14)
    assert (labelled.units, labelled.x.units) == ("Pa2", "m")
    assert "not calibrated" in labelled.long_name
    assert "_FillValue" not in labelled.x.encoding


def test_a_missing_library_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(sp.InputError, match=r"\[netcdf\]"):
        blob().to_xarray()


@pytest.mark.parametrize(("view", "columns"), [("xz", [0, 2]), ("yz", [1, 2]), ("xy", [0, 1])])
def test_elements_are_drawn_where_they_are_and_in_view(view, columns):
    elements = np.array([[-0.03, 0.0, -0.005], [0.0, 0.004, 0.0], [0.01, 0.012, 0.07]])
    ax = draw(replace(blob(y=Y), elements=elements), view=view)
    marks = np.asarray(ax.collections[0].get_offsets())
    assert marks == pytest.approx(elements[:, columns] * 1e3)
    for values, limits in zip(marks.T, (ax.get_xlim(), ax.get_ylim()), strict=True):
        assert min(limits) < values.min() < values.max() < max(limits)


def test_a_distant_array_does_not_shrink_the_map():
    ax = draw(replace(blob(), elements=np.array([[0, 0, -1.0], [0.01, 0, -1.0]])))
    assert ax.get_ylim() == pytest.approx(draw(blob()).get_ylim())


def test_elevation_is_drawn_upward():
    assert not draw(replace(blob(), origin=sp.Origin(0, 0, elevation=0))).yaxis_inverted()
