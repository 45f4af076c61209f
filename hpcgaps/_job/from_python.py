"""Provide `hpcgaps.run`, which does from Python what the main command does."""

import functools
import os
import signal
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcgaps._errors import InputError, Interrupted
from hpcgaps._parallel import stop, world
from hpcgaps._parallel.process import limited_threads
from hpcgaps._parallel.residents import release_residents

if TYPE_CHECKING:  # a rank that only waits should not have to load NumPy and HDF5
    from hpcgaps._catalogue.results import Results


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str],
    *,
    data: Any = None,
    overwrite: bool = False,
    blocks: Sequence[Any] = (),
) -> "Results":
    """Start or resume a run, as ``python -m hpcgaps CONFIG --output OUTPUT`` does.

    Under mpirun, call it on every rank. Only rank 0's arguments are used, and all get the results or the exception.

    Parameters
    ----------
    config : path or dict
        A TOML file, or a dict of the same tables. Paths in a dict are relative to the working directory.
    output : path
        The run's folder. An unfinished run there is resumed, and a finished one is returned.
    data : dict of arrays, DataFrame or array, optional
        Samples in place of ``data.file``, such as ``{"A": a, "E": e}``, each of shape (sample,) and in fractional
        frequency. NaN, or a masked array's mask, marks the gaps. Give the times in seconds as ``"t"``, or set
        ``data.dt``. The other keys of the ``data`` table apply as they do to a file. The arrays are left unchanged.
    overwrite : bool
        Whether to replace the run in `output`.
    blocks : sequence, optional
        For developers: further blocks to fit beside those of the configuration. docs/architecture.md describes their
        interface, which may change between releases.

    Returns
    -------
    Results
        The draws and their summary. Check ``summary["converged"]`` and ``summary["warnings"]`` before using them.

    Raises
    ------
    InputError
        If the configuration or the data cannot be used.
    Interrupted
        If SIGTERM, SIGUSR1 or ``checkpoint.wall_time``, counted from this call, stops the run. SIGINT raises
        KeyboardInterrupt. Either way the iterations done are in a checkpoint.
    OSError
        If `output` cannot be written.
    RuntimeError
        If your own signal model raises an exception.
    """
    on_rank_zero = functools.partial(_on_rank_zero, config, output, data, overwrite, blocks)
    try:
        with stop.for_one_call(), limited_threads():
            return world.call(on_rank_zero, functools.partial(_for_other_ranks, output))
    except Interrupted as reason:
        kind = KeyboardInterrupt if str(reason).startswith(signal.SIGINT.name) else Interrupted
        raise kind(f"stopped by {reason}") from None
    finally:
        release_residents()


def _on_rank_zero(config: Any, output: Any, data: Any, overwrite: bool, blocks: Any, ranks: world.World) -> "Results":
    from hpcgaps._config.load import from_python
    from hpcgaps._data.read import independent_channels, table_of_arrays
    from hpcgaps._job.analysis import analyse
    from hpcgaps._job.log import run_log

    if not isinstance(output, str | os.PathLike):
        raise InputError(f"output must be the path of a folder, not {type(output).__name__}.")
    arrays = None if data is None else table_of_arrays(data)
    settings = from_python(config, None if arrays is None else {"channels": independent_channels(arrays)})
    with run_log() as log:
        results = analyse(
            settings, Path(output).expanduser(), ranks, log, overwrite=overwrite, arrays=arrays, blocks=blocks
        )
    if stop.signalled():  # the signal came too late to stop the run, but the caller must still learn of it
        raise Interrupted(f"{stop.reason()}, with the results already in {output}")
    return results


def _for_other_ranks(output: Any, results: "Results") -> "Results":
    from hpcgaps._catalogue.results import light_copy

    return light_copy(results, Path(output).expanduser().absolute())
