"""Load a rank's code while it is still idle, so that its first task does not wait for imports and compilation."""

import importlib
from contextlib import suppress

from hpcgaps._blocks import import_first_tasks
from hpcgaps._jit import load_kernels
from hpcgaps._parallel.process import defer_unused_numpy


def preload_code(gap_rank: bool) -> None:
    """Import the modules and load the compiled kernels that a gap rank's or a chain rank's first tasks need."""
    defer_unused_numpy()
    if gap_rank:
        importlib.import_module("hpcgaps._residual.noise_fit")
    else:
        import_first_tasks()
        importlib.import_module("hpcgaps._inference.ensemble").load_ptemcee()
    load_kernels()


def preload_plotting(gap_rank: bool) -> None:
    """Import the plotting code on a chain rank. A failure is ignored here, since the report will meet it again."""
    if not gap_rank:
        with suppress(Exception):
            importlib.import_module("hpcgaps._report.plots").import_matplotlib()


if __name__ == "__main__":  # compiles every kernel ahead of a first run
    preload_code(gap_rank=False)
    preload_code(gap_rank=True)
