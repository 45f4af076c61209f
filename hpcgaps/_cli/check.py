"""`check`: everything that a run would understand of its input, without sampling or writing."""

from argparse import Namespace

from hpcgaps._cli.configuration import configure
from hpcgaps._errors import InputError
from hpcgaps._parallel.layout import plan
from hpcgaps._parallel.world import World
from hpcgaps._run.log import journal
from hpcgaps._run.problem import Problem, define
from hpcgaps._run.start import default_ensembles

# Fitted to the peak resident sizes of benchmarks/growth.py and scaling.py.
_BASE_MB, _BYTES_PER_SAMPLE, _MB_PER_SOURCE = 230, 60, 2


def execute(arguments: Namespace, world: World) -> None:
    if arguments.ranks is not None and arguments.ranks < 1:
        raise InputError(f"--ranks {arguments.ranks}: it takes 1 or more.")
    with journal():
        config = configure(arguments)
        layout = plan(arguments.ranks or world.size, arguments.ranks or world.cores, config.parallel.gap_ranks)
        problem = define(config, need_bands=False)
    print(*problem.describe(), sep="\n")
    print(f"Method: {config.sampler.method}; noise model: {config.noise.model}.")
    print(f"Rank plan: {layout.describe()}; {default_ensembles(problem, layout)} ensembles per model.")
    coordinator, other = _memory(problem)
    print(f"Memory: about {coordinator:,.0f} MB on the coordinator and {other:,.0f} MB on each other rank.")


def _memory(problem: Problem) -> tuple[float, float]:
    fixed = problem.config.sampler.method != "augment"  # its set-up holds about one more channel's worth
    samples = problem.circle.length * (len(problem.channels) + fixed)
    sources = sum(sum(band.counts) for band in problem.bands)
    nodes = max((band.basis.size for band in problem.binaries), default=0)
    return _BASE_MB + _BYTES_PER_SAMPLE * samples / 1e6 + _MB_PER_SOURCE * sources, _BASE_MB + 4e-4 * nodes**2
