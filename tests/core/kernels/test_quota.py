"""A container's CPU quota, from files laid out as the kernel does."""

import math
import os

import pytest

from stratapam.kernels import workers
from stratapam.kernels.quota import cpu_quota

V2 = "30 25 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw\n"
V1 = (
    "31 25 0:27 /docker/a /sys/fs/cgroup/cpuset ro - cgroup cgroup rw,cpuset\n"
    "32 25 0:28 /docker/a /sys/fs/cgroup/cpu,cpuacct ro - cgroup cgroup rw,cpu,cpuacct\n"
)
V1_GROUPS = "5:cpuset:/docker/a\n4:cpu,cpuacct:/docker/a\n0::/\n"
QUOTA, PERIOD = "cpu,cpuacct/cpu.cfs_quota_us", "cpu,cpuacct/cpu.cfs_period_us"


@pytest.mark.parametrize(
    ("mounts", "groups", "files", "cores"),
    [
        (V2, "0::/\n", {"cpu.max": "150000 100000\n"}, 1.5),
        (V2, "0::/\n", {"cpu.max": "max 100000\n"}, math.inf),
        (V2, "0::/pod/c\n", {"pod/cpu.max": "50000 100000", "pod/c/cpu.max": "max 100000"}, 0.5),
        (V2, "0::/pod/c\n", {"pod/cpu.max": "4 1", "pod/c/cpu.max": "2 1", "b/cpu.max": "1 1"}, 2),
        (V1, V1_GROUPS, {QUOTA: "200000\n", PERIOD: "100000\n"}, 2),
        (V1, V1_GROUPS, {QUOTA: "-1\n", PERIOD: "100000\n"}, math.inf),
        ("nonsense", "nonsense", {}, math.inf),
    ],
)
def test_the_tightest_quota_is_found(tmp_path, mounts, groups, files, cores):
    layout = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (
        layout | {"proc/self/mountinfo": mounts, "proc/self/cgroup": groups}
    ).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cpu_quota(tmp_path) == cores


def test_a_system_without_cgroups_has_no_quota(tmp_path):
    assert cpu_quota(tmp_path) == math.inf


@pytest.mark.parametrize(("quota", "threads"), [(0.3, 1), (1, 1), (1.5, 2), (math.inf, 4)])
def test_the_quota_sets_the_threads_on_a_large_host(monkeypatch, quota, threads):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    monkeypatch.setattr(workers, "cpu_quota", lambda: quota)
    assert workers.threads.__wrapped__() == threads
