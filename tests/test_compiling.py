"""Whatever state numba's cache is in, one process compiles and the others load."""

import sys

import pytest
from launch import Job, run_hpcgaps, run_python
from parallel.disks import small_disk
from support import assert_identical, write_config

from validation.same_samples import SEARCH

SCRIPT = """
from hpcgaps._jit import _KERNELS, kernel

@kernel("f8(f8)")
def double(x):
    return 2 * x

assert double(2.0) == 4
print("compiled" if _KERNELS[-1]().stats.cache_misses else "loaded")
"""


def test_one_compiles_at_first_and_again_when_the_cache_is_gone(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)

    def three_at_once():
        jobs = [Job([sys.executable, tmp_path / "script.py"]) for _ in range(3)]
        return sorted(job.finish().stdout.strip() for job in jobs)

    assert three_at_once() == ["compiled", "loaded", "loaded"]
    assert three_at_once() == ["loaded"] * 3
    for path in tmp_path.glob("__pycache__/*.nb?"):
        path.unlink()
    assert three_at_once() == ["compiled", "loaded", "loaded"]


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_replaced(tmp_path, damaged):
    (tmp_path / "script.py").write_text(SCRIPT)
    said = [run_python(tmp_path / "script.py").stdout.strip()]
    (path,) = tmp_path.glob(f"__pycache__/{damaged}")
    path.write_bytes(b"")
    said += [run_python(tmp_path / "script.py").stdout.strip() for _ in range(2)]
    assert said == ["compiled", "compiled", "loaded"]


def test_a_full_cache_is_done_without(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    with small_disk(tmp_path, megabytes=1) as disk:
        (disk / "filler").write_bytes(bytes(2**20))
        done = run_python(tmp_path / "script.py", env={"NUMBA_CACHE_DIR": str(disk)})
    assert (done.stdout, done.stderr) == ("compiled\n", "")


@pytest.mark.long
def test_the_process_that_compiles_gets_the_samples_of_one_that_loads(tmp_path):
    config = write_config(
        tmp_path, SEARCH | {"band": [{"frequency": [5.99e-4, 6.01e-4]}], "sampler": {"iterations": 12}}
    )
    for name in ("compiled", "loaded"):
        done = run_hpcgaps(config, "--output", tmp_path / name, env={"NUMBA_CACHE_DIR": tmp_path / "cache"})
        assert done.returncode == 0, done.stderr
    assert_identical(tmp_path / "compiled", tmp_path / "loaded")
