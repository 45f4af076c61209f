"""Which configuration a command line means."""

import logging
import re
from argparse import Namespace
from pathlib import Path

from hpcgaps._config.load import EXAMPLE, load_config, validate
from hpcgaps._config.schema import Config
from hpcgaps._errors import InputError
from hpcgaps._text import read_text

_log = logging.getLogger(__name__)

_LOCAL = Path("hpcgaps.toml")
_DATA_SUFFIXES = (".h5", ".hdf5", ".hdf", ".npy", ".npz", ".csv", ".dat")
_LARGEST_CONFIGURATION = 10_000_000  # bytes, of a file that is not called .toml
_TOML_LINE = re.compile(r"""^[ \t]*(\[|[\w."'-]+[ \t]*=)""", re.MULTILINE)


def config_path(arguments: Namespace) -> Path:
    return arguments.config or (_LOCAL if _LOCAL.exists() else EXAMPLE)


def configure(arguments: Namespace) -> Config:
    """A data file in place of a configuration stands for a [data] table that names it."""
    path = config_path(arguments)
    if _is_data(path):
        return validate({"data": {"file": path.name}}, path, arguments.set)
    config = load_config(path, arguments.set)
    _log.info("Configuration: %s.", "the packaged example" if path == EXAMPLE else path)
    return config


def _is_data(path: Path) -> bool:
    """By its name if that tells, and otherwise by whether any line looks like TOML."""
    if path.suffix.lower() in (".toml", *_DATA_SUFFIXES) or not path.is_file():
        return path.suffix.lower() in _DATA_SUFFIXES
    try:
        return path.stat().st_size > _LARGEST_CONFIGURATION or not _TOML_LINE.search(read_text(path))
    except InputError:  # not text, or not readable, which the reader of data will say
        return True
