"""The kinds of source that a run can fit. Each is a block of the Gibbs sweep; see `_fit/block.py`."""

import importlib

_STATE_MODULES = {
    "bands": "bands.state",
    "binaries": "binaries.block",
    "galaxy": "galaxy.block",
    "mergers": "mergers.state",
}


def import_state_class(kind: str) -> None:
    """Import the module that defines a kind of `BlockState`, if it is one of the package's own."""
    if kind in _STATE_MODULES:
        importlib.import_module(f"hpcgaps._blocks.{_STATE_MODULES[kind]}")


def import_first_tasks() -> None:
    """Import the code of the tasks that a chain rank most often gets first. Short runs would notice the wait."""
    importlib.import_module("hpcgaps._blocks.binaries.survey")
