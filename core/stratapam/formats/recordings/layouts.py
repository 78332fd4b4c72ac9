"""The layouts that acquisition and simulation programs give their HDF5 and MAT files.

Each reader returns None unless the file, and the dataset if one is named, is of its layout.
"""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import FormatError
from stratapam.formats.containers.node import Index, Node, complex_pair
from stratapam.formats.recordings import verasonics
from stratapam.formats.recordings.axes import BURST, CHANNEL, SAMPLE, from_array
from stratapam.formats.recordings.names import natural_key
from stratapam.formats.recordings.recording import Content, RecordingOptions, Samples, Segment
from stratapam.model.types import Floats


def _array(root: Node, path: str, options: RecordingOptions) -> Node | None:
    node = root.get(path)
    named = (options.dataset or path).strip("/") == path
    return node if named and node is not None and node.size else None


def rate_from_times(times: Node) -> float | None:
    """Return the rate of a vector of evenly spaced times in seconds, reading only three."""
    axis = int(np.argmax(times.shape))
    if times.size < 3 or times.shape[axis] != times.size:
        return None
    at = (0, times.size // 2, times.size - 1)
    indices = (tuple(n if a == axis else 0 for a in range(len(times.shape))) for n in at)
    first, middle, last = (float(times.read(index).real) for index in indices)
    step = (last - first) / at[2]
    even = step > 0 and abs(middle - first - at[1] * step) < 0.1 * step
    return float(f"{1 / step:.12g}") if even else None


def _acoular(root: Node, options: RecordingOptions) -> Content | None:
    array = _array(root, "time_data", options)
    if array is None or (rate := array.number("sample_freq")) is None:
        return None
    return dataclasses.replace(from_array(array, (SAMPLE, CHANNEL)), sample_rate=rate)


def _aiaa_points(root: Node) -> Floats | None:
    points = root.values("MetaData/ArrayAttributes/microphonePositionsM")
    return points if points is None or points.shape[-1] == 3 else points.T


def _aiaa(root: Node, options: RecordingOptions) -> Content | None:
    array = _array(root, "MicrophoneData/microphoneDataPa", options)
    if array is None:
        return None
    # The benchmark's files come in both orders.
    count = array.number("sampleCount")
    flipped = count == array.shape[-1] != array.shape[0]
    content = from_array(array, (CHANNEL, SAMPLE) if flipped else (SAMPLE, CHANNEL))
    rate = array.number("sampleRateHz")
    return dataclasses.replace(content, sample_rate=rate, points=_aiaa_points(root))


def _kwave(root: Node, options: RecordingOptions) -> Content | None:
    path = (options.dataset or "p").strip("/")
    array, step = root.get(path), root.number("dt")
    if array is None or not step or root.number("dx") is None or path.split("/")[0] != "p":
        return None
    if array.children:
        if len(array.children) > 1:
            raise FormatError(
                "the file has several cuboid sensors; name one with the option dataset, such as "
                f"'p/{_natural_sort(array)[0]}'"
            )
        array = next(iter(array.children.values()))
    cells: NDArray[np.generic] | None
    if len(array.shape) == 4:
        cells = np.indices(array.shape[1:]).reshape(3, -1)[::-1].T if array.size else None
        content = from_array(_flattened(array), (SAMPLE, CHANNEL))
    elif len(array.shape) == 3 and array.shape[0] == 1:
        content, cells = from_array(array, (BURST, SAMPLE, CHANNEL)), _kwave_cells(root)
    else:
        return None
    points = None if cells is None else _kwave_points(root, cells)
    # dt is single precision; its shortest decimal form is what was asked for.
    rate = 1 / float(str(np.float32(step)))
    return dataclasses.replace(content, sample_rate=float(f"{rate:.12g}"), points=points)


def _flattened(array: Node) -> Node:
    """View (t, z, y, x) as (t, sensors), x fastest."""
    sensors = math.prod(array.shape[1:])

    def fetch(index: Index) -> Samples:
        return array.read((index[0], *[slice(None)] * 3)).reshape(-1, sensors)

    return Node((array.shape[0], sensors), array.dtype, fetch)


def _kwave_cells(root: Node) -> Floats | None:
    index, nx, ny = root.values("sensor_mask_index"), root.number("Nx"), root.number("Ny")
    if index is None or not nx or not ny:
        return None
    index = index.ravel() - 1
    return np.column_stack([index % nx, index // nx % ny, index // (nx * ny)])


def _kwave_points(root: Node, cells: NDArray[np.generic]) -> Floats:
    """Centre the sensors, and call the grid axes along which they spread x and y."""
    steps = [float(str(np.float32(root.number(f"d{a}") or root.need("dx")))) for a in "xyz"]
    points: Floats = cells.astype(np.float64) * steps
    points -= (points.min(axis=0) + points.max(axis=0)) / 2
    spread = np.ptp(points, axis=0) > 0
    if spread.sum() == 2 and root.number("Nz") == 1:
        # In a two-dimensional simulation the second axis is depth: this is no planar array.
        return points[:, [0, 2, 1]]
    return points[:, np.argsort(~spread, kind="stable")]


def _ipasc_points(root: Node) -> Floats | None:
    detectors = root.get("meta_data_device/detectors")
    if detectors is None or not detectors.children:
        return None
    found = [detectors.values(f"{name}/detector_position") for name in _natural_sort(detectors)]
    points = [point.ravel() for point in found if point is not None and point.size == 3]
    return np.array(points) if len(points) == len(found) else None


def _ipasc(root: Node, options: RecordingOptions) -> Content | None:
    array = _array(root, "binary_time_series_data", options)
    if array is None:
        return None
    roles = [CHANNEL, SAMPLE] + [BURST] * (len(array.shape) - 2)
    return dataclasses.replace(
        from_array(array, roles, burst=True),
        sample_rate=root.number("meta_data/ad_sampling_rate"),
        points=_ipasc_points(root),
    )


def _uff_probe(group: Node) -> Floats | None:
    geometry = group.values("probe/geometry")
    return None if geometry is None or geometry.ndim != 2 else geometry[:3].T


def _uff_points(root: Node) -> Floats | None:
    """Return the geometry of the file's probe, if it has just one."""
    probes = [p for node in (root, *root.children.values()) if (p := _uff_probe(node)) is not None]
    return probes[0] if probes and all(np.array_equal(p, probes[0]) for p in probes) else None


def _uff(root: Node, options: RecordingOptions) -> Content | None:
    names = [options.dataset.strip("/").removesuffix("/data")] if options.dataset else root.children
    parts = ("data", "sampling_frequency", "probe")
    found = [name for name in names if all(root.get(f"{name}/{part}") for part in parts)]
    if len(found) > 1:
        raise FormatError(f"the file has channel data {found}; name one with the option dataset")
    group = root.get(found[0]) if found else None
    if group is None:
        return None
    array = group.children["data"]
    if "real" in array.children and "imag" in array.children:
        array = complex_pair(array.children["real"], array.children["imag"])
    return dataclasses.replace(
        from_array(array, [BURST] * (len(array.shape) - 2) + [CHANNEL, SAMPLE], burst=True),
        sample_rate=group.number("sampling_frequency"),
        carrier=group.number("modulation_frequency") or None,
        points=_uff_probe(group),
    )


def _pybf(root: Node, options: RecordingOptions) -> Content | None:
    frames, pitch = root.get("data/rf_data"), root.number("trans_params/x_pitch")
    if frames is None or pitch is None:
        return None
    paths = [
        f"data/rf_data/{frame}/{shot}"
        for frame in _natural_sort(frames)
        for shot in _natural_sort(frames.children[frame])
    ]
    wanted = (options.dataset or "data").strip("/") + "/"
    arrays = (root.get(path) for path in paths if f"{path}/".startswith(wanted))
    shots = [from_array(array, (CHANNEL, SAMPLE), burst=True) for array in arrays if array]
    if not shots:
        return None
    count = shots[0].channels
    if any(shot.channels != count or shot.dtype != shots[0].dtype for shot in shots):
        raise FormatError(
            "the shots differ in channels or type; name one with the option dataset, such as "
            f"{paths[0]!r}"
        )
    line = root.number("trans_params/x_num_of_elements") == count
    return dataclasses.replace(
        shots[0],
        segments=[shot.segments[0] for shot in shots],
        sample_rate=root.number("data/f_sampling"),
        points=(np.arange(count)[:, None] - (count - 1) / 2) * pitch if line else None,
    )


def _natural_sort(group: Node) -> list[str]:
    return sorted(group.children, key=natural_key)


def _brain_points(root: Node) -> Floats | None:
    axes = [root.values(f"exp_data/array/el_{axis}c") for axis in "xyz"]
    found = [axis.ravel() for axis in axes if axis is not None]
    return np.column_stack(found) if len(found) == 3 and len(set(map(len, found))) == 1 else None


def _brain(root: Node, options: RecordingOptions) -> Content | None:
    """Read a full-matrix capture from Bristol's BRAIN, as one burst for each transmit."""
    array = _array(root, "exp_data/time_data", options)
    tx, rx = root.values("exp_data/tx"), root.values("exp_data/rx")
    if array is None or array.dtype is None or tx is None or rx is None:
        return None
    if len(array.shape) != 2 or not tx.size == rx.size == array.shape[1]:
        raise FormatError("exp_data.tx and rx must name the pair of each column of time_data")
    pairs = {
        pair: n for n, pair in enumerate(zip(map(float, tx.flat), map(float, rx.flat), strict=True))
    }
    # Half a matrix is stored where the other half follows by reciprocity.
    pairs = {(r, t): n for (t, r), n in pairs.items()} | pairs
    elements = sorted({r for _, r in pairs})
    segments = []
    for transmit in elements if options.transmit is None else [options.transmit]:
        if any((transmit, r) not in pairs for r in elements):
            raise FormatError(f"transmit: {transmit:g} was not received by every element")
        columns = [pairs[transmit, r] for r in elements]
        segments.append(Segment(array.shape[0], functools.partial(_columns, array, columns), True))
    times = root.get("exp_data/time")
    rate = rate_from_times(times) if times and times.size else None
    return Content(segments, len(elements), array.dtype, rate, _brain_points(root))


def _columns(array: Node, columns: list[int], start: int, stop: int) -> Samples:
    return np.column_stack([array.read((slice(start, stop), column)) for column in columns])


LAYOUTS: tuple[Callable[[Node, RecordingOptions], Content | None], ...] = (
    verasonics.read_workspace, _acoular, _aiaa, _kwave, _ipasc, _pybf, _brain, _uff,
)  # fmt: skip


def stated_positions(root: Node) -> Floats | None:
    """Return the element positions in metres that a known layout states, samples or not."""
    if (cells := _kwave_cells(root)) is not None:
        return _kwave_points(root, cells)
    for find in (
        verasonics.element_points,
        _aiaa_points,
        _ipasc_points,
        _brain_points,
        _uff_points,
    ):
        if (points := find(root)) is not None and points.ndim == 2 and points.shape[1] == 3:
            return points
    return None
