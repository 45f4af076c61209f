"""Find and load the configuration that a command line names."""

import logging
import re
from argparse import Namespace
from pathlib import Path

from hpcgaps._config.load import EXAMPLE, load_config, validate
from hpcgaps._config.schema import Config
from hpcgaps._errors import InputError
from hpcgaps._text import read_text

_log = logging.getLogger(__name__)

_LOCAL_CONFIGURATION = Path("hpcgaps.toml")
_DATA_SUFFIXES = (".h5", ".hdf5", ".hdf", ".npy", ".npz", ".csv", ".dat")
_LARGEST_CONFIGURATION = 10_000_000  # bytes; a larger file of unknown suffix is taken for data without reading it
_TOML_LINE = re.compile(r"""^[ \t]*(\[|[\w."'-]+[ \t]*=)""", re.MULTILINE)  # the start of a table or of a key


def config_path(arguments: Namespace) -> Path:
    """Return the file that the command line names, or else ./hpcgaps.toml, or else the packaged example."""
    return arguments.config or (_LOCAL_CONFIGURATION if _LOCAL_CONFIGURATION.exists() else EXAMPLE)


def configure(arguments: Namespace) -> Config:
    """Return the configuration, with every --set applied. A data file stands for a [data] table that names it."""
    path = config_path(arguments)
    if _is_data(path):
        return validate({"data": {"file": path.name}}, path, arguments.set)
    config = load_config(path, arguments.set)
    _log.info("Configuration: %s.", "the packaged example" if path == EXAMPLE else path)
    return config


def _is_data(path: Path) -> bool:
    """Tell a data file from a configuration by its suffix, or else by whether any line looks like TOML."""
    if path.suffix.lower() in (".toml", *_DATA_SUFFIXES) or not path.is_file():
        return path.suffix.lower() in _DATA_SUFFIXES
    try:
        return path.stat().st_size > _LARGEST_CONFIGURATION or not _TOML_LINE.search(read_text(path))
    except InputError:  # it is binary or unreadable, and the reader of data files will say what is wrong
        return True
