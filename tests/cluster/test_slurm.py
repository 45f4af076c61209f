"""The scripts in jobs/, submitted to a real Slurm."""

import os
import signal
import sys

import pytest
from cluster.runs import ENDLESS, SMALL, assert_finishes_as_if_undisturbed, command, progress, saved, summary
from cluster.slurm import ENDED, private_slurm
from launch import TESTS, Job, has_own_mpirun, mpirun

THREE_RANKS = ["--nodes=1", "--ntasks=3"]


@pytest.fixture(scope="module")
def slurm():
    with private_slurm() as cluster:
        yield cluster


def write_config(path, iterations):
    path.write_text(SMALL.read_text().replace("[sampler]", f"[sampler]\niterations = {iterations}"))


def start_endless(slurm, script, folder):
    """Submit a run with no periodic checkpoints, and return its id once it is sampling."""
    config = folder.with_suffix(".toml")
    write_config(config, ENDLESS)
    job = slurm.submit(script, THREE_RANKS, [config, "--output", folder], cwd=folder.parent)
    slurm.wait_until(lambda: progress(folder))
    return job


def test_single_node_stops_at_a_signal_and_continues_when_submitted_again(slurm, tmp_path):
    folder = tmp_path / "run"
    job = start_endless(slurm, "single-node.sbatch", folder)
    slurm.run("scancel", "--signal=USR1", job)
    assert slurm.finish(job)["ExitCode"] == "75:0"
    total = saved(folder) + 2
    job = slurm.submit("single-node.sbatch", THREE_RANKS, command(folder, total), cwd=tmp_path)
    assert slurm.finish(job)["JobState"] == "COMPLETED"
    assert summary(folder)["iterations"] == total
    assert_finishes_as_if_undisturbed(folder)


def test_multi_node_requeues_itself_before_its_time_limit_and_completes(slurm, tmp_path):
    folder = tmp_path / "run"
    job = start_endless(slurm, "multi-node.sbatch", folder)
    slurm.run("scontrol", "update", "PartitionName=all", "State=DOWN")  # holds the job once it is requeued
    slurm.run("scontrol", "update", f"JobId={job}", "TimeLimit=5")
    slurm.wait_until(lambda: slurm.show(job)["JobState"] in ("PENDING", *ENDED))  # SIGNALING comes before the save
    stopped_at = saved(folder)
    assert stopped_at > 0
    write_config(folder.with_suffix(".toml"), stopped_at + 3)
    slurm.run("scontrol", "update", f"JobId={job}", "TimeLimit=60", check=False)
    slurm.run("scontrol", "update", "PartitionName=all", "State=UP")

    fields = slurm.finish(job)
    log = (tmp_path / f"slurm-{job}.out").read_text()
    assert (fields["JobState"], fields["Restarts"]) == ("COMPLETED", "1"), log
    assert "stopped by SIGUSR1" in log
    assert f"from iteration {stopped_at}." in log
    assert summary(folder)["iterations"] == stopped_at + 3


@pytest.mark.parametrize("script", ["single-node.sbatch", "multi-node.sbatch"])
def test_a_run_that_gives_up_fails_its_job_and_is_not_requeued(slurm, tmp_path, script):
    arguments = [SMALL, "--output", tmp_path / "run", "--set", "sampler.max_iterations=3"]
    fields = slurm.finish(slurm.submit(script, THREE_RANKS, arguments, cwd=tmp_path))
    assert (fields["JobState"], fields["ExitCode"], fields["Restarts"]) == ("FAILED", "3:0", "0")
    assert summary(tmp_path / "run")["status"] == "capped"


def test_a_cancelled_job_saves_and_stays_cancelled(slurm, tmp_path):
    job = start_endless(slurm, "multi-node.sbatch", tmp_path / "run")
    slurm.run("scancel", job)
    fields = slurm.finish(job)
    assert (fields["JobState"], fields["Restarts"]) == ("CANCELLED", "0")
    assert saved(tmp_path / "run") > 0


def test_a_killed_rank_hangs_neither_the_job_nor_its_requeue(slurm, tmp_path):
    job = start_endless(slurm, "multi-node.sbatch", tmp_path / "run")
    coordinator = int((tmp_path / "run/.lock").read_text().split()[1])
    os.kill(coordinator, signal.SIGKILL)
    fields = slurm.finish(job)
    assert (fields["JobState"], fields["Restarts"]) == ("FAILED", "0")
    write_config(tmp_path / "run.toml", 2)
    slurm.run("scontrol", "requeue", job)
    assert slurm.finish(job)["JobState"] == "COMPLETED"


def test_array_runs_each_configuration_into_its_own_folder(slurm, tmp_path):
    (tmp_path / "my configs").mkdir()
    write_config(tmp_path / "my configs/b two.toml", 2)
    write_config(tmp_path / "my configs/a.toml", 1)
    arguments = ["my configs", "results", "--set", "sampler.walkers=16"]
    job = slurm.submit("array.sbatch", ["--array=0-2", "--ntasks=2"], arguments, cwd=tmp_path)
    slurm.wait_until(lambda: not slurm.run("squeue", "-h", "-j", job))
    assert [slurm.show(f"{job}_{task}")["ExitCode"] for task in range(3)] == ["0:0", "0:0", "2:0"]
    assert "results/a" in (tmp_path / f"slurm-{job}_0.out").read_text()
    assert "--array=0-1" in (tmp_path / f"slurm-{job}_2.out").read_text()
    assert [summary(tmp_path / "results" / name)["iterations"] for name in ("a", "b two")] == [1, 2]


def test_a_shell_from_srun_pty_runs_alone_as_often_as_asked_and_can_still_launch(slurm, tmp_path):
    write_config(tmp_path / "run.toml", 1)
    plain = f"{sys.executable} -m hpcgaps run.toml --output"
    launched = [f"{mpirun()} -launcher fork -n 2"] * has_own_mpirun() + ["srun --overlap -n 2"]
    lines = [f"{start} {plain} out{number} </dev/null" for number, start in enumerate(["", "", *launched])]
    if (parallel_hdf5 := TESTS.parent / ".venv-openmpi/bin/python").exists():  # whose import would start MPI
        lines.append(f"{parallel_hdf5} -m hpcgaps check run.toml")
    (tmp_path / "typed").write_text(
        "\n".join(['[ -n "$PMI_RANK$PMIX_RANK" ]', '[ -n "$SLURM_PTY_PORT" ]', *lines, "touch done\n"])
    )
    ours, theirs = os.openpty()
    shell = ["srun", "--pty", "-n", "2", "bash", "-ec", '[ "$SLURM_PROCID" != 0 ] || . ./typed >said 2>&1']
    with Job(shell, cwd=tmp_path, env=slurm.variables, stdin=theirs, stdout=theirs, timeout=100) as job:
        done = job.finish()
    os.close(ours)
    os.close(theirs)
    assert (tmp_path / "done").exists(), done.stderr + (tmp_path / "said").read_text()
    ranks = [summary(tmp_path / f"out{number}")["timing"]["ranks"][0] for number in range(2 + len(launched))]
    assert ranks == ["1", "1", *"2" * len(launched)]
