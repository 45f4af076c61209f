"""A team behaves the same on any number of ranks.

Run as `mpirun -n 3 python -m pytest --only-mpi tests/parallel`. The last test does so on other counts.
"""

import functools
import inspect
import os
import time

import numpy as np
import pytest
from launch import run_python

from hpcgaps._errors import InputError, StorageError
from hpcgaps._parallel.world import launch

KEPT = []


def on_a_team(test):
    """Run `test(team)` on rank 0 while the other ranks serve."""

    @functools.wraps(test)
    def on_every_rank():
        def main(world):
            test(world.team(max(1, world.size // 2)))
            return 0

        KEPT.clear()
        assert launch(main) == 0

    on_every_rank.__signature__ = inspect.Signature()
    return pytest.mark.mpi(pytest.mark.timeout(120, method="thread")(on_every_rank))


def keep(item):
    KEPT.append(item)
    return os.getpid(), list(KEPT)


def kept(_):
    return list(KEPT)


def raise_if_error(item):
    if isinstance(item, Exception):
        raise item
    return item


def sum_over(comm, number):
    return comm.allreduce(number) if comm else number


@on_a_team
def test_map_keeps_the_order_of_thousands_of_tasks(team):
    assert team.map(str, range(2000)) == [str(number) for number in range(2000)]
    assert team.map(str, []) == []


@on_a_team
def test_messages_of_every_length_arrive_whole(team):
    lengths = [*range(3800, 4010), 1 << 20, 9_000_001]
    tasks = [np.random.default_rng(length).bytes(length) for length in lengths]
    assert team.map(bytearray, tasks) == tasks


@on_a_team
def test_shared_data_reaches_every_rank_that_maps(team):
    team.on_chain_ranks(keep, "band")
    assert team.map(kept, range(20)) == [["band"]] * 20


@on_a_team
def test_gap_workers_keep_their_state_and_the_order_of_posts(team):
    workers = range(team.gap_workers)
    pids = [pid for pid, _ in team.on_gap_ranks(keep, workers)]
    large = bytearray(3_000_000)
    team.post_to_gap_ranks(keep, [large for _ in workers])
    large[0] = 1
    team.post_to_gap_ranks(keep, ["small" for _ in workers])
    team.map(abs, [1, 2, 3])
    expected = [(pid, [i, bytes(3_000_000), "small", i]) for i, pid in enumerate(pids)]
    assert team.on_gap_ranks(keep, workers) == expected
    assert len(set(pids)) == team.gap_workers
    assert (os.getpid() in pids) == (team.layout.gap_ranks == 0)


@on_a_team
def test_the_coordinator_joins_gap_ranks_that_are_too_few(team):
    gap_ranks = team.layout.gap_ranks
    team.want_gap_workers(gap_ranks + 2)
    assert team.gap_workers == gap_ranks + 1
    team.post_to_gap_ranks(keep, [bytes(3_000_000)] * team.gap_workers)
    pids, seen = zip(*team.on_gap_ranks(keep, range(team.gap_workers)), strict=True)
    assert list(seen) == [[bytes(3_000_000), worker] for worker in range(team.gap_workers)]
    assert (pids[0], len(set(pids))) == (os.getpid(), team.gap_workers)
    for failing in (0, gap_ranks):
        items = [InputError("posted") if worker == failing else 0 for worker in range(team.gap_workers)]
        team.post_to_gap_ranks(raise_if_error, items)
        with pytest.raises(InputError, match="posted"):
            team.on_gap_ranks(abs, [-1] * team.gap_workers)
    assert team.on_gap_ranks(abs, [-1] * team.gap_workers) == [1] * team.gap_workers


@on_a_team
def test_expected_errors_come_back_and_leave_the_team_usable(team):
    with pytest.raises(InputError, match="task"):
        team.map(raise_if_error, [0, InputError("task"), *range(50)])
    with pytest.raises(StorageError, match="shared"):
        team.on_chain_ranks(raise_if_error, StorageError("shared"))
    team.post_to_gap_ranks(raise_if_error, [InputError("posted")] * team.gap_workers)
    with pytest.raises(InputError, match="posted"):
        team.on_gap_ranks(abs, [-1] * team.gap_workers)
    assert team.on_gap_ranks(abs, [-1] * team.gap_workers) == [1] * team.gap_workers
    assert team.map(abs, [-1, -2]) == [1, 2]


@on_a_team
def test_ranks_in_use_work_side_by_side(team):
    count = team.ranks_in_use
    assert len({pid for pid, _ in team.on_ranks(keep, range(count))}) == count
    assert team.collectively(sum_over, [1] * count) == [count] * count


@on_a_team
def test_busy_shares_count_each_group(team):
    team.map(time.sleep, [0.05] * 4)
    team.on_gap_ranks(time.sleep, [0.05] * team.gap_workers)
    shares = team.busy_shares()
    assert ("gap ranks" in shares) == (team.layout.gap_ranks > 0)
    assert ("chain ranks" in shares) == (team.layout.chain_ranks > 0)
    assert all(0 < share <= 1 for share in shares.values())
    assert (shares["coordinator"] < 1) == (team.layout.chain_ranks > 0)


@pytest.mark.long
@pytest.mark.parametrize("ranks", [None, 2, 5])
def test_the_same_on_other_rank_counts(ranks):
    result = run_python("-m", "pytest", "--only-mpi", "-q", "-p", "no:cacheprovider", __file__, ranks=ranks)
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.count("9 passed") == (ranks or 1)


@pytest.mark.mpi
@pytest.mark.timeout(60)
def test_a_link_that_closes_leaves_the_next_launch_its_messages():
    """Rank 0 may greet a worker again while that is still seeing its last reply off."""
    from mpi4py import MPI

    from hpcgaps._parallel.link import Kind, Link

    comm = MPI.COMM_SELF.Dup()
    closing, following = Link(comm), Link(comm)
    closing.send(Kind.REPLY, None, [MPI.PROC_NULL])
    following.send(Kind.CALL, "early", [0])
    closing.close()
    assert not closing.inbox
    assert following.replies([0]) == ["early"]
