"""Profiles, element positions, calibrations, speed fields and recordings, as people have them.

Formats are recognised from the content. Libraries that few formats need are imported on use.
"""

from stratapam.formats.calibration import read_delays, read_gains, read_sensitivity
from stratapam.formats.positions import read_array, read_element_names, read_positions
from stratapam.formats.profiles import parse_profile, read_profile
from stratapam.formats.recordings import group_recordings, open_recording
from stratapam.formats.recordings.recording import Recording
from stratapam.formats.speed_field import parse_speed_field, read_speed_field
from stratapam.formats.text import decode_text

__all__ = [
    "Recording",
    "decode_text",
    "group_recordings",
    "open_recording",
    "parse_profile",
    "parse_speed_field",
    "read_array",
    "read_delays",
    "read_element_names",
    "read_gains",
    "read_positions",
    "read_profile",
    "read_sensitivity",
    "read_speed_field",
]
