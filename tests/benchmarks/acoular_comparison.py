"""One task, mapped by stratapam and by Acoular's frequency-domain beamformer.

    python -m venv ENV && ENV/bin/pip install . acoular
    ENV/bin/python -m tests.benchmarks.acoular_comparison

A 64-microphone spiral hears a 3 kHz tone in noise. Each program takes a block of 1024 samples to
a map of three bins on 41 x 41 x 32 points. Acoular keeps its steering object and grid between
blocks, and writes no cache files. Only stratapam also detects and fits the source.
"""

import acoular as ac
import numpy as np
from threadpoolctl import threadpool_limits

import stratapam as sp
from stratapam.benchmarks.speed.table import median_seconds
from stratapam.simulation import PointSource, simulate
from tests.support.fields import spiral

RATE, SAMPLES, FREQUENCY, SPEED, STEP = 51200.0, 1024, 3000.0, 343.0, 0.025
SIDE, DEPTHS, TRUTH = (-0.5, 0.5), (0.4, 1.175), np.array([0.113, -0.208, 0.712])
ARRAY, MEDIUM = spiral(64, 0.5), sp.Profile.constant(SPEED)


def with_stratapam():
    mapper = sp.Mapper(
        array=ARRAY,
        medium=MEDIUM,
        grid=sp.Grid(x=SIDE, y=SIDE, z=DEPTHS, step=STEP),
        band=sp.Band(frequency=FREQUENCY),
        sample_rate=RATE,
        samples=SAMPLES,
    )

    def locate(block):
        pam = mapper.map(block)
        return pam.intensity.size, (pam.sources[0].x, pam.sources[0].y, pam.sources[0].z)

    return locate


def with_acoular():
    ac.config.global_caching = "none"
    microphones = ac.MicGeom(pos_total=np.vstack([ARRAY.x, ARRAY.y, np.zeros(ARRAY.elements)]))
    grid = ac.RectGrid3D(
        x_min=SIDE[0], x_max=SIDE[1], y_min=SIDE[0], y_max=SIDE[1],
        z_min=DEPTHS[0], z_max=DEPTHS[1], increment=STEP,
    )  # fmt: skip
    steering = ac.SteeringVector(
        grid=grid, mics=microphones, env=ac.Environment(c=SPEED), steer_type="true location"
    )
    centre = round(FREQUENCY * SAMPLES / RATE)

    def locate(block):
        samples = ac.TimeSamples(data=block, sample_freq=RATE)
        spectra = ac.PowerSpectra(
            source=samples, block_size=SAMPLES, window="Rectangular", precision="complex64"
        )
        spectra.ind_low, spectra.ind_high = centre - 1, centre + 2
        result = ac.BeamformerBase(freq_data=spectra, steer=steering, r_diag=False).result
        intensity = sum(result[index] for index in range(centre - 1, centre + 2))
        return intensity.size, grid.pos[:, intensity.argmax()]

    return locate


def main():
    threadpool_limits(1, "blas")
    source = PointSource(x=TRUTH[0], y=TRUTH[1], z=TRUTH[2], frequency=FREQUENCY)
    block = simulate(ARRAY, MEDIUM, [source], sample_rate=RATE, samples=SAMPLES, noise=1.0)
    programs = {"stratapam": with_stratapam(), f"Acoular {ac.__version__}": with_acoular()}
    for name, locate in programs.items():
        points, found = locate(block)
        seconds = median_seconds(lambda locate=locate: locate(block), 5.0)
        error = np.linalg.norm(found - TRUTH)
        print(f"{name}: {points} points, {seconds * 1e3:.1f} ms a map, {error * 1e3:.1f} mm off")


if __name__ == "__main__":
    main()
