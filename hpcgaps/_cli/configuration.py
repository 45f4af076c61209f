"""Which configuration a command line means."""

import logging
from argparse import Namespace
from pathlib import Path

from hpcgaps._config.load import EXAMPLE, load_config, validate
from hpcgaps._config.schema import Config
from hpcgaps._errors import InputError

_log = logging.getLogger(__name__)

_LOCAL = Path("hpcgaps.toml")
_DATA_SUFFIXES = (".h5", ".hdf5", ".hdf", ".npy", ".npz", ".csv", ".dat")


def config_path(arguments: Namespace) -> Path:
    return arguments.config or (_LOCAL if _LOCAL.exists() else EXAMPLE)


def configure(arguments: Namespace) -> Config:
    """A data file in place of a configuration stands for a [data] table that names it."""
    path = config_path(arguments)
    if path.suffix.lower() in _DATA_SUFFIXES:
        return validate({"data": {"file": path.name}}, path, arguments.set)
    config = load_config(path, arguments.set)
    _log.info("Configuration: %s.", "the packaged example" if path == EXAMPLE else path)
    return config


def refuse_existing(paths: list[Path], arguments: Namespace) -> None:
    for path in paths:
        if path.exists() and not arguments.overwrite and not path.is_dir():
            raise InputError(f"{path} exists. Choose another name with --output, or replace it with --overwrite.")
