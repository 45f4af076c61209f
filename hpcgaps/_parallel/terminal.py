"""Whether a person is watching."""

import functools
import os
import sys
from pathlib import Path

from hpcgaps._parallel.launcher import detect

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
