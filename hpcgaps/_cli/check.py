"""`check`: everything that a run would understand of its input, without sampling or writing."""

from argparse import Namespace

from hpcgaps._cli.configuration import configure
from hpcgaps._errors import InputError
from hpcgaps._job.log import journal
from hpcgaps._parallel.layout import plan
from hpcgaps._parallel.world import World
from hpcgaps._problem import memory
from hpcgaps._problem.descriptions import in_words
from hpcgaps._problem.problem import define
from hpcgaps._sampler.start import default_ensembles


def execute(arguments: Namespace, world: World) -> None:
    if arguments.ranks is not None and arguments.ranks < 1:
        raise InputError(f"--ranks {arguments.ranks}: it takes 1 or more.")
    with journal():
        config = configure(arguments)
        layout = plan(arguments.ranks or world.size, arguments.ranks or world.cores, config.parallel.gap_ranks)
        problem = define(config, need_bands=False)
    print(*in_words(problem), sep="\n")
    setup = problem.sampler_setup()
    print(f"Method: {setup.treatment.name}; noise model: {problem.config.noise.model}.")
    print(f"Rank plan: {layout.describe()}; {default_ensembles(setup, layout)} ensembles per model.")
    sampler, series = config.sampler, problem.series
    marginalises = not problem.sampler_setup().treatment.keeps_imputing or sampler.temperatures != 1
    needed = memory.of_run(sampler, problem.bands.bands, len(series.channels), problem.padded_grid.length, marginalises)
    print(
        f"Memory: about {needed.coordinator:,.0f} MB on the coordinator and {needed.other:,.0f} MB on each other rank."
    )
    if config.search:
        added = memory.of_search(config.search.draws, 1000)
        print(f"For each 1,000 sources that it finds, the search adds about {added:,.0f} MB on the coordinator.")
