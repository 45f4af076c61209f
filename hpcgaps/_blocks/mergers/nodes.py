"""Where a merger's envelopes are computed, so that splines through them follow every signal of its posterior.

A harmonic's envelope is its signal with a reference's phase taken out (heterodyning: Cornish 2010, arXiv:1007.4820).
It varies on the scale of the time left until the peak, and faster where the posterior's phases drift apart.
"""

from dataclasses import dataclass

import numpy as np

from hpcgaps._blocks.mergers.mode_table import ModeTable
from hpcgaps._blocks.mergers.prior import INTRINSIC, LIMITS
from hpcgaps._blocks.mergers.stretch import Setting, Stretch
from hpcgaps._instrument import merger_modes as modes
from hpcgaps._instrument.constants import ARM_TIME, DAY
from hpcgaps._instrument.merger_modes import DEGREE, ORDERS, TIME
from hpcgaps._instrument.merger_response import MergerResponse
from hpcgaps._instrument.merger_signal import ramp_before
from hpcgaps._types import Bools, Complexes, Floats

# A spacing is so many masses, or so much of the time to the peak.
_CLOSEST, _SHARE_BEFORE, _SHARE_AFTER = 3.0, 0.2, 0.12
_WIDEST = 10 * DAY  # of a spacing, over which the constellation turns by 10°
_DRIFT = 0.25  # radians by which the orbital phase may drift from the reference's between two nodes
_DRIFT_OF_A_START = 0.5  # while a merger's peak is still sought, for which the 22 mode serves
_STARTS_SERVED, _WALKERS_SERVED = 0.9, 0.99  # the shares of them whose drift stays within those
_ENOUGH_NODES, _MOST_NODES, _MOST_EXCESS = 160, 192, 1.6  # which bound the cost while the posterior is still wide
_RINGDOWN = 140.0  # masses, after which the longest ringdown has fallen by a thousand
_UNSEEN_RINGDOWN = 100.0  # masses; less, so that a fit can move on to where its ringdown does outlast a gap
_INTO_A_GAP = 32  # samples by which the nodes run on into a last gap, so that their end is not seen
_SURVEYED_TIMES, _SURVEYED_MERGERS = 1200, 32
_LANDMARKS = 12


@dataclass(frozen=True)
class Reference:
    """The merger whose phase is taken out of all envelopes."""

    setting: Setting
    merger: Floats
    splines: Floats

    @classmethod
    def of(cls, setting: Setting, merger: Floats) -> "Reference":
        return cls(setting, merger, setting.splines(merger[None])[0])

    @property
    def unit(self) -> float:
        return float(modes.time_unit(self.merger))

    @property
    def arm(self) -> float:
        return self.setting.detector.mean_arm(self.merger[TIME])

    def phase(self, times: Floats, derivative: int = 0) -> Floats:
        """Return the orbital phase that the samples at `times` hold, or its derivative in rad/s."""
        own = self.setting.detector.waveform_times(self.merger[None], times)
        return modes.evaluate(self.splines[None, :, 0], own, derivative)[0] / self.unit**derivative

    def frequencies(self, times: Floats) -> Floats:
        """Return each harmonic's frequency (harmonic, time), in Hz."""
        return np.outer(ORDERS, self.phase(times, 1)) / (2 * np.pi)

    def response(self, times: Floats) -> MergerResponse:
        return MergerResponse(self.setting.detector, times, self.phase(times), self.arm)

    def transfer(self, frequencies: Floats) -> Complexes:
        return self.setting.detector.outer_filter(frequencies, self.arm)

    def weights(self, stretch: Stretch, times: Floats) -> Floats:
        """Return the SNR² (channel, harmonic, time) that an envelope of 1 gathers in a second, by stationary phase."""
        frequencies = self.frequencies(times)
        gains = np.abs(self.transfer(frequencies) * self.setting.sampling.gain(frequencies)) ** 2
        return gains * stretch.inverse_psd(frequencies, times)


@dataclass(frozen=True)
class Nodes:
    times: Floats
    kept: Bools
    """Which B-splines (harmonic, spline) matter. The others are left out of the likelihood."""

    def corners(self, reference: Reference) -> tuple[float, float, float, float]:
        """Return those of a window that takes the splines smoothly to zero at both ends, where no signal is seen."""
        (start, end), fall = self.times[[0, -1]], 0.75 * _INTO_A_GAP * reference.setting.sampling.dt
        fall = min(fall, max(abs(end - reference.merger[TIME]), _RINGDOWN * reference.unit) / 4)
        return start, start + ramp_before(start, reference.merger), end - fall, end


class Survey:
    """How signals near a `reference` gather their SNR in a stretch, on a fine grid of times."""

    def __init__(self, reference: Reference, stretch: Stretch, spread: float = 0.0) -> None:
        """The peaks of those signals lie within `spread` (s) of the reference's."""
        self._reference, self._spread = reference, spread + 2 * ARM_TIME
        self._peak, unit = reference.merger[TIME] + reference.setting.detector.lag, reference.unit
        self.latest = np.inf
        """The latest time that a peak may have. If the reference dies away in a gap, so must all signals.

        Nothing after that gap needs nodes then. A merger that outlasted it would be far too loud there for these data.
        """
        seen, ending = np.logical_or.reduce(~stretch.missing), self._peak + _RINGDOWN * unit
        first, last, widest = stretch.index_of(np.array([self._peak, ending, ending + self._spread])).tolist()
        if seen[first : last + 1].any():
            last = widest
        elif seen[last:].any():
            self.latest = stretch.time_of(last + int(seen[last:].argmax())) - _UNSEEN_RINGDOWN * unit
        end = stretch.time_of(last - int(seen[last::-1].argmax()) + _INTO_A_GAP)
        start, scale = min(stretch.span[0], end - DAY), 10 * unit + self._spread
        start -= 1.2 * ramp_before(start, reference.merger)
        ends = np.arcsinh(
            (np.array([start, min(end, self._peak + self._spread + _RINGDOWN * unit)]) - self._peak) / scale
        )
        self._edges = self._peak + scale * np.sinh(np.linspace(ends[0], ends[1], _SURVEYED_TIMES + 1))
        self._times = (self._edges[1:] + self._edges[:-1]) / 2
        observed = stretch.observed_shares(self._edges) * np.diff(self._edges)
        self._weights = reference.weights(stretch, self._times) * observed[:, None]
        self._response = reference.response(self._times)

    def limits_around(self, mergers: Floats, margin: float) -> Floats:
        """Return the range of the INTRINSIC parameters, widened to either side by `margin` times itself."""
        low, high = mergers[:, INTRINSIC].min(axis=0), mergers[:, INTRINSIC].max(axis=0)
        limits = np.array([low - margin * (high - low), high + margin * (high - low)]).clip(*LIMITS[:, INTRINSIC])
        limits[1, TIME] = min(limits[1, TIME], self.latest)
        return limits

    def power(self, envelopes: Floats) -> Floats:
        """Return the SNR² (merger, harmonic, time) of envelopes in each interval of the grid."""
        return (np.square(envelopes).sum(axis=3) * self._weights).sum(axis=1)

    def envelopes(self, mergers: Floats, table: ModeTable) -> Floats:
        return self._response.envelopes(mergers, table.splines(mergers))

    def snr_and_landmarks(self, table: ModeTable) -> tuple[float, Floats]:
        """Return about the reference's SNR, and times that each stand for an equal share of its 22 mode's SNR²."""
        (power,) = self.power(self.envelopes(self._reference.merger[None], table))
        shares = np.r_[0, np.cumsum(power[0])] / power[0].sum()
        return float(np.sqrt(power.sum())), np.interp((np.arange(_LANDMARKS) + 0.5) / _LANDMARKS, shares, self._edges)

    def nodes(self, mergers: Floats, table: ModeTable, tolerance: float, whole: bool, most: int = _MOST_NODES) -> Nodes:
        """Return nodes for the differences of these `mergers` from the reference, or for their `whole` signals.

        Each harmonic's nodes begin where what is left out before them has an SNR of `tolerance`, or else where the
        `most` nodes end. Whole signals are first scaled to the reference's SNR, since a gap hides more of some.
        """
        reference, times, unit = self._reference, self._times, self._reference.unit
        few = mergers[:: 1 + len(mergers) // _SURVEYED_MERGERS]
        envelopes = self.envelopes(np.vstack([reference.merger, few]), table)
        powers = self.power(envelopes[1:] - (0 if whole else envelopes[0]))
        if whole:
            powers *= self.power(envelopes[:1]).sum() / powers.sum(axis=(1, 2), keepdims=True).clip(1e-100)
        gathered = powers.mean(axis=0).cumsum(axis=1)
        firsts = (gathered < np.minimum(tolerance**2, gathered[0, -1] / 100)).sum(axis=1)

        mergers, served = (few, _STARTS_SERVED) if whole else (mergers, _WALKERS_SERVED)
        own_times = reference.setting.detector.waveform_times(mergers, times)
        rates = modes.evaluate(table.phases(mergers), own_times, 1) / modes.time_unit(mergers)[:, None]
        drifts = np.quantile(np.abs(rates - reference.phase(times, 1)), served, axis=0)
        shares = np.where(times < self._peak, _SHARE_BEFORE, _SHARE_AFTER)
        spacings = (shares * (np.abs(times - self._peak) - self._spread)).clip(_CLOSEST * unit, _WIDEST)
        densities = np.maximum(1 / spacings, drifts / (_DRIFT_OF_A_START if whole else _DRIFT)) * np.diff(self._edges)
        opening = self._edges[firsts.min()]
        first = max(self._edges.searchsorted(opening - 1.2 * ramp_before(opening, reference.merger)) - 1, 0)
        # If the nodes do not suffice, the phases may drift further between them, and then the inspiral is cut short.
        excess = np.clip(densities[first:].sum() / _ENOUGH_NODES, 1, _MOST_EXCESS)
        densities = np.maximum(densities / excess, np.diff(self._edges) / spacings)
        first = max(first, np.count_nonzero(densities[::-1].cumsum() > most))
        edges, counts = self._edges[first:], np.r_[0, np.cumsum(densities[first:])]
        count = max(int(counts[-1]) + 2, 3 * DEGREE)
        nodes = np.interp(np.linspace(0, counts[-1], count), counts, edges)

        # A spline reaches three nodes to either side. A harmonic may begin, or end above the band, only where a spline
        # spans several of its cycles. Elsewhere the cut would spread it to frequencies where the noise is far lower.
        frequencies, indices = reference.frequencies(nodes), np.arange(count)
        many_cycles = frequencies * np.gradient(nodes) > 1
        needed = indices + DEGREE // 2 + 1 > nodes.searchsorted(self._edges[firsts])[:, None]
        begun = indices > np.where(many_cycles & ~needed, indices, -1).max(axis=1, keepdims=True)
        above = many_cycles & (frequencies > 2 * reference.setting.sampling.highest)
        matters = gathered[:, -1] > 0 if whole else firsts < len(times)  # a lighter start's harmonic may be in the band
        return Nodes(nodes, begun & matters[:, None] & (above.cumsum(axis=1) == 0))


def spread_of(mergers: Floats, reference: Reference) -> float:
    """Return the seconds within which nearly all of these mergers' peaks lie from the reference's."""
    return float(np.quantile(np.abs(mergers[:, TIME] - reference.merger[TIME]), 0.95))
