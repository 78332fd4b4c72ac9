"""Sharing a loop between the caller and the helper threads."""

import os
import threading
import weakref

import pytest

from stratapam.kernels import workers


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setattr(workers, "threads", lambda: 2)


@pytest.mark.parametrize("alone", [False, True])
@pytest.mark.parametrize(("size", "pieces"), [(0, 4), (1, 4), (10, 3), (64, 16)])
def test_every_index_is_done_once(size, pieces, alone):
    done = []
    loop = workers.ParallelFor(lambda *ends: done.extend(range(*ends)), size, pieces, alone=alone)
    assert not (alone and loop.done)
    loop.finish()
    assert loop.done
    assert sorted(done) == list(range(size))


def test_a_helpers_error_reaches_the_caller_and_the_helper_lives_on():
    begun = threading.Event()

    def fail(first, end):
        begun.set()
        raise MemoryError("no room")

    for _ in range(2):
        begun.clear()
        loop = workers.ParallelFor(fail, 4, 4)
        assert begun.wait(20)
        with pytest.raises(MemoryError, match="no room"):
            loop.finish()
        assert not loop.done


def test_a_loop_does_not_wait_behind_another():
    begun, release, done = threading.Event(), threading.Event(), []
    slow = workers.ParallelFor(lambda *_: (begun.set(), release.wait(20)), 1, 1)
    assert begun.wait(20)
    workers.share(lambda first, end: done.append(first), 2, 2)
    assert not release.is_set()
    release.set()
    slow.finish()
    assert sorted(done) == [0, 1]


def test_loops_do_not_pile_up_while_the_helpers_are_busy():
    """Each would keep its map alive, for as long as another stream's tables take to build."""
    helpers = workers._helpers(os.getpid())
    count = sum(thread.name == "stratapam-map" for thread in threading.enumerate())
    begun, release, kept = threading.Semaphore(0), threading.Event(), weakref.WeakSet()
    for _ in range(count):
        helpers.put(
            workers.ParallelFor(lambda *_: (begun.release(), release.wait(20)), 1, 1, alone=True)
        )
        assert begun.acquire(timeout=20)
    for _ in range(100):
        kept.add(loop := workers.ParallelFor(lambda *_: None, 2, 2))
        loop.finish()
    del loop
    alive = len(kept)
    release.set()
    assert 0 < alive <= workers._MAX_QUEUED
