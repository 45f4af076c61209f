"""`simulate`: write simulated data as an LDC-style file."""

from argparse import Namespace

from hpcgaps._cli.configuration import config_path, configure, refuse_existing
from hpcgaps._data.write import write_series
from hpcgaps._errors import InputError
from hpcgaps._job.log import journal
from hpcgaps._parallel.world import World
from hpcgaps._simulation.simulate import simulate


def execute(arguments: Namespace, world: World) -> None:
    with journal():
        config = configure(arguments)
        if config.simulation is None:
            raise InputError(f"{config_path(arguments)} has no [simulation] table.")
        refuse_existing([arguments.output], arguments)
        series = simulate(config.simulation, config.seed)
    write_series(arguments.output, series)
    print(
        *series.notes, f"Wrote {series.size:,} samples of {', '.join(series.channels)} to {arguments.output}.", sep="\n"
    )
