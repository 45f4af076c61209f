"""Calls into the peers' environment. One process serves a row, so its warm-up is paid once."""

import os
import pickle
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_HERE = Path(__file__).parent

Peer = Callable[..., Any]


def peers_python() -> Path:
    python = Path(os.environ.get("PEERS_PYTHON") or _HERE.parent / ".venv-peers" / "bin" / "python").absolute()
    if not python.exists():
        raise SystemExit(
            f"There is no {python}. Install benchmarks/peers/requirements.txt in a Python 3.12 environment at "
            ".venv-peers, or set PEERS_PYTHON to the Python of one."
        )
    return python


@contextmanager
def peer(module: str) -> Iterator[Peer]:
    """Yields `call(function, *arguments)` for the functions of benchmarks/peers/`module`.py."""
    command = [peers_python(), "-m", "peers.serve", module]
    with subprocess.Popen(command, cwd=_HERE, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:

        def call(function: str, *arguments: object) -> Any:
            pickle.dump((function, arguments), process.stdin)
            process.stdin.flush()
            try:
                return pickle.load(process.stdout)
            except EOFError:
                raise SystemExit(f"peers/{module}.py failed in {function}; its error is above.") from None

        yield call
