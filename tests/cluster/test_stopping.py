"""Signals, the wall-time budget and failures end a whole job."""

import os
import signal

import pytest
from cluster.runs import ENDLESS, SMALL, assert_finishes_as_if_undisturbed, command, progress, saved, summary
from launch import has_own_mpirun, mpirun, python_for, run_hpcgaps, start_hpcgaps
from support import small

import hpcgaps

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


def test_a_stop_before_the_first_checkpoint_says_that_nothing_was_saved(tmp_path):
    config = tmp_path / "search.toml"
    config.write_text('[simulation]\ndt = 30\ngaps = "mission"\n[search]\n')
    with start_hpcgaps(config, "--output", tmp_path / "run") as job:
        job.wait_until((tmp_path / "run/progress.json").exists)
        job.terminate()
        result = job.finish()
    assert (result.returncode, saved(tmp_path / "run")) == (75, 0)
    assert "stopped by SIGTERM, before anything was saved" in result.stderr
    assert "stopped; nothing was saved" in run_hpcgaps("status", tmp_path / "run").stdout


def test_a_large_run_stops_without_its_results_which_then_come_from_its_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr("hpcgaps._blocks.bands.state._QUICK_SOURCES", 0)
    hpcgaps.run(small(sampler={"iterations": 2}), tmp_path)
    with pytest.raises(hpcgaps.Interrupted, match="with a checkpoint at iteration"):
        hpcgaps.run(small(sampler={"iterations": ENDLESS}, checkpoint={"wall_time": 3}), tmp_path)
    loaded = hpcgaps.load(tmp_path).summary
    assert summary(tmp_path)["iterations"] == 2
    assert (loaded["status"], loaded["iterations"]) == ("stopped", saved(tmp_path))


@pytest.mark.parametrize("ranks", [None, 3])
def test_a_run_that_gives_up_exits_with_3_each_time(tmp_path, ranks):
    for _ in range(2):
        result = run_hpcgaps(SMALL, "--output", tmp_path, "--set", "sampler.max_iterations=3", ranks=ranks)
        assert result.returncode == 3, result.stderr
        assert result.stderr.count("reached its limit without converging") == 1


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
