"""The sizes and checksums of a checkpoint's files.

They are verified before HDF5 opens anything: it may crash on a damaged file, and it reads a virtual
dataset's missing part as zeros.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

from hpcgaps._errors import InputError, StorageError, is_out_of_reach
from hpcgaps._storage.files import write_durably

FORMAT_VERSION = 3
_NAME = "manifest.json"

Entries = dict[str, dict[str, Any]]  # by file name


class Damaged(Exception):
    """A checkpoint is not as it was written."""


def fault(checkpoint: Path, error: Exception, damage: str) -> Exception:
    """What to raise for an `error` in reading. One that is only out of reach must not be passed over or replaced."""
    if isinstance(error, OSError) and is_out_of_reach(error):
        return StorageError(
            f"cannot read {error.filename or checkpoint}: {error.strerror}. Put that right, and try again."
        )
    return Damaged(damage)


def entry(path: Path) -> Entries:
    """The entry for a file as it is on disk."""
    with path.open("rb") as file:
        checksum = hashlib.file_digest(file, "sha256").hexdigest()
        return {path.name: {"bytes": file.tell(), "sha256": checksum}}


def write(checkpoint: Path, entries: Entries) -> None:
    """Write the manifest of a checkpoint's folder."""
    content = {"format_version": FORMAT_VERSION, "files": entries}
    write_durably(checkpoint / _NAME, json.dumps(content, indent=1).encode())


def verify(checkpoint: Path, only: str | None = None) -> None:
    """Raise Damaged unless every file, or `only` one, matches its entry; or InputError if this version cannot tell."""
    try:
        content = json.loads((checkpoint / _NAME).read_bytes())
        version = content["format_version"]
        entries = dict(content["files"]) if version <= FORMAT_VERSION else {}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise fault(checkpoint, error, f"{_NAME} is missing or garbled") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{checkpoint} has checkpoint format {version}, but this hpcgaps reads formats up to "
            f"{FORMAT_VERSION}. Upgrade hpcgaps to continue this run."
        )
    for name, expected in entries.items():
        if only and name != only:
            continue
        try:
            found = entry(checkpoint / name)
        except OSError as error:
            raise fault(checkpoint, error, f"{name}: {error.strerror}") from error
        if found != {name: expected}:
            raise Damaged(f"{name} does not match its checksum")
