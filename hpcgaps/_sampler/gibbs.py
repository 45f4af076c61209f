"""The Gibbs sweep: impute the gaps (I), draw the PSD (P1), advance every ensemble (P2).

A search moves its tiles first, with an I-step for each of their two turns.
"""

import functools
from collections.abc import Callable, Sequence

from hpcgaps._blocks.bands import evidence
from hpcgaps._blocks.bands.band import BandData
from hpcgaps._blocks.bands.schedule import Schedule
from hpcgaps._blocks.bands.tasks import Advanced, ModelTask, advance, run_models
from hpcgaps._blocks.galaxy.state import Search
from hpcgaps._blocks.galaxy.tiles import inner_bins
from hpcgaps._inference.trace import reserve
from hpcgaps._inference.verdict import judge
from hpcgaps._parallel.residents import Prepickled
from hpcgaps._parallel.team import Team
from hpcgaps._random import Purpose
from hpcgaps._residual.narrow_bands import CompletedBands, observed_snr_ratios
from hpcgaps._residual.observed import ObservedBands
from hpcgaps._residual.plot_data import take_views
from hpcgaps._residual.residual import Residual
from hpcgaps._residual.signals import Signal
from hpcgaps._sampler import convergence
from hpcgaps._sampler.setup import Setup
from hpcgaps._sampler.state import RECORDS, Model, State
from hpcgaps._types import Floats

Moved = list[tuple[int, Model, list[Advanced], Signal | None]]
"""Each model that moved, after its band's index, with its ensembles' results and the band's signal if it gave that."""


class Gibbs:
    """The one writer of the state. It writes when a step has ended, so an interrupted step leaves no trace."""

    def __init__(self, setup: Setup, data: Residual, team: Team, state: State) -> None:
        self.state = state
        self._setup, self._data, self._team = setup, data, team
        self._schedule = Schedule(state.plan, setup.settings, data.missing_share)
        self._targets = [
            [Prepickled(model.target(band)) for model in own.models]
            for band, own in zip(setup.bands.bands, state.bands, strict=True)
        ]
        self._completed = CompletedBands(data)
        self._observed: ObservedBands | None = None
        self._views_are_stale = False
        self._search_step: Callable[[State], Search] | None = None
        if state.search:
            from hpcgaps._sampler.searching import SearchStep  # most runs do without its code

            self._search_step = SearchStep(setup, data, team, state)
        data.scatter(state.plan.orders)
        data.ignore(state.plan.lines)
        capacity = convergence.capacity(setup.targets, state.plan.ensembles, len(state.bands))
        reserve([model.draws for model in state.models], capacity)
        reserve([model.records for model in state.models], RECORDS)

    def iterate(self) -> None:
        state, data, seed = self.state, self._data, self._setup.seed
        search = self._search_step(state) if self._search_step else None
        if self._schedule.imputes(state.iteration):
            noise, draws, ratios = state.noise, None, self._observed_snr_ratios()
            data.impute(state.signals, noise, (seed, Purpose.IMPUTATION, state.iteration))  # I
            if sweeps := self._schedule.noise_sweeps(state.iteration):  # P1
                draws = data.update_noise(noise, sweeps, (seed, Purpose.NOISE, state.iteration))
                noise = draws[:, -1].copy()
                data.prepare(noise)
            self._completed.refresh(noise)
            moved = self._advance(self._completed)  # P2
            if self._schedule.imputes(state.iteration + 1) and not search:
                data.subtract_ahead(self._signals_after(moved))
            self._views_are_stale = True
            if draws is not None:
                self._record_noise(draws)
            for band, ratio in zip(state.bands, ratios, strict=False):
                band.observed_snr_ratio = ratio
        else:
            moved = self._advance(self._observed_bands())
        self._record(moved)
        state.search = search
        state.iteration += 1

    def judge(self) -> None:
        """Renew the verdicts that are due, on the pool."""
        state, targets = self.state, self._setup.targets
        due = [
            (band.description, model)
            for band in state.bands
            for model in band.models
            if convergence.needs_verdict(model, state, targets)
        ]
        tasks = [(description, model.settled(), self._setup.equatorial) for description, model in due]
        for (_, model), (_, draws, _), mixing in zip(due, tasks, self._team.map(judge, tasks), strict=True):
            span = int(draws.iterations[-1] - draws.iterations[0]) + 1
            model.verdict = convergence.verdict_of(mixing, model.descents, span, state.iteration, targets)
            model.hard |= span >= targets.iterations_kept and not model.verdict.mixed

    def settle_evidence(self) -> None:
        """Call when sampling is over."""
        state = self.state
        if evidence.is_due(state):
            records = evidence.observed_records(self._setup, self._schedule, self._data, state, self._team)
            for model, own in zip(state.models, records, strict=True):
                model.observed_records = own
            self._record_frozen_errors()
            state.evidence_iteration = state.iteration

    def update_views(self) -> None:
        """Bring the state's pictures of the data up to the last imputation."""
        state = self.state
        if self._views_are_stale:
            searched = inner_bins(state.search.windows, self._data.padded_grid) if state.search else None
            state.views = take_views(self._data, state.noise, state.noise_draws.settled()[0], searched)
            self._views_are_stale = False

    def _observed_snr_ratios(self) -> list[float]:
        """Each band's, if they are due: at first, and again after the burn-in, which a user's model needs to settle."""
        state = self.state
        settled = state.iteration == state.plan.recording and not all(self._data.bases)
        if not (settled or any(band.observed_snr_ratio is None for band in state.bands)):
            return []
        self.update_views()  # while the last imputation is still there
        return observed_snr_ratios(self._data, state.signals, state.noise, self._setup.bands.turns).tolist()

    def _observed_bands(self) -> ObservedBands:
        """What the bands see from the switch on. It is made once in a job."""
        state, setup = self.state, self._setup
        if self._observed is None:
            if state.iteration == state.plan.switch:
                for band, anchor in zip(
                    state.bands, evidence.mean_signals(setup.bands, state, self._team), strict=True
                ):
                    band.anchor = anchor
            held = evidence.freeze(state, [band.anchor for band in state.bands])
            self._observed = ObservedBands(self._data, setup.treatment, held, setup.bands.coupled, self._team)
            for index, signal in enumerate(state.signals):
                self._observed.update(index, signal)
            state.tapers = self._observed.tapers
            self._record_frozen_errors()
        return self._observed

    def _advance(self, seen: CompletedBands | ObservedBands) -> Moved:
        """Bands that do not overlap move at once; coupled ones take turns."""
        setup, state = self._setup, self.state
        active = convergence.active_bands(state, setup.targets, setup.bands.coupled)
        block_of = functools.cache(functools.partial(self._schedule.block, state.iteration))
        # The next I-step conditions on the first cold walker of one ensemble, a different one each time.
        leader = state.iteration % state.plan.ensembles
        moved: Moved = []
        for turn in setup.bands.turns:
            indices = [index for index in turn if index in active]
            data: Sequence[BandData] = seen.of(indices)
            jobs, tasks = [], []
            for index, own in zip(indices, data, strict=True):
                models, coupled = state.bands[index].models, bool(setup.bands.coupled[index] or state.search)
                for model, target in zip(models, self._targets[index], strict=True):
                    key = (setup.seed, Purpose.ENSEMBLE.value, state.iteration, index, model.sources)
                    ladders, block = dict(enumerate(model.ladders)), block_of(model.sources, coupled, model.hard)
                    tasks.append(ModelTask(target, own, key, ladders, block, leader if model is models[-1] else None))
                    jobs.append((index, model))
            results = run_models(advance, tasks, self._team, setup.by_walkers)
            for (index, model), ensembles in zip(jobs, results, strict=True):
                signal = ensembles[leader].signal
                moved.append((index, model, ensembles, signal))
                if signal and setup.bands.coupled[index]:
                    seen.update(index, signal)
        return moved

    def _signals_after(self, moved: Moved) -> list[Signal]:
        signals = self.state.signals
        for index, _, _, signal in moved:
            if signal:
                signals[index] = signal
        return signals

    def _record_noise(self, draws: Floats) -> None:
        state = self.state
        if state.iteration <= state.plan.burn_in:
            state.noise_draws.clear()
        state.noise_draws.append(draws, state.iteration)
        state.noise = draws[:, -1].copy()

    def _record(self, moved: Moved) -> None:
        state = self.state
        forget = self._schedule.forgets_draws(state.iteration)
        for index, model, results, signal in moved:
            ladders, draws, records, _, descents = zip(*results, strict=True)
            model.ladders = list(ladders)
            if forget:
                model.draws.clear()
                model.records.clear()
                model.descents = None
            if descents[0] is not None:
                model.descents = (model.descents or 0) + sum(descents)
            model.draws.append(draws, state.iteration)
            model.records.append(records, state.iteration)
            if signal:
                state.bands[index].signal = signal

    def _record_frozen_errors(self) -> None:
        errors = evidence.frozen_errors(self._setup.bands, self._data, self.state)
        for band, error in zip(self.state.bands, errors, strict=True):
            band.frozen_error = error
