"""The results of a run that another job made, or is still making."""

import logging
from pathlib import Path

from hpcgaps._catalogue import folder
from hpcgaps._catalogue.results import POSTERIOR, Results, read_posterior
from hpcgaps._errors import InputError
from hpcgaps._storage import checkpoint, lock

_log = logging.getLogger(__name__)


def load(path: str | Path) -> Results:
    """Read the results of a run, be it finished, stopped or still running.

    Parameters
    ----------
    path : path
        An output folder, or a posterior.h5.

    Returns
    -------
    Results
        A folder's newest, which come from its checkpoint if that is ahead of its posterior.h5.

    Raises
    ------
    InputError
        If `path` holds no results that this version can read.
    """
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if not path.is_dir():
        return read_posterior(path)
    written = read_posterior(path / POSTERIOR) if (path / POSTERIOR).exists() else None
    if written and not (_has_moved_on(path, written) and checkpoint.exists(path)):
        return written
    snapshot = checkpoint.load(path, lambda text: _log.warning("%s", text))
    if snapshot is None:
        raise InputError(f"{path} holds neither {POSTERIOR} nor a checkpoint. Is it a run's output folder?")
    from hpcgaps._job.record import RunRecord  # only now, since written results need none of the sampler's code

    return RunRecord.load(snapshot).results("running" if lock.is_held(path) else "stopped")


def _has_moved_on(path: Path, written: Results) -> bool:
    progress = folder.read_json(path / folder.PROGRESS)
    return bool(progress.get("status") == "running" or progress.get("iterations", 0) > written.summary["iterations"])
