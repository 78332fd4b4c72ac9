"""A crowd of clients is served in order, and gives way to mapping without starving."""

import asyncio
from types import SimpleNamespace

import pytest

from stratapam_service.api import turns
from stratapam_service.api.feed import Feed
from stratapam_service.api.turns import CROWD, Turns


async def crowd_of(count, queue, served):
    async def client(number):
        await queue.take()
        served.append(number)

    tasks = [asyncio.create_task(client(number)) for number in range(count)]
    for _ in range(4 * count):
        await asyncio.sleep(0)
    return tasks


@pytest.mark.parametrize(("count", "at_once"), [(CROWD, CROWD), (3 * CROWD, 0)])
def test_only_a_crowd_waits_for_the_map(monkeypatch, count, at_once):
    monkeypatch.setattr(turns, "LONGEST_PAUSE", 600)

    async def scene():
        mapping, served = [True], []
        tasks = await crowd_of(count, Turns(lambda: mapping[0]), served)
        assert len(served) == at_once
        mapping[0] = False
        await asyncio.wait_for(asyncio.gather(*tasks), 30)
        assert served == list(range(count))

    asyncio.run(scene())


def test_neither_endless_mapping_nor_a_client_that_left_holds_up_the_rest(monkeypatch):
    async def scene():
        served = []
        with monkeypatch.context() as patch:
            patch.setattr(turns, "LONGEST_PAUSE", 600)
            first, *others = await crowd_of(200, Turns(lambda: True), served)
            first.cancel()
        await asyncio.wait_for(asyncio.gather(*others), 30)
        assert served == list(range(1, 200))

    asyncio.run(scene())


@pytest.mark.parametrize("count", [1, 3 * CROWD])
def test_a_viewer_of_results_alone_is_woken_before_those_of_maps(count):
    async def scene():
        callbacks, woken = [], []
        stream = SimpleNamespace(subscribe=callbacks.append, mapping=False)
        feed = Feed("probe", stream, None, None)
        feed.open()

        async def viewer(with_maps):
            feed.viewers[updated := asyncio.Event()] = with_maps
            await updated.wait()
            woken.append(with_maps)

        tasks = [asyncio.create_task(viewer(with_maps)) for with_maps in [True] * count + [False]]
        await asyncio.sleep(0)
        callbacks[0](SimpleNamespace(window=1, arrived=0, to_json=lambda: {"age": 0, "stale": 0}))
        await asyncio.wait_for(asyncio.gather(*tasks), 30)
        assert woken == [False] + [True] * count

    asyncio.run(scene())
