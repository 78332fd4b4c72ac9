"""What boundaries cost a level array, as ratios in one run.

    python -m tests.benchmarks.echoes

96 hydrophones hear a source of 900 to 1100 Hz in 49 m of water over sand. Each ratio is to the
same source without echoes, on a mapper without boundaries.
"""

import warnings
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import stratapam as sp
from stratapam.benchmarks.speed.windows import compare
from stratapam.model.problem import grid_points
from tests.benchmarks.timing import medians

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
    return (block + block.std() / 10**0.5 * random.normal(size=block.shape)).astype(np.float32)


def main():
    threadpool_limits(1, "blas")  # as the command line does
    warnings.simplefilter("ignore", sp.StratapamWarning)
    free, bounded, random = mapper([]), mapper(SEA), np.random.default_rng(0)
    places = random.uniform([-15, 15], [15, 35], (WINDOWS, 2))
    clean, echoed = (
        [heard(bounded._parts.propagation, place, paths, random) for place in places]
        for paths in (1, None)
    )
    for cost in (
        compare("echoes, no boundaries", free, clean, echoed),
        compare("echoes, with boundaries", bounded, clean, echoed, clean_mapper=free),
        compare("boundaries that give no echo", bounded, clean, clean[:3], 1, clean_mapper=free),
    ):
        print(
            f"{cost.kind:29} clean {cost.clean * 1e3:5.1f} ms  this {cost.hard * 1e3:6.1f} ms  "
            f"ratio {cost.ratio:.1f}  99th percentile {cost.tail:.1f}"
        )
    without, with_them = medians(
        *(partial(map_alone, made, made._preprocessor(echoed[0])) for made in (free, bounded))
    )
    print(f"the map alone, with boundaries over without: {with_them / without:.1f}")


def map_alone(made, window):
    made._parts.beamformer.image(window.spectra, window.live, 1.0)()


if __name__ == "__main__":
    main()
