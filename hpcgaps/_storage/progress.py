"""progress.json, which a job renews about once a second."""

import json
from datetime import timedelta
from pathlib import Path
from typing import Any

from hpcgaps._storage.files import write_atomically
from hpcgaps._storage.folder import PROGRESS


def write_progress(folder: Path, progress: dict[str, Any]) -> None:
    write_atomically(folder / PROGRESS, json.dumps(progress, indent=1).encode())


def describe(progress: dict[str, Any]) -> str:
    """One line from the content of progress.json."""
    parts = [f"iteration {progress['iterations']}" + " (burn-in)" * (progress["iterations"] <= progress["burn_in"])]
    if search := progress.get("search"):
        if not progress["iterations"]:
            return f"greedy round {search['greedy_rounds']}, {search['sources']:,} sources so far"
        parts.append(f"{search['sources']:,} sources, {search['draws']} of {search['target_draws']} draws")
    if progress["ess"] is not None:
        parts.append(f"ESS {progress['ess']:.0f} of {progress['target_ess']}, R-hat {progress['rhat']:.3f}")
    if progress["models"] > 1:
        parts.append(f"{progress['models_converged']} of {progress['models']} models converged")
    if progress["iterations_left"] and progress["seconds_left"] is not None:
        parts.append(f"about {timedelta(seconds=round(progress['seconds_left']))} left")
    return ", ".join(parts)
