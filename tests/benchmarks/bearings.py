"""False alarms and error bars of `Directions`, for few sensors.

    python -m tests.benchmarks.bearings

Windows of 20 s from 1 to 5 Hz, with the default false-alarm rate of 1 %. Ambient noise has
the coherence sinc(kd). A wave comes from 60 degrees off the vertical, at any azimuth.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from tests.support.far import FOUR, NINE, SPEED, TRIANGLE, ambient, mapper, noise, turn, wave

NOISE_WINDOWS, WAVES = 1000, 200
TRACE_SPEED = SPEED / np.sin(np.pi / 3)


def main():
    threadpool_limits(1, "blas")
    print("sensors  white  ambient | SNR (dB)  found  extra  RMS error (deg)  within 2 sigma")
    for elements in TRIANGLE, FOUR, NINE:
        rng, one = np.random.default_rng(0), mapper(elements)
        shared, runs = ambient(rng, elements), range(NOISE_WINDOWS)
        white = np.mean([bool(one.map(noise(rng, elements)).bearings) for _ in runs])
        diffuse = np.mean([bool(one.map(next(shared)).bearings) for _ in runs])
        for snr in 15, 0:
            rows, extra = [], 0
            for azimuth in rng.uniform(0, 360, WAVES):
                block = wave(rng, elements, azimuth, 60) + noise(rng, elements, -snr)
                found = one.map(block).bearings
                extra += len(found) > 1
                rows += [
                    (turn(b.azimuth_deg, azimuth), b.trace_speed - TRACE_SPEED,
                     b.sigma_azimuth_deg, b.sigma_trace_speed)
                    for b in found[:1]
                ]  # fmt: skip
            errors, sigmas = np.hsplit(np.array(rows), 2)
            across, along = np.mean(np.abs(errors) < 2 * sigmas, axis=0)
            print(
                f"{len(elements):7}{white:7.1%}{diffuse:9.1%} |{snr:9}{len(rows) / WAVES:7.0%}"
                f"{extra / WAVES:7.1%}{errors[:, 0].std():17.2f}  {across:.0%} azimuth, "
                f"{along:.0%} trace speed"
            )


if __name__ == "__main__":
    main()
