"""Telling the user how a run is going: a bar on a terminal, lines in a batch log, and progress.json."""

import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hpcgaps._catalogue.folder import describe, write_progress
from hpcgaps._inference.verdict import Targets
from hpcgaps._parallel.launcher import writes_to_terminal
from hpcgaps._sampler import convergence
from hpcgaps._sampler.state import State

_log = logging.getLogger(__name__)

_FILE_SECONDS = 1.0
_LINE_SECONDS = (2.0, 300.0)  # lines thin out as the run goes on


class Progress:
    def __init__(self, folder: Path, targets: Callable[[], Targets]) -> None:
        self._folder, self._targets = folder, targets
        self._started = self._ticked = time.monotonic()
        self._next_file = self._next_line = 0.0
        self._pace: float | None = None
        self._bar: Any = None

    def start(self) -> None:
        """Call before the first iteration, so that the set-up does not count as part of it."""
        self._ticked = time.monotonic()

    def tick(self, state: State) -> None:
        """Call after each iteration."""
        now = time.monotonic()
        seconds, self._ticked = now - self._ticked, now
        ladders_burn_in = bool(state.bands) and state.iteration <= state.plan.recording
        if not ladders_burn_in:  # which can take a hundred times the steps of a later iteration
            self._pace = seconds if self._pace is None else 0.7 * self._pace + 0.3 * seconds
        progress = self._measure(state, "running")
        if now >= self._next_file:
            write_progress(self._folder, progress)
            self._next_file = now + _FILE_SECONDS
        if self._bar is None and writes_to_terminal():
            from tqdm import tqdm

            self._bar = tqdm(bar_format="{percentage:3.0f}%|{bar:20}| {desc}", total=1, leave=False, ncols=100)
        if self._bar is not None:
            self._bar.set_description_str(describe(progress), refresh=False)
            self._bar.update(state.iteration / (state.iteration + progress["iterations_left"]) - self._bar.n)
        if now >= self._next_line:
            _log.log(logging.INFO if self._bar is None else logging.DEBUG, "%s", describe(progress))
            self._next_line = now + min(max((now - self._started) / 10, _LINE_SECONDS[0]), _LINE_SECONDS[1])

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def record(self, state: State | None, status: str) -> None:
        write_progress(self._folder, self._measure(state, status) if state else {"status": status})

    def _of_search(self, state: State) -> dict[str, Any]:
        if not (search := state.search):
            return {}
        sources = search.counts[-1] if search.counts and search.listed else len(search.sources)
        keys = {"sources": sources, "greedy_rounds": len(search.greedy_counts)}
        return {"search": keys | {"draws": search.kept, "target_draws": self._targets().draws}}

    def _measure(self, state: State, status: str) -> dict[str, Any]:
        verdicts, targets = [model.verdict for model in state.models], self._targets()
        left = convergence.iterations_left(state, targets)
        judged = bool(verdicts) and all(verdict.rhat is not None for verdict in verdicts)
        return self._of_search(state) | {
            "status": status,
            "iterations": state.iteration,
            "burn_in": state.plan.recording,
            "iterations_left": left,
            "seconds_left": None if self._pace is None else left * self._pace,
            "ess": min(verdict.ess for verdict in verdicts) if judged else None,
            "rhat": max(verdict.rhat or 0 for verdict in verdicts) if judged else None,
            "target_ess": targets.effective_samples,
            "models": len(verdicts),
            "models_converged": sum(targets.are_met(verdict) for verdict in verdicts),
        }
