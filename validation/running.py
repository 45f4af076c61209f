"""Running hpcgaps inside this process, which saves its start-up over many short runs."""

import contextlib
import io
import json
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import tomli_w

import hpcgaps
from hpcgaps._cli.main import DONE, NOT_CONVERGED, dispatch
from hpcgaps._parallel.process import tune_memory
from hpcgaps._parallel.world import launch
from hpcgaps._storage.files import write_atomically

Row = dict[str, Any]


def run_quietly(keys: dict[str, Any], folder: Path) -> "hpcgaps.Results":
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "run.toml").write_text(tomli_w.dumps(keys))
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
        code = launch(lambda world: dispatch([str(folder / "run.toml"), "--output", str(folder)], world))
    if code not in (DONE, NOT_CONVERGED):  # a campaign counts the runs that do not converge
        raise RuntimeError(f"hpcgaps ended with {code} in {folder}: {errors.getvalue()}")
    return hpcgaps.load(folder)


def remembered(measure: Callable[..., Row], cases: list[tuple[Any, ...]], folder: Path, processes: int) -> list[Row]:
    """`measure(*case)` for each case. Each result is kept in the folder, and not measured again."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / (re.sub(r"\W+", "_", " ".join(map(str, case))) + ".json") for case in cases]
    with ProcessPoolExecutor(processes, initializer=tune_memory) as pool:
        list(pool.map(_remember, [measure] * len(cases), cases, paths))
    return [json.loads(path.read_text()) for path in paths]


def _remember(measure: Callable[..., Row], case: tuple[Any, ...], path: Path) -> None:
    if not path.exists():
        write_atomically(path, json.dumps(measure(*case)).encode())
