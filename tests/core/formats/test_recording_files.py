"""The same samples come back from each kind of file, in any piece."""

import sys
import tracemalloc
import warnings

import numpy as np
import pytest
import soundfile

from stratapam import FormatError, InputError, StratapamWarning
from stratapam.formats import group_recordings, open_recording
from tests.support.files import hdf5, mat5, mat73, miniseed, sac
from tests.support.instruments import csv, tdms

pytestmark = pytest.mark.filterwarnings("error")

RATE = 8000
BLOCK = np.random.default_rng(0).integers(-30000, 30000, (700, 6), dtype=np.int16)
X = (np.arange(6) - 2.5) * 1e-3
XYZ = np.column_stack([X, 0 * X, 0 * X])
NEW_YEAR_NS = 1_577_836_800 * 10**9


def saved(path, save, *arrays, **named):
    with path.open("wb") as file:
        save(file, *arrays, **named)
    return path


def audio(path, block, kind, subtype="PCM_16"):
    soundfile.write(path, block, RATE, subtype=subtype, format=kind)
    return path


def written(path, data):
    path.write_bytes(data)
    return path


def each_channel(write):
    return lambda p, b: [write(p.with_suffix(f".{n}"), column) for n, column in enumerate(b.T)]


def kwave(path, block):
    one = np.ones((1, 1, 1), "f4")
    grid = {"dt": one / RATE, "dx": one * 1e-3, "dy": one * 1e-3, "Nx": 9, "Ny": 20, "Nz": 1}
    mask = 4 + 9 * np.arange(5, 5 + block.shape[1])  # a line along the grid's y
    return hdf5(path, grid | {"p": block[None], "sensor_mask_index": mask[None, None]})


def ipasc(path, block):
    detectors = {f"meta_data_device/detectors/{n + 7}/detector_position": XYZ[n] for n in range(6)}
    samples = {"binary_time_series_data": block.T[:, :, None, None]}
    return hdf5(path, samples | detectors | {"meta_data/ad_sampling_rate": RATE})


def uff(path, block, **more):
    parts = {"sampling_frequency": RATE, "probe/geometry": np.pad(XYZ.T, ((0, 4), (0, 0)))}
    parts |= more or {"data": block.T}
    return hdf5(path, {f"channel_data/{name}": value for name, value in parts.items()})


# Name -> (writer, options, whether the file has the rate, whether it has the positions).
KINDS = {
    "npy": (lambda p, b: saved(p, np.save, b), {}, False, False),
    "npy by channel": (lambda p, b: saved(p, np.save, b.T.copy()), {}, False, False),
    "npy Fortran": (lambda p, b: saved(p, np.save, np.asfortranarray(b, ">f4")), {}, False, False),
    "npz": (lambda p, b: saved(p, np.savez, rf=b, fs=RATE, positions=X), {}, True, True),
    "npz packed": (lambda p, b: saved(p, np.savez_compressed, b, dt=1 / RATE), {}, True, False),
    "mat 5": (lambda p, b: mat5(p, {"rf": b, "Fs": RATE, "who": "me"}, False), {}, True, False),
    "mat 7": (lambda p, b: mat5(p, {"s": {"rf": b.T, "fs": RATE}}), {}, True, False),
    "mat 7.3": (lambda p, b: mat73(p, {"rf": b, "t": np.arange(len(b)) / RATE}), {}, True, False),
    "named": (lambda p, b: hdf5(p, {"a/b": b, "c": -b}), {"dataset": "/a/b"}, False, False),
    "acoular": (
        lambda p, b: hdf5(p, {"time_data": b, "time_data@sample_freq": RATE}, chunks=(256, 6)),
        {}, True, False,
    ),
    "attribute": (lambda p, b: hdf5(p, {"a/b": b, "@fs": RATE}), {}, True, False),
    "k-wave": (kwave, {}, True, True),
    "ipasc": (ipasc, {}, True, True),
    "uff": (uff, {}, True, True),
    "wav": (lambda p, b: audio(p, b, "WAV"), {}, True, False),
    "wav 24": (lambda p, b: audio(p, b.astype("i4") << 8, "WAV", "PCM_24"), {}, True, False),
    "wav float": (lambda p, b: audio(p, b.astype("f4"), "WAV", "FLOAT"), {}, True, False),
    "rf64": (lambda p, b: audio(p, b, "RF64"), {}, True, False),
    "w64": (lambda p, b: audio(p, b, "W64"), {}, True, False),
    "flac": (lambda p, b: audio(p, b, "FLAC"), {}, True, False),
    "mono wavs": (each_channel(lambda p, c: audio(p, c, "WAV")), {}, True, False),
    "sac": (each_channel(lambda p, c: sac(p, c, RATE)), {}, True, False),
    "sac big-endian": (each_channel(lambda p, c: sac(p, c, RATE, order=">")), {}, True, False),
    "miniseed 2": (
        lambda p, b: written(p, b"".join(miniseed(n, c, RATE) for n, c in enumerate(b.T))),
        {}, True, False,
    ),
    "miniseed 3": (
        each_channel(lambda p, c: written(p, miniseed(int(p.suffix[1:]), c, RATE, version=3))),
        {}, True, False,
    ),
    "tdms": (lambda p, b: tdms(p, b, RATE), {}, True, False),
    "csv": (lambda p, b: csv(p, b, RATE), {}, True, False),
    "raw": (lambda p, b: written(p, b.astype("<i2").tobytes()), {"dtype": "<i2"}, False, False),
    "raw by channel": (
        lambda p, b: written(p, b"header" + b.astype(">f4").tobytes("F")),
        {"dtype": ">f4", "channels": "6", "order": "F", "offset": "6"}, False, False,
    ),
}  # fmt: skip


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_samples_from_each_kind_of_file(kind, tmp_path):
    write, options, has_rate, has_positions = KINDS[kind]
    with open_recording(write(tmp_path / "file", BLOCK), elements=6, **options) as recording:
        assert (recording.samples, recording.channels) == BLOCK.shape
        assert [segment[:2] for segment in recording.segments] == [(0, 700)]
        assert recording.sample_rate == (RATE if has_rate else None)
        assert recording.positions == (pytest.approx(X) if has_positions else None)
        for start, stop in [(0, 700), (333, 601), (5, 6), (690, 900), (7, 7)]:
            piece = recording.read(start, stop)
            assert piece.dtype == recording.dtype
            np.testing.assert_array_equal(piece, BLOCK[start:stop])


@pytest.mark.parametrize(
    "kind", ["npy", "npy Fortran", "npz packed", "mat 7", "mat 7.3", "acoular", "flac", "sac"]
)
def test_memory_does_not_grow_with_the_file(kind, tmp_path):
    def peak(repeats):
        paths = KINDS[kind][0](tmp_path / f"file{repeats}", np.tile(BLOCK, (repeats, 1)))
        tracemalloc.start()
        try:
            with open_recording(paths, elements=6) as recording:
                for start in range(0, recording.samples, 70_000):
                    np.testing.assert_array_equal(recording.read(start, start + 700), BLOCK)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(2000) < peak(200) + 3e6  # the files differ by 15 MB or more


@pytest.mark.parametrize("kind", KINDS)
def test_a_damaged_file_raises_only_our_error(kind, tmp_path, recwarn):
    write, options, *_ = KINDS[kind]
    paths = write(tmp_path / "file", BLOCK)
    path = paths[0] if isinstance(paths, list) else paths
    data = path.read_bytes()
    warnings.simplefilter("always")
    refused = 0
    for length in (0, 5, 101, 135, 650, len(data) // 2, len(data) - 3):
        path.write_bytes(data[:length])
        try:
            with open_recording(paths, elements=6, **options) as recording:
                recording.read(0, recording.samples)
        except InputError:
            refused += 1
    # Text that is cut within its last number shows no sign of it.
    assert refused + len(recwarn) >= 6 - (kind == "csv")


@pytest.mark.parametrize("write", [mat5, mat73])
def test_complex_samples(write, tmp_path):
    iq = BLOCK + 1j * BLOCK[::-1]
    with open_recording(write(tmp_path / "a", {"iq": iq, "carrier": 5e6})) as recording:
        np.testing.assert_array_equal(recording.read(3, 90), iq[3:90])
        assert recording.carrier == 5e6


def test_uff_frames_of_iq_are_bursts(tmp_path):
    frames = np.stack([BLOCK.T, -BLOCK.T])[:, None].astype("f4")
    parts = {"data/real": frames, "data/imag": 2 * frames, "modulation_frequency": 2e3}
    with open_recording(uff(tmp_path / "a", None, **parts)) as recording:
        assert recording.segments == ((0, 700, True), (700, 1400, True))
        assert recording.carrier == 2e3
        np.testing.assert_array_equal(recording.read(700, 1400), BLOCK * (-1 - 2j))


def test_kwave_cuboid(tmp_path):
    content = {"p/1": BLOCK.reshape(700, 2, 3, 1), "dt": 1e-7, "dx": 1e-3, "Nz": 8}
    with open_recording(hdf5(tmp_path / "a", content)) as recording:
        np.testing.assert_array_equal(recording.read(0, 700), BLOCK)
        assert recording.positions * 1e3 == pytest.approx(
            np.array([(x, y) for y in (-0.5, 0.5) for x in (-1, 0, 1)])
        )


def test_half_a_matrix_capture_is_completed(tmp_path):
    tx, rx = np.triu_indices(6)
    array = {"el_xc": X, "el_yc": 0 * X, "el_zc": 0 * X}
    data = {"time_data": np.tile(10.0 * tx + rx, (50, 1)), "time": np.arange(50) / 25e6}
    path = mat5(tmp_path / "a", {"exp_data": data | {"tx": tx + 1, "rx": rx + 1, "array": array}})
    with open_recording(path) as every, open_recording(path, transmit=3) as third:
        assert (len(every.segments), third.segments) == (6, ((0, 50, True),))
        assert (
            third.read(0, 1).tolist() == every.read(100, 101).tolist() == [[2, 12, 22, 23, 24, 25]]
        )
        assert (third.sample_rate, third.positions) == (25e6, pytest.approx(X))


def workspace(buffer, mode="NS200BW", decimation=1):
    """Two frames of two acquisitions, the older in frame 2, with the elements wired backwards."""
    receive = [
        {"bufnum": 1, "framenum": frame, "startSample": start, "endSample": start + 99}
        | {"decimSampleRate": 20.0, "quadDecim": decimation, "sampleMode": mode}
        for frame in (1, 2)
        for start in (1, 101)
    ]
    probe = {"units": "wavelengths", "frequency": 5.0, "ElementPos": XYZ / (1500 / 5e6)}
    return {
        "RcvData": (buffer,),
        "Receive": receive,
        "Trans": probe | {"Connector": np.arange(8, 2, -1)},
        "Resource": {"Parameters": {"speedOfSound": 1500}, "RcvBuffer": {"lastFrame": 1}},
    }


@pytest.mark.parametrize("write", [mat5, mat73])
def test_verasonics(write, tmp_path):
    buffer = np.zeros((256, 8, 2), np.int16)
    buffer[:200, :1:-1, 1], buffer[:200, :1:-1, 0] = BLOCK[:200], BLOCK[200:400]
    path = write(tmp_path / "a", workspace(buffer))
    with open_recording(path) as recording:
        assert recording.segments == tuple((n, n + 100, True) for n in range(0, 400, 100))
        assert (recording.sample_rate, recording.positions) == (20e6, pytest.approx(X))
        untagged = BLOCK[:400] * (np.arange(400) % 100 >= 2)[:, None]
        np.testing.assert_array_equal(recording.read(0, 400), untagged)
    with open_recording(path, dataset="RcvData/1", axes="sample,channel,burst") as plain:
        np.testing.assert_array_equal(plain.read(256, 512), buffer[:, :, 1])


def test_verasonics_quadrature_keeps_a_tone_on_its_side_of_the_carrier(tmp_path):
    time = (np.arange(100)[:, None] * 4 + [0, 1]).ravel() / 20e6  # two of every four samples
    tone = 1000 * np.cos(2 * np.pi * 5.3e6 * time)
    buffer = np.broadcast_to(tone[:, None, None], (200, 8, 2)).astype(np.int16)
    with open_recording(mat5(tmp_path / "a", workspace(buffer, "BS100BW", 2))) as recording:
        peak = np.argmax(abs(np.fft.fft(recording.read(0, 50)[:, 0])))
        frequency = recording.carrier + np.fft.fftfreq(50, 1 / recording.sample_rate)[peak]
    assert frequency == pytest.approx(5.3e6)


def test_a_multiplexed_probe_is_refused(tmp_path):
    with pytest.raises(FormatError, match="multiplexed"):
        open_recording(mat5(tmp_path / "a", workspace(np.ones((200, 4, 2), np.int16))))


def test_sac_channels_are_aligned_and_placed(tmp_path):
    paths = [
        sac(tmp_path / "a", BLOCK[:, 0], 30, place=(0.0, 10.0)),
        sac(tmp_path / "b", BLOCK[30:, 1], 30, begin=1.0, place=(0.001, 10.002)),
    ]
    with pytest.warns(StratapamWarning, match="left out 30"):
        recording = open_recording(paths)
    with recording:
        np.testing.assert_array_equal(recording.read(0, 700), BLOCK[30:, :2])
        assert (recording.sample_rate, recording.start_ns) == (30, NEW_YEAR_NS + 10**9)
        # A degree at the equator is 111.32 km east and 110.57 km north.
        assert np.diff(recording.positions, axis=0)[0] == pytest.approx([222.64, 110.57], abs=0.01)


def test_a_skew_between_channels_is_reported(tmp_path):
    paths = [sac(tmp_path / str(n), BLOCK[:, n], 100, begin=0.003 * n) for n in range(2)]
    with pytest.warns(StratapamWarning, match=r"0\.30 samples"):
        open_recording(paths).close()


def test_a_gap_in_miniseed_is_never_filled(tmp_path):
    first = miniseed(0, BLOCK[:, 0], 100) + miniseed(1, BLOCK[:200, 1], 100)
    second = miniseed(1, BLOCK[300:, 1], 100, begin=3.0)
    paths = [written(tmp_path / "a", first), written(tmp_path / "b", second)]
    with pytest.warns(StratapamWarning, match="left out 100"):
        recording = open_recording(paths)
    with recording:
        assert recording.segments == ((0, 200, False), (300, 700, False))
        assert recording.start_ns == NEW_YEAR_NS
        np.testing.assert_array_equal(recording.read(300, 700), BLOCK[300:, :2])
        with pytest.raises(InputError, match="gap"):
            recording.read(150, 350)


def test_files_of_many_channels_follow_one_another(tmp_path):
    paths = [
        saved(tmp_path / "a", np.save, BLOCK[:300]),
        saved(tmp_path / "b", np.save, BLOCK[300:]),
    ]
    with open_recording(paths, sample_rate="8 kHz") as recording:
        assert recording.segments == ((0, 300, False), (300, 700, False))
        assert recording.sample_rate == RATE
        np.testing.assert_array_equal(recording.read(0, 700), BLOCK)
    with pytest.raises(InputError, match="closed"):
        recording.read(0, 1)
    with pytest.raises(FormatError, match="differ in channels"):
        open_recording([paths[0], saved(tmp_path / "c", np.save, BLOCK[:, :5])])


def test_files_of_one_channel_are_grouped(tmp_path):
    sacs, monos = (
        KINDS["sac"][0](tmp_path / "s", BLOCK),
        KINDS["mono wavs"][0](tmp_path / "m", BLOCK),
    )
    wav, npy = audio(tmp_path / "w", BLOCK, "WAV"), saved(tmp_path / "n", np.save, BLOCK)
    assert group_recordings([wav, *sacs, npy, *monos, wav]) == [[wav], sacs, [npy], monos, [wav]]


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (0, 2, 1), (2, 0, 1)])
def test_a_third_axis_holds_bursts(order, tmp_path):
    path = saved(tmp_path / "a", np.save, BLOCK.reshape(7, 100, 6).transpose(order).copy())
    with pytest.warns(StratapamWarning, match="option axes"):
        r = open_recording(path, elements=6)
    with r:
        assert r.segments[-1] == (600, 700, True)
        np.testing.assert_array_equal(r.read(50, 650), BLOCK[50:650])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ({"a": BLOCK[:6]}, {"elements": 6}, "option axes"),
        ({"a": BLOCK.T}, {}, "option axes"),
        ({"a": BLOCK}, {"elements": 5}, "no axis matches the 5 elements"),
        ({"a": BLOCK}, {"axes": "sample,sample"}, "one sample, one channel"),
        ({"a": BLOCK, "b": BLOCK}, {}, r"'a' \(700, 6\), 'b'.*option dataset"),
        ({"a": BLOCK}, {"dataset": "b"}, r"found no 'b'.*'a'"),
        ({"a": BLOCK}, {"datset": "a"}, "did you mean dataset"),
        ({"a": BLOCK}, {"dtype": "int16"}, "byte order"),
    ],
)
def test_refusals_name_the_option(content, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        open_recording(hdf5(tmp_path / "a", content), **options)


def test_raw_binary_is_never_guessed(tmp_path):
    path = written(tmp_path / "a", BLOCK.tobytes()[:-2])
    with pytest.raises(FormatError, match="options dtype"):
        open_recording(path)
    with pytest.raises(FormatError, match="10 are left over"):
        open_recording(path, dtype="<i2", channels=6)


def test_the_rate_in_the_file_comes_first(tmp_path):
    path = audio(tmp_path / "a", BLOCK, "WAV")
    with pytest.warns(StratapamWarning, match="8000 Hz"), open_recording(path, sample_rate=9) as r:
        assert r.sample_rate == RATE


@pytest.mark.parametrize("kind", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
@pytest.mark.parametrize("channels", [1, 6])
def test_a_plain_wav_reads_alike_without_the_extra(tmp_path, monkeypatch, kind, subtype, channels):
    path = audio(tmp_path / "a", BLOCK[:, :channels], kind, subtype)
    with open_recording(path) as recording:
        expected = recording.read(3, recording.samples)
    monkeypatch.setitem(sys.modules, "soundfile", None)
    assert len(group_recordings([path, path])) == (1 if channels == 1 else 2)
    with open_recording(path) as recording:
        assert (recording.sample_rate, recording.dtype) == (RATE, expected.dtype)
        assert np.array_equal(recording.read(3, recording.samples), expected)


def test_other_audio_names_the_extra(tmp_path, monkeypatch):
    paths = [
        audio(tmp_path / "flac", BLOCK, "FLAC"),
        audio(tmp_path / "law", BLOCK, "WAV", "ULAW"),
    ]
    monkeypatch.setitem(sys.modules, "soundfile", None)
    for path in paths:
        with pytest.raises(InputError, match=r"\.\[files\]"):
            open_recording(path)
