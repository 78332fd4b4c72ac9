"""Threads that share one map inside its kernel give the map that one thread does."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from stratapam.beamforming.angular_spectrum import transfer
from stratapam.benchmarks.speed.cases import CASES
from stratapam.kernels import workers


@pytest.mark.parametrize("depths", [9, 41, 300])
def test_a_shared_map_is_whole_whoever_ends_last(depths, monkeypatch):
    case = replace(CASES["paper"], elements=(200,), depths=(0.01, 0.09, depths))
    beamformer, random = case.mapper()._parts.beamformer, np.random.default_rng(0)
    assert beamformer._rows.thinned or depths < 300
    live = np.ones(200, bool)
    windows = random.standard_normal((150, 1, 3, 400), np.float32).view(np.complex64)

    def rows_afterwards(spectra):
        gain = beamformer._factors(live.tobytes())[0]
        computed = beamformer._convolver.start(spectra * beamformer._taper, gain, 1.0)()
        return beamformer._rows.expand(computed)

    monkeypatch.setattr(workers, "threads", lambda: 1)
    expected = [rows_afterwards(spectra) for spectra in windows]
    monkeypatch.setattr(workers, "threads", lambda: 3)
    monkeypatch.setattr(transfer, "_WAKING", 0)
    with ThreadPoolExecutor(2) as streams:
        # Copied at once, so that a row which is written too late shows.
        found = streams.map(lambda spectra: beamformer.image(spectra, live, 1.0)().copy(), windows)
        np.testing.assert_array_equal(list(found), expected)
