"""Sound-speed profiles: the table of readers, and the way from bytes to a `Profile`.

Readers get bytes or lines and never a path, so no content can make them open another file.
"""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from stratapam.errors import FormatError, InputError
from stratapam.formats import guards
from stratapam.formats.cells import split_lines, without_comments
from stratapam.formats.profiles import air, argo, bellhop, ocean, table
from stratapam.formats.profiles.cast import Cast, ProfileOptions, to_profile
from stratapam.formats.profiles.json_levels import read_json
from stratapam.formats.profiles.listing import find_line
from stratapam.formats.text import decode
from stratapam.model.media import Profile

_Lines = Sequence[str]


def _has(pattern: str) -> Callable[[_Lines], bool]:
    return lambda lines: find_line(lines, pattern) is not None


def _refuse(reason: str) -> Callable[[bytes, ProfileOptions, guards.Warn], Cast]:
    def read(data: bytes, options: ProfileOptions, warn: guards.Warn) -> Cast:
        raise FormatError(reason)

    return read


# By first bytes. The HDF5 library can follow links to other files, so profiles never reach it.
_BINARY_READERS = {
    guards.ZIP_SIGNATURE: table.read_workbook,
    b"CDF\x01": argo.read_argo,
    b"CDF\x02": argo.read_argo,
    b"\x89HDF": _refuse("this is NetCDF-4 or HDF5; convert an Argo file with: nccopy -k classic"),
    b"\xd0\xcf\x11\xe0": _refuse("this is an old or encrypted Excel file; save it as xlsx or CSV"),
    b"\x1f\x8b": _refuse("this file is compressed with gzip; unpack it first"),
}
# By a test of the lines; the first that passes is used, and a plain table comes last.
_TEXT_READERS = (
    (_has(r"\* Sea-Bird|# name 0 ="), ocean.read_seabird),
    (_has(r"//.*EXPORT DATA FILE|Depth \(\w+\) +- Temp"), ocean.read_sippican),
    (_has(r"% *Device.CC|% *Cast time \(UTC\)"), ocean.read_castaway),
    (_has(r"\( *SoundVelocity"), ocean.read_kongsberg),
    (_has(r"\[SVP_VERSION_2\]"), ocean.read_caris),
    (_has(r"#% *\d+ *,"), air.read_ncpaprop),
    (_has(air.WYOMING_HEADINGS + " +DWPT"), air.read_wyoming),
    (_has(air.IGRA_HEADER), air.read_igra),
    (bellhop.is_bellhop, bellhop.read_bellhop),
    (air.infraga_order, air.read_infraga),
)


def read_profile(
    path: guards.PathLike, *, on_warning: guards.Warn | None = None, **options: Any
) -> Profile:
    """Read a sound-speed profile, recognising the format from the content.

    z is in metres, as the file counts it: depth in water, and height in air.

    Args:
        path: The file.
        on_warning: Called with each warning's text, in place of issuing a `StratapamWarning`.
        **options: What the file leaves unclear, as text or numbers: `columns`, `z_unit`,
            `speed_unit`, `z_sign`, `decimal`, `encoding`, `sheet`, `cast`, `order`, `latitude`,
            `salinity`, `spikes` and `uncertainty`. An error names the one that is needed;
            docs/files.md describes them. `flow=True` also reads the wind or current, along x and y
            of an array whose +y points `heading_deg` clockwise from north (by default 0: x east,
            y north).
    """
    report = on_warning or guards.warn
    with guards.prefix_errors(path):
        data = guards.read_limited(path, guards.MAX_TABLE_BYTES)
        return parse_profile(
            data, on_warning=lambda text: report(f"{os.fspath(path)}: {text}"), **options
        )


def parse_profile(
    data: bytes, /, *, on_warning: guards.Warn | None = None, **options: Any
) -> Profile:
    """Read a profile from the bytes of a file, such as an upload. See `read_profile`.

    >>> table = ["Depth (ft);Sound velocity (m/s)", "0;1500,5", "100;1490"]
    >>> profile = parse_profile("\\n".join(table).encode())
    >>> profile.z.round(2).tolist(), profile.sound_speed.tolist()
    ([0.0, 30.48], [1500.5, 1490.0])
    """
    if on_warning is not None and not callable(on_warning):
        raise InputError("unknown option 'on_warning'")
    settings = guards.parse_options(ProfileOptions, options)
    guards.check_size(len(data), guards.MAX_TABLE_BYTES, "the profile")
    notes: list[str] = []
    with np.errstate(all="ignore"):  # what overflows is refused by the checks on levels
        profile = to_profile(_read(bytes(data), settings, notes.append), settings, notes.append)
    for note in notes:
        (on_warning or guards.warn)(note)
    return profile


def _read(data: bytes, options: ProfileOptions, warn: guards.Warn) -> Cast:
    for signature, read_binary in _BINARY_READERS.items():
        if data.startswith(signature):
            return read_binary(data, options, warn)
    # A wrong code page can change a letter but never a number, so it needs no warning here.
    text, _ = decode(data, options.encoding)
    if not text.strip():
        raise FormatError("the file is empty")
    if (bare := without_comments(text)).lstrip().startswith("{"):
        return read_json(bare, options, warn)
    lines = split_lines(text)
    if options.columns is None:
        for matches, read in _TEXT_READERS:
            if matches(lines):
                tabular = read in (ocean.read_sippican, ocean.read_castaway)
                if (options.z_unit or options.speed_unit) and not tabular:
                    raise FormatError("this format states its units; leave out z_unit, speed_unit")
                return read(lines, options, warn)
    return table.read_text(lines, options, warn)
