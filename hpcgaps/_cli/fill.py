"""`fill`: write realisations of the data with the gaps filled, as LDC-style files."""

from argparse import Namespace
from pathlib import Path

from hpcgaps._cli.configuration import configure, refuse_existing
from hpcgaps._data.write import write_series
from hpcgaps._errors import InputError
from hpcgaps._job.filling import realisations
from hpcgaps._job.log import journal
from hpcgaps._parallel.world import World
from hpcgaps._problem.descriptions import in_words
from hpcgaps._problem.problem import define


def execute(arguments: Namespace, world: World) -> None:
    if not 1 <= arguments.count <= 10_000:
        raise InputError(f"--count {arguments.count}: it takes 1 to 10000.")
    paths = [arguments.output]
    if arguments.count > 1:
        paths = [arguments.output.with_stem(f"{arguments.output.stem}_{i + 1}") for i in range(arguments.count)]
    with journal():
        config = configure(arguments)
        if config.data and any(path.resolve() == Path(config.data.source).resolve() for path in paths):
            raise InputError(f"{config.data.file} is the input; choose another name with --output.")
        refuse_existing(paths, arguments)
        config = config.model_copy(update={"sampler": config.sampler.model_copy(update={"method": "augment"})})
        team = world.team(config.parallel.gap_ranks)
        problem = define(config, need_bands=False, filling=True)
        print(*in_words(problem), sep="\n")
        for path, series in zip(paths, realisations(problem, team), strict=False):
            write_series(path, series)
            print(f"Wrote {path}.", flush=True)
