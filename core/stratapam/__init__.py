"""Passive acoustic mapping: arrays in, maps and source positions out. All units are SI."""

from stratapam.array import Array
from stratapam.band import Band
from stratapam.engine.cache import table_cache
from stratapam.errors import FormatError, InputError, LimitError, StratapamWarning
from stratapam.formats import read_profile
from stratapam.grid import Grid
from stratapam.mapper import Mapper
from stratapam.media import Absorption, Profile, SpeedField
from stratapam.pam import ChannelHealth, Pam, Source
from stratapam.sources.detection import Detection

__all__ = [
    "Absorption",
    "Array",
    "Band",
    "ChannelHealth",
    "Detection",
    "FormatError",
    "Grid",
    "InputError",
    "LimitError",
    "Mapper",
    "Pam",
    "Profile",
    "Source",
    "SpeedField",
    "StratapamWarning",
    "read_profile",
    "table_cache",
]
