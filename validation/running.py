"""Running hpcgaps inside this process, which saves its start-up over many short runs."""

import contextlib
import io
from pathlib import Path
from typing import Any

import tomli_w

import hpcgaps
from hpcgaps._cli.main import dispatch
from hpcgaps._parallel.world import launch


def run_quietly(keys: dict[str, Any], folder: Path) -> "hpcgaps.Results":
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "run.toml").write_text(tomli_w.dumps(keys))
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
        code = launch(lambda world: dispatch([str(folder / "run.toml"), "--output", str(folder)], world))
    if code:
        raise RuntimeError(f"hpcgaps ended with {code} in {folder}: {errors.getvalue()}")
    return hpcgaps.load(folder)
