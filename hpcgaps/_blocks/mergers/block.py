"""The mergers' block. It samples those that `discovery.py` has found, and tasks.py says how."""

import copy
import functools
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hpcgaps._blocks.mergers import closing, tasks
from hpcgaps._blocks.mergers.chart import Frame
from hpcgaps._blocks.mergers.first_fit import Found
from hpcgaps._blocks.mergers.noise import cut_stretches, whitening_filters
from hpcgaps._blocks.mergers.prior import PERIODS
from hpcgaps._blocks.mergers.results import MERGERS
from hpcgaps._blocks.mergers.state import MergerFit, MergersState, Proposer
from hpcgaps._blocks.mergers.stretch import Setting, Stretch
from hpcgaps._fit.block import Block, Context
from hpcgaps._inference import diagnostics
from hpcgaps._inference.ladder import Ladder
from hpcgaps._inference.summary import unwrap
from hpcgaps._inference.trace import Trace
from hpcgaps._inference.verdict import Targets, Verdict
from hpcgaps._instrument import merger_modes as modes
from hpcgaps._instrument.constants import DAY
from hpcgaps._instrument.merger_modes import PARAMETERS, TIME
from hpcgaps._random import Purpose
from hpcgaps._residual import orders
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.regions import Region
from hpcgaps._residual.signals import Signal
from hpcgaps._types import Floats

if TYPE_CHECKING:  # only the coordinator loads pydantic
    from hpcgaps._config.schema import Config

_TEMPERATURES, _WALKERS = 4, 96  # unless [sampler] gives them
_GUIDES = 1500  # walkers, from the last few iterations of the burn-in
_FEWEST_WALKERS = 64  # each half must fit the parabolas and the covariance that straighten the chart
_PROPOSALS = 96  # of all ensembles in an iteration, each of which takes a call of the waveform
_STEPS_WHEN_DONE, _PROPOSALS_WHEN_DONE = 2, 8  # for a merger that only moves on for the sake of the other sources
_BURN_IN = 6  # iterations, in which the hotter rungs spread out from the annealed walkers, and modes get their weights
_DRAWS_KEPT = 8192  # of a merger, over all ensembles
_AT_ONCE = 5 * DAY  # mergers further apart have overlaps far below 1%, and move in the same turn
_LOWEST_OF_USE = 0.01  # frequency times mass, above which a heavy merger has its SNR
_FOLLOWED = (5e-5, 3e-4, 0.02)  # Hz: the range of the lowest frequency that the whitening must follow, and the highest


class MergersBlock(Block[MergersState]):
    name = MERGERS

    def __init__(self, config: "Config", setting: Setting, found: list[Found], searched: bool) -> None:
        """Unless the data have been `searched`, the block serves only to describe the run."""
        self._searched = searched
        self._config, self._setting, self._found, self.ladders = config, setting, found, len(found)
        self._built: dict[int, tuple[Floats, tasks.Built]] = {}  # by merger, with the reference that it was built for

    def regions(self, state: MergersState | None) -> list[Region]:
        return [Region(time=self._whole_span(found.merger)) for found in self._found]

    def known_signal(self, channels: int) -> Signal:
        return self._signal([found.merger for found in self._found], channels)

    def start(self, state: MergersState | None, context: Context) -> MergersState:
        """The walkers are annealed only in the first step, when the noise and the other sources have been fitted."""
        capacity, detector = _DRAWS_KEPT // context.fit.ensembles, self._setting.detector
        draws = Trace.empty(context.fit.ensembles, max(capacity, 2 * _PROPOSALS), len(PARAMETERS) + 2)
        fits = [
            MergerFit(present=own.merger, snr=own.snr, glitch_two_f=own.glitch_two_f, draws=draws)
            for own in self._found
        ]
        times = np.array([found.merger[TIME] for found in self._found])
        frames = np.reshape([Frame.at(detector, time).axes for time in times], (-1, 3, 3))
        motions = np.stack(
            [detector.centre(times), detector.centre(times + 0.5) - detector.centre(times - 0.5)], axis=1
        )
        return MergersState(fits, 0, frames, motions, times)

    def burn_in(self, state: MergersState, context: Context) -> int:
        return max(_BURN_IN, super().burn_in(state, context))

    def signal(self, state: MergersState, context: Context) -> Signal:
        return self._signal([fit.present for fit in state.fits], len(context.residual.names))

    def step(self, state: MergersState, context: Context) -> MergersState:
        if not state.fits:
            return state
        iteration, recording = context.fit.iteration, context.fit.plan.recording
        # Other blocks may go on changing the residual and the noise throughout a long burn-in.
        if not iteration or iteration == recording - _BURN_IN > 1:
            state = self._with_new_proposers(replace(state, order=state.order or self._order(context)), context)
        fits, built, burning = list(state.fits), self._matrices(state, context), iteration < recording
        done = [fit.is_done(context.targets) and not context.targets.iterations for fit in fits]
        work = [
            self._ladder_tasks(number, fit, built[number], done[number], context) for number, fit in enumerate(fits)
        ]
        answers = iter(context.team.map(tasks.advance_ladder, [task for own in work for task in own]))
        proposed = [[next(answers) for _ in own] for own in work]
        for number, fit in enumerate(fits):
            ladders = [each.ladder for each in proposed[number]]
            walkers, tags = np.array([own.walkers for own in ladders]), np.array([own.tags for own in ladders], float)
            fits[number] = replace(fit, proposer=replace(_proposer(fit), walkers=walkers, tags=tags))
        if burning:
            return replace(state, fits=list(map(_after_burning_in, fits, proposed)))
        if iteration == recording:
            evidences = context.team.map(tasks.log_evidence, [own[0] for own in work])
            fits = [replace(fit, log_evidence=value) for fit, value in zip(fits, evidences, strict=True)]
        for number, turn in enumerate(_turns(state.times)):
            if number:
                context.residual.replace_signal(self.name, self.signal(replace(state, fits=fits), context))
                context.residual.impute(context.noise, self._key(context, 0, number))
            stretches = self._stretches(state, context, context.noise, [built[index].basis.span for index in turn])
            exact = [
                (stretch, built[i], _proposer(fits[i]), fits[i].present, proposed[i], self._key(context, 1, i))
                for i, stretch in zip(turn, stretches, strict=True)
            ]
            for index, rows in zip(turn, context.team.map(tasks.exact_draws, exact), strict=True):
                fits[index] = replace(fits[index], present=rows[iteration % len(rows), -1, : len(PARAMETERS)])
                fits[index] = fits[index] if done[index] else _with_draws(fits[index], rows, iteration)
        return replace(state, fits=fits)

    def close(self, state: MergersState, context: Context) -> None:
        residual, work = context.residual, []
        residual.impute_if_changed(context.noise, self._key(context, 2))
        spans = [self._whole_span(fit.present) for fit in state.fits]
        for fit, span, stretch in zip(
            state.fits, spans, self._stretches(state, context, context.noise, spans), strict=True
        ):
            rows = np.vstack(list(fit.draws.settled()[0])) if fit.draws.count else np.r_[fit.present, 0, 0][None]
            samples = self._setting.samples_around(*span, state.order)
            segments = residual.segments.of(np.arange(samples.start, samples.stop))
            complete = closing.without_gaps(stretch, samples.start, samples.stop, segments)
            work.append((stretch, complete, fit.present, rows[rows[:, -2].argmax(), : len(PARAMETERS)]))
        state.closings, state.closed_at = context.team.map(closing.close, work), context.fit.iteration

    def adjusted_targets(self, targets: Targets) -> Targets:
        given = "effective_samples" in self._config.sampler.model_fields_set
        return replace(targets, samples_of_an_entry=self._config.sampler.effective_samples) if given else targets

    def in_words(self) -> list[str]:
        which = f"{len(self._found)} found" if self._searched else "to be searched for when the run begins"
        return [f"Mergers: {which}, with {self._setting.waveform}."]

    def _order(self, context: Context) -> int:
        heaviest = max(float(modes.time_unit(found.merger)) for found in self._found)
        highest = min(_FOLLOWED[2], 0.4 / self._setting.sampling.dt)
        band = float(np.clip(_LOWEST_OF_USE / heaviest, _FOLLOWED[0], min(_FOLLOWED[1], highest / 2))), highest
        chosen = context.residual.channels.call(functools.partial(orders.for_band, band=band), list(context.noise))
        return max(
            order
            for name, order in zip(context.residual.names, chosen, strict=True)
            if name in self._setting.detector.channels
        )

    def _with_new_proposers(self, state: MergersState, context: Context) -> MergersState:
        sampler, noise = self._config.sampler, context.noise
        walkers = max(sampler.walkers or _WALKERS, _FEWEST_WALKERS)
        shape = tasks.LadderShape(context.fit.ensembles, sampler.temperatures or _TEMPERATURES, walkers)
        stretches = self._stretches(state, context, noise, [self._whole_span(fit.present) for fit in state.fits])
        work = [(stretches[i], fit, shape, noise, self._key(context, 3, i)) for i, fit in enumerate(state.fits)]
        proposers = context.team.map(tasks.new_proposer, work)
        state = replace(
            state, fits=[replace(fit, proposer=own) for fit, own in zip(state.fits, proposers, strict=True)]
        )
        bases = [built.basis for built in self._matrices(state, context)]
        presents = [fit.present for fit in state.fits]
        proposers = context.team.map(tasks.with_slopes, zip(stretches, bases, proposers, presents, strict=True))
        fits = [replace(fit, proposer=own, snr=own.figures[1]) for fit, own in zip(state.fits, proposers, strict=True)]
        return replace(state, fits=fits)

    def _matrices(self, state: MergersState, context: Context) -> list[tasks.Built]:
        """Return each proposer's matrices, which are built for a new one and after a restart."""
        proposers = [_proposer(fit) for fit in state.fits]
        if any(
            number not in self._built or self._built[number][0] is not own.reference
            for number, own in enumerate(proposers)
        ):
            stretches = self._stretches(
                state, context, proposers[0].noise, [(own.nodes[0], own.nodes[-1]) for own in proposers]
            )
            built = context.team.map(tasks.build, zip(stretches, proposers, strict=True))
            self._built = {number: (own.reference, built[number]) for number, own in enumerate(proposers)}
        return [self._built[number][1] for number in range(len(proposers))]

    def _ladder_tasks(
        self, number: int, fit: MergerFit, built: tasks.Built, done: bool, context: Context
    ) -> list[tasks.LadderTask]:
        proposer, burning = _proposer(fit), context.fit.iteration < context.fit.plan.recording
        if burning:
            proposals = 0
        elif done:
            proposals = _PROPOSALS_WHEN_DONE
        else:
            proposals = max(_PROPOSALS // len(proposer.walkers), _PROPOSALS // 4)
        return [
            tasks.LadderTask(
                likelihood=built.likelihood(proposer),
                landmarks=proposer.landmarks,
                guides=proposer.guides,
                ladder=Ladder(walkers, proposer.betas, tags=tags.astype(int)),
                steps=_STEPS_WHEN_DONE if done else self._config.sampler.steps or built.steps,
                proposals=proposals,
                key=self._key(context, 4, number, ensemble),
            )
            for ensemble, (walkers, tags) in enumerate(zip(proposer.walkers, proposer.tags, strict=True))
        ]

    def _stretches(
        self, state: MergersState, context: Context, noise: Floats, spans: list[tuple[float, float]]
    ) -> list[Stretch]:
        taps = whitening_filters(context.residual, self._setting, noise, state.order)
        return cut_stretches(context.residual, self._setting, taps, spans)

    def _whole_span(self, merger: Floats) -> tuple[float, float]:
        return self._setting.sampling.t0, merger[TIME] + 2 * modes.RINGDOWN * float(modes.time_unit(merger)) + DAY / 4

    def _signal(self, mergers: list[Floats], channels: int) -> Signal:
        return Signal(
            [np.reshape(mergers, (-1, len(PARAMETERS)))] * channels, functools.partial(_synthesise, self._setting)
        )

    def _key(self, context: Context, *numbers: int) -> tuple[int, ...]:
        return self._config.seed, Purpose.MERGERS, context.fit.iteration, *numbers


def _proposer(fit: MergerFit) -> Proposer:
    assert fit.proposer
    return fit.proposer


def _after_burning_in(fit: MergerFit, proposed: list[tasks.Proposed]) -> MergerFit:
    """Return the fit with any cold walker as its present draw, and with the newest guides."""
    guides = np.vstack([_proposer(fit).guides, *(own.guides for own in proposed)])[-_GUIDES:]
    return replace(fit, present=proposed[0].rows[0, : len(PARAMETERS)], proposer=replace(_proposer(fit), guides=guides))


def _synthesise(setting: Setting, channel: Channel, mergers: Floats) -> Floats:
    series = np.zeros(channel.padded_grid.length, channel.residual.dtype)
    for merger in mergers:
        series[: setting.sampling.size] += setting.in_channels((channel.name,)).signal(merger)[0]
    return series


def _turns(times: Floats) -> list[list[int]]:
    """Deal the mergers, whose `times` rise, into turns within which no two are near each other."""
    turns: list[list[int]] = []
    for index, time in enumerate(times):
        free = next((turn for turn in turns if time - times[turn[-1]] > _AT_ONCE), None)
        turns.append([index]) if free is None else free.append(index)
    return turns


def _with_draws(fit: MergerFit, rows: Floats, iteration: int) -> MergerFit:
    """Return the fit with one more iteration's `rows` (ensemble, draw, column), and the verdict on all of them."""
    trace = copy.deepcopy(fit.draws)
    trace.append(rows, iteration)
    table, iterations = trace.settled()
    figures = [
        diagnostics.convergence(unwrap(table[..., column], PERIODS.get(name)), iterations, table[..., -1].astype(int))
        for column, name in enumerate(PARAMETERS)
    ]
    ess, rhat = np.transpose(figures)
    kept = fit.verdict.iterations + 1
    verdict = (
        Verdict(float(ess.min()), float(rhat.max()), kept) if np.isfinite(figures).all() else Verdict(iterations=kept)
    )
    return replace(fit, draws=trace, verdict=verdict)
