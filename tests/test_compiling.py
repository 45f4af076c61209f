"""Whatever state numba's cache is in, one process compiles and the others load."""

import sys

from launch import Job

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
