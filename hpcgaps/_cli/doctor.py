"""`doctor`: what this installation would run on."""

import os
import platform
from argparse import Namespace

import h5py

from hpcgaps import __version__
from hpcgaps._parallel import launcher, process
from hpcgaps._parallel.layout import plan
from hpcgaps._parallel.world import World
from hpcgaps._storage.writers import default_writer
from hpcgaps._versions import package_versions


def execute(arguments: Namespace, world: World) -> None:
    print(describe(world))


def describe(world: World) -> str:
    """A table of the MPI library, the launcher, the job's size, HDF5, threads and versions."""
    started_by = launcher.detect()
    mode = "parallel" if h5py.get_config().mpi else "serial"
    rows = {
        "hpcgaps": f"{__version__} on Python {platform.python_version()}",
        "MPI library": launcher.library() or "none, so one process only (`pip install mpich` adds one)",
        "launcher": started_by.name if started_by else "none",
        "ranks": world.size,
        "hosts": world.hosts,
        "cores": world.cores,
        "default split": plan(world.size, world.cores, None).describe(),
        "HDF5": f"{h5py.version.hdf5_version}, {mode}",
        "checkpoint writer": default_writer(),
        "threads": " ".join(f"{name}={os.environ.get(name, 'unset')}" for name in process.VARIABLES),
        "packages": ", ".join(f"{name} {version}" for name, version in package_versions().items()),
    }
    return "\n".join(f"{label:<19}{value}" for label, value in rows.items())
