"""Recordings in NumPy, MAT and HDF5 files: a known layout, or else any array of samples."""

import dataclasses
from collections.abc import Iterator
from contextlib import ExitStack
from typing import BinaryIO

import numpy as np

from stratapam.errors import FormatError
from stratapam.formats import containers
from stratapam.formats.containers.node import Node
from stratapam.formats.recordings import axes, layouts
from stratapam.formats.recordings.recording import Content, RecordingOptions, preferred_rate

_RATES = (
    "sample_rate", "sampling_rate", "samplerate", "sample_freq", "sampling_frequency",
    "f_sampling", "sampleRateHz", "SampleRate", "sampleRate", "fs", "Fs", "FS",
)  # fmt: skip
_CARRIERS = ("carrier", "modulation_frequency")
_POSITIONS = ("positions", "element_positions")


def read_arrays(file: BinaryIO, options: RecordingOptions, stack: ExitStack) -> Content:
    root = containers.open_container(file, stack)
    if options.dataset is not None and root.get(options.dataset) is None:
        raise FormatError(f"dataset: found no {options.dataset!r}; {_listing(_candidates(root))}")
    # Naming the axes asks for the array as it is, whatever layout it lies in.
    for layout in layouts.LAYOUTS if options.axes is None else ():
        if (content := layout(root, options)) is not None:
            return content
    path = (options.dataset or _only_candidate(root, options)).strip("/")
    array = root.get(path)
    if array is None or array.size < 2:
        raise FormatError(f"dataset: {path!r} holds no samples; {_listing(_candidates(root))}")
    points = _points(root)
    elements = options.elements or (None if points is None else len(points))
    content = axes.from_array(array, axes.find_axes(path, array.shape, options.axes, elements))
    return dataclasses.replace(
        content,
        sample_rate=_sample_rate(root, path, content, options.sample_rate),
        carrier=next(_metadata(root, path, _CARRIERS), None),
        points=points if points is not None and len(points) == content.channels else None,
    )


def _candidates(root: Node) -> dict[str, tuple[int, ...]]:
    """Return arrays that might be samples: those with two long axes, or else vectors."""
    shapes = {
        path: node.shape for path, node in root.walk() if node.size > 1 and path not in _POSITIONS
    }
    wide = {path: shape for path, shape in shapes.items() if sum(n > 1 for n in shape) > 1}
    return wide or shapes


def _listing(shapes: dict[str, tuple[int, ...]]) -> str:
    if not shapes:
        return "the file holds no array of numbers"
    listed = ", ".join(f"{path!r} {shape}" for path, shape in list(shapes.items())[:12])
    return f"the file holds {listed}; name one with the option dataset"


def _only_candidate(root: Node, options: RecordingOptions) -> str:
    shapes = _candidates(root)
    # Three values an element or fewer are coordinates, or a calibration.
    likely = [path for path, shape in shapes.items() if sorted((1, *shape))[-2] > 3] or [*shapes]
    matching = [path for path in likely if options.elements in shapes[path]] or likely
    if len(matching) != 1:
        raise FormatError(f"it is unclear where the samples are: {_listing(shapes)}")
    return matching[0]


def _points(root: Node) -> np.ndarray | None:
    for name in _POSITIONS:
        if (values := root.values(name)) is not None and values.squeeze().ndim in (1, 2):
            values = np.atleast_2d(values.squeeze())
            points = values if values.shape[0] > 3 else values.T
            return points if points.shape[1] <= 3 < len(points) else None
    return None


def _metadata(root: Node, path: str, names: tuple[str, ...]) -> Iterator[float]:
    """Yield numbers of these names on the array, then beside it, then further up."""
    parts = path.split("/")
    for depth in range(len(parts), -1, -1):
        for name in names:
            if value := root.number("/".join([*parts[:depth], name])):
                yield value


def _sample_rate(root: Node, path: str, content: Content, given: float | None) -> float | None:
    """Find a rate by its usual names. Its unit is only a convention, so the option wins."""
    rate = next(_metadata(root, path, _RATES), None)
    if rate is None and (step := next(_metadata(root, path, ("dt",)), None)):
        rate = 1 / step
    for name in ("time", "t") if rate is None else ():
        times = root.get(f"{path.rpartition('/')[0]}/{name}")
        if times is not None and times.size == content.segments[0].length:
            rate = layouts.rate_from_times(times)
    return preferred_rate(given, rate)
