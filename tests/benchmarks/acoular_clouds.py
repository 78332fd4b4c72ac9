"""One window of a cloud, mapped by stratapam and by Acoular's Capon and CLEAN-SC.

    python -m venv ENV && ENV/bin/pip install . acoular
    NUMBA_NUM_THREADS=1 ENV/bin/python -m tests.benchmarks.acoular_clouds [CLOUDS]

All map the same 2048 samples of 128 channels, from 2 to 4 MHz, onto 41 x 121 points around the
cloud. Times are CPU time from the block to the map; only stratapam's includes finding sources.

Acoular needs a cross-spectral matrix for each bin, here from Hann blocks of 512 samples that
overlap by 75 %. Its Capon cannot invert one of so few blocks, so the diagonal is loaded first.
CLEAN-SC gives points, which are smoothed by a Gaussian. Acoular is given the best of several
loadings and widths, judged against the truth, and is timed for one. A cloud takes minutes.
"""

import sys
import time

import acoular as ac
import numpy as np
from scipy.ndimage import gaussian_filter
from threadpoolctl import threadpool_limits

import stratapam as sp
from tests.support.clouds import PROBE, RATE, SPEED, dice, quietly

STEP, BLOCK = 2e-4, 512
LOADINGS, WIDTHS = (0.001, 0.01, 0.1), (1, 2, 3, 5)  # of the mean diagonal, and in pixels


def timed(work, *arguments):
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def with_acoular(kind, block, steering, loading=0.0):
    samples = ac.TimeSamples(data=block, sample_freq=RATE)
    spectra = ac.PowerSpectra(source=samples, block_size=BLOCK, window="Hanning", overlap="75%")
    frequencies = spectra.fftfreq()
    band = (frequencies >= PROBE.band[0]) & (frequencies <= PROBE.band[1])
    csm = spectra.csm[band]
    csm += loading * np.einsum("fii->f", csm)[:, None, None] * np.eye(len(csm[0])) / len(csm[0])
    loaded = ac.PowerSpectraImport(csm=csm, frequencies=frequencies[band])
    result = kind(freq_data=loaded, steer=steering, r_diag=False).result
    return sum(result[index] for index in range(len(csm)))


def compare(seed):
    places = PROBE.bubbles(seed)
    (x, z), block = places.mean(axis=0).round(3), PROBE.record(places, seed)
    mapper = PROBE.mapper(
        grid=sp.Grid(x=(x - 0.004, x + 0.004), z=(z - 0.012, z + 0.012), step=STEP)
    )
    across, down = np.meshgrid(mapper.x, mapper.z)
    steering = ac.SteeringVector(
        grid=ac.ImportGrid(pos=np.array([across.ravel(), 0 * across.ravel(), down.ravel()])),
        mics=ac.MicGeom(pos_total=mapper.array.points.T.copy()), env=ac.Environment(c=SPEED),
        steer_type="true location",
    )  # fmt: skip

    def overlap(image):
        return dice(image.reshape(down.shape), mapper.x, mapper.z, places)

    quietly(mapper, block)
    pam, own = timed(quietly, mapper, block)
    capons = [timed(with_acoular, ac.BeamformerCapon, block, steering, one) for one in LOADINGS]
    points, cleaning = timed(with_acoular, ac.BeamformerCleansc, block, steering)
    smoothed = (gaussian_filter(points.reshape(down.shape), width) for width in WIDTHS)
    return {
        "stratapam, Capon": (overlap(pam.intensity), own),
        "Acoular, Capon": (max(overlap(i) for i, _ in capons), min(t for _, t in capons)),
        "Acoular, CLEAN-SC": (overlap(points), cleaning),
        "Acoular, CLEAN-SC, smoothed": (max(map(overlap, smoothed)), cleaning),
    }


def main():
    threadpool_limits(1, "blas")
    ac.config.global_caching = "none"
    rows = [compare(seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 1)]
    print(f"Acoular {ac.__version__}; medians of {len(rows)} clouds")
    for name in rows[0]:
        overlap, seconds = np.median([row[name] for row in rows], axis=0)
        print(f"{name}: Dice overlap {overlap:.2f}, {seconds:.2f} s")


if __name__ == "__main__":
    main()
