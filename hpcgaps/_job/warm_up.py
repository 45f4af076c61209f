"""Loading a rank's code ahead of its first task."""

import importlib


def load_code(gap_rank: bool) -> None:
    if gap_rank:
        importlib.import_module("hpcgaps._gaps.pilot")
    else:
        importlib.import_module("hpcgaps._search.peaks")
        importlib.import_module("hpcgaps._sources.amplitude_priors.physical")
        importlib.import_module("hpcgaps._sampler.ladder").load_ptemcee()
    from hpcgaps._jit import load_kernels

    load_kernels()


if __name__ == "__main__":  # compiles every kernel ahead of a first run
    load_code(gap_rank=False)
    load_code(gap_rank=True)
