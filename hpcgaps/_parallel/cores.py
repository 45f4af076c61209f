"""Where ranks run, and how many cores they can really use."""

import math
import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Seat:
    """One rank's host, the CPUs that it may run on, and its tightest cgroup quota."""

    host: str
    cpus: frozenset[int]
    quota: float = math.inf  # in cores
    cgroup: str = ""  # ranks in the same one share the quota


def own_seat() -> Seat:
    """The seat of this process."""
    cpus = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    quota, cgroup = tightest_quota(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))
    return Seat(os.uname().nodename, frozenset(cpus), quota, cgroup)


def tightest_quota(membership: Path, mount: Path) -> tuple[float, str]:
    """The lowest CPU quota, in cores, of a process's cgroups (v1 or v2) and their parents, and its owner."""
    quotas = [(math.inf, "")]
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, name = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        group = Path(name.lstrip("/"))
        for folder in (mount / controllers / level for level in (group, *group.parents)):
            with suppress(OSError, ValueError):  # no such file, or "max"
                allowed, period = (int(word) for file in files for word in (folder / file).read_text().split())
                if allowed > 0:
                    quotas.append((allowed / period, str(folder)))
    return min(quotas)


def count_cores(seats: Sequence[Seat]) -> int:
    """The cores open to these ranks, over all their hosts."""
    total = 0
    for host in {seat.host for seat in seats}:
        local = [seat for seat in seats if seat.host == host]
        cpus = frozenset().union(*(seat.cpus for seat in local))
        quota = sum({seat.cgroup: seat.quota for seat in local}.values())
        total += math.ceil(min(len(cpus), quota))
    return total


def spread_over_hosts(seats: Sequence[Seat]) -> list[int]:
    """The ranks, 0 first, ordered so that any leading few load the hosts evenly."""
    seen: Counter[str] = Counter()
    turns = []
    for seat in seats:
        turns.append(seen[seat.host])
        seen[seat.host] += 1
    return sorted(range(len(seats)), key=turns.__getitem__)
