"""Failures that are reported as one message."""

import errno
from pathlib import Path

_OF_CONTENT = (errno.ENOENT, errno.ESTALE, errno.EINVAL, errno.EOVERFLOW)  # a file is gone, or leads to a wild offset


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


def is_out_of_reach(error: BaseException) -> bool:
    """Whether the system refused to read a file, as for want of a permission, which leaves its content sound."""
    return isinstance(error, OSError) and error.errno not in (None, *_OF_CONTENT)


def unreadable(path: Path, error: Exception) -> InputError:
    """The message for a file that the system cannot open."""
    cause = getattr(error, "strerror", None) or error
    return InputError(f"{path}: cannot be read ({cause}). Check the path and permissions.")
