"""This module finds the launcher, such as mpirun or srun, that started this process, and starts MPI if they match."""

import atexit
import faulthandler
import functools
import os
import sys
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from hpcgaps._errors import InputError
from hpcgaps._parallel.process import process_status

_START_SECONDS = 600  # MPI is then taken to be stuck; long, so that a slow start of a large job is not cut off

# Each launcher's name and its environment variables for the rank and the number of ranks. The first match counts,
# so that an mpirun inside a Slurm step comes before srun.
_LAUNCHERS = (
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
_MPIRUN_PROGRAMS = ("mpirun", "mpiexec", "orterun", "prterun")
_MPIRUN_GENERATIONS = 4  # the ancestors among which mpirun is sought, as a proxy or a shell may lie between


@dataclass(frozen=True)
class Launcher:
    """A launcher's name, and the rank and number of ranks that it gave this process. Some give no number."""

    name: str
    rank: int
    size: int | None


def detect() -> Launcher | None:
    """Return the launcher of this process. A batch script or interactive shell in an allocation has none."""
    if _is_in_terminal_step():
        return None
    for name, rank, size in _LAUNCHERS:
        if rank in os.environ and (size is None or size in os.environ):
            return Launcher(name, int(os.environ[rank]), int(os.environ[size]) if size else None)
    return None


def keep_mpi_from_starting() -> None:
    """Keep parallel h5py from starting MPI in a lone process, which would use up its shell's connection to srun."""
    if _is_in_terminal_step() and "mpi4py.MPI" not in sys.modules:
        import mpi4py

        mpi4py.rc.initialize = False


def _is_in_terminal_step() -> bool:
    """Return whether the launcher's variables are only inherited, from a shell that `srun --pty` started.

    An mpirun from that shell adds variables of its own. A further srun from it makes tasks without a terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in _SET_BY_MPIRUN):
        return False
    pid = os.getpid()
    with suppress(OSError):
        while pid > 1:
            status = process_status(pid)
            if process_status(status.parent).name == "slurmstepd":  # so `pid` is the step's task
                return status.has_terminal and pid != os.getpid()
            pid = status.parent
    return True


def library() -> str | None:
    """Return the name and version of the MPI library, if there is one. MPI is not started."""
    try:
        mpi = _import_mpi()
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
    mpi = _import_mpi()
    if not mpi.Is_initialized() and not _lacks_pmix(mpi.Get_library_version()):
        faulthandler.dump_traceback_later(_START_SECONDS, exit=True, file=2)  # needs no interpreter lock
        with warnings.catch_warnings(action="ignore"):  # mpi4py's guess at a mismatch, from every process
            mpi.Init_thread(mpi.THREAD_FUNNELED)
        faulthandler.cancel_dump_traceback_later()
        atexit.register(mpi.Finalize)
    if not mpi.Is_initialized() or mpi.COMM_WORLD.size == 1 < (launcher.size or launcher.rank + 1):
        bundled = os.path.join(os.path.dirname(sys.executable), "mpirun")
        mpirun = bundled if os.path.exists(bundled) else "the mpirun that came with that library"
        raise InputError(
            f"{started}, but they cannot reach each other: the launcher does not match the MPI library, "
            f"{name}. Start the job with {mpirun}, or give srun the library's --mpi option "
            "(pmi2 for MPICH, pmix for Open MPI)."
        )
    return mpi.COMM_WORLD


def _lacks_pmix(build: str) -> bool:
    """Return whether the launcher speaks only PMIx to an MPICH built without it, which would abort on starting."""
    only_pmix = "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ
    return only_pmix and build.startswith("MPICH") and "pmix" not in build.lower()


def _import_mpi() -> Any:
    """Return mpi4py's MPI module, without starting MPI."""
    import mpi4py

    mpi4py.rc.initialize = False
    from mpi4py import MPI

    return MPI


@functools.cache
def writes_to_terminal() -> bool:
    """Return whether standard error reaches a terminal. A rank's own streams are pipes, so mpirun's are what count."""
    if detect() is None:
        return sys.stderr.isatty()
    with suppress(OSError):
        pid = process_status().parent
        for _ in range(_MPIRUN_GENERATIONS):
            if (status := process_status(pid)).name.startswith(_MPIRUN_PROGRAMS):
                return os.readlink(f"/proc/{pid}/fd/2").startswith(("/dev/pts", "/dev/tty"))
            pid = status.parent
    return False
