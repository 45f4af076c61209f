"""A quicker start for every rank."""

import importlib.util
import sys

_UNUSED = ("f2py", "testing")


def defer_unused_numpy() -> None:
    """Have these parts of NumPy load only if they are used. SciPy touches them all, which takes a tenth of a second."""
    import numpy

    for name in _UNUSED:
        spec = None if f"numpy.{name}" in sys.modules else importlib.util.find_spec(f"numpy.{name}")
        if spec and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
