"""National Instruments' TDMS files, through npTDMS: the channels of one group."""

import functools
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from stratapam.errors import FormatError, optional
from stratapam.formats import guards
from stratapam.formats.containers import stored
from stratapam.formats.recordings import names, stations, times
from stratapam.formats.recordings.clocks import Trace
from stratapam.formats.recordings.recording import Content, RecordingOptions, Samples


def is_tdms(head: bytes) -> bool:
    return head.startswith(b"TDSm")


def read_tdms(file: BinaryIO, options: RecordingOptions, stack: ExitStack) -> Content:
    nptdms, size = optional("nptdms", "tdms"), stored.size_of(file)
    file.seek(0)
    with guards.damaged("TDMS"):
        opened = stack.enter_context(nptdms.TdmsFile.open(file))
        groups = {
            group.name: [one for one in group.channels() if len(one) and one.dtype.kind in "iufc"]
            for group in opened.groups()
        }
        channels = _only_group({name: own for name, own in groups.items() if own}, options.dataset)
        if max(map(len, channels)) > 8 * size:
            raise FormatError("a channel claims more samples than the file can hold")
        if opened.file_status.incomplete_final_segment:
            guards.warn(f"{file.name}: the file was cut short or never closed; read what it holds")
        clocks = [one for one in channels if times.time_unit(one.name) is not None]
        channels = [one for one in channels if one not in clocks]
        # LabVIEW writes an increment of 1 where it knows none.
        stated = {one.properties.get("wf_increment", 1) for one in channels} != {1}
        traces = [_trace(one, stated) for one in channels]
        timed = None if stated or not clocks else _clock(clocks[0], options)
    if not traces:
        raise FormatError("the file holds no samples")
    if len(traces) == 1:  # to be set beside other files, which is where it gets its name
        options = RecordingOptions()
    labels = [trace.name for trace in traces]
    choice = names.arranged(labels, options, listing=names.is_listing(labels))
    content = stations.align(traces, choice, options.masked or ())
    if timed is not None and content.segments[0].length == timed.rows:
        return times.on_clock(content, timed)
    return content if stated else replace(content, sample_rate=None)


def _only_group(groups: dict[str, list[Any]], named: str | None) -> list[Any]:
    if not groups:
        raise FormatError("the file holds no samples")
    if named not in groups and (named is not None or len(groups) > 1):
        listed = ", ".join(f"{name!r:.200}" for name in list(groups)[:12])
        raise FormatError(f"the file has the groups {listed}; name one with the option dataset")
    return groups[named] if named is not None else next(iter(groups.values()))


def _clock(channel: Any, options: RecordingOptions) -> times.Clock:
    unit = channel.properties.get("unit_string", "")
    factor = times.time_unit(f"time ({unit})" if unit else channel.name) or 1.0
    return times.read_clock(np.asarray(channel[:], np.float64) * factor, options.sample_rate)


def _trace(channel: Any, stated: bool) -> Trace:
    properties = channel.properties
    step = float(properties.get("wf_increment", 1))
    offset = float(properties.get("wf_start_offset", 0))
    if not (1e-12 < step < 1e9 and abs(offset) < 1e9):
        raise FormatError(f"channel {channel.name!r:.40} has an increment of {step:g} s")
    began = properties.get("wf_start_time")
    # A waveform with no time has LabVIEW's zero, in 1904.
    start = int(began.astype("M8[us]").astype(int)) * 1000 if np.ndim(began) == 0 and began else 0
    dated = stated and 0 < start < 2**62
    return Trace(
        channel.name,
        float(f"{1 / step:.12g}"),
        np.dtype(channel.dtype),
        [start * dated + round(offset * 1e9) * stated],
        [len(channel)],
        functools.partial(_read, channel),
        dated=dated,
    )


def _read(channel: Any, piece: int, start: int, stop: int) -> Samples:
    with guards.damaged("TDMS"):
        return np.asarray(channel.read_data(start, stop - start)).reshape(stop - start)
