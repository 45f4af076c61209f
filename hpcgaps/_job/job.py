"""One job's turn at a run: it resumes or starts the run, samples, and leaves a checkpoint and results."""

import gc
import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcgaps._catalogue import folder
from hpcgaps._catalogue.results import Results
from hpcgaps._config.schema import Config
from hpcgaps._data.files.table import Table
from hpcgaps._data.write import write_series
from hpcgaps._errors import InputError, Interrupted, ModelFailure
from hpcgaps._fit.block import Block
from hpcgaps._fit.state import BlockState, FitState
from hpcgaps._fit.sweep import Sweep
from hpcgaps._job.filled_series import residual_series
from hpcgaps._job.log import RunLog
from hpcgaps._job.migration import stored_choices
from hpcgaps._job.progress import Progress
from hpcgaps._job.provenance import changes_of_model, provenance_of
from hpcgaps._job.record import RunRecord, Timing
from hpcgaps._parallel import stop
from hpcgaps._parallel.team import Team
from hpcgaps._problem.identity import identify
from hpcgaps._problem.problem import Choices, define
from hpcgaps._storage import checkpoint
from hpcgaps._storage.files import write_atomically

_log = logging.getLogger(__name__)


class Job:
    def __init__(
        self,
        config: Config,
        output: Path,
        team: Team,
        run_log: RunLog,
        *,
        overwrite: bool,
        arrays: Table | None = None,
        blocks: Sequence[Block[Any]] = (),
    ) -> None:
        """Read and check all input, and write nothing. `arrays` stand in for the data file, and `blocks` are added."""
        self._config, self._output, self._team, self._run_log = config, output, team, run_log
        self._overwrite, self._writer = overwrite, checkpoint.check_writer(config.checkpoint.writer, team)
        self._counted_until = self._saved_at = time.monotonic()
        self._saved_steps = 0
        self._run: RunRecord | None = None
        if output.exists() and not output.is_dir():
            raise InputError(f"{output} is a file; --output takes a folder.")
        stored = None if overwrite else checkpoint.peek(output)
        choices = Choices(**stored_choices(stored)) if stored else None
        self._problem = define(config, arrays=arrays, stored=choices, added_blocks=blocks, team=team)
        self._progress = Progress(output, self._problem.targets)
        for line in (*self._problem.in_words(), f"{team.layout.describe()}."):
            _log.info("%s", line)

    def run(self) -> Results:
        """Sample until the run is over or stopped. The caller holds the folder's lock.

        Raises Interrupted if a stop leaves no results to write.
        """
        if self._overwrite:
            folder.clear(self._output)
        problem, earlier = self._problem, None
        self._identity = identify(problem)
        if stored := self._stored_run():
            changes = changes_of_model(stored, problem, self._identity, self._output)
            status = stored.state.outcome(problem.targets(stored.state))
            if status and (changes or not stored.state.needs_closing):
                return self._finished(stored, status, changes)
            if changes:
                earlier = self._set_aside(stored, changes)
            else:
                _log.info("Resuming %s from iteration %d.", self._output, stored.state.iteration)
                self._run, self._saved_steps = stored, stored.state.steps

        self._run_log.copy_to(self._output / folder.LOG)
        self._progress.record(self._state, "running")
        try:
            sweep = self._begin(earlier)
            status = self._sample(sweep)
            sweep.update_plot_data()
            run = self._save()
            if status == "stopped" and not all(block.is_quick_to_summarise for block in run.state.blocks.values()):
                raise Interrupted  # `hpcgaps.load` can make the results from the checkpoint
            results = self._publish(run, status)
        except (Interrupted, InputError, ModelFailure) as cause:
            self._progress.record(self._state, "stopped" if isinstance(cause, Interrupted) else "failed")
            raise
        if problem.unmasked and status != "stopped":
            write_series(self._output / folder.RESIDUAL, residual_series(problem, sweep))
        return results

    @property
    def _state(self) -> FitState | None:
        return self._run.state if self._run else None

    def _stored_run(self) -> RunRecord | None:
        if snapshot := checkpoint.load(self._output, lambda text: _log.warning("%s", text)):
            return RunRecord.load(snapshot)
        if found := [name for name in folder.RESULTS if (self._output / name).exists()]:
            raise InputError(
                f"{self._output} holds {found[0]} but no checkpoint to resume from. Choose another folder "
                "with --output, or replace it with --overwrite."
            )
        return None

    def _finished(self, run: RunRecord, status: str, changes: str) -> Results:
        """Return the results of a run that was over already. They are written only if they are out of step with it."""
        _log.info("That run is finished. To extend it, raise sampler.effective_samples or sampler.iterations.")
        written = folder.read_json(self._output / folder.SUMMARY)
        whole = all((self._output / name).exists() for name in folder.RESULTS)
        same_draws = whole and written.get("iterations") == run.state.iteration and written.get("status") != "stopped"
        if changes:
            _log.warning("these are the results of an earlier release, whose model differs from today's: %s.", changes)
            return run.results(written["status"]) if same_draws else self._publish(run, status)
        other_frame = run.provenance.equatorial != (self._config.output.frame == "equatorial")
        targets_now_met = written.get("status") == "capped" and status != "capped"
        if same_draws and not (other_frame or targets_now_met):
            results = run.results(written["status"])
        else:
            self._run = run
            results = self._publish(self._adopt(run.state), status, same_draws)
            if other_frame or targets_now_met:  # last, so that a kill before it leaves the results to be written again
                self._save()
        problem = self._problem
        if problem.unmasked and not (self._output / folder.RESIDUAL).exists():
            sweep = Sweep(problem, problem.new_residual(self._team), self._team, run.state)
            write_series(self._output / folder.RESIDUAL, residual_series(problem, sweep))
        return results

    def _set_aside(self, run: RunRecord, changes: str) -> dict[str, BlockState]:
        """Keep the draws of a run whose model is not today's, and return its blocks' states to start from."""
        folder.set_aside(self._output, run.results("stopped", self._team))
        _log.warning(
            "an earlier release began this run, with a model that differs from today's: %s. It starts again from its "
            "stored sources. Its draws so far are in %s, which hpcgaps.load opens.",
            *(changes, folder.EARLIER_POSTERIOR),
        )
        return run.state.blocks

    def _begin(self, earlier: dict[str, BlockState] | None) -> Sweep:
        """Start or resume the sweep. Each stage of a long start is saved."""

        def save_stage(state: FitState) -> None:
            self._adopt(state)
            self._progress.record(state, "running")
            self._save()
            self._start_the_clock()

        problem = self._problem
        sweep = Sweep(problem, problem.new_residual(self._team), self._team, self._state, earlier, save_stage)
        self._adopt(sweep.state)
        return sweep

    def _adopt(self, state: FitState) -> RunRecord:
        """Make this the state of the job's record, with the job's own provenance."""
        provenance = provenance_of(self._problem, state, self._identity)
        write_atomically(self._output / folder.CONFIGURATION, provenance.configuration.encode())
        run = self._run or RunRecord(state=state, provenance=provenance)
        self._run = replace(run, state=state, provenance=provenance)
        return self._run

    def _sample(self, sweep: Sweep) -> str:
        """Iterate until the run is over or stopped, and return its status."""
        state = sweep.state
        gc.freeze()  # a full collection scans every imported module, while all ranks wait
        try:
            sweep.judge()  # a stop may have come between an iteration and its verdicts
            self._progress.start()
            while not (status := state.outcome(sweep.context.targets)):
                if state.iteration and time.monotonic() - self._saved_at >= self._config.checkpoint.every_seconds:
                    sweep.update_plot_data()
                    self._save()
                stop.check()
                sweep.iterate()
                self._start_the_clock()
                sweep.judge()
                self._progress.tick(state)
            sweep.close()
        except Interrupted:
            if not state.iteration:
                raise
            return "stopped"
        finally:
            gc.unfreeze()
            self._progress.close()
        return status

    def _start_the_clock(self) -> None:
        """Let the wall-time budget count, but only after a first step, so that even a short one makes progress."""
        if self._config.checkpoint.wall_time:
            stop.set_deadline(self._config.checkpoint.wall_time)

    def _save(self) -> RunRecord:
        """Bring the record's timing and warnings up to date, and write a checkpoint if there is anything new."""
        assert self._run
        state, team, now = self._run.state, self._team, time.monotonic()
        seconds = self._run.timing.seconds + now - self._counted_until
        timing = Timing(seconds=seconds, ranks=team.layout.describe(), busy=team.busy_shares())
        warnings = list(dict.fromkeys([*self._run.warnings, *self._run_log.warnings]))
        self._run, self._counted_until = replace(self._run, timing=timing, warnings=warnings), now
        if state.steps > self._saved_steps or state.outcome(self._problem.targets(state)):
            checkpoint.save(self._output, state.iteration, self._run.save(), team, self._writer)
            _log.debug("Checkpoint at iteration %d.", state.iteration)
        self._saved_steps, self._saved_at = state.steps, time.monotonic()
        return self._run

    def _publish(self, run: RunRecord, status: str, same_draws: bool = False) -> Results:
        results = run.results(status, None if stop.reason() else self._team)
        folder.write_results(self._output, results, keep_residual=same_draws)
        self._progress.record(run.state, results.summary["status"])
        return results
