"""This module saves and loads a run's checkpoints, so that a kill at any moment leaves a good one.

A checkpoint is built under a hidden name, published by one rename as checkpoints/<serial>-iteration-<n>, and verified
when it is read. The serial number only ever grows, so the newest is known whatever its iteration, and a name is never
reused while another process reads it.
"""

import json
import math
import os
import re
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcgaps._errors import InputError, StorageError
from hpcgaps._parallel.team import Team
from hpcgaps._storage import writers
from hpcgaps._storage.files import sync_folder, write_durably, writing
from hpcgaps._storage.writers import Damaged, check_writer
from hpcgaps._types import Floats

__all__ = ["Snapshot", "check_writer", "exists", "load", "peek", "save"]

_FOLDER = "checkpoints"
_INDEX = "index.json"
_PUBLISHED = re.compile(r"(\d+)-iteration-\d+")
_TEMPORARY = ".tmp-"
_READ_ATTEMPTS = 100  # a running job may delete a checkpoint in mid-read; this only keeps the retries finite


@dataclass(frozen=True)
class Snapshot:
    """A run's whole state: anything that JSON can hold, and named float64 arrays."""

    meta: dict[str, Any]
    arrays: dict[str, Floats]


def save(folder: Path, iteration: int, snapshot: Snapshot, team: Team, writer: str = "auto") -> None:
    """Publish a checkpoint and keep one good one before it. The caller holds the folder's lock."""
    root = folder.absolute() / _FOLDER
    draft = root / f"{_TEMPORARY}new-{os.urandom(6).hex()}"  # a killed job's ranks may still write to theirs
    shapes = {name: np.shape(array) for name, array in snapshot.arrays.items()}
    pieces = [np.ravel(array) for array in snapshot.arrays.values()]
    with writing(root):
        root.mkdir(parents=True, exist_ok=True)
        _remove_temporaries(root)
        earlier = _published(folder)
        try:
            draft.mkdir()
            write_durably(draft / _INDEX, json.dumps({"meta": snapshot.meta, "shapes": shapes}).encode())
            checksums = writers.checksum(draft / _INDEX) | writers.write_vector(draft, pieces, team, writer)
            writers.write_manifest(draft, checksums)
            sync_folder(draft)
            serial = _serial(earlier[0]) + 1 if earlier else 1
            draft.rename(root / f"{serial:06d}-iteration-{iteration}")
            sync_folder(root)
            _retire_all_but_one(earlier)
        finally:
            _remove_temporaries(root)


def load(folder: Path, warn: Callable[[str], None]) -> Snapshot | None:
    """Return the newest good checkpoint, or None if there is none at all. This is safe beside a running job."""
    for _ in range(_READ_ATTEMPTS):
        candidates = _published(folder)
        if not candidates:
            return None
        faults: list[str] = []
        for path in candidates:
            try:
                snapshot = _read(path)
            except Damaged as damage:
                faults.append(f"checkpoint {path.name} is damaged ({damage})")
                continue
            # If the job has deleted checkpoints meanwhile, neither the values nor the faults can be trusted.
            if not path.exists() or (faults and _published(folder) != candidates):
                break
            for fault in faults:
                warn(f"{fault}; falling back to {path.name}")
            return snapshot
        if _published(folder) == candidates:
            raise InputError(
                f"no usable checkpoint in {folder / _FOLDER}: {'; '.join(faults)}. Restore that folder from "
                "a backup, choose another with --output, or start again with --overwrite."
            )
    raise StorageError(f"the job in {folder} replaces its checkpoints faster than they can be read. Try later.")


def peek(folder: Path) -> dict[str, Any] | None:
    """Return the `meta` of the newest good checkpoint, without its arrays. Faults are left for `load` to report."""
    for path in _published(folder):
        with suppress(Damaged, InputError, OSError):
            writers.verify(path, only=_INDEX)
            return json.loads((path / _INDEX).read_bytes())["meta"]
    return None


def exists(folder: Path) -> bool:
    """Return whether `folder` has any checkpoint, good or damaged."""
    return bool(_published(folder))


def _read(path: Path) -> Snapshot:
    writers.verify(path)
    try:
        index = json.loads((path / _INDEX).read_bytes())
        vector = writers.read_vector(path)
    except (OSError, KeyError) as error:
        raise writers.read_failure(path, error, str(error)) from error
    arrays, start = {}, 0
    for name, shape in index["shapes"].items():
        end = start + math.prod(shape)
        arrays[name] = vector[start:end].reshape(shape).copy()  # a view would keep the whole vector alive
        start = end
    return Snapshot(index["meta"], arrays)


def _published(folder: Path) -> list[Path]:
    """Return the paths of a run's checkpoints, newest first."""
    try:
        paths = [path for path in (folder / _FOLDER).iterdir() if _PUBLISHED.fullmatch(path.name)]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise StorageError(f"cannot read {folder / _FOLDER}: {error.strerror}.") from error
    return sorted(paths, key=_serial, reverse=True)


def _serial(path: Path) -> int:
    return int(path.name.partition("-")[0])


def _retire_all_but_one(earlier: list[Path]) -> None:
    """Hide all `earlier` checkpoints but the newest good one, by renaming, so that nobody finds one half deleted."""
    kept = None
    for path in earlier:
        with suppress(Damaged, InputError, StorageError):
            if kept is None:
                writers.verify(path)
                kept = path
        if path != kept:
            path.rename(path.with_name(f"{_TEMPORARY}old-{path.name}"))


def _remove_temporaries(root: Path) -> None:
    for path in root.glob(f"{_TEMPORARY}*"):
        shutil.rmtree(path, ignore_errors=True)
