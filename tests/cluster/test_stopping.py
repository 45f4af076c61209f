"""Signals, the wall-time budget and failures end a whole job."""

import os
import signal

import pytest
from cluster.runs import ENDLESS, SMALL, assert_finishes_as_if_undisturbed, command, progress, saved, summary
from launch import has_own_mpirun, mpirun, python_for, run_hpcgaps, start_hpcgaps

FAILING_MODEL = """
import os

def model(times, channel, level):
    if os.environ.get("PMI_RANK", os.environ.get("OMPI_COMM_WORLD_RANK")) != "0":
        raise ZeroDivisionError("only on a worker")
    return level * times
"""


def assert_stopped(result, folder, reason, beyond):
    assert result.returncode == 75, result.stdout + result.stderr
    assert result.stderr.count(f"stopped by {reason}") == 1
    assert summary(folder)["status"] == "stopped"
    assert saved(folder) == summary(folder)["iterations"] > beyond


@pytest.mark.long
def test_every_kind_of_stop_saves_and_changes_no_sample(tmp_path):
    folder = tmp_path / "run"
    arguments = command(folder, ENDLESS, "checkpoint.every_seconds=1000")
    result = run_hpcgaps(*arguments, "--set", "checkpoint.wall_time=0.5", ranks=3)
    assert_stopped(result, folder, "the wall-time budget", beyond=0)

    for name, ranks in (("SIGTERM", 4), ("SIGUSR1", 2), ("SIGINT", 3), ("SIGINT", None)):
        before = saved(folder)
        with start_hpcgaps(*arguments, ranks=ranks) as job:
            job.wait_until(lambda before=before: progress(folder) > before)
            if ranks and name != "SIGUSR1" and not has_own_mpirun():  # Open MPI's mpirun would kill the ranks
                os.kill(job.ranks()[1], signal.Signals[name])
            else:
                os.killpg(job.pid, signal.Signals[name])
            assert_stopped(job.finish(), folder, name, beyond=before)
    assert_finishes_as_if_undisturbed(folder)


def test_a_worker_s_exception_ends_the_job(tmp_path):
    (tmp_path / "model.py").write_text(FAILING_MODEL)
    band = '[[band]]\nname = "own"\nmodel = "model.py:model"\nparameters = {level = [0, 1e-30]}\n'
    config = tmp_path / "failing.toml"
    config.write_text(SMALL.read_text().partition("[[band]]")[0] + band)
    result = run_hpcgaps(*command(tmp_path / "run", ENDLESS, config=config), ranks=4)
    assert result.returncode == 1
    assert result.stderr.count("ZeroDivisionError: only on a worker") == 1


@pytest.mark.skipif(not has_own_mpirun(), reason="needs the mpich wheel")
def test_a_mismatched_launcher_is_refused_before_anything_is_written(tmp_path):
    result = run_hpcgaps(*command(tmp_path / "run", 1), ranks=3, python=python_for("mpio"), launcher=mpirun())
    assert result.returncode == 2
    assert result.stderr.count("does not match the MPI library") == 1
    assert not (tmp_path / "run").exists()
