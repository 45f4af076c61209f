"""The fast likelihood of a merger, which is a quadratic form in the coefficients of its envelopes."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcgaps._blocks.mergers.basis import Basis
from hpcgaps._blocks.mergers.mode_table import ModeTable
from hpcgaps._blocks.mergers.prior import INTRINSIC
from hpcgaps._blocks.mergers.stretch import Stretch
from hpcgaps._instrument import merger_modes as modes
from hpcgaps._types import Floats

EXCLUDED = -1e30
"""The log-likelihood beyond a `Likelihood`'s limits, which must be finite."""

_AT_ONCE = 64  # mergers, whose splines and envelopes then stay in the processor's cache


class Expansion(NamedTuple):
    """The log-likelihood at one signal, relative to noise alone, and its slopes b there."""

    value: float
    slopes: Floats
    snr: float
    """That of the signal, in the observed samples. It is zero if the expansion is about no signal at all."""


def expand(basis: Basis, data: Stretch, about_reference: bool) -> Expansion:
    """Return the expansion about the basis' reference, or else about no signal."""
    data = data.between(*basis.span)
    if not about_reference:
        return Expansion(0.0, basis.slopes(data), 0.0)
    signal = data.signal(basis.reference.merger)
    residual = data.plus(-signal)
    white, left = residual.white(signal), residual.white(residual.values)
    power = np.vdot(white, white)
    return Expansion(float(np.vdot(white, left) + power / 2), basis.slopes(residual), float(np.sqrt(power)))


def quadratic(changes: Floats, slopes: Floats, gram: Floats) -> Floats:
    """Return bᵀδ − ½ δᵀGδ, summed over the channels, for `changes` δ (merger, channel, 2K)."""
    by_channel = changes.swapaxes(0, 1)
    return np.vecdot(by_channel, slopes[:, None] - by_channel @ gram / 2).sum(axis=0)


@dataclass(frozen=True)
class Likelihood:
    """The likelihood of the observed samples, with the modes from a table.

    It is exact at the reference, so the errors of the table and of the splines enter only through small differences.
    """

    basis: Basis
    table: ModeTable
    gram: Floats
    expansion: Expansion
    limits: Floats
    """The lowest and the highest INTRINSIC parameters that it serves for, far out in the posterior's tails."""

    def __call__(self, mergers: Floats) -> Floats:
        intrinsic = mergers[:, INTRINSIC]
        inside = np.flatnonzero(((intrinsic >= self.limits[0]) & (intrinsic <= self.limits[1])).all(axis=1))
        values = np.full(len(mergers), EXCLUDED)
        for start in range(0, len(inside), _AT_ONCE):
            changes = self.vectors(mergers[rows := inside[start : start + _AT_ONCE]]) - self.origin
            values[rows] = self.expansion.value + quadratic(changes, self.expansion.slopes, self.gram)
        return values

    @functools.cached_property
    def origin(self) -> Floats:
        """The vector (channel, 2K) about which ln L is expanded."""
        return self.vectors(self.basis.reference.merger[None])[0] * bool(self.expansion.snr)

    def vectors(self, mergers: Floats) -> Floats:
        return self.basis.vectors(mergers, self.table.splines(mergers))


def trimmed(table: ModeTable, basis: Basis) -> ModeTable:
    """Return the part of a table that a basis needs, even for a merger of a quarter of its reference's mass."""
    reference = basis.reference
    return table.since(4 * min((basis.span[0] - reference.merger[modes.TIME]) / reference.unit, -1000))
