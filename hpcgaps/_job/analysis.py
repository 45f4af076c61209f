"""Do a whole analysis, for the command line and for `hpcgaps.run`: run the job, log its summary, write the report."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcgaps._config.schema import Config
from hpcgaps._errors import Interrupted
from hpcgaps._job.log import RunLog
from hpcgaps._job.preload import preload_code, preload_plotting
from hpcgaps._parallel import stop
from hpcgaps._parallel.process import defer_unused_numpy
from hpcgaps._parallel.team import Team
from hpcgaps._parallel.world import World

if TYPE_CHECKING:
    from hpcgaps._catalogue.results import Results

_log = logging.getLogger(__name__)

_MOST_RANKS_TO_PRELOAD = 16  # in a larger job most ranks draw no figure, and would load matplotlib in vain


def analyse(config: Config, output: Path, world: World, run_log: RunLog, **options: Any) -> "Results":
    """Run a `Job` and write its report. If it is stopped, raise Interrupted with advice on resuming.

    `world` is all the MPI ranks, and `options` are further keyword arguments of `Job`.
    """
    try:
        return _run_and_report(config, output, world, run_log, options)
    except Interrupted:
        from hpcgaps._storage import checkpoint

        saved = checkpoint.peek(output)
        if saved is None:
            raise Interrupted(f"{stop.reason()}, before anything was saved. The same command starts again.") from None
        where = f"at iteration {saved['iteration']}" if saved["iteration"] else "from before the first iteration"
        raise Interrupted(f"{stop.reason()}, with a checkpoint {where}. Run the same command again to go on.") from None


def _run_and_report(config: Config, output: Path, world: World, run_log: RunLog, options: dict[str, Any]) -> "Results":
    team = world.team(config.parallel.gap_ranks)  # the same ranks, split between the gaps and the chains
    team.preload(preload_code)
    defer_unused_numpy()  # shortens the imports below
    # These imports come only now, so that the other ranks load their code at the same time.
    from hpcgaps._catalogue import folder
    from hpcgaps._catalogue.closing_table import closing_table
    from hpcgaps._job.job import Job
    from hpcgaps._storage import lock

    job = Job(config, output, team, run_log, **options)
    if config.output.report and team.ranks_in_use <= _MOST_RANKS_TO_PRELOAD:
        team.preload(preload_plotting)  # the chain ranks are idle until there is a first PSD
    with lock.hold(output):
        results = job.run()
        summary = results.summary
        _log.info("Busy: %s.", ", ".join(f"{group} {share:.0%}" for group, share in summary["timing"]["busy"].items()))
        if summary["status"] == "stopped":
            raise Interrupted
        _log.info("%s", closing_table(summary))
        for warning in summary["warnings"]:
            _log.warning("%s", warning)
        if config.output.report and not (output / folder.REPORT).exists():
            _try_report(results, output / folder.REPORT, team)
        _log.info("Results are in %s.", output)
    return results


def _try_report(results: "Results", page: Path, team: Team) -> None:
    try:
        from hpcgaps._report.page import write_report

        write_report({page.parent.resolve().name: results}, page, team.map)
    except Exception as error:  # the results are on disk, and a figure is not worth failing a job for
        reason = f"{type(error).__name__}: {error}"
        _log.warning("no report was made (%s); try `python -m hpcgaps report %s`.", reason, page.parent)
