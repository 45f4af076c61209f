"""Whatever state numba's cache is in, one process compiles and the others load."""

import sys

import pytest
from launch import Job, run_python
from parallel.disks import small_disk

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
