"""A block whose sources lie in bands: it advances their tempered ensembles, judges them, and measures their evidence.

A subclass says how its bands start, and what they see of the residual.
"""

import functools
import logging
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol, TypeVar

import numpy as np

from hpcgaps._blocks.bands import schedule, tasks
from hpcgaps._blocks.bands.band import Band, BandSet
from hpcgaps._blocks.bands.models import EVIDENCE_COLUMNS, BandState, FrozenError, Model
from hpcgaps._blocks.bands.state import BandsState, MovedModel
from hpcgaps._blocks.bands.tasks import ModelTask, Peaks, StartTask, Target
from hpcgaps._fit.block import Block, Context, iterations_to_settle
from hpcgaps._inference import ladder
from hpcgaps._inference.diagnostics import variance_of_mean
from hpcgaps._inference.summary import Description
from hpcgaps._inference.trace import Trace, reserve
from hpcgaps._inference.verdict import judge
from hpcgaps._parallel.residents import Prepickled
from hpcgaps._random import Purpose
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.regions import Region, overlaps
from hpcgaps._residual.signals import BandSignal
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

State = TypeVar("State", bound=BandsState)

# Walkers on each rung, for each dimension. The independence moves fit a distribution to half of them, which takes
# many; where each likelihood call is dear, fewer walkers and more iterations cost less.
_WALKERS_PER_DIMENSION, _WALKERS_PER_DIMENSION_IF_DEAR = 16, 6
_DRAWS_PER_EFFECTIVE_SAMPLE = 6  # the room for draws; thinning leaves half, which is still three for each
_DRAWS_OF_FEW_BANDS, _FEW_BANDS = 16384, 32  # with few bands memory is no concern, and smooth corner plots are
_RECORDS_KEPT = 256  # iterations' records, which give a mean ln Z and its error
_AVERAGED_DRAWS, _EFFECTIVE_DRAWS = 256, 128  # for a mean signal, which is then off by a tenth of a width or less
_EARLIER_DRAWS = 8  # of an earlier fit, which are offered as places to start; more would seldom add a mode


class BandData(Protocol):
    """What the bands see of the residual during one step."""

    def of(self, bands: list[int]) -> Sequence[Any]:
        """Return the argument of `Band.likelihood` for each of these bands."""
        ...

    def update(self, band: int, signal: BandSignal) -> None:
        """Let the bands of later turns see this band's new signal."""
        ...


class BandsBlock(Block[State]):
    def __init__(self, bands: BandSet[Any], first_number: int) -> None:
        """The bands of a run are numbered through, from `first_number` here, to keep their random streams apart."""
        self.bands, self._first_number = bands, first_number
        self.ladders = sum(len(band.counts) for band in bands.bands)

    @abstractmethod
    def data_for_step(self, state: State, context: Context) -> BandData:
        """Return what the bands see of the residual in this iteration."""

    @abstractmethod
    def observed_data(self, state: State, means: list[BandSignal], noise: Floats, context: Context) -> Sequence[Any]:
        """Return what each band sees with the gaps integrated out, this PSD, and the other bands at their `means`."""

    @abstractmethod
    def main_frequencies(self, state: State, context: Context) -> list[float]:
        """Return, for each band, the frequency in Hz at which the PSD matters most to it."""

    def regions(self, state: State | None) -> list[Region]:
        return self.bands.regions

    def earlier_draws(self, context: Context) -> dict[tuple[str, int], Floats]:
        """Return a few draws (draw, source, marginal) of an earlier fit, by band's name and number of sources."""
        earlier, draws = context.earlier.get(self.name), {}
        marginals = {band.name: list(band.prior.marginals) for band in self.bands.bands}
        for band in earlier.bands if isinstance(earlier, BandsState) else ():
            name, columns = band.description.name, band.description.columns
            if name in marginals and set(marginals[name]) <= set(columns):
                wanted = [columns.index(marginal) for marginal in marginals[name]]
                for model in (model for model in band.models if model.draws.count):
                    draws[name, model.sources] = model.spread_draws(_EARLIER_DRAWS)[..., wanted]
        return draws

    def new_bands(self, descriptions: list[Description], peaks: list[list[Peaks]], context: Context) -> list[BandState]:
        """Return each band's state, with the walkers of each of its models scattered around that model's peaks."""
        starts = [
            StartTask(
                found,
                _ladder_shape(band, found, context),
                (context.config.seed, Purpose.START, self._first_number + index, found.prior.sources),
                context.fit.ensembles,
            )
            for index, band in enumerate(self.bands.bands)
            for found in peaks[index]
        ]
        ladders = iter(context.team.map(tasks.start_ladders, starts))
        return [
            BandState(description, [_new_model(description, found, next(ladders)) for found in by_model])
            for description, by_model in zip(descriptions, peaks, strict=True)
        ]

    def burn_in(self, state: State, context: Context) -> int:
        return iterations_to_settle(max(signal.snr for signal in state.signals), context.residual.missing_share)

    def prepare(self, state: State, other_regions: list[Region], context: Context) -> None:
        beside_others = overlaps(self.bands.regions, other_regions, context.coupling)
        self._coupled = [bool(bands or others) for bands, others in zip(self.bands.coupled, beside_others, strict=True)]
        self._targets = [
            [Prepickled(_target(band, model)) for model in stored.models]
            for band, stored in zip(self.bands.bands, state.bands, strict=True)
        ]
        for band, coupled in zip(state.bands, self._coupled, strict=True):
            band.approximate_evidence = coupled or context.treatment.tapered
        draws = _DRAWS_PER_EFFECTIVE_SAMPLE * context.targets.effective_samples
        draws = max(draws, _DRAWS_OF_FEW_BANDS if len(self.bands) <= _FEW_BANDS else 0)
        reserve([model.draws for model in state.models], max(64, draws // context.fit.ensembles))
        reserve([model.records for model in state.models], _RECORDS_KEPT)

    def unfinished_regions(self, state: State, context: Context) -> list[Region]:
        return [self.bands.regions[index] for index in self.bands.with_all_coupled(_unconverged(state, context))]

    def step(self, state: State, context: Context) -> State:
        """Advance the ensembles of each band that needs draws, or is coupled to a signal that does.

        Bands that do not overlap move at once, and coupled ones take turns.
        """
        fit, config = context.fit, context.config
        needed_by_others = np.flatnonzero(overlaps(self.bands.regions, context.unfinished, context.coupling)).tolist()
        active = self.bands.with_all_coupled(_unconverged(state, context).union(needed_by_others))
        missing_share = context.residual.missing_share
        steps_of = functools.cache(
            functools.partial(schedule.steps_of, fit.plan, fit.iteration, config.sampler, missing_share)
        )
        leader = fit.iteration % fit.ensembles  # the ensemble whose signal the next imputation is given
        seen, signals, moved = self.data_for_step(state, context), list(state.signals), []
        for turn in self.bands.turns:
            indices = [index for index in turn if index in active]
            owners, turn_tasks = [], []
            for index, data in zip(indices, seen.of(indices), strict=True):
                models = state.bands[index].models
                for model, target in zip(models, self._targets[index], strict=True):
                    key = (
                        config.seed,
                        Purpose.ENSEMBLE.value,
                        fit.iteration,
                        self._first_number + index,
                        model.sources,
                    )
                    steps, leads = steps_of(model.sources, self._coupled[index], model.hard), model is models[-1]
                    ladders = dict(enumerate(model.ladders))
                    turn_tasks.append(ModelTask(target, data, key, ladders, steps, leader if leads else None))
                    owners.append((index, model))
            for (index, model), ensembles in zip(owners, self._run(tasks.advance, turn_tasks, context), strict=True):
                moved.append(MovedModel(model, ensembles))
                if signal := ensembles[leader].signal:
                    signals[index] = signal
                    if self.bands.coupled[index]:
                        seen.update(index, signal)
        return replace(state, signals=signals, moved=moved)

    def judge(self, state: State, context: Context) -> None:
        """Compute ESS and R-hat, on the pool, for the models whose verdicts are due."""
        fit, targets, equatorial = context.fit, context.targets, context.config.output.frame == "equatorial"
        due = [
            (band.description, model, model.settled())
            for band in state.bands
            for model in band.models
            if schedule.needs_verdict(model, fit, targets)
        ]
        mixings = context.team.map(judge, [(description, draws, equatorial) for description, _, draws in due])
        for (_, model, draws), mixing in zip(due, mixings, strict=True):
            span = int(draws.iterations[-1] - draws.iterations[0]) + 1
            model.verdict = schedule.verdict_of(mixing, model.descents, span, fit.iteration, targets)
            model.hard |= span >= targets.iterations_kept and not model.verdict.mixed

    def mean_signals(self, state: State, context: Context) -> list[BandSignal]:
        """Return each band's mean signal, over the draws of its largest model."""
        draws = [band.models[-1].spread_draws(_AVERAGED_DRAWS) for band in state.bands]
        return context.team.map(tasks.mean_signal, zip(self.bands.bands, draws, strict=True))

    def close(self, state: State, context: Context) -> None:
        """Measure the evidence of the observed samples, with copies of the ladders.

        Imputed gaps hold the fitted signal, so the evidence of the completed data would be too high.
        """
        _log.info("Sampling is over. Computing the evidence of the observed samples.")
        fit, config = context.fit, context.config
        seen = self.observed_data(state, self.mean_signals(state, context), mean_noise(context), context)
        evidence_tasks = [
            ModelTask(
                target,
                seen[index],
                (config.seed, Purpose.EVIDENCE, fit.iteration, self._first_number + index, model.sources),
                dict(enumerate(model.ladders)),
                schedule.evidence_steps(config.sampler, model),
            )
            for index, band in enumerate(state.bands)
            for model, target in zip(band.models, self._targets[index], strict=True)
        ]
        work = functools.partial(tasks.measure_evidence, schedule.EVIDENCE_BATCHES)
        for model, records in zip(state.models, self._run(work, evidence_tasks, context), strict=True):
            model.observed_records = np.array(records)
        self.record_frozen_errors(state, context)
        state.evidence_iteration = fit.iteration

    def record_frozen_errors(self, state: State, context: Context) -> None:
        """Give each band the Monte Carlo errors of the mean PSD and of the other bands' mean signals."""
        fit, residual = context.fit, context.residual
        draws, iterations = fit.noise_draws.settled()
        # Each signal's mean is off by a part of a standard deviation, from its few draws and its few imputations.
        imputations = max(1, (fit.plan.switch or fit.iteration) - fit.plan.burn_in)
        signal_error = math.sqrt(1 / _EFFECTIVE_DRAWS + 2 * residual.missing_share / imputations)
        frequencies = np.array(self.main_frequencies(state, context))
        log_psds = np.mean(residual.channels.call(_log_psds, list(draws), [frequencies] * len(draws)), axis=0)
        for band, log_psd, overlap in zip(state.bands, log_psds, self.bands.total_overlaps, strict=True):
            variance = variance_of_mean(log_psd[None], iterations)
            if math.isnan(variance):  # too few iterations to tell how the draws are correlated
                variance = float(log_psd.var())
            band.frozen_error = FrozenError(psd=math.sqrt(variance), others=signal_error * overlap)

    def _run(self, work: tasks.Work[Any], model_tasks: list[ModelTask], context: Context) -> list[list[Any]]:
        by_walkers = context.config.parallel.grain == "walker" or not self.bands[0].nodes
        return tasks.run_models(work, model_tasks, context.team, by_walkers)


def mean_noise(context: Context) -> Floats:
    """Return the posterior mean (channel, value) of the noise models' values."""
    return context.fit.noise_draws.settled()[0].mean(axis=1)


def _unconverged(state: BandsState, context: Context) -> set[int]:
    """Return the bands that need more draws. In a run of a fixed length, all do."""
    targets = context.targets
    return {
        index
        for index, band in enumerate(state.bands)
        if targets.iterations or not all(targets.are_met(model.verdict) for model in band.models)
    }


def _ladder_shape(band: Band, peaks: Peaks, context: Context) -> tuple[int, int]:
    """Return the number of rungs, and of walkers on each."""
    settings, dimensions = context.config.sampler, peaks.prior.dimensions
    per_dimension = _WALKERS_PER_DIMENSION if band.nodes else _WALKERS_PER_DIMENSION_IF_DEAR
    walkers = max(settings.walkers or per_dimension * max(3, dimensions), ladder.fewest_walkers(dimensions))
    return settings.temperatures or ladder.default_temperatures(dimensions, peaks.log_likelihoods.max()), walkers


def _new_model(description: Description, peaks: Peaks, ladders: list[ladder.PackedLadder]) -> Model:
    """Return a model whose traces have no room yet, which `prepare` gives them."""
    prior, rungs = peaks.prior, len(ladder.unpack(ladders[0]).betas)
    draws = Trace.empty(len(ladders), 0, prior.sources * len(description.columns) + 1)
    records = Trace.empty(len(ladders), 0, len(EVIDENCE_COLUMNS) + 2 * rungs - 1)
    frame, seams = (None if values is None else values.tolist() for values in (prior.frame, prior.seams))
    return Model(prior.sources, frame, prior.axis, seams, ladders, draws, records)


def _target(band: Band, model: Model) -> Target:
    walkers = ladder.unpack(model.ladders[0]).walkers[..., 0].size
    return Target(band, model.prior(band.prior), walkers * model.sources * band.nodes)


def _log_psds(channel: Channel, draws: Floats, frequencies: Floats) -> Floats:
    """Return ln(PSD / reference), of shape (frequency, draw). Changing noise counts by its harmonic mean."""
    model = channel.noise_model
    correction = model.correction(draws.T, frequencies)
    if segments := model.changes:
        correction -= np.log(segments.shares @ np.exp(-model.levels(draws.T, frequencies)))
    return correction
