"""What each iteration does: how many steps of the ladders, and how many sweeps of the noise models."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hpcgaps._blocks.bands.tasks import EVIDENCE_BATCHES
from hpcgaps._inference import moves
from hpcgaps._inference.ensemble import Move
from hpcgaps._inference.ladder import Block
from hpcgaps._sampler.state import Plan

if TYPE_CHECKING:  # only the coordinator loads pydantic
    from hpcgaps._config.schema import Sampler

_STEPS = 8
_SMALL_MISSING_SHARE = 0.05
_NOISE_EVERY = 4  # iterations; P1 alone needs an FFT of the whole series, and the bands barely feel the PSD move
_BURN_IN_SWEEPS, _SWEEPS, _SWEEPS_BEFORE_FREEZING = 4, 16, 64  # of P1. They sharpen the PSD's mean, and so ln Z

_FEWEST_EVIDENCE_STEPS, _MOST_EVIDENCE_STEPS = 3, 64  # in a batch, for each source
_ITERATIONS_PER_EVIDENCE_STEP = 25  # so that a longer run gives a better evidence
_SETTLING_BATCHES = 3


@dataclass(frozen=True)
class Schedule:
    plan: Plan
    settings: "Sampler"
    missing_share: float

    def imputes(self, iteration: int) -> bool:
        """Whether the iteration works on completed data, and not on the observed samples."""
        return self.plan.switch is None or iteration < self.plan.switch

    def noise_sweeps(self, iteration: int) -> int:
        """Those of P1, in an iteration that imputes."""
        if iteration > self.plan.recording and iteration % _NOISE_EVERY:
            return 0
        if iteration < self.plan.burn_in:
            return _BURN_IN_SWEEPS
        return _SWEEPS if self.plan.switch is None else _SWEEPS_BEFORE_FREEZING

    def forgets_draws(self, iteration: int) -> bool:
        """Whether the draws before this iteration go. Those between the burn-in and the switch make the anchors."""
        for_anchors = self.imputes(iteration) and iteration > self.plan.burn_in
        return iteration <= self.plan.recording and not for_anchors

    def block(self, iteration: int, sources: int, coupled: bool, hard: bool) -> Block:
        """The steps of a model with this many `sources`, whose band may be `coupled` to others.

        Hot rungs find modes and give the evidence, which takes fewer steps than the draws do, unless mixing is `hard`.
        """
        imputes, burning = self.imputes(iteration), iteration < self.plan.burn_in
        adapt = burning if imputes else iteration < self.plan.recording
        # Walkers must forget the last imputation and the coupled bands' last signals, the more so the more those weigh.
        steady = self.missing_share < _SMALL_MISSING_SHARE or not imputes
        easy = steady and sources == 1 and not coupled
        steps = self.settings.steps or (_STEPS if easy else 2 * sources * _STEPS)
        if hard or self.settings.steps or not self._moves:
            steps, whole_every = max(steps, adapt * 2 * _STEPS * sources**2), 1
        elif burning:
            steps, whole_every = _STEPS * sources**2, 1
        elif self.plan.switch is None:
            whole_every = steps // (2 * sources)
        else:  # before the switch its draws only make the anchors, and after it there is no imputation to forget
            steps = _STEPS * sources // (1 if coupled or sources > 1 else 2)
            whole_every = steps // sources
        return Block(
            steps=steps,
            settle=steps // 2 if imputes or adapt else 0,
            thin=max(2, steps // 4),
            adapt=adapt,
            moves=self._moves,
            whole_every=whole_every,
            first_move=iteration * steps // whole_every,
        )

    def evidence_block(self, iterations: int, sources: int) -> Block:
        """The steps that give the evidence of a model whose posterior took so many `iterations`."""
        wanted = math.ceil(iterations / _ITERATIONS_PER_EVIDENCE_STEP)
        steps = sources * int(np.clip(wanted, _FEWEST_EVIDENCE_STEPS, _MOST_EVIDENCE_STEPS))
        return Block(
            steps=steps * (_SETTLING_BATCHES + EVIDENCE_BATCHES),
            settle=steps * _SETTLING_BATCHES,
            thin=steps,
            adapt=False,
            moves=self._moves,
        )

    @property
    def _moves(self) -> tuple[Move, ...]:
        return moves.CYCLE if self.settings.moves == "all" else ()
