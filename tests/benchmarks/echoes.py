"""What boundaries cost a level array, as ratios of CPU time in one run.

    python -m tests.benchmarks.echoes

96 hydrophones hear a source of 900 to 1100 Hz in 49 m of water over sand.
"""

import time
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import stratapam as sp
from stratapam.model.problem import grid_points

RATE, SAMPLES, WINDOWS = 8000, 4096, 20
SEA = [sp.Boundary(-4, reflection=-1), sp.Boundary(45, sound_speed=1700, density_ratio=1.8)]


def mapper(boundaries):
    return sp.Mapper(
        array=sp.Array.linear(96, 0.6), medium=sp.Profile.constant(1500),
        grid=sp.Grid(x=(-30, 30), z=(5, 42)), band=sp.Band(low=900, high=1100), sample_rate=RATE,
        samples=SAMPLES, boundaries=boundaries,
    )  # fmt: skip


def heard(echoes, place, paths, random):
    """Return steady noise along that many paths, 10 dB over the channels' own."""
    frequencies = np.fft.rfftfreq(2 * SAMPLES, 1 / RATE)
    used = (frequencies >= 900) & (frequencies <= 1100)
    green = echoes.paths(grid_points(place[:, None]), most=paths).green(frequencies[used])[:, 0]
    spectra = np.zeros((len(frequencies), green.shape[1]), complex)
    spectra[used] = green * (random.normal(size=(len(green), 2)) @ [[1], [1j]])
    block = np.fft.irfft(spectra, axis=0)[:SAMPLES]
    return block + block.std() / 10**0.5 * random.normal(size=block.shape)


def seconds(made, block):
    """Return the time of a whole window, and of its map alone."""
    window, start = made._preprocessor(block), time.process_time()
    made.map(block)
    middle = time.process_time()
    made._parts.beamformer.image(window.spectra, window.live, 1.0)()
    return middle - start, time.process_time() - middle


def main():
    threadpool_limits(1, "blas")  # as the command line does
    warnings.simplefilter("ignore", sp.StratapamWarning)
    free, bounded, random, times = mapper([]), mapper(SEA), np.random.default_rng(0), []
    for place in random.uniform([-15, 15], [15, 35], (WINDOWS, 2)):
        clean, echoed = (heard(bounded._parts.propagation, place, n, random) for n in (1, None))
        times.append([seconds(free, clean), seconds(free, echoed), seconds(bounded, echoed)])
    clean, unmodelled, modelled = np.median(times, axis=0)
    print(f"one clean source, no boundaries   {1e3 * clean[0]:.1f} ms")
    print(f"echoes, no boundaries             {unmodelled[0] / clean[0]:.1f} times that")
    print(f"echoes, with boundaries           {modelled[0] / clean[0]:.1f} times that")
    print(f"the map alone, with over without  {modelled[1] / clean[1]:.1f}")


if __name__ == "__main__":
    main()
