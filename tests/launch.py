"""Start hpcgaps or a Python script as a user would, alone or under mpirun, and never leave it running."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path

import h5py
import pytest

TIMEOUT = 300
TESTS = Path(__file__).parent
OPEN_MPI_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
}
_MARK = "HPCGAPS_TEST_JOB"


def require(present, what):
    """Skip the test without `what`, or fail it if HPCGAPS_REQUIRE_CLUSTER=1."""
    if not present:
        (pytest.fail if os.environ.get("HPCGAPS_REQUIRE_CLUSTER") == "1" else pytest.skip)(f"needs {what}")


def python_for(writer):
    """An interpreter that has this checkpoint writer: this one, or the one from .ci/parallel-hdf5."""
    if writer != "mpio" or h5py.get_config().mpi:
        return sys.executable
    python = TESTS.parent / ".venv-openmpi/bin/python"
    require(python.exists(), "parallel HDF5: run .ci/parallel-hdf5")
    return str(python)


def mpirun(python=sys.executable):
    """The launcher that belongs to an interpreter's environment."""
    own = Path(python).with_name("mpirun")
    return str(own) if own.exists() else shutil.which("mpirun") or "mpirun"


def has_own_mpirun():
    """Whether this environment has the mpich wheel."""
    return Path(mpirun()).parent == Path(sys.executable).parent


def environment(extra=None):
    """This process's environment, less any launcher's variables. Scripts can import from tests/."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("PMI", "OMPI_COMM_WORLD", "SLURM_"))}
    path = os.pathsep.join(filter(None, [str(TESTS), kept.get("PYTHONPATH")]))
    return OPEN_MPI_SETTINGS | kept | {"PYTHONPATH": path} | {k: str(v) for k, v in (extra or {}).items()}


class Job(subprocess.Popen):
    """A command in its own process group, killed with all its ranks at its time-out or after `with`."""

    def __init__(self, command, cwd=None, timeout=TIMEOUT, env=None, **options):
        self._mark = uuid.uuid4().hex
        self._timeout = timeout
        self._expired = False
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        super().__init__(
            [str(word) for word in command],
            cwd=cwd,
            env=environment(env) | {_MARK: self._mark},
            text=True,
            start_new_session=True,
            **streams | options,
        )
        self._timer = threading.Timer(timeout, self._expire)
        self._timer.daemon = True
        self._timer.start()

    def processes(self):
        """The environment of each live process of this job, by id. Ranks leave the launcher's group."""
        found = {}
        for path in Path("/proc").glob("[0-9]*/environ"):
            with suppress(OSError):
                content = path.read_bytes().decode(errors="replace")
                if f"{_MARK}={self._mark}" in content:
                    found[int(path.parent.name)] = dict(v.partition("=")[::2] for v in content.split("\0"))
        return found

    def ranks(self):
        """The process id of each rank that has started."""
        return {
            int(variables[name]): pid
            for pid, variables in sorted(self.processes().items(), reverse=True)
            for name in ("PMI_RANK", "OMPI_COMM_WORLD_RANK")
            if name in variables
        }

    def kill(self):
        """SIGKILL the launcher and every rank."""
        while pids := self.processes():
            for pid in pids:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
        super().kill()

    def finish(self):
        """Wait for the end, and return a CompletedProcess."""
        stdout, stderr = self.communicate()
        self._timer.cancel()
        if self._expired:
            raise TimeoutError(f"{self.args} still ran after {self._timeout} s:\n{stdout}\n{stderr}")
        return subprocess.CompletedProcess(self.args, self.returncode, stdout, stderr)

    def wait_until(self, condition, interval=0.02):
        """Return `condition()` once it is true. Fails if the job ends first."""
        while not (value := condition()):
            assert self.poll() is None, f"the job ended early: {self.finish()}"
            time.sleep(interval)
        return value

    def _expire(self):
        self._expired = self.poll() is None
        self.kill()

    def __exit__(self, *details):
        self._timer.cancel()
        self.kill()
        super().__exit__(*details)


def start_python(*args, ranks=None, launcher=None, python=sys.executable, **options):
    """Start `python ARGS`, under mpirun unless `ranks` is None. Options: cwd, timeout, env, and Popen's."""
    prefix = [] if ranks is None else [launcher or mpirun(python), "-n", ranks]
    return Job([*prefix, python, *args], **options)


def run_python(*args, **options):
    """Run `python ARGS` to its end."""
    with start_python(*args, **options) as job:
        return job.finish()


def start_hpcgaps(*args, **options):
    """Start `python -m hpcgaps ARGS`."""
    return start_python("-m", "hpcgaps", *args, **options)


def run_hpcgaps(*args, **options):
    """Run `python -m hpcgaps ARGS` to its end."""
    return run_python("-m", "hpcgaps", *args, **options)
