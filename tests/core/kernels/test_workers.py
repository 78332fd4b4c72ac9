"""Sharing a loop between the caller and the helper threads."""

import threading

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
