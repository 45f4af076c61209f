"""Provide `hpcgaps.load`, which reads a run's results from its posterior.h5 or from its checkpoint."""

import logging
from pathlib import Path

from hpcgaps._catalogue import folder
from hpcgaps._catalogue.results import POSTERIOR, Results, read_posterior
from hpcgaps._errors import InputError
from hpcgaps._storage import checkpoint, lock

_log = logging.getLogger(__name__)


def load(path: str | Path) -> Results:
    """Read the results of a run, whether it is finished, stopped or still running.

    Parameters
    ----------
    path : path
        An output folder, or a posterior.h5.

    Returns
    -------
    Results
        The newest results. For a folder, they come from the checkpoint if that is ahead of posterior.h5.

    Raises
    ------
    InputError
        If `path` holds no results that this version can read.
    """
    path = Path(path).expanduser()
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if not path.is_dir():
        return read_posterior(path)
    written = read_posterior(path / POSTERIOR) if (path / POSTERIOR).exists() else None
    if written and not (_is_outdated(path, written) and checkpoint.exists(path)):
        return written
    snapshot = checkpoint.load(path, lambda text: _log.warning("%s", text))
    if snapshot is None:
        raise InputError(f"{path} holds neither {POSTERIOR} nor a checkpoint. Is it a run's output folder?")
    from hpcgaps._job.record import RunRecord  # a late import, since posterior.h5 needs none of the sampler's code

    return RunRecord.load(snapshot).results("running" if lock.is_held(path) else "stopped")


def _is_outdated(path: Path, written: Results) -> bool:
    """Return whether progress.json shows that the run is going on, or has gone on since it wrote these results."""
    progress = folder.read_json(path / folder.PROGRESS)
    return bool(progress.get("status") == "running" or progress.get("iterations", 0) > written.summary["iterations"])
