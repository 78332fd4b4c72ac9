"""Peak memory of `stratapam map` on a file, and on one ten times as long.

Run from the project's root: python tests/benchmarks/file_memory.py
Each run is a process of its own that writes every output. Exits with 1 if memory grew.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import soundfile

from stratapam_client.wire import Header, encode
from stratapam_service.capture.format import CaptureWriter, Kind, Record

RATE, SAMPLES, ELEMENTS, PITCH = 8_000_000, 2048, 64, 0.6e-3
MOST_GROWTH = 1.05
CONFIG = f"""
[streams.probe]
sample_rate = {RATE}
array = {{ elements = {ELEMENTS}, pitch = {PITCH} }}
medium = {{ sound_speed = 1500 }}
window = {{ samples = {SAMPLES} }}
map = {{ x = [-0.015, 0.015], z = [0.01, 0.05] }}
bands.main = {{ frequency = 1e6 }}
regions.focus = {{ x = [-0.005, 0.005], z = [0.02, 0.04] }}
"""


def tone():
    distance = np.hypot((np.arange(ELEMENTS) - (ELEMENTS - 1) / 2) * PITCH - 0.002, 0.03)
    wave = np.cos(2e6 * np.pi * (np.arange(SAMPLES)[:, None] / RATE - distance / 1500)) / distance
    return (300 * wave + np.random.default_rng(0).normal(0, 300, wave.shape)).astype("<i2")


def write_npy(path, block, windows):
    header = {"descr": "<i2", "fortran_order": False, "shape": (windows * SAMPLES, ELEMENTS)}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines([block.tobytes()] * windows)


def write_hdf5(path, block, windows):
    with h5py.File(path, "w") as file:
        data = file.create_dataset("rf", (windows * SAMPLES, ELEMENTS), "<i2")
        for start in range(0, len(data), SAMPLES):
            data[start : start + SAMPLES] = block


def write_wav(path, block, windows):
    with soundfile.SoundFile(path, "w", RATE, ELEMENTS, format="WAV") as file:
        for _ in range(windows):
            file.write(block)


def write_capture(path, block, windows):
    with CaptureWriter(path, {}, 0) as writer:
        for seq in range(windows):
            parts = encode("probe", Header(seq, RATE, "<i2", block.shape), block)
            writer.append(Record(Kind.MESSAGE, seq, seq, parts))
        writer.append(Record(Kind.END, windows, windows))


def measure(write, windows):
    """Return the file's megabytes, the process's peak megabytes and its seconds."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "config.toml").write_text(CONFIG)
        write(folder / "recording", tone(), windows)
        command = [sys.executable, "-m", "stratapam_service", "map", "config.toml", "recording"]
        outputs = ["--sources=s.jsonl", "--maps=m.nc", "--picture=p.png"]
        began = time.perf_counter()
        child = subprocess.Popen(
            command + outputs, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        )
        errors = child.stderr.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - began
        if status or len((folder / "s.jsonl").read_text().splitlines()) != windows:
            sys.exit(f"not every window was mapped: {errors}")
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return (folder / "recording").stat().st_size / 1e6, peak / 1e6, seconds


def main():
    writers = {"npy": write_npy, "hdf5": write_hdf5, "wav": write_wav, "capture": write_capture}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=200, help="in the shorter file")
    parser.add_argument("--formats", nargs="+", choices=list(writers), default=list(writers))
    options = parser.parse_args()
    measure(write_npy, 1)  # a first run may compile, which takes memory of its own
    print("format    file (MB)   peak (MB)  ratio    seconds")
    worst = 0.0
    for name in options.formats:
        short, long = (measure(writers[name], times * options.windows) for times in (1, 10))
        worst = max(worst, ratio := long[1] / short[1])
        print(
            f"{name:8}{short[0]:5.0f} {long[0]:5.0f} {short[1]:5.0f} {long[1]:5.0f} {ratio:6.3f}"
            f"{short[2]:6.1f}{long[2]:5.1f}"
        )
    return int(worst > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
