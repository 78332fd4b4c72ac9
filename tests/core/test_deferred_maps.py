"""A map that is computed only when it is read is the map that would have been computed at once."""

import copy
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from stratapam.benchmarks.speed.cases import CASES

CASE = replace(CASES["paper"], elements=(128,), depths=(0.03, 0.09, 100), noise=0.5)


def counted(mapper, monkeypatch):
    """Return a list that gets an item for each map that is begun."""
    begun, image = [], mapper._parts.beamformer.image

    def spy(*arguments):
        begun.append(arguments)
        return image(*arguments)

    monkeypatch.setattr(mapper._parts.beamformer, "image", spy)
    return begun


def test_the_sources_come_first_and_the_map_is_the_same(monkeypatch):
    mapper, block = CASE.mapper(), CASE.block()
    whole, begun = mapper.map(block, 2.0), counted(mapper, monkeypatch)
    pam = mapper.map(block, 2.0, defer=True)
    assert pam.sources == whole.sources != []
    assert "Source" in repr(pam)
    assert not hasattr(pam, "intensities")
    assert not begun
    block[:] = 0
    mapper.map(CASE.block(seed=1), defer=True)
    with ThreadPoolExecutor(4) as readers:
        together = threading.Barrier(4)
        maps = list(readers.map(lambda _: (together.wait(20), pam.intensity)[1], range(4)))
    assert len(begun) == 1
    assert all(one is maps[0] for one in maps)
    np.testing.assert_array_equal(maps[0], whole.intensity)


@pytest.mark.parametrize(
    "again", [replace, copy.copy, copy.deepcopy, lambda pam: pickle.loads(pickle.dumps(pam))]
)
def test_a_copy_has_the_map(again):
    mapper, block = CASE.mapper(), CASE.block()
    copied = again(mapper.map(block, defer=True))
    np.testing.assert_array_equal(copied.intensity, mapper.map(block).intensity)


def test_a_map_that_failed_is_tried_again(monkeypatch):
    mapper = CASE.mapper()
    pam = mapper.map(CASE.block(), defer=True)
    with monkeypatch.context() as patch:
        patch.setattr(mapper._parts.beamformer, "_factors", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            pam.intensity.max()
    assert pam.intensity.max() > 0


@pytest.mark.parametrize(("beamformer", "gain"), [("capon", 1), ("conventional", 0)])
def test_capon_and_a_dead_array_give_their_usual_maps(beamformer, gain):
    mapper, block = CASE.mapper(beamformer=beamformer), gain * CASE.block()
    deferred, whole = (mapper.map(block, defer=defer) for defer in (True, False))
    np.testing.assert_array_equal(deferred.intensity, whole.intensity)
