"""The main job and a search, from a wheel and from a git URL, outside the checkout, in environments of their own."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from launch import Job, run_hpcgaps
from support import ROOT

import hpcgaps

pytestmark = [pytest.mark.long, pytest.mark.timeout(1500)]

# A private mount namespace makes the environment read-only even for root.
READ_ONLY = 'mount --bind "$1" "$1" && mount -o remount,bind,ro "$1" && shift && exec "$@"'
SEARCH = """
[simulation]
dt = 200
gaps = "daily"
source = [{frequency = 1e-3, latitude = 0.3, longitude = 2.0, inclination = 1.0, snr = 30}]
[search]
frequency = [0.998e-3, 1.002e-3]
"""
SEARCH_WORDS = ("search.toml", "--output", "blind")


def call(*words, **options):
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def install(folder, requirement):
    call(sys.executable, "-m", "venv", folder / "env")
    call(folder / "env/bin/python", "-m", "pip", "install", "-q", "--no-compile", requirement)
    (folder / "work").mkdir()
    (folder / "work/search.toml").write_text(SEARCH)
    return folder / "env/bin/python"


def assert_converged(done, folder):
    assert done.returncode == 0, done.stdout + done.stderr
    assert json.loads((folder / "work/output/example/summary.json").read_text())["status"] == "converged"
    assert "<html" in (folder / "work/output/example/report.html").read_text()


def assert_found(done, folder):
    assert done.returncode == 0, done.stdout + done.stderr
    (entry,) = (row for row in hpcgaps.load(folder / "work/blind").catalogue() if row["probability"] > 0.9)
    assert entry["frequency"] == pytest.approx(1e-3, abs=1e-8)


@pytest.fixture
def sources(tmp_path):
    shutil.copytree(ROOT / "hpcgaps", tmp_path / "sources/hpcgaps", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path / "sources")
    return tmp_path / "sources"


def test_a_wheel_with_the_mpich_extra_runs_under_mpirun(tmp_path, sources):
    call(sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "--wheel-dir", tmp_path, sources)
    python = install(tmp_path, f"{next(tmp_path.glob('*.whl'))}[mpich]")
    assert_converged(run_hpcgaps(ranks=4, python=python, cwd=tmp_path / "work", timeout=500), tmp_path)
    assert_found(run_hpcgaps(*SEARCH_WORDS, ranks=4, python=python, cwd=tmp_path / "work", timeout=500), tmp_path)


def test_a_read_only_install_from_git_runs_with_no_mpi_library(tmp_path, sources):
    identity = ("-c", "user.name=hpcgaps", "-c", "user.email=hpcgaps@localhost")
    for words in (("init", "-q"), ("add", "."), (*identity, "commit", "-qm", "Sources")):
        call("git", *words, cwd=sources)
    python = install(tmp_path, f"git+file://{sources}")
    if os.geteuid() == 0:
        prefix = ["unshare", "--mount", "sh", "-c", READ_ONLY, "sh", tmp_path / "env"]
    else:
        prefix = []
        call("chmod", "-R", "a-w", tmp_path / "env")
    # The system may have an MPI library, which mpi4py would find; the home folder is not writable either.
    hidden = {"MPI4PY_LIBMPI": tmp_path / "no-libmpi.so", "HOME": tmp_path / "env", "XDG_CACHE_HOME": tmp_path / "env"}
    results = []
    for words in (["doctor"], [], SEARCH_WORDS):
        with Job([*prefix, python, "-m", "hpcgaps", *words], cwd=tmp_path / "work", env=hidden, timeout=500) as job:
            results.append(job.finish())
    assert "none, so one process only" in results[0].stdout
    assert_converged(results[1], tmp_path)
    assert_found(results[2], tmp_path)
    assert not list((tmp_path / "env").rglob("*.nbi"))
