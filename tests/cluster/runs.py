"""Short real runs, and what they leave in their folders."""

import json

import h5py
import pytest
from launch import TESTS, run_hpcgaps

from hpcgaps._storage import checkpoint

SMALL = TESTS / "data/small.toml"
ENDLESS = 1_000_000


def command(folder, iterations, *settings, config=SMALL):
    """Arguments for a run that saves a checkpoint at every iteration, unless `settings` say otherwise."""
    settings = (f"sampler.iterations={iterations}", "checkpoint.every_seconds=0", *settings)
    return [config, "--output", folder, *(word for setting in settings for word in ("--set", setting))]


def complete(folder, iterations, *settings, config=SMALL, **options):
    """Run to exactly `iterations`."""
    result = run_hpcgaps(*command(folder, iterations, *settings, config=config), **options)
    assert result.returncode == 0, result.stdout + result.stderr
    assert (summary(folder)["status"], summary(folder)["iterations"]) == ("completed", iterations)
    return result


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def progress(folder):
    """The iteration in progress.json, or 0."""
    path = folder / "progress.json"
    return json.loads(path.read_text()).get("iterations", 0) if path.exists() else 0


def checkpoints(folder):
    """Oldest first."""
    return sorted(folder.glob("checkpoints/[0-9]*"))


def saved(folder):
    """The iteration of the newest checkpoint, or 0."""
    return max((int(path.name.rpartition("-")[2]) for path in checkpoints(folder)), default=0)


def assert_intact(folder):
    assert checkpoint.load(folder, warn=pytest.fail)


def files(folder):
    """Each file's content and time of change. The lock is taken by any job, so it does not count."""
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths}


def assert_same_results(folder, reference):
    """The estimates, every dataset of posterior.h5 and every array of the last checkpoint, bit for bit."""
    assert summary(folder)["bands"] == summary(reference)["bands"]
    found, expected = _arrays(folder), _arrays(reference)
    assert found.keys() == expected.keys()
    assert "bands/gb/1/source_1/frequency" in found
    assert [name for name in found if found[name].tobytes() != expected[name].tobytes()] == []


def assert_finishes_as_if_undisturbed(folder, **options):
    """Take the run a little further, and compare it with one made in one go."""
    start = saved(folder)
    total = max(start + 3, 12)
    assert f"from iteration {start}." in complete(folder, total, **options).stdout
    reference = folder.with_name("undisturbed")
    complete(reference, total, "checkpoint.every_seconds=1000", **options | {"ranks": None})
    assert_same_results(folder, reference)


def _arrays(folder):
    arrays = {f"checkpoint/{name}": array for name, array in checkpoint.load(folder, pytest.fail).arrays.items()}
    with h5py.File(folder / "posterior.h5") as file:
        names = []
        file.visit(names.append)
        return arrays | {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}
