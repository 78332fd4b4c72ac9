"""The CPU time that Linux control groups allow this process, as in a container."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def cpu_quota(root: Path = Path("/")) -> float:
    """Return the tightest quota in cores on this process's cgroups, v1 or v2; infinite if none.

    Args:
        root: The folder that holds `proc` and `sys`.
    """
    quotas = [math.inf]
    with suppress(OSError, ValueError, IndexError):  # not Linux, or a sandbox's imitation of it
        quotas += map(_quota, _groups(root))
    return min(quotas)


def _groups(root: Path) -> Iterator[Path]:
    """Yield the folders of the process's CPU cgroups and their parents, whose quotas bind too."""
    own = {}
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in (root / "proc/self/mountinfo").read_text().splitlines():
        mount, _, filesystem = (part.split() for part in line.partition(" - "))
        kind = filesystem[0]
        if kind in own and (kind == "cgroup2" or "cpu" in filesystem[-1].split(",")):
            # A container has its own group mounted as the top, though the path may be the host's.
            top, group = root / mount[4].lstrip("/"), own[kind]
            below = group.relative_to(mount[3]).parts if group.is_relative_to(mount[3]) else ()
            yield from (top.joinpath(*below[:depth]) for depth in range(len(below) + 1))


def _quota(group: Path) -> float:
    for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
        # No limit is "max" in v2 and -1 in v1.
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join((group / n).read_text() for n in names).split())
            if quota > 0 and period > 0:
                return quota / period
    return math.inf
