"""The search for mergers, which comes before the run, since it decides which transients stay masked.

Each transient is unmasked on its own, and the templates of mergers and of glitches compete for it. Quieter mergers are
sought in the masked data. A candidate is fitted and subtracted, and the transients are then sought again. What a merger
explains is thus no longer masked, while a glitch in its last hours is, and so is whatever no template fits.
"""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from hpcgaps._blocks.mergers.bank import GLITCHES, LONGEST, GlitchTemplate, MergerTemplate, Template
from hpcgaps._blocks.mergers.first_fit import Found, best_fit, twice_log_likelihood
from hpcgaps._blocks.mergers.matched_filter import MatchedFilter, Trigger
from hpcgaps._blocks.mergers.prior import AFTER_THE_DATA
from hpcgaps._blocks.mergers.stretch import Setting, Stretch
from hpcgaps._blocks.mergers.transients import RIVALS_A_GLITCH, Interval, Verdict, bank_for, judge, may_be_a_merger
from hpcgaps._data.series import Transient
from hpcgaps._instrument import merger_modes as modes
from hpcgaps._instrument.constants import DAY
from hpcgaps._instrument.merger_modes import TIME
from hpcgaps._parallel.team import Team
from hpcgaps._random import Purpose
from hpcgaps._types import Bools, Floats, Ints

_log = logging.getLogger(__name__)

_LEAST_GAIN = 64.0  # in 2 ln L, an SNR of 8: about what the prior's volume costs a merger
_LEAD_OVER_A_GLITCH = 36.0  # in 2 ln L, by which a merger must fit better, since its prior's volume costs more
_APART = 3 * DAY  # triggers that are closer than this are fitted one after the other
_SIDE_LOBES = 0.05  # of a round's highest 2F; a trigger below that may be an echo, and waits for the next round
_CAN_HIDE_ANOTHER = 12.0  # the SNR of a new merger from which the masked data are filtered again, without it
_MISFIT = 0.03  # of a merger's SNR², which the waveform's errors can leave; so little beside it is no second merger
_MISFIT_MASSES, _MISFIT_SECONDS = 400, 1000.0  # from its peak, within which that holds
# A mask ends where its transient no longer stands out, so it can leave a rise and a tail of an SNR up to 10, which a
# merger fits. So quiet mergers are sought with each mask widened by these seconds, or after it by half its length.
_BEFORE_A_MASK, _AFTER_A_MASK = 100.0, 200.0
_MOST_LOSS = 30.0  # in 2 ln L, outside a mask, by a fit that explains what is in it; chance gives under 11 on average
_MOST_ROUNDS, _MOST_REFITS = 40, 2  # each merger can take four rounds, but those far apart share some
_SLICES = 8  # of the bank, each a task


@dataclass(frozen=True, kw_only=True)
class Searched:
    """The data that are searched, and their noise."""

    setting: Setting
    values: Floats
    """(channel, sample), with NaN in the gaps and in what the user has masked."""
    taps: Floats
    segments: Ints
    """The noise's segment at each sample."""
    find_transients: Callable[[list[Floats]], list[Transient]]
    """Returns the transients in the data less these mergers."""
    mask_of: Callable[[Iterable[Interval]], Bools]


@dataclass(frozen=True)
class _Fit:
    found: Found
    masks: frozenset[Interval]
    """Those that lay near its peak."""
    neighbours: int
    """The number of the other mergers near its peak that were subtracted."""
    refits: int = 0
    tried_unmasked: bool = False
    """Whether it has been fitted with the transients at its peak unmasked."""

    @property
    def time(self) -> float:
        return float(self.found.merger[TIME])

    def did_not_mask(self, intervals: list[Interval]) -> bool:
        """Tell whether any of the `intervals` near the peak is new. One that is found again may have moved its ends."""
        return any(
            not any(
                first <= (start + end) / 2 <= last and end - start < 2 * (last - first) for first, last in self.masks
            )
            for start, end in _near(self.found.merger, intervals)
        )


def discover(
    searched: Searched, transients: list[Transient], team: Team, seed: int
) -> tuple[list[Found], list[Transient]]:
    """Return the mergers in order of time, and the transients that they leave of the data's own `transients`."""
    search = _Search(searched, transients, team, seed)
    steps = search.fit_transients, search.fit_again, search.unmask_peaks, search.drop_unsupported, search.fit_quiet_ones
    for _ in range(_MOST_ROUNDS):
        if not any(step() for step in steps):
            break
    else:
        _log.warning("the search for mergers still found more in its round %d, and was ended.", _MOST_ROUNDS)
    for trigger in search.unexplained():
        _log.warning(
            "the transient near t = %.0f s looks like a merger, with an SNR of %.0f or more, but no fit explains it. "
            "It stays masked, and is not in the table of mergers.",
            *(trigger.time, trigger.two_f**0.5),
        )
    return [fit.found for fit in sorted(search.fits, key=lambda fit: fit.time)], search.transients


class _Search:
    """Each of the five steps returns whether it had anything to do."""

    def __init__(self, searched: Searched, transients: list[Transient], team: Team, seed: int) -> None:
        self.fits, self.transients = list[_Fit](), transients
        self._searched, self._setting, self._team, self._seed = searched, searched.setting, team, seed
        self._residual, self._attempts = searched.values, 0
        self._verdicts: dict[Interval, Verdict] = {}
        self._quiet: list[tuple[Trigger, float]] | None = None
        self._rejected: list[tuple[float, float]] = []  # the times and the 2F of what proved to be no merger

    def fit_transients(self) -> bool:
        intervals = [_interval(transient) for transient in self.transients]
        new = [transient for transient in self.transients if _interval(transient) not in self._verdicts]
        for transient in new:
            self._verdicts[_interval(transient)] = Verdict(None, 0.0, [_interval(transient)])
        at_a_gap = {_interval(transient): self._touches_a_gap(transient) for transient in new}
        new, tasks = [own for own in new if may_be_a_merger(own, at_a_gap[_interval(own)])], []
        for transient in new:
            (start, end), margin = _interval(transient), np.clip(50 * transient.length, 7200, DAY)
            others = [interval for interval in intervals if interval != (start, end)]
            stretch = self._stretch((start - margin, end + margin), others)
            tasks.append((stretch, transient, at_a_gap[start, end], end + margin))
        self._verdicts |= dict(zip(map(_interval, new), self._team.map(judge, tasks), strict=True))
        verdicts = [self._verdicts[interval] for interval in intervals]
        return self._fit([(verdict.trigger, verdict.glitch_two_f) for verdict in verdicts if verdict.trigger])

    def fit_again(self) -> bool:
        """Fit anew each merger near which a glitch or another merger has come to light, if it leaves a transient."""
        masks, intervals = self._glitches(), [_interval(transient) for transient in self.transients]
        for index, fit in enumerate(self.fits):
            changed = fit.did_not_mask(masks) or self._neighbours(fit.time) - 1 > fit.neighbours
            if changed and fit.refits < _MOST_REFITS and fit.did_not_mask(intervals):
                (refit,) = self._anneal([fit.found], masks, subtracted=True)
                self.fits[index] = replace(refit, neighbours=refit.neighbours - 1, refits=fit.refits + 1)
                return self._subtract()
        return False

    def unmask_peaks(self) -> bool:
        """Fit each merger whose peak is masked with that unmasked, and keep the new fit if the transient then goes.

        A fit of the inspiral alone predicts the peak too poorly to take it out.
        """
        for index, fit in enumerate(self.fits):
            masks = [_interval(transient) for transient in self.transients]
            covering = _at_the_peak(fit.found.merger, masks)
            if fit.tried_unmasked or not covering or fit.did_not_mask(covering):
                continue
            (trial,) = self._anneal([fit.found], [mask for mask in masks if mask not in covering], subtracted=True)
            kept, span = replace(fit, tried_unmasked=True), _span(fit.found.merger)
            before = twice_log_likelihood((self._stretch(span, masks), fit.found.merger))
            self.fits[index] = replace(kept, found=trial.found, masks=trial.masks)
            self._subtract()
            loss = before - twice_log_likelihood((self._stretch(span, masks), trial.found.merger))
            if loss > _MOST_LOSS or _at_the_peak(fit.found.merger, list(map(_interval, self.transients))):
                self.fits[index] = kept
                self._subtract()
            return True
        return False

    def drop_unsupported(self) -> bool:
        """Drop each merger that the data no longer show once the transients that it leaves are masked."""
        masks = [_interval(transient) for transient in self.transients]
        doubted = [fit for fit in self.fits if fit.did_not_mask(masks)]
        tasks = [(self._stretch(_span(fit.found.merger), masks), fit.found.merger) for fit in doubted]
        dropped = [
            fit
            for fit, own in zip(doubted, self._team.map(twice_log_likelihood, tasks), strict=True)
            if own < _LEAST_GAIN
        ]
        self._rejected += [(fit.time, fit.found.snr**2) for fit in dropped]
        self.fits = [fit for fit in self.fits if not any(fit is other for other in dropped)]
        return bool(dropped) and self._subtract()

    def fit_quiet_ones(self) -> bool:
        if self._quiet is None:
            self._quiet = self._triggers_in_masked_data()
        return self._fit(self._quiet, list(map(_widened, self.transients)))

    def unexplained(self) -> list[Trigger]:
        """Return the best trigger of each place that a merger fits clearly best, and where none has been found."""
        verdicts = filter(None, (self._verdicts.get(_interval(transient)) for transient in self.transients))
        pairs = [(verdict.trigger, verdict.glitch_two_f) for verdict in verdicts if verdict.trigger]
        chosen: list[Trigger] = []
        for trigger, rival in sorted(pairs, key=lambda pair: -pair[0].two_f):
            leads = trigger.two_f > max(_LEAST_GAIN, rival / RIVALS_A_GLITCH + _LEAD_OVER_A_GLITCH)
            is_new = all(abs(trigger.time - other.time) > _APART for other in chosen)
            if leads and is_new and not self._neighbours(trigger.time):
                chosen.append(trigger)
        return chosen

    def _triggers_in_masked_data(self) -> list[tuple[Trigger, float]]:
        sampling, masks = self._setting.sampling, list(map(_widened, self.transients))
        whole = MatchedFilter(
            self._stretch((sampling.t0, sampling.t0 + sampling.size * sampling.dt), masks), AFTER_THE_DATA
        )
        tasks = [(whole, self._setting, number) for number in range(_SLICES)]
        triggers = [trigger for part in self._team.map(_filter_slice, tasks) for trigger in part]
        glitches = [trigger for trigger in triggers if isinstance(trigger.template, GlitchTemplate)]
        candidates = []
        for trigger in (own for own in triggers if isinstance(own.template, MergerTemplate)):
            rival = max((glitch.two_f for glitch in glitches if abs(glitch.time - trigger.time) < DAY), default=0.0)
            if trigger.two_f > RIVALS_A_GLITCH * rival:
                candidates.append((trigger, rival))
        return candidates

    def _fit(self, candidates: list[tuple[Trigger, float]], masks: list[Interval] | None = None) -> bool:
        """Fit the leading triggers, each given with the 2F of a glitch in its place, and keep those that hold."""
        known = [(time, DAY, 2 * two_f) for time, two_f in self._rejected]
        for fit in self.fits:
            reach = _MISFIT_MASSES * float(modes.time_unit(fit.found.merger)) + _MISFIT_SECONDS
            known.append((fit.time, reach, _MISFIT * fit.found.snr**2))
        chosen: list[Found] = []
        for trigger, rival in sorted(candidates, key=lambda pair: -pair[0].two_f):
            assert isinstance(trigger.template, MergerTemplate)
            if any(abs(trigger.time - time) < reach and trigger.two_f < two_f for time, reach, two_f in known):
                continue
            if chosen and masks is not None and trigger.two_f < _SIDE_LOBES * chosen[0].snr ** 2:
                break
            if all(abs(trigger.time - other.merger[TIME]) > _APART for other in chosen):
                chosen.append(Found(trigger.template.merger(trigger.time), trigger.two_f**0.5, rival))
        count = len(self.fits)
        for start, fit in zip(chosen, self._anneal(chosen, self._glitches() if masks is None else masks), strict=True):
            if fit.found.snr**2 > max(_LEAST_GAIN, start.glitch_two_f + _LEAD_OVER_A_GLITCH):
                mass = modes.total_mass(fit.found.merger)
                _log.info(
                    "A merger of %.2g solar masses and SNR %.0f fits at t = %.0f s.", mass, fit.found.snr, fit.time
                )
                self.fits.append(fit)
                apart = [own for own in self._quiet or [] if abs(own[0].time - fit.time) > _APART]
                self._quiet = apart if self._quiet is not None and fit.found.snr < _CAN_HIDE_ANOTHER else None
            else:
                self._rejected.append((start.merger[TIME], start.snr**2))
        return self._subtract() if len(self.fits) > count else bool(chosen)

    def _anneal(self, starts: list[Found], masks: list[Interval], subtracted: bool = False) -> list[_Fit]:
        tasks = []
        for start in starts:
            self._attempts += 1
            key = self._seed, Purpose.MERGER_SEARCH, self._attempts
            tasks.append((self._stretch(_span(start.merger), masks), start, subtracted, key))
        return [
            _Fit(found, _near(found.merger, masks), self._neighbours(found.merger[TIME]))
            for found in self._team.map(best_fit, tasks)
        ]

    def _subtract(self) -> bool:
        mergers = [fit.found.merger for fit in self.fits]
        self._residual = self._searched.values - sum(map(self._setting.signal, mergers))
        self.transients = self._searched.find_transients(mergers)
        near_one = {interval for merger in mergers for interval in _near(merger, list(self._verdicts))}
        self._verdicts = {interval: own for interval, own in self._verdicts.items() if interval not in near_one}
        return True

    def _glitches(self) -> list[Interval]:
        return [glitch for transient in self.transients for glitch in self._verdicts[_interval(transient)].glitches]

    def _touches_a_gap(self, transient: Transient) -> bool:
        start, end = _interval(transient)
        first, last = map(self._setting.sample_at, (start - _BEFORE_A_MASK, end + _BEFORE_A_MASK))
        return bool(np.isnan(self._searched.values[:, max(first, 0) : last + 1]).any())

    def _neighbours(self, time: float) -> int:
        return sum(abs(fit.time - time) < _APART for fit in self.fits)

    def _stretch(self, span: Interval, masks: list[Interval]) -> Stretch:
        searched = self._searched
        samples = self._setting.samples_around(*span, searched.taps.shape[2] - 1)
        part = slice(samples.start, samples.stop)
        missing = np.isnan(self._residual[:, part]) | searched.mask_of(masks)[part]
        return Stretch.of(
            self._setting, samples.start, self._residual[:, part], missing, searched.taps, searched.segments[part]
        )


def _interval(transient: Transient) -> Interval:
    return transient.start, transient.start + transient.length


def _widened(transient: Transient) -> Interval:
    start, end = _interval(transient)
    return start - _BEFORE_A_MASK, end + max(_AFTER_A_MASK, transient.length / 2)


def _span(merger: Floats) -> Interval:
    """Return the times that a first fit sees, from a template's length before the last that can be observed."""
    after = 3 * modes.RINGDOWN * float(modes.time_unit(merger))  # the true mass may be twice a template's
    return merger[TIME] - LONGEST - AFTER_THE_DATA, merger[TIME] + after + DAY / 4


def _near(merger: Floats, intervals: list[Interval]) -> frozenset[Interval]:
    return frozenset(own for own in intervals if own[1] > merger[TIME] - _APART and own[0] < _span(merger)[1])


def _at_the_peak(merger: Floats, intervals: list[Interval]) -> list[Interval]:
    reach = modes.RINGDOWN * float(modes.time_unit(merger)) + _BEFORE_A_MASK
    return [own for own in intervals if own[1] > merger[TIME] - reach and own[0] < merger[TIME] + reach]


def _filter_slice(task: tuple[MatchedFilter, Setting, int]) -> list[Trigger]:
    whole, setting, number = task
    templates = list[Template]([*bank_for(setting), *GLITCHES])
    return whole.triggers(templates[number * len(templates) // _SLICES : (number + 1) * len(templates) // _SLICES])
