"""Sound files are read, and never called damaged, whatever is wrong around them."""

import errno
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
from launch import Job, require
from support import DATA

import hpcgaps
from hpcgaps._errors import StorageError

FAILING_FLOCK = "#include <errno.h>\nint flock(int file, int mode) { errno = CODE; return -1; }\n"


@pytest.fixture
def run(tmp_path):
    """A stored run whose checkpoint has a part for each rank."""
    return shutil.copytree(DATA / "format1-window", tmp_path / "run")


@pytest.mark.long
@pytest.mark.parametrize("code", [37, 524])
def test_a_file_system_whose_flock_fails(tmp_path, code):
    require(shutil.which("cc"), "a C compiler")
    compiler = ["cc", "-shared", "-fPIC", f"-DCODE={code}", "-xc", "-", "-o", tmp_path / "flock.so"]
    subprocess.run(compiler, input=FAILING_FLOCK, text=True, check=True)
    script = f"""
import h5py, hpcgaps, pytest
with pytest.raises(OSError, match="lock"):
    h5py.File({str(DATA / "mojito_l1.h5")!r})
config = {{
    "data": {{"file": {str(DATA / "mojito_l1.h5")!r}}},
    "band": [{{"frequency": [1.5e-3, 1.7e-3]}}],
    "sampler": {{"iterations": 2, "temperatures": 1}},
    "output": {{"report": False}},
}}
hpcgaps.run(config, "out")
config["sampler"]["iterations"] = 3
hpcgaps.run(config, "out")
assert hpcgaps.load("out/posterior.h5").summary["iterations"] == 3
"""
    with Job([sys.executable, "-c", script], cwd=tmp_path, env={"LD_PRELOAD": tmp_path / "flock.so"}) as job:
        done = job.finish()
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("locking", [None, False, True])
def test_files_that_are_open_in_this_process(run, locking):
    expected = hpcgaps.load(run / "out").samples()[0]["frequency"]
    held = [h5py.File(path, locking=locking) for path in run.rglob("*.h5")]
    assert (hpcgaps.load(run / "out").samples()[0]["frequency"] == expected).all()
    (run / "out/posterior.h5").unlink()
    assert (hpcgaps.load(run / "out").samples()[0]["frequency"] == expected).all()
    for file in held:
        file.close()


def test_a_file_that_another_program_is_writing(run):
    script = "import h5py, time; file = h5py.File('out/posterior.h5', 'r+'); open('held', 'w'); time.sleep(99)"
    with Job([sys.executable, "-c", script], cwd=run) as job:
        job.wait_until((run / "held").exists)
        with pytest.raises(hpcgaps.InputError, match="another program has it open for writing"):
            hpcgaps.load(run / "out")


@pytest.mark.parametrize("code", [errno.EACCES, errno.EMFILE, errno.EIO])
def test_a_checkpoint_that_is_out_of_reach_is_not_damaged(run, monkeypatch, code):
    (run / "out/posterior.h5").unlink()
    opener = Path.open

    def refusing(path, *arguments, **options):
        if path.name == "part-0001.h5":
            raise OSError(code, "refused", str(path))
        return opener(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", refusing)
    with pytest.raises(StorageError, match=r"cannot read .*part-0001.h5: refused") as caught:
        hpcgaps.load(run / "out")
    assert "overwrite" not in str(caught.value)
