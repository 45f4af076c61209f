"""Bayesian parameter estimation for LISA data with gaps.

The names in `__all__` are the public API. Everything under a leading underscore may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = ["Imputer", "InputError", "Interrupted", "Results", "fourier_bessel", "load", "run"]

if TYPE_CHECKING:
    from hpcgaps._catalogue.results import Results
    from hpcgaps._errors import InputError, Interrupted
    from hpcgaps._gaps.imputer import Imputer
    from hpcgaps._instrument.fourier_bessel import fourier_bessel
    from hpcgaps._job.from_python import run
    from hpcgaps._job.reopen import load

# Each name is imported on first use, so that a rank that only waits loads none of NumPy, HDF5 and numba.
_MODULES = {
    "Imputer": "_gaps.imputer",
    "InputError": "_errors",
    "Interrupted": "_errors",
    "Results": "_catalogue.results",
    "fourier_bessel": "_instrument.fourier_bessel",
    "load": "_job.reopen",
    "run": "_job.from_python",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'hpcgaps' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hpcgaps.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
