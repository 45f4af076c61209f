"""How many ranks impute gaps and how many run chains.

Where ranks run, and how many cores they can really use.
"""

import math
import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hpcgaps._errors import InputError

_RANKS_PER_GAP_RANK = 32  # an I-step costs less than one ensemble's block of steps


@dataclass(frozen=True)
class Layout:
    """Counts of dedicated ranks. Rank 0 coordinates, and does the work of a group that has none."""

    gap_ranks: int
    chain_ranks: int
    parallel_chains: int  # chain tasks that run at once: at most one per core

    def describe(self) -> str:
        """One line for the log."""
        if not self.chain_ranks:
            return "1 rank: everything runs in one process"
        if not self.gap_ranks:
            return "2 ranks: 1 coordinator that also imputes, 1 chain rank"
        split = (
            f"{1 + self.gap_ranks + self.chain_ranks} ranks: 1 coordinator, "
            f"{_count(self.gap_ranks, 'gap rank')}, {_count(self.chain_ranks, 'chain rank')}"
        )
        if self.parallel_chains < self.chain_ranks:
            return f"{split} (oversubscribed: {self.parallel_chains} in use, one per core)"
        return split


def plan(size: int, cores: int, gap_ranks: int | None) -> Layout:
    """Split `size` ranks that share `cores` cores. `gap_ranks` is ignored below three ranks."""
    if size <= 2:
        return Layout(gap_ranks=0, chain_ranks=size - 1, parallel_chains=1)
    if gap_ranks is None:
        gap_ranks = max(1, min(size, cores) // _RANKS_PER_GAP_RANK)
    if not 1 <= gap_ranks <= size - 2:
        raise InputError(
            f"parallel.gap_ranks = {gap_ranks} is impossible on {size} ranks: one coordinates and at least "
            f"one runs chains. Set it between 1 and {size - 2}, or leave it out."
        )
    chain_ranks = size - 1 - gap_ranks
    return Layout(gap_ranks, chain_ranks, parallel_chains=max(1, min(chain_ranks, cores)))


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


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
