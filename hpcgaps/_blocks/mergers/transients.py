"""Whether a masked transient is a merger. It is unmasked, and the templates of mergers and of glitches compete for it.

The mask of a loud merger can last days, and so hold glitches too. Those are masked on their own.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from hpcgaps._blocks.mergers.bank import GLITCHES, GlitchTemplate, MergerTemplate, merger_bank
from hpcgaps._blocks.mergers.matched_filter import MatchedFilter, Trigger
from hpcgaps._blocks.mergers.prior import AFTER_THE_DATA
from hpcgaps._blocks.mergers.stretch import Setting, Stretch
from hpcgaps._data.series import Transient
from hpcgaps._instrument.constants import HIGHEST_FREQUENCY
from hpcgaps._intervals import find_runs

Interval = tuple[float, float]

RIVALS_A_GLITCH = 0.9
"""The share of a glitch's 2F from which a merger is fitted. Its template lacks the higher modes, so the fit may win."""

_BRIEF = 1000.0  # seconds; a merger would show outside so brief a mask, if it were loud or light
_LOUD, _LIGHT = 100.0, 5e5  # the SNR and the total mass from which that holds
_PLAINLY_A_GLITCH = 0.8  # of a brief transient's SNR² in a glitch's template; the cycles of a merger leave it less
_SPIKE_SECONDS, _SPIKE_SAMPLES = 100.0, 3  # hold most glitches, with TDI's delays
_SURROUNDINGS = 15  # times that, in which a spike has _SPIKE_SHARE of the excess power; a merger's peak has under half
_SPIKE_SHARE, _SPIKE_EXCESS = 0.75, 60.0
_MOST_PASSES = 6  # for spikes, since a loud one's echo hides others
_LONG_GLITCHES = 3  # that are masked on their own, before the whole mask is given up
_GLITCH_LIFE = 12  # damping times, after which under 10⁻⁴ of a glitch is left


class Verdict(NamedTuple):
    trigger: Trigger | None
    """The best merger, unless a glitch is better."""
    glitch_two_f: float
    glitches: list[Interval]
    """What stays masked while mergers are fitted."""


def bank_for(setting: Setting) -> list[MergerTemplate]:
    return merger_bank(setting.waveform, highest_frequency(setting))


def highest_frequency(setting: Setting) -> float:
    """Return the frequency, in Hz, up to which templates are placed."""
    return min(HIGHEST_FREQUENCY, setting.upper_frequency or 0.4 / setting.sampling.dt)


def may_be_a_merger(transient: Transient, at_a_gap: bool) -> bool:
    """Return whether the search found it, and it could hide a merger from the search of the masked data."""
    can_hide = at_a_gap or transient.length > (_SPIKE_SECONDS if transient.snr < _LOUD else _BRIEF)
    return can_hide and bool(transient.channels)


def judge(task: tuple[Stretch, Transient, bool, float]) -> Verdict:
    """Judge a transient, in a stretch that would reach the time `end` if no gap cut it short.

    A transient at a gap is never plainly a glitch, since the gap may hold all but the ringdown of a merger.
    """
    stretch, transient, at_a_gap, end = task
    whole, is_brief = (transient.start, transient.start + transient.length), transient.length < _BRIEF
    glitches = [] if is_brief else _spikes(stretch)
    for _ in range(_LONG_GLITCHES):
        local = MatchedFilter(_masked(stretch, glitches), min(AFTER_THE_DATA, 8 * max(end - stretch.span[1], 0)))
        glitch = _loudest(local.triggers(GLITCHES))
        rival = glitch.two_f if glitch else 0.0
        if is_brief and not at_a_gap and rival > _PLAINLY_A_GLITCH * transient.snr**2:
            break
        merger = _loudest(local.triggers([own for own in bank_for(stretch.setting) if own.mass > is_brief * _LIGHT]))
        if merger and merger.two_f > RIVALS_A_GLITCH * rival:
            return Verdict(merger, rival, glitches)
        if not (glitch and isinstance(glitch.template, GlitchTemplate)):
            break
        life = _GLITCH_LIFE * glitch.template.damping + 2 * _SPIKE_SECONDS
        if life > transient.length / 3:
            break
        glitches.append((glitch.time - _SPIKE_SECONDS, glitch.time + life))
    return Verdict(None, 0.0, [whole])


def _loudest(triggers: list[Trigger]) -> Trigger | None:
    return max(triggers, key=lambda trigger: trigger.two_f, default=None)


def _spikes(stretch: Stretch) -> list[Interval]:
    """Return the brief times that have far more whitened power than their surroundings."""
    spikes, half = list[Interval](), round(max(_SPIKE_SECONDS / stretch.setting.sampling.dt, _SPIKE_SAMPLES) / 2)
    for _ in range(_MOST_PASSES):
        masked = _masked(stretch, spikes)
        excess = ((np.square(masked.white(masked.values)) - 1) * ~masked.missing).sum(axis=0)
        near, around = (np.convolve(excess, np.ones(2 * reach + 1), "same") for reach in (half, _SURROUNDINGS * half))
        highest = ndimage.maximum_filter1d(near, 2 * stretch.order)
        found = find_runs((near > _SPIKE_EXCESS) & (near > _SPIKE_SHARE * around) & (near > 1e-3 * highest))
        if not len(found):
            break
        spikes += [(stretch.time_of(start - half), stretch.time_of(stop + half)) for start, stop in found.tolist()]
    return spikes


def _masked(stretch: Stretch, intervals: list[Interval]) -> Stretch:
    missing = stretch.missing.copy()
    for first, last in stretch.index_of(np.reshape(intervals, (-1, 2))):
        missing[:, first : last + 1] = True
    return replace(stretch, missing=missing)
