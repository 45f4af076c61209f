"""This module counts the cores that a job can really use, and splits its ranks into gap ranks and chain ranks."""

import itertools
import math
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hpcgaps._errors import InputError

_RANKS_PER_GAP_RANK = 32  # few are needed, as an imputation costs less than one ensemble's steps of an iteration


@dataclass(frozen=True)
class Layout:
    """The numbers of ranks that impute gaps and run chains. Rank 0 coordinates, and stands in for an empty group."""

    gap_ranks: int
    chain_ranks: int
    parallel_chains: int  # chain tasks that run at once: at most one per core

    def describe(self) -> str:
        """Return the split in words, as one line for the log."""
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
class Placement:
    """One rank's host, the CPUs that it may run on, and the tightest CPU quota of its Linux control groups."""

    host: str
    cpus: frozenset[int]
    quota: float = math.inf  # in cores
    cgroup: str = ""  # the group that sets the quota, which its ranks share


def local_placement() -> Placement:
    """Return the placement of this process."""
    cpus = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    quota, cgroup = tightest_quota(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))
    return Placement(os.uname().nodename, frozenset(cpus), quota, cgroup)


def tightest_quota(membership: Path, mount: Path) -> tuple[float, str]:
    """Return the lowest CPU quota, in cores, of a process's cgroups (v1 or v2) and their parents, and its cgroup."""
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


def count_cores(placements: Sequence[Placement]) -> int:
    """Return the number of cores that these ranks may use, over all their hosts."""
    total = 0
    for host in {placement.host for placement in placements}:
        local = [placement for placement in placements if placement.host == host]
        cpus = frozenset().union(*(placement.cpus for placement in local))
        quota = sum({placement.cgroup: placement.quota for placement in local}.values())
        total += math.ceil(min(len(cpus), quota))
    return total


def spread_over_hosts(placements: Sequence[Placement]) -> list[int]:
    """Return the ranks, 0 first, in an order in which any leading few load the hosts evenly."""
    counters: defaultdict[str, Iterator[int]] = defaultdict(itertools.count)
    index_on_host = [next(counters[placement.host]) for placement in placements]
    return sorted(range(len(placements)), key=index_on_host.__getitem__)
