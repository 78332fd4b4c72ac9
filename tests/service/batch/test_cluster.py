"""`map --scheduler` on a real cluster: a scheduler here, and workers in processes of their own."""

import os
import signal

import numpy as np
import pytest
import scipy.signal
import xarray as xr
from distributed import Client, LocalCluster

from stratapam_service.batch import cluster
from stratapam_service.export import tables
from tests.support.recordings import (
    REGIONS,
    config_file,
    eventful,
    mapped,
    moving,
    place,
    run,
    write_capture,
)
from tests.support.service import ELEMENTS, RATE, SAMPLES, WAVELENGTH, miss

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        Client(local, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture
def recordings(tmp_path, monkeypatch):
    """Names relative to a folder that is not the workers' own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cluster, "BATCH_WINDOWS", 5)
    np.save("long.npy", moving(60))
    np.save("bursts.npy", moving(6).reshape(3, 2 * SAMPLES, ELEMENTS))
    write_capture(tmp_path / "capture", eventful())
    return ["long.npy", "capture", "bursts.npy"]


@pytest.mark.parametrize(("hop", "regions"), [(100, REGIONS), (300, None)])
def test_the_results_and_their_order_are_those_of_one_process(
    client, tmp_path, recordings, hop, regions
):
    config = config_file(tmp_path, window={"samples": SAMPLES, "hop": hop}, regions=regions)
    here = run("map", config, *recordings, "--json")
    there = run("map", config, *recordings, "--json", "--scheduler", client.scheduler.address)
    assert there.stdout.splitlines() == here.stdout.splitlines()
    assert sorted(there.stderr.splitlines()) == sorted(here.stderr.splitlines())


def test_iq_samples_and_a_time_range_give_the_same_maps(client, tmp_path, recordings):
    samples = scipy.signal.hilbert(moving(12), axis=0)
    turns = np.exp(-2j * np.pi * 0.9e6 * np.arange(len(samples)) / RATE)
    np.save("iq.npy", (samples * turns[:, None]).astype(np.complex64))
    arguments = (config_file(tmp_path), "iq.npy", "--carrier=0.9e6", "--start=32us")
    here = mapped(*arguments, "--maps=here.nc")
    assert mapped(*arguments, "--maps=there.nc", "--scheduler", client.scheduler.address) == here
    assert miss(here[0], *place(1)) < 0.1 * WAVELENGTH
    assert xr.load_dataset("there.nc").identical(xr.load_dataset("here.nc"))


def test_a_killed_worker_costs_nothing_and_the_work_in_flight_is_bounded(
    client, tmp_path, recordings, monkeypatch
):
    config = config_file(tmp_path, regions=REGIONS, window={"samples": SAMPLES, "hop": 64})
    expected = mapped(config, *recordings)
    pids, scheduler = client.run(os.getpid), client.cluster.scheduler
    flying, killed, add = [], [], tables.JsonLines.add

    def add_and_kill(self, result):
        add(self, result)
        tasks = list(scheduler.tasks.values())
        flying.append(sum(bool(task.who_wants) for task in tasks))
        if result.window > 20 and not killed:
            busy = [worker for task in tasks if (worker := task.processing_on)]
            killed.extend(pids[worker.address] for worker in busy[:1])
            for pid in killed:
                os.kill(pid, signal.SIGKILL)

    monkeypatch.setattr(tables.JsonLines, "add", add_and_kill)
    assert mapped(config, *recordings, "--scheduler", scheduler.address) == expected
    assert killed
    assert killed[0] not in client.run(os.getpid).values()
    assert 1 < max(flying) <= 2 * cluster.BATCHES_A_THREAD + 1  # one may be on its way out


def test_a_workers_refusal_is_one_message(client, tmp_path, recordings):
    config = config_file(tmp_path, bands={"main": {"frequency": 5e6}})
    result = run("map", config, "long.npy", "--scheduler", client.scheduler.address, code=2)
    assert "long.npy: band 'main' cannot be mapped" in result.stderr


def test_an_address_that_is_no_scheduler_is_one_message(tmp_path, recordings):
    result = run("map", config_file(tmp_path), "long.npy", "--scheduler", "nonsense://x", code=2)
    assert "--scheduler: cannot use" in result.stderr
