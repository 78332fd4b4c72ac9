"""The table of conditions and their limits, which `stratapam validate` and the tests both use."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from numpy.random import Generator

from stratapam.benchmarks.conditions import windows
from stratapam.benchmarks.conditions.setups import (
    BAROMETERS,
    MATRIX,
    MICROPHONES,
    PROBE,
    SEA,
    Setup,
)

Limits = Mapping[str, tuple[str, float]]
"""For a figure of `measure.Score`, a comparison ("<=", ">=" or ">") and what it is made with."""


@dataclass(frozen=True, slots=True)
class Condition:
    """One row of the table.

    Attributes:
        tolerance: Wavelengths from the truth within which a source must lie to be right.
        edge_allowed: In a window with no source in the grid, one marked `edge` is no fault.
        warning_allowed: A window with a warning that holds these words is right, whatever it finds.
    """

    name: str
    setup: Setup
    window: Callable[[Setup, Generator], windows.Window]
    limits: Limits
    tolerance: float = math.inf
    edge_allowed: bool = False
    warning_allowed: str | None = None


_ONE = {"right": (">=", 0.9)}
_NONE = {"right": (">", 0.98)}
_ERROR_BARS = _ONE | {"coverage": (">=", 0.85), "error_over_sigma": (">", 0.3)}
_LEVELS = {"level_error_db": ("<=", 3.0), "dose_error": ("<=", 0.2)}
_CLOUD = _ERROR_BARS | _LEVELS | {"level_error_db": ("<=", 1.5)}

_BROADBAND = replace(PROBE, band="broadband")
_SHORT = replace(SEA, elements=32, depths=(0.3, 2.0))
# Pitches of 0.2 and 0.35 wavelengths.
_DENSE, _CLOSE = replace(SEA, pitch=0.3), replace(SEA, pitch=0.525)

CONDITIONS = {
    condition.name: condition
    for condition in (
        Condition("plain", PROBE, windows.point, _ERROR_BARS),
        Condition("plain-volume", MATRIX, windows.point, _ERROR_BARS),
        Condition("wall-20ns", PROBE, partial(windows.wall, rms=20e-9), _ERROR_BARS),
        Condition("wall-50ns", PROBE, partial(windows.wall, rms=50e-9), _ERROR_BARS),
        Condition("wall-100ns", PROBE, partial(windows.wall, rms=100e-9), _ERROR_BARS),
        Condition("wall-volume", MATRIX, partial(windows.wall, rms=50e-9), _ERROR_BARS),
        Condition(
            "wrong-speed", replace(PROBE, uncertainty=0.01), windows.wrong_speed, _ERROR_BARS
        ),
        Condition("directivity", PROBE, windows.directive, _ONE),
        Condition("reversed", PROBE, windows.reversed_channels, _ONE),
        Condition("drive-70dB", PROBE, partial(windows.drive, db=70), _ONE, 0.15),
        Condition("ship", SEA, partial(windows.ship, db=10), _ONE, 0.15),
        Condition("railed", PROBE, windows.railed, _ONE, 0.15),
        Condition("pickup", PROBE, partial(windows.pickup, db=15), _ONE, 0.3),
        Condition("edge-pulse", PROBE, windows.edge_pulse, _ONE),
        Condition(
            "off-centre", replace(SEA, band="tone", samples=384), windows.off_centre, _ONE, 0.05
        ),
        Condition("under-ambient", _DENSE, partial(windows.under_ambient, db=3), _ONE, 0.3),
        Condition("beyond-grid", _SHORT, windows.beyond, _ONE, edge_allowed=True),
        Condition("ambient-0.2", _DENSE, windows.ambient, _NONE),
        Condition("ambient-0.35", _CLOSE, windows.ambient, _NONE),
        Condition("noise", BAROMETERS, windows.quiet, _NONE),
        Condition("offset", BAROMETERS, windows.offset, _NONE),
        Condition("drift", BAROMETERS, windows.drift, _NONE),
        Condition("hum", MICROPHONES, windows.hum, _NONE),
        Condition("steady-drive", _BROADBAND, windows.steady_drive, _NONE),
        Condition(
            "detuned-drive",
            _BROADBAND,
            partial(windows.steady_drive, detuning=0.02),
            _ONE,
            warning_allowed="the drive is at",
        ),
        Condition("pulsed", _BROADBAND, windows.pulsed, _ONE | {"contrast_db": (">=", 15.0)}),
        Condition("cluster", replace(PROBE, band="tone", frequency=2e6), windows.cluster, _LEVELS),
        Condition("cloud", PROBE, windows.cloud, _CLOUD, 1.0),
    )
}
