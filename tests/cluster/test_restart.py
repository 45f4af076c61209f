"""The same command goes on with a run, and never harms one."""

import json
import shutil

import h5py
import pytest
from cluster.runs import (
    ENDLESS,
    SMALL,
    assert_intact,
    assert_same_results,
    checkpoints,
    command,
    complete,
    files,
    saved,
    summary,
)
from launch import python_for, run_hpcgaps, start_hpcgaps
from parallel.disks import remount, small_disk

PART, TOTAL = 7, 14


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    complete(folder, TOTAL, "checkpoint.every_seconds=1000")
    return folder


@pytest.fixture(scope="module")
def first_part(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    complete(folder / "run", PART, "checkpoint.writer=virtual", ranks=3)
    return (folder / "run").rename(folder / "moved")


@pytest.fixture
def run(first_part, tmp_path):
    """A finished short run from three ranks, away from where it was made."""
    return shutil.copytree(first_part, tmp_path / "run")


@pytest.mark.long
@pytest.mark.parametrize("ranks", [None, 2, 5])
def test_a_moved_run_extends_on_another_rank_count(run, undisturbed, ranks):
    result = complete(run, TOTAL, "parallel.gap_ranks=2", ranks=ranks)
    assert f"from iteration {PART}." in result.stdout
    assert_same_results(run, undisturbed)


def test_each_writer_continues_from_the_other(run):
    complete(run, PART + 2, "checkpoint.writer=mpio", ranks=3, python=python_for("mpio"))
    assert [path.name for path in checkpoints(run)[-1].glob("*.h5")] == ["state.h5"]
    result = complete(run, PART + 4, "checkpoint.writer=virtual", ranks=2)
    assert f"from iteration {PART + 2}." in result.stdout
    assert len(list(checkpoints(run)[-1].glob("part-*.h5"))) == 2


def test_a_finished_run_is_left_alone(run):
    before = files(run)
    assert "is finished" in complete(run, PART).stdout
    assert files(run) == before


@pytest.mark.long
def test_a_changed_model_is_refused_by_name_unless_overwriting(run):
    before = files(run)
    changed = command(run, 2, "noise.knots=12")
    result = run_hpcgaps(*changed, ranks=2)
    assert result.returncode == 2
    assert result.stderr.count("noise.knots was 30 and is now 12") == 1
    assert files(run) == before
    assert run_hpcgaps(*changed, "--overwrite").returncode == 0
    assert saved(run) == summary(run)["iterations"] == 2


@pytest.mark.long
def test_a_changed_data_file_is_refused(tmp_path):
    assert run_hpcgaps("simulate", SMALL, "--output", tmp_path / "year.h5").returncode == 0
    config = tmp_path / "file.toml"
    config.write_text('[data]\nfile = "year.h5"\n[[band]]' + SMALL.read_text().partition("[[band]]")[2])
    complete(tmp_path / "run", 1, config=config)
    with h5py.File(tmp_path / "year.h5", "r+") as file:
        table = file["obs/tdi"][()]
        table["X"][1000:2000] *= 1.001
        file["obs/tdi"][...] = table
    result = run_hpcgaps(*command(tmp_path / "run", 2, config=config))
    assert result.returncode == 2
    assert "data.file" in result.stderr


@pytest.mark.long
def test_a_damaged_checkpoint_falls_back_with_a_warning(run, undisturbed):
    (checkpoints(run)[-1] / "part-0001.h5").unlink()
    result = complete(run, TOTAL)
    assert "is damaged" in result.stderr
    assert f"from iteration {PART - 1}." in result.stdout
    assert_same_results(run, undisturbed)


def test_a_run_without_a_good_checkpoint_is_not_overwritten(run):
    for path in checkpoints(run):
        (path / "state.h5").write_bytes(b"")
    before = files(run)
    result = run_hpcgaps(*command(run, TOTAL))
    assert result.returncode == 2
    assert "no usable checkpoint" in result.stderr
    assert files(run) == before


@pytest.mark.long
def test_a_running_job_shows_its_status_and_keeps_a_second_one_out(run):
    with start_hpcgaps(*command(run, ENDLESS), ranks=2) as job:
        job.wait_until(lambda: json.loads((run / "progress.json").read_text())["rhat"])
        status = run_hpcgaps("status", run)
        assert status.returncode == 0
        assert all(word in status.stdout for word in (": running", "iteration", "ESS", "R-hat", "left"))

        second = run_hpcgaps(*command(run, TOTAL), "--overwrite")
        assert second.returncode == 2
        assert f"process {job.ranks()[0]} on" in second.stderr

        reached = saved(run)
        job.wait_until(lambda: saved(run) > reached)
    assert "ended abruptly" in run_hpcgaps("status", run).stdout
    complete(run, saved(run) + 1)


@pytest.mark.long
def test_a_full_or_unwritable_disk_keeps_the_last_good_checkpoint(first_part, undisturbed, tmp_path):
    with small_disk(tmp_path, megabytes=20) as disk:
        run = shutil.copytree(first_part, disk / "run")
        room_for_small_files_only = shutil.disk_usage(disk).used + 40_000
        for options, cause in ((f"size={room_for_small_files_only}", "No space left"), ("ro", "Read-only")):
            remount(disk, options)
            result = run_hpcgaps(*command(run, TOTAL), ranks=3)
            assert result.returncode == 1
            assert result.stderr.count(cause) == 1
            assert "Traceback" not in result.stderr
            assert saved(run) == PART
            assert_intact(run)
        remount(disk, "rw,size=20m")
        complete(run, TOTAL)
        assert_same_results(run, undisturbed)
