"""Verasonics workspaces, WAV, TDMS and arrays, as their instruments really leave them."""

import sys
import tracemalloc

import numpy as np
import pytest

from stratapam import FormatError, InputError, LimitError
from stratapam.formats import guards
from tests.support.files import mat5, mat73
from tests.support.instruments import NEW_YEAR, read_all, tdms, tdms_segment, wav, workspace

RATE = 8000
BLOCK = np.random.default_rng(1).integers(-30000, 30000, (600, 6), dtype=np.int16)


@pytest.fixture
def small_limit(monkeypatch):
    monkeypatch.setattr(guards, "MAX_UNPACKED_BYTES", 2**20)
    monkeypatch.setattr(guards, "MAX_UNPACKED_RATIO", 20)


def test_a_buffer_that_is_mostly_unused_is_read_in_little_memory(tmp_path, small_limit):
    buffer = np.zeros((2**20, 6, 2), np.int16)
    buffer[:600] = BLOCK[:, :, None]
    path = mat5(tmp_path / "a", {"ImgData": np.zeros(2**19)} | workspace(buffer, 600))
    tracemalloc.start()
    try:
        _, block, said = read_all(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(block[602:], BLOCK[2:])
    assert said == ""
    assert peak < buffer.nbytes / 3


@pytest.mark.parametrize("fill", [0, 1])
def test_a_bomb_is_still_refused(tmp_path, small_limit, fill):
    buffer = np.full((2**18, 6, 1), fill, np.int16)
    with pytest.raises(LimitError, match="unpacked"):
        read_all(mat5(tmp_path / "a", workspace(buffer, 600) if fill else {"rf": buffer}))


@pytest.mark.parametrize("write", [mat5, mat73])
def test_frames_that_were_never_written_are_left_out(tmp_path, write):
    buffer = np.zeros((300, 6, 5), np.int16)
    buffer[:, :, 0], buffer[:, 1:, 1] = BLOCK[:300], BLOCK[300:, 1:]
    recording, block, said = read_all(write(tmp_path / "a", workspace(buffer, 300, last=2)))
    assert len(recording.segments) == 2
    assert "3 of the 5 frames" in said
    np.testing.assert_array_equal(block[2:300], BLOCK[2:300])


@pytest.mark.parametrize(("mode", "period"), [("BS100BW", 4), ("BS50BW", 8)])
@pytest.mark.parametrize("field", ["quadDecim", "sampleSkip"])
def test_quadrature_has_no_mirror_image(tmp_path, mode, period, field):
    times = (np.arange(400)[:, None] * period + [0, 1]).ravel() / 20e6
    buffer = np.tile(10000 * np.cos(2 * np.pi * 5.5e6 * times)[:, None, None], (1, 4, 1))
    settings = {"quadDecim": None, "sampleMode": mode, "demodFrequency": 5.0, field: period // 2}
    path = mat5(tmp_path / "a", workspace(buffer.astype(np.int16), 800, **settings))
    recording, block, _ = read_all(path)
    assert (recording.sample_rate, recording.carrier) == (20e6 / period, 5e6)
    baseband = 10000 * np.exp(2j * np.pi * 0.5e6 * times[::2])
    assert np.abs(block[:, 0] - baseband)[40:-40].max() < 60  # uncorrected, it is about 1,600


@pytest.mark.parametrize("stated", [0, 100, 2**31])
def test_a_wav_header_that_was_never_finished(tmp_path, stated):
    _, block, said = read_all(wav(tmp_path / "a", BLOCK, RATE, stated=stated, after=b"\1\2\3"))
    np.testing.assert_array_equal(block, BLOCK)
    assert "600" in said
    assert "never" in said


@pytest.mark.parametrize(
    "after", [b"LIST\x14\0\0\0INFOICMT\x08\0\0\0a remark", b"iXML\x10\0\0\0" + b"x" * 16, bytes(99)]
)
def test_what_follows_the_samples_of_a_wav_is_not_sound(tmp_path, after):
    _, block, said = read_all(wav(tmp_path / "a", BLOCK, RATE, after=after))
    assert block.shape == BLOCK.shape
    assert said == ""


@pytest.mark.parametrize("files", [12, 100])
def test_consecutive_files_are_joined_in_natural_order(tmp_path, files):
    paths = [wav(tmp_path / f"r{n}", b, RATE) for n, b in enumerate(np.split(BLOCK, files))]
    recording, block, said = read_all(sorted(paths), join=True)
    assert recording.segments == ((0, 600, False),)
    assert "joined in the order" in said
    np.testing.assert_array_equal(block, BLOCK)


@pytest.mark.parametrize("pattern", ["H{n}_{part}.wav", "0{part}00-{n}.wav"])
def test_consecutive_files_of_one_channel_each(tmp_path, pattern):
    paths = [
        wav(tmp_path / pattern.format(n=n + 7, part=part), own[:, n], RATE)
        for part, own in enumerate(np.split(BLOCK, 3))
        for n in range(6)
    ]
    np.testing.assert_array_equal(read_all(sorted(paths), join=True, elements=6)[1], BLOCK)


def test_joined_files_keep_a_gap_that_their_clocks_show(tmp_path):
    paths = [tdms(tmp_path / f"{9 - start}", BLOCK, 300, start=start) for start in (5, 2, 0)]
    recording, _, said = read_all(paths, join=True)
    assert recording.segments == ((0, 1200, False), (1500, 2100, False))
    assert recording.start_ns == NEW_YEAR * 10**9
    assert "300 samples are missing" in said


@pytest.mark.parametrize(
    ("order", "axes"),
    [
        ((0, 1, 2), "sample,bank,channel"),
        ((2, 0, 1), "channel,sample,bank"),
        ((1, 2, 0), "y,x,sample"),
    ],
)
def test_two_axes_of_channels(tmp_path, order, axes):
    path = mat5(tmp_path / "a", {"rf": BLOCK.reshape(600, 2, 3).transpose(order)})
    _, block, said = read_all(path, axes=axes)
    assert said == ""
    assert np.array_equal(block, BLOCK)


def test_an_interval_spaces_bursts_without_drifting(tmp_path):
    path = mat5(tmp_path / "a", {"rf": BLOCK.reshape(6, 100, 6), "fs": 1000})
    recording, block, _ = read_all(path, axes="burst,sample,channel", interval="250.4 ms")
    assert [start for start, _, _ in recording.segments] == [0, 250, 501, 751, 1002, 1252]
    np.testing.assert_array_equal(block, BLOCK)
    with pytest.raises(FormatError, match=r"a burst lasts 0\.1 s"):
        read_all(path, axes="burst,sample,channel", interval=0.05)


@pytest.mark.parametrize("interleaved", [False, True])
def test_a_tdms_file_that_was_cut_short(tmp_path, interleaved):
    segments = [tdms_segment(b, RATE, interleaved=interleaved) for b in np.split(BLOCK, 2)]
    (tmp_path / "a").write_bytes(b"".join(segments)[:-120])
    recording, block, said = read_all(tmp_path / "a")
    assert "cut short" in said
    assert len(block) >= 590
    assert recording.start_ns is None
    np.testing.assert_array_equal(block[:540], BLOCK[:540])


def test_a_tdms_channel_of_times_gives_the_rate(tmp_path):
    table = np.column_stack([np.arange(600) / 8, BLOCK])
    recording, block, _ = read_all(tdms(tmp_path / "a", table, None, ["Time (ms)", *"abcdef"]))
    assert recording.sample_rate == RATE
    assert np.array_equal(block, BLOCK)
    assert read_all(tdms(tmp_path / "b", BLOCK, None))[0].sample_rate is None


def test_tdms_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(InputError, match=r"\.\[tdms\]"):
        read_all(tdms(tmp_path / "a", BLOCK, RATE))
