"""Passive acoustic mapping: arrays in, maps and source positions out. All units are SI."""

from stratapam.array import Array
from stratapam.band import Band
from stratapam.errors import FormatError, InputError, LimitError, StratapamWarning
from stratapam.grid import Grid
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
    "Pam",
    "Profile",
    "Source",
    "SpeedField",
    "StratapamWarning",
]
