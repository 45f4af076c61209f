"""Failures that are reported as one message."""


class InputError(ValueError):
    """A configuration, file or argument cannot be used. The message names the cause. Exit code 2."""


class StorageError(OSError):
    """The output folder cannot be written or read back. Exit code 1."""


class ModelFailure(RuntimeError):
    """A user's own signal model raised an exception, whose traceback is in the message. Exit code 1."""


class Interrupted(Exception):
    """A signal or the wall-time budget stopped the run. The same call goes on from its checkpoint. Exit code 75."""


EXPECTED = (InputError, StorageError, ModelFailure, Interrupted)
"""After any of these the ranks are still in step, and can end the job in order."""
