"""One Gibbs iteration: impute the gaps, draw the PSD, advance every ensemble."""

import numpy as np

from hpcgaps._parallel.team import Team
from hpcgaps._problem.problem import Problem
from hpcgaps._random import Purpose
from hpcgaps._sampler import chain_tasks, convergence, evidence, frozen, moves
from hpcgaps._sampler.chain_tasks import Advance, Advanced
from hpcgaps._sampler.completion import CompletedData, Completion, Residual
from hpcgaps._sampler.fixed import FixedData
from hpcgaps._sampler.ladder import Block
from hpcgaps._sampler.state import Model, State
from hpcgaps._sampler.views import update_views
from hpcgaps._types import Floats

_STEPS, _BURN_IN_STEPS = 8, 24
_NOISE_EVERY = 4  # iterations; P1 alone needs an FFT of the whole series, and the bands barely feel the PSD move
_BURN_IN_SWEEPS, _SWEEPS, _SWEEPS_BEFORE_FREEZING = 4, 16, 64  # of P1. They sharpen the PSD's mean, and so ln Z

Moved = list[tuple[int, Model, list[Advanced]]]


class Gibbs:
    def __init__(self, problem: Problem, completion: Completion, team: Team, state: State) -> None:
        self.state = state
        self._problem, self._completion, self._team = problem.with_drift(state.plan.drifting), completion, team
        self._residual: Residual | None = None
        self._fixed: FixedData | None = None
        completion.scatter(state.plan.neighbours)
        for channel, lines in zip(completion.channels, state.plan.lines, strict=True):
            channel.ignore(np.array(lines, int).reshape(-1, 2))

    def iterate(self) -> None:
        """The state changes only at the end, so an interrupted iteration leaves no trace."""
        state, completion, seed = self.state, self._completion, self._problem.config.seed
        if self._augmenting:
            noise, draws = state.noise, None
            signals = [band.signal for band in state.bands]
            residual = completion.impute(signals, noise, (seed, Purpose.IMPUTATION, state.iteration))  # I
            if state.iteration <= state.plan.recording or state.iteration % _NOISE_EVERY == 0:  # P1
                draws = completion.update_noise(noise, residual, self._sweeps, (seed, Purpose.NOISE, state.iteration))
                noise = draws[:, -1].copy()
                completion.prepare(noise)
            moved = self._advance(completion.for_bands(residual, noise))  # P2
            self._residual = residual
            self._record_noise(draws)
        else:
            self.update_views()
            if state.iteration == state.plan.switch:
                anchors = frozen.mean_signals(self._problem, state, self._team)
                for band, anchor in zip(state.bands, anchors, strict=True):
                    band.anchor = anchor
            self._fixed = self._fixed or FixedData(self._problem, completion, self._team, state)
            moved = self._advance(self._fixed)
        self._record(moved)
        state.iteration += 1

    def settle_evidence(self) -> None:
        """Call when sampling is over."""
        if evidence.is_due(self._problem, self.state):
            self.update_views()
            evidence.weigh(self._problem, self._completion, self._team, self.state)

    def update_views(self) -> None:
        """Bring the state's pictures of the data up to the last imputation."""
        if self._residual:
            update_views(self.state, self._problem, self._completion, self._residual)
            self._residual = None

    @property
    def _augmenting(self) -> bool:
        return self.state.plan.switch is None or self.state.iteration < self.state.plan.switch

    @property
    def _sweeps(self) -> int:
        if self.state.iteration < self.state.plan.burn_in:
            return _BURN_IN_SWEEPS
        return _SWEEPS if self.state.plan.switch is None else _SWEEPS_BEFORE_FREEZING

    def _advance(self, data: CompletedData | FixedData) -> Moved:
        """Bands that do not overlap move at once; neighbours take turns."""
        problem, team = self._problem, self._team
        active = convergence.active_bands(self.state, problem.config.sampler, problem.neighbours)
        moved: Moved = []
        for turn in problem.turns:
            jobs = [(index, model) for index in turn if index in active for model in self.state.bands[index].models]
            tasks = [task for index, model in jobs for task in self._tasks(index, model, data)]
            if problem.spreads_walkers(problem.bands[turn[0]]):
                results = iter([chain_tasks.by_walkers(chain_tasks.advance, task, team) for task in tasks])
            else:
                results = iter(team.map(chain_tasks.advance, tasks))
            for index, model in jobs:
                moved.append((index, model, [next(results) for _ in model.ladders]))
                if model is self.state.bands[index].models[-1]:
                    data.update(index, self._leader(moved[-1][2]).signal)
        return moved

    def _leader(self, ensembles: list[Advanced]) -> Advanced:
        """The ensemble, a different one each time, whose first cold walker the next I-step conditions on."""
        return ensembles[self.state.iteration % len(ensembles)]

    def _tasks(self, index: int, model: Model, data: CompletedData | FixedData) -> list[Advance]:
        band, iteration = self._problem.bands[index], self.state.iteration
        prior = model.charted(band.prior)
        key = (self._problem.config.seed, Purpose.ENSEMBLE, iteration, index, model.sources)
        own, block = data.of(index), self._block(index, model)
        return [Advance(band, own, prior, (*key, i), ladder, block) for i, ladder in enumerate(model.ladders)]

    def _block(self, index: int, model: Model) -> Block:
        sampler, plan, iteration = self._problem.config.sampler, self.state.plan, self.state.iteration
        adapt = iteration < (plan.burn_in if self._augmenting else plan.recording)
        # Walkers must forget the last imputation and the neighbours' last signals, the more so the more those weigh.
        steady = self._problem.missing_share < 0.05 or not self._augmenting
        easy = steady and model.sources == 1 and not self._problem.neighbours[index]
        steps = sampler.steps or _STEPS * (1 if easy else 2 * model.sources)
        steps = max(steps, adapt * _BURN_IN_STEPS * model.sources**2)
        settle = steps // 2 if self._augmenting or adapt else 0
        return Block(steps, settle, max(2, steps // 4), adapt, moves.CYCLE if sampler.moves == "all" else ())

    def _record_noise(self, draws: Floats | None) -> None:
        state = self.state
        if draws is not None:
            if state.iteration <= state.plan.burn_in:
                state.noise_draws.clear()
            state.noise_draws.append(draws, state.iteration)
            state.noise = draws[:, -1].copy()

    def _record(self, moved: Moved) -> None:
        state = self.state
        averaging = self._augmenting and state.iteration > state.plan.burn_in  # for the anchors
        for index, model, results in moved:
            model.ladders = [result.ladder for result in results]
            if state.iteration <= state.plan.recording and not averaging:
                model.draws.clear()
                model.records.clear()
                model.descents = None
            if len(results[0].ladder.betas) > 1:
                model.descents = (model.descents or 0) + sum(result.descents for result in results)
            model.draws.append(np.array([result.draws for result in results]), state.iteration)
            model.records.append(np.array([result.record[None] for result in results]), state.iteration)
            band = state.bands[index]
            if model is band.models[-1]:
                band.signal = self._leader(results).signal
