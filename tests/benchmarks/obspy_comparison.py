"""One real recording, through stratapam's `Directions` and ObsPy's `array_processing`.

    python -m venv ENV && ENV/bin/pip install obspy
    python -m tests.benchmarks.obspy_comparison ENV/bin/python ../shared/data/public/infrapy_brp

Each reads the four SAC files itself, and takes half-overlapping windows of 10 s from 1 to 5 Hz to a
map of 81 x 81 slownesses out to 3.33 s/km. ObsPy runs in the other interpreter, and gives each
map's highest point. Only stratapam also detects, fits between the points and gives error bars.
Both use one thread. Reading and set-up are not timed, but for the steering table that ObsPy's one
call makes.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

SECONDS, LOW, HIGH, SLOWEST, HALF = 10.0, 1.0, 5.0, 300.0, 40
PUBLISHED = 425.0  # seconds into the files: 18:07:05, with 318.2 degrees and 371 m/s
PASSES = 16  # of ours, to span about as much of the machine's changing pace as ObsPy's one
CLEAR = 0.7  # ObsPy's relative power above which its answers are compared


def with_obspy(files):
    """Return the processor seconds, and rows of start, azimuth, trace speed and relative power."""
    import obspy
    from obspy.signal.array_analysis import array_processing

    stream = obspy.Stream([obspy.read(str(file))[0] for file in files])
    for trace in stream:
        place = {"latitude": trace.stats.sac.stla, "longitude": trace.stats.sac.stlo}
        trace.stats.coordinates = obspy.core.AttribDict(place | {"elevation": 0.0})
    start, end, edge = stream[0].stats.starttime, stream[0].stats.endtime, 1e3 / SLOWEST
    began = time.process_time()
    out = array_processing(
        stream, win_len=SECONDS, win_frac=0.5, sll_x=-edge, slm_x=edge, sll_y=-edge, slm_y=edge,
        sl_s=edge / HALF, semb_thres=-1e9, vel_thres=-1e9, frqlow=LOW, frqhigh=HIGH, stime=start,
        etime=end, prewhiten=0, timestamp="julsec",
    )  # fmt: skip
    took = time.process_time() - began
    rows = [out[:, 0] - start.timestamp, out[:, 3] % 360, 1e3 / out[:, 4], out[:, 1]]
    return took, np.transpose(rows).tolist()


def with_stratapam(files):
    """Return the processor seconds, each window's bearings by its start, and the maps' seconds."""
    from threadpoolctl import threadpool_limits

    import stratapam as sp
    from stratapam.formats import open_recording

    with open_recording(files) as recording:
        data, rate = recording.read(0, recording.samples), recording.sample_rate
        array = sp.Array(recording.positions)
    size = round(SECONDS * rate)
    mapper = sp.Mapper(
        array=array, medium=sp.Profile.constant(340), band=sp.Band(low=LOW, high=HIGH),
        grid=sp.Directions(trace_speed=(SLOWEST, np.inf), step=1 / SLOWEST / HALF),
        sample_rate=rate, samples=size,
    )  # fmt: skip
    threadpool_limits(1, "blas")  # as the command line does
    began, starts = time.process_time(), range(0, len(data) - size + 1, size // 2)
    for _ in range(PASSES):
        found = {round(at / rate): mapper.map(data[at : at + size]).bearings for at in starts}
    took, began = (time.process_time() - began) / PASSES, time.process_time()
    for at in starts:
        window = mapper._preprocessor(data[at : at + size])
        mapper._parts.beamformer.image(window.spectra, window.live, 1.0)().argmax()
    return took, found, time.process_time() - began


def run_obspy(python, folder):
    """Return ObsPy's processor seconds, and each window's answer by its start."""
    other = subprocess.run(
        [python, __file__, "--obspy", folder],
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        check=True,
        stdout=subprocess.PIPE,
    )
    seconds, rows = json.loads(other.stdout)
    return seconds, {round(start): rest for start, *rest in rows}


def main(python, folder):
    files = sorted(Path(folder).glob("*.SAC"))
    if python == "--obspy":
        print(json.dumps(with_obspy(files)))
        return
    their_time, theirs = run_obspy(python, folder)
    our_time, ours, _ = with_stratapam(files)
    (azimuth, speed, _), one = theirs[PUBLISHED], ours[PUBLISHED][0]
    print(f"ObsPy      {1e3 * their_time / len(theirs):5.2f} ms a window;", end=" ")
    print(f"18:07:05: {azimuth:.1f} degrees, {speed:.0f} m/s")
    print(f"stratapam  {1e3 * our_time / len(ours):5.2f} ms a window;", end=" ")
    print(f"18:07:05: {one.azimuth_deg:.1f} +/- {one.sigma_azimuth_deg:.1f} degrees,", end=" ")
    print(f"{one.trace_speed:.0f} +/- {one.sigma_trace_speed:.0f} m/s")
    clear = [start for start, row in theirs.items() if row[2] > CLEAR]
    both = [(ours[start][0], theirs[start]) for start in clear if ours.get(start)]
    turns = [abs((one.azimuth_deg - row[0] + 180) % 360 - 180) for one, row in both]
    speeds = [abs(one.trace_speed - row[1]) for one, row in both]
    print(f"bearings in {sum(map(bool, ours.values()))} of {len(ours)} windows,", end=" ")
    print(f"and in {len(both)} of the {len(clear)} with a relative power over {CLEAR}")
    for name, values in (("azimuth (degrees)", turns), ("trace speed (m/s)", speeds)):
        print(f"difference in {name}: median {np.median(values):.1f}, greatest {max(values):.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
