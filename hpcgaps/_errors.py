"""This module defines the failures that a user sees as one message and an exit code, without a traceback."""

import errno
from pathlib import Path

_DAMAGE_CODES = (errno.ENOENT, errno.ESTALE, errno.EINVAL, errno.EOVERFLOW)  # a file is gone, or holds a wild offset


class InputError(ValueError):
    """A configuration, file or argument cannot be used. The message names the cause. Exit code 2."""


class StorageError(OSError):
    """The output folder cannot be written or read back. Exit code 1."""


class ModelFailure(RuntimeError):
    """A user's own signal model raised an exception, whose traceback is in the message. Exit code 1."""


class Interrupted(Exception):
    """A signal or the wall-time budget stopped the run. The same call goes on from its checkpoint. Exit code 75."""


class NotConverged(Exception):
    """The command's run reached its limit without converging, and its results say so. Exit code 3."""


EXPECTED = (InputError, StorageError, ModelFailure, Interrupted)
"""After any of these the ranks are still in step, and can end the job in order."""


def is_access_failure(error: BaseException) -> bool:
    """Return whether the system refused to read a file, as for want of a permission, so its content may be sound."""
    return isinstance(error, OSError) and error.errno not in (None, *_DAMAGE_CODES)


def unreadable(path: Path, error: Exception) -> InputError:
    """Return the error to raise for a file that the system cannot open."""
    cause = getattr(error, "strerror", None) or error
    return InputError(f"{path}: cannot be read ({cause}). Check the path and permissions.")
