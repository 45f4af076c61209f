"""The first fit of a merger, from a trigger of the coarse bank, which may match only a part of its signal."""

import math
from typing import NamedTuple

import numpy as np

from hpcgaps._blocks.mergers.annealing import Effort, anneal
from hpcgaps._blocks.mergers.bank import MergerTemplate, finer_bank
from hpcgaps._blocks.mergers.matched_filter import MatchedFilter
from hpcgaps._blocks.mergers.prior import AFTER_THE_DATA
from hpcgaps._blocks.mergers.stretch import Stretch
from hpcgaps._blocks.mergers.transients import bank_for, highest_frequency
from hpcgaps._instrument import merger_modes as modes
from hpcgaps._instrument.constants import DAY
from hpcgaps._random import stream
from hpcgaps._types import Floats

_EFFORT = Effort(populations=1, walkers=96, first_steps=12, steps=3)
_MANY_CYCLES = 6e5  # M☉; the likelihood of a lighter merger has side peaks, on which a fit from afar can end
# A heavier merger's 33 or 44 mode can pass for the 22 mode of one that is lighter by 3/2 or 2. So a fit that leaves
# much is tried again, in turn: from itself (None), or from a template that is heavier than the trigger by such factors.
_RETRIES = (None, (1.25, 1.7), (1.7, 2.4), None)
_LEFT_OVER = 0.002  # of a fit's SNR²; a fit on a side peak leaves a few percent, of which a template finds a fifth


class Found(NamedTuple):
    merger: Floats
    snr: float
    glitch_two_f: float
    """The statistic of the best glitch in its place."""


def best_fit(task: tuple[Stretch, Found, bool, tuple[int, ...]]) -> Found:
    """Return the fit from a start. That is a trigger, or else an earlier fit which the stretch has `subtracted`."""
    data, start, subtracted, key = task
    random = stream(*key)

    def better_of(old: Floats, other: Found) -> Found:
        """Return the better of a merger and the fit from an `other` start, which can end on a lower peak."""
        mergers = old, anneal(data, other.merger, other.snr, _EFFORT, random).best
        gains = [twice_log_likelihood((data.plus(-data.signal(merger)), merger)) for merger in mergers]
        return Found(mergers[int(np.argmax(gains))], math.sqrt(max(*gains, 0)), start.glitch_two_f)

    if subtracted:
        data = data.plus(data.signal(start.merger))
        return better_of(start.merger, start)
    setting, mass = data.setting, float(modes.total_mass(start.merger))
    if mass < _MANY_CYCLES:
        closer = finer_bank(setting.waveform, highest_frequency(setting), start.merger[modes.CHIRP_MASS])
        start = max(start, _loudest(data, closer, start), key=lambda found: found.snr)
    annealed = anneal(data, start.merger, start.snr, _EFFORT, random)
    best = Found(annealed.best, annealed.snr, start.glitch_two_f)
    if mass < _MANY_CYCLES:
        return best

    heavy = [template for template in bank_for(setting) if template.mass >= _MANY_CYCLES]
    for factors in _RETRIES:
        if _loudest(data.plus(-data.signal(best.merger)), heavy, best).snr ** 2 <= _LEFT_OVER * best.snr**2:
            break
        other = best
        if factors:
            other = _loudest(data, [own for own in heavy if factors[0] < own.mass / mass <= factors[1]], start)
        if other.snr:
            best = better_of(best.merger, other)
    return best


def twice_log_likelihood(task: tuple[Stretch, Floats]) -> float:
    """Return 2 ln L of a merger that the stretch has subtracted, against no signal."""
    stretch, merger = task
    signal = stretch.white(stretch.signal(merger))
    return float(np.vdot(signal, signal + 2 * stretch.white(stretch.values)))


def _loudest(data: Stretch, templates: list[MergerTemplate], near: Found) -> Found:
    """Return the best trigger of these templates within a day of a merger. Its SNR is 0 if there is none."""
    loudest = near._replace(snr=0.0)
    for two_f, time, template in MatchedFilter(data, AFTER_THE_DATA).triggers(templates):
        if two_f > loudest.snr**2 and abs(time - near.merger[modes.TIME]) < DAY:
            assert isinstance(template, MergerTemplate)
            loudest = Found(template.merger(time), math.sqrt(two_f), near.glitch_two_f)
    return loudest
