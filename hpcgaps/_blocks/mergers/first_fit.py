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
# A heavier merger's 33 or 44 mode can pass for the 22 mode of one that is lighter by 3/2 or 2. These are the ranges of
# the factor in mass from which a fit is tried again.
_OTHER_MASSES = ((1.25, 1.7), (1.7, 2.4))
_LEFT_OVER = 0.01  # of a fit's SNR²; a template that still finds so much beside it shows that it may be wrong


class Found(NamedTuple):
    merger: Floats
    snr: float
    glitch_two_f: float
    """The statistic of the best glitch in its place."""


def best_fit(task: tuple[Stretch, Found, bool, tuple[int, ...]]) -> Found:
    """Return the fit from a start. That is a trigger, or else an earlier fit which the stretch has `subtracted`."""
    data, start, subtracted, key = task
    random = stream(*key)

    def fit_from(data: Stretch, found: Found) -> Found:
        annealed = anneal(data, found.merger, found.snr, _EFFORT, random)
        return Found(annealed.best, annealed.snr, start.glitch_two_f)

    if subtracted:
        whole = data.plus(data.signal(start.merger))
        mergers = start.merger, fit_from(whole, start).merger  # the new fit can end on a lower peak than the old one
        gains = [twice_log_likelihood((whole.plus(-whole.signal(merger)), merger)) for merger in mergers]
        return Found(mergers[int(np.argmax(gains))], math.sqrt(max(*gains, 0)), start.glitch_two_f)
    setting, mass = data.setting, float(modes.total_mass(start.merger))
    if mass < _MANY_CYCLES:
        closer = finer_bank(setting.waveform, highest_frequency(setting), start.merger[modes.CHIRP_MASS])
        return fit_from(data, max(start, _loudest(data, closer, start), key=lambda found: found.snr))

    best, heavy = fit_from(data, start), [template for template in bank_for(setting) if template.mass >= _MANY_CYCLES]
    for low, high in _OTHER_MASSES:
        if _loudest(data.plus(-data.signal(best.merger)), heavy, best).snr ** 2 <= _LEFT_OVER * best.snr**2:
            break
        other = _loudest(data, [template for template in heavy if low < template.mass / mass <= high], start)
        if other.snr:
            best = max(best, fit_from(data, other), key=lambda found: found.snr)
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
