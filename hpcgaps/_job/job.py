"""One job's turn at a run: take the folder, resume or start, sample, and leave a checkpoint and results."""

import gc
import logging
import time
from pathlib import Path

from hpcgaps._config.schema import Config
from hpcgaps._errors import InputError, Interrupted
from hpcgaps._job import identity
from hpcgaps._job.log import Journal
from hpcgaps._job.progress import Progress
from hpcgaps._parallel import stop
from hpcgaps._parallel.team import Team
from hpcgaps._problem.problem import Problem, define
from hpcgaps._results.gather import gather
from hpcgaps._sampler import convergence, evidence, migration
from hpcgaps._sampler.completion import Completion
from hpcgaps._sampler.gibbs import Gibbs
from hpcgaps._sampler.provenance import describe_job
from hpcgaps._sampler.snapshot import from_snapshot, to_snapshot
from hpcgaps._sampler.start import start
from hpcgaps._sampler.state import State
from hpcgaps._storage import checkpoint, folder
from hpcgaps._storage.files import write_atomically
from hpcgaps._storage.results import Results

_log = logging.getLogger(__name__)


class Job:
    def __init__(self, config: Config, output: Path, team: Team, journal: Journal) -> None:
        self._config, self._output, self._team, self._journal = config, output, team, journal
        self._writer = checkpoint.check_writer(config.checkpoint.writer, team)
        self._counted = self._saved_at = time.monotonic()
        self._saved_iteration = 0
        self._progress = Progress(output, config.sampler)

    def prepare(self, overwrite: bool) -> Problem:
        """Read and check all input. Nothing is written."""
        if self._output.exists() and not self._output.is_dir():
            raise InputError(f"{self._output} is a file; --output takes a folder.")
        stored = None if overwrite else checkpoint.peek(self._output)
        problem = define(self._config, defaults=migration.defaults_of(stored) if stored else migration.PRESENT_DEFAULTS)
        if problem.defaults == migration.FIRST_DEFAULTS:
            _log.info("That run began with the Gaussian amplitude prior and fdot = 0 as defaults, and keeps them.")
        for line in (*problem.describe(), f"{self._team.layout.describe()}."):
            _log.info("%s", line)
        return problem

    def run(self, problem: Problem, overwrite: bool) -> Results:
        """The caller holds the folder's lock. Raises Interrupted if asked to stop before the first iteration ends."""
        if overwrite:
            folder.clear(self._output)
        keys = identity.identify(problem)
        state = self._resume(keys)
        if (
            state
            and (status := convergence.outcome(state, self._config.sampler))
            and not evidence.is_due(problem, state)
        ):
            return self._finished(problem, state, status)
        self._journal.copy_to(self._output / folder.LOG)
        self._progress.record(state, "running")
        completion = Completion(problem, self._team)
        state = state or start(problem, completion, self._team)
        state.facts |= describe_job(problem, state.plan) | {"identity": keys}
        write_atomically(self._output / folder.CONFIGURATION, state.facts["configuration"].encode())
        gibbs = Gibbs(problem, completion, self._team, state)
        status = self._sample(gibbs)
        self._save(gibbs)
        return self._publish(state, status)

    def _resume(self, keys: dict[str, object]) -> State | None:
        snapshot = checkpoint.load(self._output, lambda text: _log.warning("%s", text))
        if snapshot is None:
            if found := [name for name in folder.RESULTS if (self._output / name).exists()]:
                raise InputError(
                    f"{self._output} holds {found[0]} but no checkpoint to resume from. Choose another folder "
                    "with --output, or replace it with --overwrite."
                )
            return None
        state, sampler = from_snapshot(snapshot), self._config.sampler
        ensembles = state.plan.ensembles
        stored = state.facts["identity"] | {"sampler.ensembles": ensembles}
        identity.check_same(stored, keys | {"sampler.ensembles": sampler.ensembles or ensembles}, self._output)
        for model in (model for band in state.bands for model in band.models):
            model.draws.reserve(convergence.capacity(sampler, ensembles, len(state.bands)))
        self._saved_iteration = state.iteration
        _log.info("Resuming %s from iteration %d.", self._output, state.iteration)
        return state

    def _finished(self, problem: Problem, state: State, status: str) -> Results:
        """Results are written only if a kill or a deletion has left them out of step with the checkpoint."""
        _log.info("That run is finished. To extend it, raise sampler.effective_samples or sampler.iterations.")
        written = folder.read_json(self._output / folder.SUMMARY)
        whole = all((self._output / name).exists() for name in folder.RESULTS)
        if whole and written.get("iterations") == state.iteration and written.get("status") != "stopped":
            return gather(state, written["status"])
        state.facts |= describe_job(problem, state.plan)
        return self._publish(state, status)

    def _publish(self, state: State, status: str) -> Results:
        results = gather(state, status, None if stop.reason() else self._team)
        folder.write_results(self._output, results)
        self._progress.record(state, status)
        return results

    def _sample(self, gibbs: Gibbs) -> str:
        state, config = gibbs.state, self._config
        gc.freeze()  # a full collection scans every imported module, while all ranks wait
        try:
            convergence.assess(state, config, self._team)  # a stop may have come between an iteration and this
            while not (status := convergence.outcome(state, config.sampler)):
                if time.monotonic() - self._saved_at >= config.checkpoint.every_seconds:
                    self._save(gibbs)
                stop.check()
                gibbs.iterate()
                if config.checkpoint.wall_time:  # only now, so that even a short budget makes progress
                    stop.set_deadline(config.checkpoint.wall_time)
                convergence.assess(state, config, self._team)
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

    def _save(self, gibbs: Gibbs) -> None:
        state, now = gibbs.state, time.monotonic()
        if not state.iteration:
            return
        gibbs.update_views()
        seconds = state.facts.get("timing", {}).get("seconds", 0.0) + now - self._counted
        state.facts["timing"] = {
            "seconds": seconds,
            "ranks": self._team.layout.describe(),
            "busy": self._team.busy_shares(),
        }
        state.facts["warnings"] = list(dict.fromkeys([*state.facts.get("warnings", []), *self._journal.warnings]))
        self._counted = now
        if state.iteration > self._saved_iteration or convergence.outcome(state, self._config.sampler):
            checkpoint.save(self._output, state.iteration, to_snapshot(state), self._team, self._writer)
            _log.debug("Checkpoint at iteration %d.", state.iteration)
        self._saved_iteration, self._saved_at = state.iteration, time.monotonic()
