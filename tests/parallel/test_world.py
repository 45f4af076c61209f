"""Whole jobs: starting, waiting, stopping and failing."""

import json
import os
import signal
import sys

import pytest
from launch import has_own_mpirun, mpirun, python_for, run_python, start_python
from parallel import scenarios

SCRIPT = scenarios.__file__
NO_LIBRARY = {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}


@pytest.mark.parametrize("ranks", [None, 1, 4])
def test_main_runs_once_and_gives_the_exit_code(ranks):
    result = run_python(SCRIPT, "no_team", ranks=ranks)
    assert (result.returncode, result.stdout) == (3, f"{ranks or 1} 1 {ranks == 4}\n")


def test_idle_ranks_import_nothing_heavy():
    result = run_python("-X", "importtime", SCRIPT, "no_team", ranks=2)
    assert "hpcgaps._parallel.mpi_world" in result.stderr
    assert not [name for name in ("numpy", "h5py", "numba", "schwimmbad") if name in result.stderr]


@pytest.mark.long
def test_waiting_ranks_use_little_cpu():
    seconds = json.loads(run_python(SCRIPT, "idle", ranks=4).stdout)
    assert len(seconds) >= 3
    assert max(seconds) < 0.4


def test_oversubscribed_pool_keeps_to_one_worker_per_core():
    one_core = {min(os.sched_getaffinity(0))}
    result = run_python(SCRIPT, "workers", ranks=5, preexec_fn=lambda: os.sched_setaffinity(0, one_core))
    assert result.stdout.split() == ["1", "1"]


@pytest.mark.parametrize(
    ("ranks", "target"), [(None, None), (2, 0), (3, 1), (3, 2), (5, 4)], ids=lambda value: str(value)
)
def test_a_signal_to_any_one_rank_stops_the_job(tmp_path, ranks, target):
    with start_python(SCRIPT, "endless", tmp_path, ranks=ranks) as job:
        job.wait_until(lambda: any(tmp_path.iterdir()))
        os.kill(job.ranks()[target] if ranks else job.pid, signal.SIGUSR1)
        result = job.finish()
    assert (result.returncode, result.stdout) == (75, "stopped by SIGUSR1 [1] [2]\n")
    assert len(list(tmp_path.iterdir())) <= (ranks or 1)


def test_the_deadline_reaches_running_tasks(tmp_path):
    result = run_python(SCRIPT, "endless", tmp_path, 2, ranks=3)
    assert result.returncode == 75
    assert "wall-time budget of 2 s" in result.stdout


@pytest.mark.long
@pytest.mark.parametrize(
    ("ranks", "where"),
    [
        (None, "task"),
        *((4, w) for w in ("main", "task", "every task", "post", "collective", "result", "exit")),
    ],
)
def test_an_exception_ends_the_job_with_one_traceback(ranks, where):
    result = run_python(SCRIPT, "failure", where, ranks=ranks, timeout=120)
    assert result.returncode == 1
    assert result.stderr.count("Traceback") == 1, result.stderr


def test_one_process_needs_no_library():
    result = run_python(SCRIPT, "doctor", env=NO_LIBRARY)
    assert result.returncode == 0
    assert "none, so one process only" in result.stdout


def test_a_launcher_without_a_library_is_refused_once():
    result = run_python(SCRIPT, "doctor", ranks=3, env=NO_LIBRARY)
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.count("finds no MPI library") == 1


@pytest.mark.skipif(not has_own_mpirun(), reason="needs the mpich wheel")
@pytest.mark.parametrize("library", ["MPICH", "Open MPI"])
def test_the_other_library_s_launcher_is_refused_once(library):
    pythons = [sys.executable, python_for("mpio")]
    python, other = pythons if library == "MPICH" else pythons[::-1]
    result = run_python(SCRIPT, "doctor", ranks=3, python=python, launcher=mpirun(other))
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.count(f"does not match the MPI library, {library}") == 1
