"""A map of directions as a picture and as a labelled array."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from tests.support.far import FOUR, mapper, wave


def test_the_peak_and_its_mark_lie_toward_the_source():
    pam = mapper(FOUR).map(wave(np.random.default_rng(0), FOUR, 300, 90))
    toward = np.array([-np.sin(np.pi / 3), 0.5]) / 340
    labelled = pam.to_xarray()
    peak = labelled[labelled.argmax(...)]
    assert labelled.dims == ("slowness_y", "slowness_x")
    assert labelled.slowness_x.units == "s m-1"
    assert [peak.slowness_x.item(), peak.slowness_y.item()] == pytest.approx(toward, abs=1e-4)
    ax = pam.plot(ax=Figure().add_subplot())
    assert ax.lines[-1].get_xydata()[0] == pytest.approx(1e3 * toward, abs=0.02)
    assert not ax.yaxis_inverted()


def test_a_line_is_a_curve():
    line = np.outer(np.arange(6) * 30.0, [1, 0, 0])
    pam = mapper(line).map(wave(np.random.default_rng(0), line, 270, 90))
    assert pam.to_xarray().dims == ("slowness_x",)
    x, level = pam.plot(ax=Figure().add_subplot()).lines[0].get_data()
    assert x[level.argmax()] == pytest.approx(-1e3 / 340, abs=0.03)
