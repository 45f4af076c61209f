"""The Gibbs sampler: impute the gaps, draw the noise spectrum, and let each block move in turn on the residual."""

import functools
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcgaps._data.series import Observation, Series
from hpcgaps._fit.block import Block, Context, iterations_to_settle
from hpcgaps._fit.state import BlockState, FitState, Plan
from hpcgaps._gaps.coupling import Coupling
from hpcgaps._inference.trace import Trace
from hpcgaps._inference.verdict import Targets
from hpcgaps._parallel.layout import Layout
from hpcgaps._parallel.team import Team
from hpcgaps._random import Purpose
from hpcgaps._residual import orders
from hpcgaps._residual.noise_fit import NoiseFit, clean, fit_noise, pilot, refit
from hpcgaps._residual.plot_data import take_plot_data
from hpcgaps._residual.regions import Region, overlaps
from hpcgaps._residual.residual import Residual
from hpcgaps._residual.treatments import Circumstances, GapTreatment, choose_treatment
from hpcgaps._types import Floats

if TYPE_CHECKING:  # only the coordinator loads pydantic
    from hpcgaps._config.schema import Config

_log = logging.getLogger(__name__)

_NOISE_EVERY = 4  # iterations; only the noise step needs an FFT of the whole series, and sources barely feel it
# Sweeps of the noise models in one noise step. They are cheap beside that FFT, and sharpen the PSD's mean and so ln Z.
_BURN_IN_SWEEPS, _SWEEPS, _SWEEPS_BEFORE_SWITCH = 4, 16, 64
_NOISE_DRAWS_KEPT = 256  # enough for the mean and the 90% band of the PSD
_AVERAGED_ITERATIONS = 8  # imputations over which the PSD and the signals are averaged before they are held fixed
_RETUNING_ITERATIONS = 3  # in which the ladders adapt again after the switch
_FEWEST_ENSEMBLES, _MOST_ENSEMBLES = 2, 16  # R-hat needs two, and beyond 16 a run is as short as its burn-in allows
# The random streams of the start's imputations, numbered beyond those of the pilot fit.
_FOR_NOISE_FIT, _FOR_CLEANING, _AFTER_CLEANING, _BETWEEN_BLOCKS = 101, 102, 103, 104


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What is to be fitted. None of it changes during a run."""

    config: "Config"
    series: Series
    observation: Observation
    blocks: list[Block[Any]]
    """In the order in which they start, move, and add their results."""
    coupling: Coupling
    """Which frequencies the gaps couple."""
    fixed_psd: bool

    def active_blocks(self, fit: FitState | None) -> list[Block[Any]]:
        """Return the blocks that take part. A block without regions does so only once its start has found a need."""
        return [block for block in self.blocks if (fit and block.name in fit.blocks) or block.regions(None)]

    def regions(self, fit: FitState | None) -> list[Region]:
        return [region for block in self.blocks for region in block.regions(fit and fit.blocks.get(block.name))]

    def targets(self, fit: FitState | None) -> Targets:
        keys = {"effective_samples", "rhat", "iterations", "max_iterations"}
        targets = Targets(**self.config.sampler.model_dump(include=keys))
        for block in self.active_blocks(fit):
            targets = block.adjusted_targets(targets)
        return targets

    def treatment(self, fit: FitState | None) -> GapTreatment:
        cycles = [region.basis.carrier * region.basis.duration for region in self.regions(None) if region.basis]
        circumstances = Circumstances(
            missing_share=self.series.missing_share,
            fewest_cycles=min(cycles, default=0.0),
            fixed_psd=self.fixed_psd,
            needs_imputation=any(block.needs_imputation for block in self.active_blocks(fit)),
        )
        return choose_treatment(self.config.sampler).suited_to(circumstances)

    def ensembles(self, layout: Layout) -> int:
        """Return the number of replicas of each model. By default they occupy the chain ranks that can run at once."""
        models = max(1, sum(block.ladders for block in self.blocks))
        default = np.clip(layout.parallel_chains // models, _FEWEST_ENSEMBLES, _MOST_ENSEMBLES)
        return self.config.sampler.ensembles or int(default)


class Sweep:
    """The sampler of one job. Making one starts the fit, or takes up the `stored` state."""

    def __init__(
        self,
        setup: Setup,
        residual: Residual,
        team: Team,
        stored: FitState | None = None,
        earlier: dict[str, BlockState] | None = None,
        save: Callable[[FitState], None] = lambda state: None,
    ) -> None:
        """A new fit may start from the sources of `earlier` states. `save` is called at each stage of the start."""
        self._setup, self._seed, self.residual = setup, setup.config.seed, residual
        self.state = stored or self._pilot_state(team)
        self.state.observation = setup.observation
        self.context = Context(
            config=setup.config,
            team=team,
            residual=residual,
            fit=self.state,
            noise=self.state.noise.values,
            targets=setup.targets(stored),
            treatment=setup.treatment(stored),
            coupling=setup.coupling,
            earlier=earlier or {},
        )
        self._plots_are_stale = False
        if stored:
            stored.noise.apply(residual)
            residual.scatter(stored.orders)
            self.subtract_signals()
        else:
            self._fit_first_signals_and_noise()
        if not self.state.iteration:
            self._finish_start(save)
        self._prepare()

    def iterate(self) -> None:
        """Make one Gibbs iteration. The state changes only at its end, so that a stop leaves no trace of it."""
        state, context, residual = self.state, self.context, self.residual
        imputes, key = state.plan.imputes(state.iteration), (self._seed, Purpose.IMPUTATION, state.iteration)
        context.noise, noise_draws = state.noise.values, None
        if imputes:
            residual.impute(context.noise, key)
            noise_draws = self._noise_step()

        moved = context.moved = {}
        for number, (block, block_state) in enumerate(self._blocks_to_move()):
            if imputes:
                residual.impute_if_changed(context.noise, (*key, number))
            moved[block.name] = block.step(block_state, context)
            residual.replace_signal(block.name, block.signal(moved[block.name], context))

        if state.plan.imputes(state.iteration + 1):
            residual.subtract_ahead()
        if noise_draws is not None:
            if state.iteration <= state.plan.burn_in:
                state.noise_draws.clear()
            state.noise_draws.append(noise_draws, state.iteration)
            state.noise = replace(state.noise, values=context.noise)
        for name, block_state in moved.items():
            block_state.commit(state)
            state.blocks[name] = block_state
        state.iteration += 1
        self._plots_are_stale |= imputes

    def judge(self) -> None:
        """Renew the blocks' measures of convergence."""
        for block, state in self._blocks():
            block.judge(state, self.context)

    def close(self) -> None:
        """Let the blocks do what remains once sampling is over, each with the others held at their mean signals."""
        self.update_plot_data()
        closing = [(block, state) for block, state in self._blocks() if state.needs_closing(self.state)]
        for block, state in self._blocks():
            if any(other is not block for other, _ in closing):
                self.residual.replace_signal(block.name, block.mean_signal(state, self.context))
        for block, state in closing:
            block.close(state, self.context)

    def subtract_signals(self) -> None:
        """Have the residual hold each block's present signal, from the next imputation on."""
        for block, state in self._blocks():
            self.residual.replace_signal(block.name, block.signal(state, self.context))

    def update_plot_data(self) -> None:
        """Bring the state's pictures of the data and the noise up to the last imputation."""
        if self._plots_are_stale and self.residual.holds_a_draw:
            plots = take_plot_data(self.residual, self.state.noise, self.state.noise_draws.settled()[0])
            for block, state in self._blocks():
                plots.arrays.update(block.plot_data(state, self.context))
            self.state.plot_data, self._plots_are_stale = plots, False

    def _blocks(self) -> list[tuple[Block[Any], Any]]:
        """Return each block that has a state, with that state."""
        states = self.state.blocks
        return [(block, states[block.name]) for block in self._setup.blocks if block.name in states]

    def _blocks_to_move(self) -> Iterable[tuple[Block[Any], Any]]:
        """Yield the blocks that need draws or overlap one that does, and tell each where the others need them."""
        blocks, context = self._blocks(), self.context
        if len(blocks) == 1 or context.targets.iterations:
            yield from blocks
            return
        unfinished = {block.name: block.unfinished_regions(state, context) for block, state in blocks}
        for block, state in blocks:
            context.unfinished = [region for name in unfinished if name != block.name for region in unfinished[name]]
            if unfinished[block.name] or overlaps(block.regions(state), context.unfinished, context.coupling).any():
                yield block, state

    def _noise_step(self) -> Floats | None:
        """Draw the noise models' values, if that is due, and return the draws (channel, sweep, value)."""
        iteration, plan, context = self.state.iteration, self.state.plan, self.context
        if iteration > plan.recording and iteration % _NOISE_EVERY:
            return None
        sweeps = _SWEEPS if plan.switch is None else _SWEEPS_BEFORE_SWITCH
        sweeps = _BURN_IN_SWEEPS if iteration < plan.burn_in else sweeps
        draws = self.residual.update_noise(context.noise, sweeps, (self._seed, Purpose.NOISE, iteration))
        context.noise = draws[:, -1].copy()
        self.residual.factorise_ahead(context.noise)
        return draws

    def _pilot_state(self, team: Team) -> FitState:
        for block in self._setup.blocks:
            if signal := block.known_signal(len(self.residual.names)):
                self.residual.replace_signal(block.name, signal)
        values = pilot(self.residual, self._setup.config.sampler.neighbours, self._seed)
        return FitState(
            noise=NoiseFit(values=values, lines=[[] for _ in values]),
            noise_draws=Trace.empty(len(values), 0, values.shape[1]),
            orders=self.residual.orders,
            ensembles=self._setup.ensembles(team.layout),
            observation=self._setup.observation,
        )

    def _fit_first_signals_and_noise(self) -> None:
        """Fit the signals against the pilot PSD, and then the noise to what they leave."""
        state, residual, key = self.state, self.residual, (self._seed, Purpose.PILOT)
        self._start_blocks(0)
        if any(block.fits_noise for block in self._setup.blocks):
            return
        residual.impute(state.noise.values, (*key, _FOR_NOISE_FIT))
        noise = fit_noise(residual)
        for name, lines in zip(residual.names, noise.lines, strict=True):
            if lines:
                _log.info("Channel %s: the noise model ignores %d loud lines.", name, len(lines))
        state.noise = clean(residual, noise, (*key, _FOR_CLEANING))
        if state.noise.notches.runs or state.noise.changes:  # the sources now stand out more
            self._start_blocks(1)
            state.noise = refit(residual, state.noise, (*key, _AFTER_CLEANING))

    def _start_blocks(self, attempt: int) -> None:
        context, states = self.context, self.state.blocks
        context.noise = self.state.noise.values
        for number, block in enumerate(self._setup.blocks):
            if block.regions(None):
                key = (self._seed, Purpose.PILOT, _BETWEEN_BLOCKS, attempt, number)
                self.residual.impute_if_changed(context.noise, key)
            if (state := block.start(states.get(block.name), context)) is not None:
                states[block.name] = state
                self.residual.replace_signal(block.name, block.signal(state, context))

    def _finish_start(self, save: Callable[[FitState], None]) -> None:
        """Let the blocks do the long parts of their starts, and then fix the plan of the run."""
        state, context, settings = self.state, self.context, self._setup.config.sampler

        def save_stage() -> None:
            state.start_stages += 1
            save(state)

        for block in self._setup.blocks:
            context.noise = state.noise.values
            block.continue_start(context, save_stage)
        state.blocks = {block.name: block_state for block, block_state in self._blocks()}
        self.subtract_signals()

        values, regions = state.noise.values, self._setup.regions(state)
        choose_order = functools.partial(orders.for_imputation, given=settings.neighbours, regions=regions)
        needed = [block.burn_in(block_state, context) for block, block_state in self._blocks()]
        burn_in = settings.burn_in or max(needed, default=iterations_to_settle(0, self.residual.missing_share))
        state.orders = self.residual.channels.call(choose_order, list(values))
        state.noise_draws = Trace.empty(len(values), _NOISE_DRAWS_KEPT, values.shape[1])
        state.plan = Plan(burn_in, None, burn_in)
        if not self._setup.treatment(state).keeps_imputing:
            switch = burn_in + (_AVERAGED_ITERATIONS if values.size or len(regions) > 1 else 0)
            state.plan = Plan(burn_in, switch, switch + _RETUNING_ITERATIONS)

    def _prepare(self) -> None:
        state, context, residual = self.state, self.context, self.residual
        context.targets, context.treatment = self._setup.targets(state), self._setup.treatment(state)
        context.noise = state.noise.values
        if state.noise.changes:
            context.coupling = state.noise.changes.coupling(self._setup.series.missing, residual.padded_grid)
        residual.scatter(state.orders)
        residual.ignore(state.noise.lines)
        regions = {block.name: block.regions(block_state) for block, block_state in self._blocks()}
        for block, block_state in self._blocks():
            others = [region for name in regions if name != block.name for region in regions[name]]
            block.prepare(block_state, others, context)
        self.subtract_signals()
