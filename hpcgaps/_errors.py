"""Failures that are reported as one message, without a traceback."""


class InputError(ValueError):
    """A configuration, file or argument cannot be used. The message names the cause. Exit code 2."""


class StorageError(OSError):
    """The output folder cannot be written or read back. Exit code 1."""


class Interrupted(Exception):
    """A stop was requested, and the work in hand was dropped. Exit code 75."""
