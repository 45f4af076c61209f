"""MPICH's named shared memory, which a killed job would leave behind.

MPICH 5 names a segment after the job and removes it only on a clean exit. A requeued Slurm job has the same
name, and spins for ever in MPI_Init if it finds the old segment.
"""

import re
from contextlib import suppress
from pathlib import Path


def unlink_segments(_: object = None) -> None:
    """Remove the names of this process's segments. Call it once every rank has started MPI."""
    with suppress(OSError):
        for name in re.findall(rb"/dev/shm/mpich_shm_\w+$", Path("/proc/self/maps").read_bytes(), re.MULTILINE):
            Path(name.decode()).unlink(missing_ok=True)
