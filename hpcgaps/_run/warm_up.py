"""Loading a rank's code ahead of its first task."""

import importlib


def load_code(gap_rank: bool) -> None:
    for module in ["hpcgaps._run.gap_tasks"] if gap_rank else ["hpcgaps._inference.binaries", "lisabeta_ptemcee"]:
        importlib.import_module(module)
    from hpcgaps._jit import load_kernels

    load_kernels()
