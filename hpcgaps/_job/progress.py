"""Telling the user how a run is going: a bar on a terminal, lines in a batch log, and progress.json."""

import logging
import math
import time
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Any

from hpcgaps._catalogue.folder import write_progress
from hpcgaps._fit.state import FitState
from hpcgaps._inference.verdict import Targets
from hpcgaps._parallel.launcher import writes_to_terminal

_log = logging.getLogger(__name__)

_FILE_SECONDS = 1.0  # between two writes of progress.json, which spares a shared file system
_FEWEST_LINE_SECONDS, _MOST_LINE_SECONDS = 2.0, 300.0  # between two lines of the log, which thin out as a run goes on
_NEW_PACE_WEIGHT = 0.3  # of the last iteration in the running mean of their times, which thus spans a noise step


class Progress:
    def __init__(self, folder: Path, targets: Callable[[FitState], Targets]) -> None:
        self._folder, self._targets = folder, targets
        self._started = self._ticked = time.monotonic()
        self._next_file = self._next_line = 0.0
        self._pace: float | None = None
        self._bar: Any = None

    def start(self) -> None:
        """Call this before the first iteration, so that the set-up does not count as part of it."""
        self._ticked = time.monotonic()

    def tick(self, state: FitState) -> None:
        """Call this after each iteration."""
        now = time.monotonic()
        seconds, self._ticked = now - self._ticked, now
        if state.iteration > state.plan.recording:  # one of the burn-in can take a hundred times as long
            self._pace = seconds if self._pace is None else self._pace + _NEW_PACE_WEIGHT * (seconds - self._pace)
        progress = self._measure(state, "running")
        if now >= self._next_file:
            write_progress(self._folder, progress)
            self._next_file = now + _FILE_SECONDS
        if self._bar is None and writes_to_terminal():
            from tqdm import tqdm

            self._bar = tqdm(bar_format="{percentage:3.0f}%|{bar:20}| {desc}", total=1, leave=False, ncols=100)
        if self._bar is not None:
            self._bar.set_description_str(progress["line"], refresh=False)
            self._bar.update(state.iteration / (state.iteration + progress["iterations_left"]) - self._bar.n)
        if now >= self._next_line:
            _log.log(logging.INFO if self._bar is None else logging.DEBUG, "%s", progress["line"])
            self._next_line = now + min(max((now - self._started) / 10, _FEWEST_LINE_SECONDS), _MOST_LINE_SECONDS)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def record(self, state: FitState | None, status: str) -> None:
        """Write progress.json now."""
        write_progress(self._folder, self._measure(state, status) if state else {"status": status})

    def _measure(self, state: FitState, status: str) -> dict[str, Any]:
        """Return the content of progress.json."""
        targets = self._targets(state)
        standings = state.standings(targets)
        verdicts = [verdict for standing in standings.values() for verdict in standing.verdicts]
        judged = bool(verdicts) and all(verdict.rhat is not None for verdict in verdicts)
        estimate = math.ceil(max((standing.iterations_left for standing in standings.values()), default=0))
        last = targets.iterations or min(state.iteration + estimate, targets.max_iterations)
        left = max(0, last - state.iteration)
        progress = {name: standing.figures for name, standing in standings.items() if standing.figures} | {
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
        return progress | {"line": _line(progress, [standing.words for standing in standings.values()])}


def _line(progress: dict[str, Any], words_of_blocks: list[str]) -> str:
    parts = list(filter(None, words_of_blocks))
    if not progress["iterations"]:
        return ", ".join(parts) or "starting"
    parts.insert(
        0, f"iteration {progress['iterations']}" + " (burn-in)" * (progress["iterations"] <= progress["burn_in"])
    )
    if progress["ess"] is not None:
        parts.append(f"ESS {progress['ess']:.0f} of {progress['target_ess']}, R-hat {progress['rhat']:.3f}")
    if progress["models"] > 1:
        parts.append(f"{progress['models_converged']} of {progress['models']} models converged")
    if progress["iterations_left"] and progress["seconds_left"] is not None:
        parts.append(f"about {timedelta(seconds=round(progress['seconds_left']))} left")
    return ", ".join(parts)
