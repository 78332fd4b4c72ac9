"""Files as instruments leave them. The writers use none of the readers' libraries."""

import struct
import warnings

import numpy as np

from stratapam.formats import open_recording
from tests.support.files import mat5, sac

NEW_YEAR = 1_577_836_800  # 2020-01-01T00:00Z
_TDMS_TYPES = {"int16": 2, "int32": 3, "float32": 9, "float64": 10}


def read_all(paths, **options):
    """Return a closed recording, the samples of all its segments, and the warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with open_recording(paths, **options) as recording:
            block = np.concatenate([recording.read(a, b) for a, b, _ in recording.segments])
    return recording, block, "\n".join(str(one.message) for one in caught)


def seed_records(name, samples, rate, starts=(0.0,)):
    """Return 512-byte miniSEED 2 records of 112 floats, as NET.STA.LOC.CHA or just STA.

    `starts` has each record's seconds after the new year. Those that it lacks follow its last.
    """
    codes = name.split(".") if "." in name else ["XX", name, "", "BDF"]
    names = f"{codes[1]:5}{codes[2]:2}{codes[3]:3}{codes[0]:2}".encode()
    records = []
    for n, first in enumerate(range(0, len(samples), 112)):
        known = min(n, len(starts) - 1)
        ticks = round((starts[known] + (n - known) * 112 / rate) * 1e4)
        seconds, data = ticks // 10**4, np.asarray(samples[first : first + 112], ">f4")
        time = 2020, 1, seconds // 3600, seconds // 60 % 60, seconds % 60, 0, ticks % 10**4
        head = b"%06dD " % (n + 1) + names + struct.pack(">HHBBBBH", *time)
        head += struct.pack(">HhhBBBBiHH", len(data), rate, 1, 0, 0, 0, 1, 0, 64, 48)
        head += struct.pack(">HHBBBB", 1000, 0, 4, 1, 9, 0)
        records.append((head.ljust(64, b"\0") + data.tobytes()).ljust(512, b"\0"))
    return records


def seed(path, channels, rate):
    """Write a dict of names to samples, or to (samples, starts), with the records interleaved."""
    parts = [(own, (0.0,)) if isinstance(own, np.ndarray) else own for own in channels.values()]
    each = [seed_records(n, own, rate, at) for n, (own, at) in zip(channels, parts, strict=True)]
    longest = max(map(len, each))
    path.write_bytes(b"".join(b"".join(own[n : n + 1]) for n in range(longest) for own in each))
    return path


def wav(path, block, rate, *, stated=None, after=b""):
    """Write 16-bit samples under a header that says there are `stated` rows."""
    block = np.asarray(block, "<i2").reshape(len(block), -1)
    row = 2 * block.shape[1]
    size = block.nbytes if stated is None else min(stated * row, 2**32 - 37)
    described = struct.pack("<IHHIIHH", 16, 1, block.shape[1], rate, rate * row, row, 16)
    head = b"RIFF" + struct.pack("<I", 36 + size) + b"WAVEfmt " + described
    path.write_bytes(head + b"data" + struct.pack("<I", size) + block.tobytes() + after)
    return path


def csv(path, block, rate, names=None):
    names = names or [f"ch{n + 1}" for n in range(block.shape[1])]
    table = np.column_stack([np.arange(len(block)) / rate, block])
    np.savetxt(path, table, "%.9g", ",", header=",".join(["time", *names]), comments="")
    return path


def _text(text):
    return struct.pack("<I", len(text.encode())) + text.encode()


def tdms_segment(block, rate, names=None, *, group="run", start=None, interleaved=False):
    """Return one segment. `start` is in whole seconds after the new year."""
    names = names or [f"Dev1/ai{n}" for n in range(block.shape[1])]
    properties = [_text("wf_increment") + struct.pack("<Id", 10, 1 / rate)] if rate else []
    if start is not None:
        since_1904 = NEW_YEAR + start + 2_082_844_800
        properties.append(_text("wf_start_time") + struct.pack("<IQq", 0x44, 0, since_1904))
    index = struct.pack("<IIIQI", 20, _TDMS_TYPES[block.dtype.name], 1, len(block), len(properties))
    meta = struct.pack("<I", len(names) + 1) + _text(f"/'{group}'") + b"\xff" * 4 + bytes(4)
    meta += b"".join(_text(f"/'{group}'/'{n}'") + index + b"".join(properties) for n in names)
    data = block.tobytes("C" if interleaved else "F")
    flags = 0b1110 | 32 * interleaved
    return b"TDSm" + struct.pack("<IIQQ", flags, 4713, len(meta + data), len(meta)) + meta + data


def tdms(path, block, rate, names=None, **more):
    halves = np.array_split(block, 2)
    path.write_bytes(b"".join(tdms_segment(half, rate, names, **more) for half in halves))
    return path


def channel_xml(code, place, location="", depth=0, **dates):
    attributes = "".join(f' {key}Date="{value}"' for key, value in dates.items())
    return (
        f'   <Channel code="{code}" locationCode="{location}"{attributes}>\n'
        f"{_place_xml(place)}    <Depth>{depth}</Depth>\n   </Channel>\n"
    )


def _place_xml(place):
    tags = zip(("Latitude", "Longitude", "Elevation"), place, strict=True)
    return "".join(f"    <{name}>{value}</{name}>\n" for name, value in tags)


def station_xml(path, stations):
    """Write a dict of codes to (place, *channels)."""
    body = "".join(
        f'  <Station code="{code}">\n{_place_xml(place)}{"".join(channels)}  </Station>\n'
        for code, (place, *channels) in stations.items()
    )
    path.write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.2">\n'
        f' <Network code="XX">\n{body} </Network>\n</FDSNStationXML>\n'
    )
    return path


def workspace(buffer, rows, *, last=None, pitch=3e-4, **receive):
    """Return Verasonics variables with one acquisition of `rows` in each frame of `buffer`."""
    elements, frames = buffer.shape[1], buffer.shape[2]
    settings = {"decimSampleRate": 20.0, "quadDecim": 1, "sampleMode": "NS200BW"} | receive
    settings = {key: value for key, value in settings.items() if value is not None}
    x = (np.arange(elements) - (elements - 1) / 2) * pitch * 1e3
    return {
        "RcvData": (buffer,),
        "Receive": [
            {"bufnum": 1, "framenum": n + 1, "startSample": 1, "endSample": rows} | settings
            for n in range(frames)
        ],
        "Trans": {"units": "mm", "ElementPos": np.column_stack([x, 0 * x, 0 * x])},
        "Resource": {"RcvBuffer": {"lastFrame": last or frames}},
    }


def seeds(folder):
    """Return small files of each kind, to be mutated."""
    block, path = (np.arange(120, dtype=np.int16) ** 2 % 97).reshape(40, 3), folder / "seed"
    stations = {
        f"H{n}": ((n / 99, 1, 5), channel_xml("BDF", (n / 99, 1, 5), "0", 1, start="2020-01-01"))
        for n in (1, 2)
    }
    drifting = np.tile(block[:, 0], 8), (0.01, 5.62, 11.24)
    buffer = np.dstack([block, 0 * block])
    writers = (
        lambda: seed(path, {"H1": drifting[0], "H2": drifting}, 20),
        lambda: wav(path, block, 8000, stated=9),
        lambda: wav(path, block, 8000, after=b"LIST\4\0\0\0INFO"),
        lambda: tdms(path, block, 8000, start=1),
        lambda: tdms(path, block.cumsum(0, np.int32), None, ["time", "a", "b"], interleaved=True),
        lambda: csv(path, block, 500, ["a (mV)", "b (V)", "c_V"]),
        lambda: station_xml(path, stations),
        lambda: sac(path, block[:, 0], 20, place=(1, 2, 3)),
        lambda: mat5(path, workspace(buffer, 40), compress=False),
        lambda: mat5(path, workspace(buffer, 40, sampleMode="BS100BW", quadDecim=2)),
    )
    stamped = "".join(f"2020-01-01T00:00:{n:02}Z;{n};0,{n % 7}\n" for n in range(20))
    texts = f"Sample rate: 1 Hz\nwhen;n;a\n;;mV\n{stamped}", "station,x\nH1,0\nH2,5\n"
    return [write().read_bytes() for write in writers] + [text.encode() for text in texts]
