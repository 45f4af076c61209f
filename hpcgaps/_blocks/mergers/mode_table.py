"""The waveform's modes as polynomials in the mass ratio and the spins, which are a hundred times quicker than it.

A table serves only to propose draws. Each draw that is kept has been weighed with the waveform itself.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from hpcgaps._blocks.mergers.prior import LIMITS
from hpcgaps._instrument.merger_modes import DEGREE, SERIES, SHAPE, mode_splines, spline_basis
from hpcgaps._types import Floats

_POINTS = 7  # along each of the three axes, so that a table takes 343 calls of the waveform
_POWERS = np.array([powers for powers in itertools.product(range(_POINTS), repeat=3) if sum(powers) <= _POINTS]).T


@dataclass(frozen=True)
class ModeTable:
    limits: Floats
    """The lowest and the highest mass ratio and spins, with the shape (2, 3)."""
    coefficients: Floats
    """(term, spline, series), of Chebyshev polynomials in the logarithm of the mass ratio and in the spins."""

    @classmethod
    def of(cls, waveform: str, limits: Floats) -> "ModeTable":
        points = np.array(list(itertools.product(chebyshev.chebpts1(_POINTS), repeat=3)))
        low, high = _axes(limits)
        shapes = low + (high - low) * (points + 1) / 2
        shapes[:, 0] = np.exp(shapes[:, 0])
        splines, terms = mode_splines(waveform, shapes), _terms(points)
        splines[..., 0] /= _newtonian_phase(shapes)
        return cls(limits, np.tensordot((terms / np.square(terms).sum(axis=0)).T, splines, 1))  # they are orthogonal

    def since(self, time: float) -> "ModeTable":
        """Return a quicker table, which holds only the times from this one on, in masses from the peak."""
        basis = spline_basis()
        first = int(np.clip(basis.breaks.searchsorted(time) - 1, 0, len(basis.times) - DEGREE - 1))
        return ModeTable(self.limits, self.coefficients[:, first - len(basis.times) :].copy())

    def splines(self, mergers: Floats) -> Floats:
        """Return the `mode_splines` (merger, spline, series) of `mergers` (merger, parameter)."""
        flat = self._terms_of(mergers) @ self.coefficients.reshape(len(self.coefficients), -1)
        splines = flat.reshape(len(mergers), -1, SERIES)
        splines[..., 0] *= _newtonian_phase(mergers[:, SHAPE])
        return splines

    def phases(self, mergers: Floats) -> Floats:
        """Return the splines (merger, spline) of the orbital phase alone."""
        return self._terms_of(mergers) @ self._of_phase * _newtonian_phase(mergers[:, SHAPE])

    @functools.cached_property
    def _of_phase(self) -> Floats:
        return self.coefficients[..., 0].copy()

    def _terms_of(self, mergers: Floats) -> Floats:
        low, high = _axes(self.limits)
        return _terms((2 * (_axes(mergers[:, SHAPE]) - low) / (high - low) - 1).clip(-1, 1))


@functools.cache
def whole_table(waveform: str) -> ModeTable:
    """Return the table for all of the prior."""
    return ModeTable.of(waveform, LIMITS[:, SHAPE])


def _axes(shapes: Floats) -> Floats:
    return np.column_stack([np.log(shapes[:, 0]), shapes[:, 1:]])


def _terms(points: Floats) -> Floats:
    """Return the polynomials (point, term) at `points` (point, 3) between −1 and 1."""
    each = chebyshev.chebvander(points, _POINTS - 1)
    return each[:, 0, _POWERS[0]] * each[:, 1, _POWERS[1]] * each[:, 2, _POWERS[2]]


def _newtonian_phase(shapes: Floats) -> Floats:
    """Return η^(−3/8), to which the early phase is in proportion, with the shape (shape, 1)."""
    return ((1 + shapes[:, :1]) ** 2 / shapes[:, :1]) ** (3 / 8)
