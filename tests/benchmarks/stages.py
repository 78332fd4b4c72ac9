"""Where the time of a map goes, stage by stage, on one thread.

python -m tests.benchmarks.stages
"""

from threadpoolctl import threadpool_limits

from stratapam.benchmarks.speed.cases import CASES
from stratapam.benchmarks.speed.table import median_seconds
from stratapam.kernels import workers


def shares(case):
    mapper, block = case.mapper(), case.block()
    window, beamformer = mapper._preprocessor(block), mapper._parts.beamformer
    stages = {
        "spectra and channel health": lambda: mapper._preprocessor(block),
        "map": lambda: beamformer.image(window.spectra, window.live, 1.0)(),
        "sources": lambda: mapper._sources(window),
    }
    seconds = {name: median_seconds(stage, 1.0) for name, stage in stages.items()}
    return {name: value / sum(seconds.values()) for name, value in seconds.items()}


def main():
    threadpool_limits(1, "blas")
    workers.threads = lambda: 1
    for name, case in CASES.items():
        print(
            f"{name}:", ", ".join(f"{stage} {share:.0%}" for stage, share in shares(case).items())
        )


if __name__ == "__main__":
    main()
