"""The first fit of a merger, from a trigger of the coarse bank, which may match only a part of its signal."""

import math
from typing import NamedTuple

import numpy as np

from hpcgaps._blocks.mergers.annealing import Effort, anneal
from hpcgaps._blocks.mergers.bank import ALL_INSPIRAL, MergerTemplate, finer_bank
from hpcgaps._blocks.mergers.matched_filter import MatchedFilter
from hpcgaps._blocks.mergers.prior import AFTER_THE_DATA
from hpcgaps._blocks.mergers.stretch import Stretch
from hpcgaps._blocks.mergers.transients import bank_for, highest_frequency
from hpcgaps._instrument import merger_modes as modes
from hpcgaps._instrument.constants import DAY
from hpcgaps._random import stream
from hpcgaps._types import Floats

_EFFORT = Effort(populations=1, walkers=96, first_steps=12, steps=3)
# A heavier merger's 33 or 44 mode can pass for the 22 mode of a lighter one. So a fit that leaves much is tried again,
# in turn: from itself (None), or with the trigger taken for the harmonic of such an order.
_RETRIES = (None, 3, 4, None)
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

    def fit_from(found: Found, order: int = 2) -> Found:
        return measured(anneal(data, found.merger, found.snr, _EFFORT, random, order).best)

    def measured(merger: Floats) -> Found:
        """Give a merger the SNR that its exact likelihood stands for."""
        gain = twice_log_likelihood((data.plus(-data.signal(merger)), merger))
        return Found(merger, math.sqrt(max(gain, 0)), start.glitch_two_f)

    if subtracted:
        data = data.plus(data.signal(start.merger))
        return _better(measured(start.merger), fit_from(start))
    setting = data.setting
    if modes.total_mass(start.merger) < ALL_INSPIRAL:  # its many cycles give side peaks, on which a fit from afar ends
        closer = finer_bank(setting.waveform, highest_frequency(setting), start.merger[modes.CHIRP_MASS])
        return fit_from(_better(start, _loudest(data, closer, start)))

    best, left = fit_from(start), math.inf
    heavy = [template for template in bank_for(setting) if template.mass >= ALL_INSPIRAL]
    for order in _RETRIES:
        if math.isinf(left):
            left = _loudest(data.plus(-data.signal(best.merger)), heavy, start).snr
        if left**2 <= _LEFT_OVER * best.snr**2:
            break
        other = fit_from(start, order) if order else fit_from(best if best.snr > start.snr / 2 else start)
        if other.snr > best.snr:
            best, left = other, math.inf
    return best


def _better(first: Found, second: Found) -> Found:
    return second if second.snr > first.snr else first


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
