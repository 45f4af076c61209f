"""`check`: everything that a run would understand of its input, without sampling or writing."""

from argparse import Namespace

from hpcgaps._cli.configuration import configure
from hpcgaps._errors import InputError
from hpcgaps._job.log import journal
from hpcgaps._parallel.layout import plan
from hpcgaps._parallel.world import World
from hpcgaps._problem.descriptions import in_words
from hpcgaps._problem.problem import Problem, define
from hpcgaps._sampler.start import default_ensembles

# Fitted to the peak resident sizes of benchmarks/growth.py and scaling.py.
_BASE_MB, _BYTES_PER_SAMPLE, _MB_PER_SOURCE = 230, 60, 2


def execute(arguments: Namespace, world: World) -> None:
    if arguments.ranks is not None and arguments.ranks < 1:
        raise InputError(f"--ranks {arguments.ranks}: it takes 1 or more.")
    with journal():
        config = configure(arguments)
        layout = plan(arguments.ranks or world.size, arguments.ranks or world.cores, config.parallel.gap_ranks)
        problem = define(config, need_bands=False)
    print(*in_words(problem), sep="\n")
    print(f"Method: {config.sampler.method}; noise model: {config.noise.model}.")
    print(f"Rank plan: {layout.describe()}; {default_ensembles(problem.sampler_setup(), layout)} ensembles per model.")
    coordinator, other = _memory(problem)
    print(f"Memory: about {coordinator:,.0f} MB on the coordinator and {other:,.0f} MB on each other rank.")


def _memory(problem: Problem) -> tuple[float, float]:
    sampler = problem.config.sampler
    fixed = (
        not problem.sampler_setup().treatment.keeps_imputing or sampler.temperatures != 1
    )  # a set-up holds about one more channel's worth
    series_mb = _BYTES_PER_SAMPLE * problem.circle.length / 1e6
    sources = sum(sum(band.counts) for band in problem.bands.bands)
    nodes = max((band.basis.size for band in problem.bands.binaries), default=0)
    shared = fixed and len(problem.series.channels) * len(problem.bands) > 1  # then the chain ranks may do that set-up
    coordinator = _BASE_MB + series_mb * (len(problem.series.channels) + fixed) + _MB_PER_SOURCE * sources
    return coordinator, _BASE_MB + 4e-4 * nodes**2 + series_mb * shared
