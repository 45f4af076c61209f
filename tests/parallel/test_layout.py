"""The split of ranks, the count of cores, the launcher's variables and the thread limits."""

import math
import os

import pytest

from hpcgaps._errors import InputError
from hpcgaps._parallel import process
from hpcgaps._parallel.launcher import detect
from hpcgaps._parallel.layout import Layout, Placement, count_cores, plan, spread_over_hosts, tightest_quota


@pytest.mark.parametrize(
    ("size", "cores", "gap_ranks", "expected"),
    [
        (1, 8, None, Layout(0, 0, 1)),
        (1, 8, 5, Layout(0, 0, 1)),
        (2, 8, 5, Layout(0, 1, 1)),
        (3, 1, None, Layout(1, 1, 1)),
        (4, 2, None, Layout(1, 2, 2)),
        (64, 64, None, Layout(2, 61, 61)),
        (64, 2, None, Layout(1, 62, 2)),
        (64, 64, 62, Layout(62, 1, 1)),
    ],
)
def test_split(size, cores, gap_ranks, expected):
    layout = plan(size, cores, gap_ranks)
    assert layout == expected
    assert layout.describe().startswith(f"{size} rank")
    assert ("oversubscribed" in layout.describe()) == (cores < layout.chain_ranks)


@pytest.mark.parametrize("gap_ranks", [0, 4, 9])
def test_impossible_split_names_the_range(gap_ranks):
    with pytest.raises(InputError, match="between 1 and 3"):
        plan(5, 5, gap_ranks)


def test_cores_allow_for_binding_sharing_and_quota():
    eight = frozenset(range(8))
    assert count_cores([Placement("a", frozenset({cpu})) for cpu in range(3)]) == 3
    assert count_cores([Placement("a", eight)] * 20 + [Placement("b", eight)]) == 16
    assert count_cores([Placement("a", eight, 1.5, "job")] * 4) == 2
    assert count_cores([Placement("a", eight, 1, f"task {task}") for task in range(4)]) == 4


def test_leading_ranks_are_spread_over_hosts():
    assert spread_over_hosts([Placement(host, frozenset()) for host in "aaabbb"]) == [0, 3, 1, 4, 2, 5]


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/job/task", {"job/cpu.max": "250000 100000", "job/task/cpu.max": "max 100000"}, 2.5),
        ("3:cpu:/job", {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 0.5),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
    ],
)
def test_quota_of_either_cgroup_version(tmp_path, membership, files, expected):
    for name, content in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert tightest_quota(tmp_path / "membership", tmp_path)[0] == expected


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ("SLURM_PROCID=0 SLURM_NTASKS=64", None),
        ("SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=1", None),
        ("SLURM_PTY_PORT=1 PMI_RANK=0 PMI_SIZE=4", None),
        ("SLURM_PTY_PORT=1 PMIX_RANK=0", None),
        ("SLURM_PTY_PORT=1 PMI_RANK=1 PMI_SIZE=4 MPI_LOCALRANKID=1", (1, 4)),
        ("SLURM_PROCID=3 SLURM_STEP_NUM_TASKS=4", (3, 4)),
        ("SLURM_PROCID=1 SLURM_STEP_NUM_TASKS=2 PMI_RANK=7 PMI_SIZE=8", (7, 8)),
        ("PMIX_RANK=2", (2, None)),
    ],
)
def test_launcher_variables(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", dict(pair.split("=") for pair in variables.split()))
    launcher = detect()
    assert (launcher and (launcher.rank, launcher.size)) == expected


@pytest.mark.parametrize(
    ("given", "expected"),
    [({}, "1"), ({"OPENBLAS_NUM_THREADS": "4"}, "4"), ({"OMP_NUM_THREADS": "4"}, None)],
)
def test_one_thread_unless_the_user_says_otherwise(monkeypatch, given, expected):
    monkeypatch.setattr(os, "environ", dict(given))
    process.limit_threads()
    assert os.environ.get("OPENBLAS_NUM_THREADS") == expected
