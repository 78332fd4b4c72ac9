"""The cost of the public recordings, beside one clean source on the same mapper.

python -m tests.benchmarks.public DATA_FOLDER
"""

import sys
import warnings
from pathlib import Path

import h5py
import numpy as np
import soundfile
from threadpoolctl import threadpool_limits

import stratapam as sp
from stratapam.benchmarks.speed.windows import compare
from stratapam.formats import read_positions
from stratapam.simulation import Acquisition, Emitters, Noise, SensorNoise


def airfoil(folder):
    with h5py.File(folder / "acoular_airfoil" / "example_data.h5") as file:
        samples = file["time_data"][:]
    settings = {
        "array": sp.Array(
            read_positions(folder / "acoular_airfoil" / "array_56.xml"), masked=[1, 7]
        ),
        "medium": sp.Profile.constant(346.04),
        "grid": sp.Grid(x=(-0.6, 0), y=(-0.3, 0.3), z=(0.68, 0.68), step=0.01),
        "band": sp.Band(low=3564, high=4490),
        "sample_rate": 51200,
    }
    return settings, np.split(samples[: 6 * 4096], 6), (-0.25, 0.06, 0.68)


def loudspeakers(folder):
    with h5py.File(folder / "liang_mic56" / "Three_1.h5") as file:
        samples = file["time_data"][:]
    settings = {
        "array": sp.Array(read_positions(folder / "liang_mic56" / "56_spiral_array.mat")),
        "medium": sp.Profile.constant(343),
        "grid": sp.Grid(x=(-2, 2), y=(-2, 2), z=(3.82, 3.82)),
        "band": sp.Band(frequency=2000),
        "sample_rate": 51200,
    }
    return settings, [samples], (1.2, 0.6, 3.82)


def lingcod(folder):
    folder /= "xav_lingcod"
    sounds = np.column_stack([soundfile.read(p, 352000)[0] for p in sorted(folder.glob("*.wav"))])
    table = folder / "hydrophones_config_07-HI.csv"
    settings = {
        "array": sp.Array(np.loadtxt(table, delimiter=",", skiprows=1, usecols=(1, 2, 3))),
        "medium": sp.Profile.constant(1484),
        "grid": sp.Grid(x=(-3, 3), y=(-3, 3), z=(-3, 3)),
        "band": sp.Band(low=50, high=600),
        "sample_rate": 32000,
    }
    starts = [round(time * 32000) - 1280 for time in (1.4, 1.8, 2.4, 9.98)]
    return settings, [sounds[start : start + 2560] for start in starts], (-0.4, -0.3, -1.3)


def prepared(recording, folder):
    """Return the mapper, clean blocks and recorded blocks."""
    settings, blocks, place = recording(folder)
    mapper = sp.Mapper(**settings, samples=len(blocks[0]))
    acquisition = Acquisition(
        settings["array"], settings["medium"], sample_rate=settings["sample_rate"],
        samples=len(blocks[0]),
    )  # fmt: skip
    low, high = mapper.frequencies[[0, -1]]
    sounds = [Emitters(np.array(place), Noise(rms=1, low=low, high=high)), SensorNoise(0.1)]
    return mapper, [acquisition.record(sounds, seed=seed) for seed in range(3)], blocks


if __name__ == "__main__":
    threadpool_limits(1, "blas")  # as the command line does
    warnings.simplefilter("ignore", sp.StratapamWarning)
    for one in (airfoil, loudspeakers, lingcod):
        cost = compare(one.__name__, *prepared(one, Path(sys.argv[1])))
        print(
            f"{cost.kind:13} clean {cost.clean * 1e3:7.1f} ms  recorded {cost.hard * 1e3:7.1f} ms  "
            f"ratio {cost.ratio:.1f}  99th percentile {cost.tail:.1f}"
        )
