"""`status`: how a run is doing. It reads two small files and writes nothing."""

from argparse import Namespace

from hpcgaps._errors import InputError
from hpcgaps._parallel.world import World
from hpcgaps._storage import lock
from hpcgaps._storage.folder import PROGRESS, read_json
from hpcgaps._storage.progress import describe


def execute(arguments: Namespace, world: World) -> None:
    folder = arguments.folder
    alive = lock.is_held(folder)
    progress = read_json(folder / PROGRESS)
    if not progress and not alive:
        raise InputError(f"{folder} holds no {PROGRESS}. Is it a run's output folder?")
    status = progress.get("status", "running")
    meaning = {
        "running": "running" if alive else "not running: its job ended abruptly; the same command resumes it",
        "stopped": "stopped; the same command resumes it",
        "completed": "completed the iterations asked for",
        "capped": "gave up at sampler.max_iterations, not converged",
    }
    print(f"{folder}: {meaning.get(status, status)}")
    print(describe(progress) if "iterations" in progress else "no iteration yet: reading the data and searching")
