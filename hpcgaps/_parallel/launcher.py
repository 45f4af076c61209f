"""Which launcher started this process, and whether the MPI library goes with it.

Whether a person is watching.
"""

import atexit
import faulthandler
import functools
import os
import sys
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcgaps._errors import InputError

_START_SECONDS = 600  # after which MPI is taken to be stuck

# Name, rank variable, size variable. An mpirun inside a Slurm step comes before srun.
_KNOWN = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH's mpirun or srun)", "PMI_RANK", "PMI_SIZE"),
    ("a PMI launcher (MPICH's mpirun or srun)", "PMI_ID", None),
    ("Slurm's srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ("a PMIx launcher", "PMIX_RANK", None),
    ("Cray's PALS", "PALS_RANKID", None),
    ("Cray's aprun", "ALPS_APP_PE", None),
)
_SET_BY_MPIRUN = ("OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "MPI_LOCALRANKID", "PALS_RANKID", "ALPS_APP_PE")


@dataclass(frozen=True)
class Launcher:
    """What a launcher told this process. Some do not give the size."""

    name: str
    rank: int
    size: int | None


def detect() -> Launcher | None:
    """The launcher of this process. A batch script or interactive shell in an allocation has none."""
    environment = os.environ
    if _is_in_terminal_step():
        return None
    for name, rank, size in _KNOWN:
        if rank in environment and (size is None or size in environment):
            return Launcher(name, int(environment[rank]), int(environment[size]) if size else None)
    return None


def keep_mpi_from_starting() -> None:
    """For a process that is alone. Parallel h5py imports mpi4py.MPI, which would use up its shell's link to srun."""
    if _is_in_terminal_step() and "mpi4py.MPI" not in sys.modules:
        import mpi4py

        mpi4py.rc.initialize = False


def _is_in_terminal_step() -> bool:
    """Whether the launcher's variables are only inherited, from a shell that `srun --pty` started.

    An mpirun from that shell adds variables of its own. A further srun from it makes tasks without a terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in _SET_BY_MPIRUN):
        return False
    process = os.getpid()
    with suppress(OSError):
        while process > 1:
            _, parent, _, _, terminal, *_ = Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2].split()
            if Path(f"/proc/{parent}/comm").read_text().strip() == "slurmstepd":  # so `process` is the step's task
                return terminal != "0" and process != os.getpid()
            process = int(parent)
    return True


def library() -> str | None:
    """The name and version of the MPI library, if there is one. MPI is not started."""
    try:
        mpi = _load()
    except (ImportError, RuntimeError, OSError):
        return None
    title = mpi.Get_library_version().strip("\0").splitlines()[0].split(",")[0]
    return " ".join(title.replace("Version:", "").split())


def connect(launcher: Launcher) -> Any:
    """Start MPI and return the world communicator, or refuse a launcher that the library cannot use."""
    started = f"{launcher.name} started {launcher.size or 'several'} processes"
    name = library()
    if name is None:
        raise InputError(
            f"{started}, but mpi4py finds no MPI library. Load your cluster's MPI module, or run "
            "`pip install mpich` and use the mpirun that it installs, or run without a launcher."
        )
    mpi = _load()
    if not mpi.Is_initialized() and not _lacks_pmix(mpi.Get_library_version()):
        faulthandler.dump_traceback_later(_START_SECONDS, exit=True, file=2)  # needs no interpreter lock
        with warnings.catch_warnings(action="ignore"):  # mpi4py's guess at a mismatch, from every process
            mpi.Init_thread(mpi.THREAD_FUNNELED)
        faulthandler.cancel_dump_traceback_later()
        atexit.register(mpi.Finalize)
    if not mpi.Is_initialized() or mpi.COMM_WORLD.size == 1 < (launcher.size or launcher.rank + 1):
        own = os.path.join(os.path.dirname(sys.executable), "mpirun")
        mpirun = own if os.path.exists(own) else "the mpirun that came with that library"
        raise InputError(
            f"{started}, but they cannot reach each other: the launcher does not match the MPI library, "
            f"{name}. Start the job with {mpirun}, or give srun the library's --mpi option "
            "(pmi2 for MPICH, pmix for Open MPI)."
        )
    return mpi.COMM_WORLD


def _lacks_pmix(build: str) -> bool:
    """Whether the launcher speaks only PMIx to an MPICH built without it, which would abort on starting."""
    only_pmix = "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ
    return only_pmix and build.startswith("MPICH") and "pmix" not in build.lower()


def _load() -> Any:
    import mpi4py

    mpi4py.rc.initialize = False
    from mpi4py import MPI

    return MPI


_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prterun")


@functools.cache
def writes_to_terminal() -> bool:
    """Under mpirun, a rank's own streams are pipes; what counts is where the launcher sends them."""
    if detect() is None:
        return sys.stderr.isatty()
    process = Path("/proc/self")
    try:
        for _ in range(4):
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
            if (process / "comm").read_text().startswith(_LAUNCHERS):
                return os.readlink(process / "fd/2").startswith(("/dev/pts", "/dev/tty"))
    except OSError:
        pass
    return False
