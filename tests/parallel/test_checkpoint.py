"""Saving, loading, damage and full disks, with both writers."""

import json
import shutil

import h5py
import numpy as np
import pytest
from launch import python_for, run_python, start_python
from parallel import scenarios
from parallel.disks import small_disk

from hpcgaps._errors import InputError, StorageError
from hpcgaps._parallel.layout import plan
from hpcgaps._parallel.team import Team
from hpcgaps._storage import checkpoint
from hpcgaps._storage.files import write_atomically

SCRIPT = scenarios.__file__
ALONE = Team(plan(1, 1, None))
both_writers = pytest.mark.parametrize("writer", ["virtual", "mpio"])


def save(folder, *iterations):
    for iteration in iterations:
        checkpoint.save(folder, iteration, scenarios.snapshot(iteration, 100), ALONE)


def load(folder):
    """The iteration that loads, its content checked, and the warnings."""
    warnings = []
    found = checkpoint.load(folder, warnings.append)
    scenarios.assert_as_saved(found)
    return found.meta["iteration"], warnings


def published(folder):
    return sorted((folder / "checkpoints").iterdir())


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def truncate(path):
    path.write_bytes(path.read_bytes()[:-9])


@pytest.fixture(scope="module")
def written_in_parts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parts")
    assert run_python(SCRIPT, "save", folder, "virtual", 100, 100, ranks=2).returncode == 0
    return folder


@both_writers
def test_either_stack_reads_what_several_ranks_wrote_after_a_move(tmp_path, writer):
    result = run_python(SCRIPT, "save", "a", writer, 0, 5, 900_000, ranks=4, cwd=tmp_path, python=python_for(writer))
    assert result.returncode == 0, result.stderr
    moved = (tmp_path / "a").rename(tmp_path / "b 100%")
    assert len(published(moved)) == 2
    parts = list(published(moved)[-1].glob("part-*.h5"))
    assert len(parts) == (3 if writer == "virtual" else 0)
    assert load(moved) == (2, [])
    assert run_python(SCRIPT, "load", moved, python=python_for("mpio")).stdout == "2\n"


@pytest.mark.parametrize("count", [0, 10_000])
def test_any_number_of_arrays(tmp_path, count):
    arrays = {f"band/{i}": np.full((i % 3, 2), float(i)) for i in range(count)}
    checkpoint.save(tmp_path, 1, checkpoint.Snapshot({}, arrays), ALONE)
    found = checkpoint.load(tmp_path, pytest.fail).arrays
    assert list(found) == list(arrays)
    assert all(np.array_equal(found[name], array) for name, array in arrays.items())


def test_no_checkpoint(tmp_path):
    (tmp_path / "checkpoints/.tmp-dead").mkdir(parents=True)
    for folder in (tmp_path, tmp_path / "absent"):
        assert not checkpoint.exists(folder)
        assert checkpoint.load(folder, pytest.fail) is None
    save(tmp_path, 1)
    assert checkpoint.exists(tmp_path)
    assert [path.name for path in published(tmp_path)] == ["000001-iteration-1"]


@pytest.mark.parametrize("name", ["manifest.json", "index.json", "state.h5", "part-0001.h5"])
@pytest.mark.parametrize("harm", [flip_a_bit, truncate, lambda path: path.unlink()])
def test_damage_falls_back_with_a_warning(tmp_path, written_in_parts, name, harm):
    folder = shutil.copytree(written_in_parts, tmp_path / "run")
    harm(published(folder)[-1] / name)
    iteration, (warning,) = load(folder)
    assert iteration == 0
    assert "000002-iteration-1 is damaged" in warning


def test_all_damaged_is_refused_and_nothing_is_deleted(tmp_path):
    save(tmp_path, 1, 2)
    for path in published(tmp_path):
        flip_a_bit(path / "state.h5")
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(InputError, match=r"no usable checkpoint.*--overwrite"):
        load(tmp_path)
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("iteration", [10, 15, 20])
def test_the_last_good_one_outlives_a_damaged_one(tmp_path, iteration):
    save(tmp_path, 10, 20)
    flip_a_bit(published(tmp_path)[-1] / "state.h5")
    save(tmp_path, iteration)
    assert load(tmp_path) == (iteration, [])
    assert [path.name for path in published(tmp_path)] == [
        "000001-iteration-10",
        f"000003-iteration-{iteration}",
    ]


def test_a_later_format_is_refused(tmp_path):
    save(tmp_path, 1, 2)
    (published(tmp_path)[-1] / "manifest.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        load(tmp_path)


def test_writer_choice():
    if h5py.get_config().mpi:
        assert checkpoint.check_writer("auto", ALONE) == "mpio"
    else:
        assert checkpoint.check_writer("auto", ALONE) == "virtual"
        with pytest.raises(InputError, match="parallel HDF5"):
            checkpoint.check_writer("mpio", ALONE)


@pytest.mark.long
def test_reading_beside_a_job_that_publishes_and_prunes(tmp_path):
    seen = set()

    def seen_enough():
        iteration, warnings = load(tmp_path)
        assert not warnings
        seen.add(iteration)
        return len(seen) > 100

    with start_python(SCRIPT, "save", tmp_path, "virtual", ranks=2) as job:
        job.wait_until(lambda: checkpoint.exists(tmp_path))
        job.wait_until(seen_enough, interval=0)


@both_writers
def test_a_full_disk_keeps_the_last_good_checkpoint(tmp_path, writer):
    with small_disk(tmp_path, megabytes=2) as folder:
        result = run_python(SCRIPT, "save", folder, writer, 10, 10, 200_000, ranks=3, python=python_for(writer))
        assert result.returncode == 4
        assert "No space left on device. Free some space" in result.stderr
        assert load(folder) == (1, [])
        assert len(published(folder)) == 2


def test_a_failed_atomic_write_keeps_the_old_content(tmp_path):
    with small_disk(tmp_path, megabytes=1) as folder:
        write_atomically(folder / "summary.json", b"old")
        with pytest.raises(StorageError, match=r"summary\.json: No space left"):
            write_atomically(folder / "summary.json", bytes(2 << 20))
        assert {path.name: path.read_bytes() for path in folder.iterdir()} == {"summary.json": b"old"}
