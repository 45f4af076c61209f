"""`status`: how a run is doing. It reads two small files and writes nothing."""

from argparse import Namespace

from hpcgaps._catalogue.folder import PROGRESS, describe, read_json
from hpcgaps._errors import InputError
from hpcgaps._parallel.world import World
from hpcgaps._storage import checkpoint, lock


def execute(arguments: Namespace, world: World) -> None:
    folder = arguments.folder
    alive = lock.is_held(folder)
    progress = read_json(folder / PROGRESS)
    if not progress and not alive:
        raise InputError(f"{folder} holds no {PROGRESS}. Is it a run's output folder?")
    status = progress.get("status", "running")
    resumable = checkpoint.exists(folder)
    next_step = "the same command resumes it" if resumable else "nothing was saved, so the same command starts it again"
    meaning = {
        "running": "running" if alive else f"not running: its job ended abruptly; {next_step}",
        "stopped": f"stopped; {next_step}",
        "failed": "ended with an error, which its job printed",
        "completed": "completed the iterations asked for",
        "capped": "gave up at its limit, not converged",
    }
    print(f"{folder}: {meaning.get(status, status)}")
    if "iterations" in progress:
        print(describe(progress))
    elif alive:
        print("no iteration yet: reading the data and searching")
