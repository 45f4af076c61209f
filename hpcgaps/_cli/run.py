"""The main command: sample a posterior, or go on doing so."""

import logging
from argparse import Namespace
from pathlib import Path

from hpcgaps._cli.configuration import config_path, configure
from hpcgaps._errors import Interrupted
from hpcgaps._job.log import journal
from hpcgaps._job.warm_up import load_code
from hpcgaps._parallel import stop
from hpcgaps._parallel.team import Team
from hpcgaps._parallel.world import World
from hpcgaps._results.table import closing_table
from hpcgaps._storage import lock
from hpcgaps._storage.folder import REPORT
from hpcgaps._storage.results import Results

_log = logging.getLogger(__name__)


def execute(arguments: Namespace, world: World) -> None:
    with journal() as log:
        config = configure(arguments)
        output = arguments.output or Path("output", config_path(arguments).stem)
        team = world.team(config.parallel.gap_ranks)
        team.warm_up(load_code)
        from hpcgaps._job.job import Job

        job = Job(config, output, team, log)
        problem = job.prepare(arguments.overwrite)
        with lock.hold(output):
            results = job.run(problem, arguments.overwrite)
            summary = results.summary
            _log.info(
                "Busy: %s.",
                ", ".join(f"{group} {share:.0%}" for group, share in summary["timing"]["busy"].items()),
            )
            if summary["status"] == "stopped":
                raise Interrupted(f"{stop.reason()}, with a checkpoint at iteration {summary['iterations']}")
            _log.info("%s", closing_table(summary))
            for warning in summary["warnings"]:
                _log.warning("%s", warning)
            if config.output.report and not (output / REPORT).exists():
                _report(results, output, team)
            _log.info("Results are in %s.", output)


def _report(results: Results, output: Path, team: Team) -> None:
    try:
        from hpcgaps._report.page import write_report

        write_report({output.resolve().name: results}, output / REPORT, team.map)
    except Exception as error:  # the results are on disk, and a figure is not worth failing a job for
        _log.warning("no report was made (%s: %s); try `report %s`.", type(error).__name__, error, output)
