"""One job's turn at a run: take the folder, resume or start, sample, and leave a checkpoint and results."""

import gc
import logging
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcgaps._blocks.bands import evidence
from hpcgaps._catalogue import folder
from hpcgaps._catalogue.results import Results
from hpcgaps._config.schema import Config
from hpcgaps._data.files.table import Table
from hpcgaps._data.write import write_series
from hpcgaps._errors import InputError, Interrupted, ModelFailure
from hpcgaps._inference.verdict import Targets
from hpcgaps._job import identity, migration
from hpcgaps._job.begin import begin
from hpcgaps._job.log import Journal
from hpcgaps._job.progress import Progress
from hpcgaps._job.provenance import provenance_of
from hpcgaps._job.residual import residual_of
from hpcgaps._job.snapshot import from_snapshot, to_snapshot
from hpcgaps._parallel import stop
from hpcgaps._parallel.team import Team
from hpcgaps._problem import defaults
from hpcgaps._problem.descriptions import in_words
from hpcgaps._problem.problem import Problem, define, targets_of
from hpcgaps._residual.residual import Residual
from hpcgaps._results.gather import gather
from hpcgaps._results.record import RunRecord, Timing
from hpcgaps._sampler import convergence
from hpcgaps._sampler.gibbs import Gibbs
from hpcgaps._sampler.state import State
from hpcgaps._storage import checkpoint
from hpcgaps._storage.files import write_atomically

_log = logging.getLogger(__name__)

_QUICK_SEARCH_DRAWS, _QUICK_NAMED_SOURCES = 50_000, 30  # either takes up to three seconds to summarise


class Job:
    def __init__(self, config: Config, output: Path, team: Team, journal: Journal) -> None:
        self._config, self._output, self._team, self._journal = config, output, team, journal
        self._writer = checkpoint.check_writer(config.checkpoint.writer, team)
        self._counted = self._saved_at = time.monotonic()
        self._saved_steps = 0
        self._run: RunRecord | None = None
        self._progress = Progress(output, lambda: self._targets)

    @property
    def _targets(self) -> Targets:
        return targets_of(self._config, bool(self._run and self._run.state.search))

    def prepare(self, overwrite: bool, arrays: Table | None = None) -> Problem:
        """Read and check all input. Nothing is written."""
        if self._output.exists() and not self._output.is_dir():
            raise InputError(f"{self._output} is a file; --output takes a folder.")
        stored = None if overwrite else checkpoint.peek(self._output)
        kept = migration.defaults_of(stored) if stored else defaults.PRESENT
        config = migration.as_first_read(self._config, stored) if stored else self._config
        choices = migration.choices_of(stored) if stored else None
        problem = define(config, defaults=kept, arrays=arrays, stored=choices)
        if problem.defaults == defaults.FIRST:
            _log.info("That run began with the Gaussian amplitude prior and fdot = 0 as defaults, and keeps them.")
        for line in (*in_words(problem), f"{self._team.layout.describe()}."):
            _log.info("%s", line)
        return problem

    def run(self, problem: Problem, overwrite: bool) -> Results:
        """The caller holds the folder's lock. Raises Interrupted if a stop leaves no results to write."""
        if overwrite:
            folder.clear(self._output)
        keys = identity.identify(problem)
        stored = self._run = self._resume(keys)
        if (
            stored
            and not evidence.is_due(stored.state)
            and (status := convergence.outcome(stored.state, self._targets))
        ):
            results = self._finished(problem, stored, status, keys)
            if problem.unmasked and not (self._output / folder.RESIDUAL).exists():
                data = problem.completed_data(self._team)
                self._write_residual(problem, data, begin(problem, data, self._team, stored.state).state)
            return results
        self._journal.copy_to(self._output / folder.LOG)
        self._progress.record(stored.state if stored else None, "running")
        try:
            data = problem.completed_data(self._team)
            gibbs = self._begin(problem, data, keys)
            status = self._sample(gibbs)
            gibbs.update_views()
            run = self._save()
            if status == "stopped" and not _is_quick_to_summarise(run.state):
                raise Interrupted
            results = self._publish(run, status)
        except (Interrupted, InputError, ModelFailure) as cause:
            status = "stopped" if isinstance(cause, Interrupted) else "failed"
            self._progress.record(self._run.state if self._run else None, status)
            raise
        if problem.unmasked and status != "stopped":
            self._write_residual(problem, data, gibbs.state)
        return results

    def _begin(self, problem: Problem, data: Residual, keys: dict[str, Any]) -> Gibbs:
        """The rounds of a search's greedy stage are saved as iterations are."""

        def keep(state: State) -> None:
            self._adopt(problem, state, keys)
            self._progress.record(state, "running")
            if self._is_time_to_save() or not (state.search and state.search.greedy):
                self._save()
            self._start_the_clock()

        try:
            gibbs = begin(problem, data, self._team, self._run.state if self._run else None, keep)
        except Interrupted:
            if self._run:
                self._save()
            raise
        self._adopt(problem, gibbs.state, keys)
        return gibbs

    def _adopt(self, problem: Problem, state: State, keys: dict[str, Any]) -> None:
        provenance = provenance_of(problem, state, keys)
        write_atomically(self._output / folder.CONFIGURATION, provenance.configuration.encode())
        self._run = replace(
            self._run or RunRecord(state=state, provenance=provenance), state=state, provenance=provenance
        )

    def _write_residual(self, problem: Problem, data: Residual, state: State) -> None:
        write_series(self._output / folder.RESIDUAL, residual_of(problem, data, state))

    def _is_time_to_save(self) -> bool:
        return time.monotonic() - self._saved_at >= self._config.checkpoint.every_seconds

    def _start_the_clock(self) -> None:
        """Only after a first step, so that even a short budget makes progress."""
        if self._config.checkpoint.wall_time:
            stop.set_deadline(self._config.checkpoint.wall_time)

    def _resume(self, keys: dict[str, Any]) -> RunRecord | None:
        snapshot = checkpoint.load(self._output, lambda text: _log.warning("%s", text))
        if snapshot is None:
            if found := [name for name in folder.RESULTS if (self._output / name).exists()]:
                raise InputError(
                    f"{self._output} holds {found[0]} but no checkpoint to resume from. Choose another folder "
                    "with --output, or replace it with --overwrite."
                )
            return None
        run = from_snapshot(snapshot)
        ensembles, asked = run.state.plan.ensembles, self._config.sampler.ensembles
        stored = run.provenance.identity | {"sampler.ensembles": ensembles}
        identity.check_same(stored, keys | {"sampler.ensembles": asked or ensembles}, self._output)
        self._saved_steps = run.state.steps
        _log.info("Resuming %s from iteration %d.", self._output, run.state.iteration)
        return run

    def _finished(self, problem: Problem, run: RunRecord, status: str, keys: dict[str, Any]) -> Results:
        """The results of a run that was over already. They are written only if they are out of step with it."""
        _log.info("That run is finished. To extend it, raise sampler.effective_samples or sampler.iterations.")
        written = folder.read_json(self._output / folder.SUMMARY)
        whole = all((self._output / name).exists() for name in folder.RESULTS)
        same_draws = whole and written.get("iterations") == run.state.iteration and written.get("status") != "stopped"
        other_frame = run.provenance.equatorial != (self._config.output.frame == "equatorial")
        targets_now_met = written.get("status") == "capped" and status != "capped"
        if same_draws and not (other_frame or targets_now_met):
            return gather(run, written["status"])
        self._adopt(problem, run.state, keys)
        assert self._run
        results = self._publish(self._run, status, same_draws)
        if other_frame or targets_now_met:  # last, so that a kill before it leaves the results to be written again
            self._save()
        return results

    def _publish(self, run: RunRecord, status: str, same_draws: bool = False) -> Results:
        results = gather(run, status, None if stop.reason() else self._team)
        folder.write_results(self._output, results, keep_residual=same_draws)
        self._progress.record(run.state, status)
        return results

    def _sample(self, gibbs: Gibbs) -> str:
        """Iterate until the run is over or stopped, and return its status."""
        state = gibbs.state
        gc.freeze()  # a full collection scans every imported module, while all ranks wait
        try:
            gibbs.judge()  # a stop may have come between an iteration and its verdicts
            self._progress.start()
            while not (status := convergence.outcome(state, self._targets)):
                if state.iteration and self._is_time_to_save():
                    gibbs.update_views()
                    self._save()
                stop.check()
                gibbs.iterate()
                self._start_the_clock()
                gibbs.judge()
                self._progress.tick(state)
            gibbs.settle_evidence()
        except Interrupted:
            if not state.iteration:
                raise
            return "stopped"
        finally:
            gc.unfreeze()
            self._progress.close()
        return status

    def _save(self) -> RunRecord:
        assert self._run
        state, team, now = self._run.state, self._team, time.monotonic()
        seconds = self._run.timing.seconds + now - self._counted
        timing = Timing(seconds=seconds, ranks=team.layout.describe(), busy=team.busy_shares())
        warnings = list(dict.fromkeys([*self._run.warnings, *self._journal.warnings]))
        self._run, self._counted = replace(self._run, timing=timing, warnings=warnings), now
        if state.steps > self._saved_steps or convergence.outcome(state, self._targets):
            checkpoint.save(self._output, state.iteration, to_snapshot(self._run), team, self._writer)
            _log.debug("Checkpoint at iteration %d.", state.iteration)
        self._saved_steps, self._saved_at = state.steps, time.monotonic()
        return self._run


def _is_quick_to_summarise(state: State) -> bool:
    """Whether the results take one rank only a few seconds. A stopped job leaves larger ones to `hpcgaps.load`."""
    drawn = sum(map(len, state.search.draws)) if state.search else 0
    return drawn <= _QUICK_SEARCH_DRAWS and sum(model.sources for model in state.models) <= _QUICK_NAMED_SOURCES
