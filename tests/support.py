"""Running the product inside the test's own process, from a configuration given as a table."""

import tomllib
from pathlib import Path

import h5py
import numpy as np
import tomli_w

import hpcgaps
from hpcgaps._cli.main import dispatch
from hpcgaps._config.load import validate
from hpcgaps._parallel import stop
from hpcgaps._parallel.world import launch
from hpcgaps._problem.problem import define

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parent.parent
SMALL = DATA / "small.toml"
AS_SIMULATED = {"orbits": "equal-arm", "ae_convention": "ldc"}
"""What [data] must say of simulated samples that are saved without their attributes."""


def small(**tables):
    """tests/data/small.toml with some keys changed. None removes a table or a key."""
    keys = tomllib.loads(SMALL.read_text())
    for name, table in tables.items():
        merged = keys.get(name, {}) | table if isinstance(table, dict) else table
        keys[name] = {k: v for k, v in merged.items() if v is not None} if isinstance(merged, dict) else merged
    return {name: table for name, table in keys.items() if table is not None}


def write_config(folder, keys):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "run.toml").write_text(tomli_w.dumps(keys))
    return folder / "run.toml"


def command(*words):
    """The exit code of a command line."""
    with stop.for_one_call():  # so that one command's wall time does not stop the next
        return launch(lambda world: dispatch([str(word) for word in words], world))


def sample(folder, keys):
    code = command(write_config(folder, keys), "--output", folder / "out")
    assert code in (0, 3)
    results = hpcgaps.load(folder / "out")
    assert (code == 3) == (results.summary["status"] == "capped" and not results.summary["converged"])
    return results


def problem_of(keys):
    return define(validate(keys, Path("run.toml")))


def model_of(results, band="gb", sources=1):
    return results.summary["bands"][band]["models"][str(sources)]


def pulls(source, truth, names=("frequency", "latitude", "longitude")):
    """Estimate minus truth, in standard deviations."""
    offsets = {name: source[name]["median"] - truth[name] for name in names}
    return np.array(
        [((v + np.pi) % (2 * np.pi) - np.pi if abs(v) > 1 else v) / source[k]["std"] for k, v in offsets.items()]
    )


def arrays_of(folder):
    found = {}
    with h5py.File(folder / "posterior.h5") as file:
        file.visititems(lambda name, node: found.update({name: node[()]}) if isinstance(node, h5py.Dataset) else None)
    return found


def assert_identical(first, second):
    first, second = arrays_of(first), arrays_of(second)
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)
