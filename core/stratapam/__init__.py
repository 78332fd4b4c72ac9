"""Passive acoustic mapping: arrays in, maps and source positions out. All units are SI."""

from stratapam.calibration.procedure import calibrate
from stratapam.calibration.result import Calibration
from stratapam.errors import FormatError, InputError, LimitError, StratapamWarning, WindowWarning
from stratapam.formats import read_profile
from stratapam.mapper import Mapper, map_bands
from stratapam.model.array import Array
from stratapam.model.band import Band
from stratapam.model.boundaries import Boundary
from stratapam.model.detection import Detection
from stratapam.model.directions import Directions
from stratapam.model.geography import Origin
from stratapam.model.grid import Grid
from stratapam.model.media import Absorption, Profile, SpeedField
from stratapam.model.results import Bearing, ChannelHealth, Pam, Source
from stratapam.model.sensitivity import Sensitivity
from stratapam.propagation.cache import table_cache

__version__ = "0.1.0"

__all__ = [
    "Absorption",
    "Array",
    "Band",
    "Bearing",
    "Boundary",
    "Calibration",
    "ChannelHealth",
    "Detection",
    "Directions",
    "FormatError",
    "Grid",
    "InputError",
    "LimitError",
    "Mapper",
    "Origin",
    "Pam",
    "Profile",
    "Sensitivity",
    "Source",
    "SpeedField",
    "StratapamWarning",
    "WindowWarning",
    "calibrate",
    "map_bands",
    "read_profile",
    "table_cache",
]
