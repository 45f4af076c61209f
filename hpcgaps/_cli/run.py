"""The main command: sample a posterior, or go on doing so."""

from argparse import Namespace
from pathlib import Path

from hpcgaps._cli.configuration import config_path, configure
from hpcgaps._errors import NotConverged
from hpcgaps._job.analysis import analyse
from hpcgaps._job.log import journal
from hpcgaps._parallel.world import World


def execute(arguments: Namespace, world: World) -> None:
    with journal() as log:
        config = configure(arguments)
        output = arguments.output or Path("output", config_path(arguments).stem)
        summary = analyse(config, output, world, log, overwrite=arguments.overwrite).summary
    if summary["status"] == "capped" and not summary["converged"]:
        raise NotConverged(f"the run in {output} reached its limit without converging.")
