"""A band's likelihood near one source, from fewer nodes.

Most of a band's nodes serve its width and the Doppler shift. Near one point those are known, and what is left of an
envelope once that point's phase is taken out varies only as the antenna pattern does.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcgaps._gaps.reduction import Reduction, real_form
from hpcgaps._lisa.basis import Basis, gauss_rule, lagrange, nodes_needed
from hpcgaps._lisa.constants import ARM_TIME, LIGHT_SPEED, YEAR
from hpcgaps._lisa.sky import unit_vector
from hpcgaps._sources.band import Likelihood
from hpcgaps._sources.binaries import BinaryLikelihood
from hpcgaps._sources.prior import Prior
from hpcgaps._types import Bools, Floats

_REACH = 2.0  # bins, by which a near source's frequency may differ from the point's, Doppler shift included
_WORTHWHILE = 1.7  # the ratio of the numbers of nodes


def focused(
    likelihood: Likelihood, prior: Prior, point: Floats, elsewhere: Callable[[Floats], Floats]
) -> Callable[[Floats], Floats]:
    """The same ln L as `elsewhere` gives, but quicker near this `point` of the prior's cube."""
    if not isinstance(likelihood, BinaryLikelihood) or prior.sources > 1:
        return elsewhere
    if likelihood.band.basis.size < _WORTHWHILE * nodes_in_focus(likelihood.band.basis):
        return elsewhere
    focus = Focus(likelihood, prior.physical(point[None])[0, 0, :4])

    def evaluate(points: Floats) -> Floats:
        parameters, logs = prior.physical(points), np.empty(len(points))
        near = focus.reaches(parameters[:, 0])
        if near.any():
            logs[near] = focus.likelihood.at(parameters[near], points[near])
        if not near.all():
            logs[~near] = elsewhere(points[~near])
        return logs

    return evaluate


def nodes_in_focus(basis: Basis) -> int:
    """The antenna pattern has four harmonics of a year, and more as the wavelength nears the length of the arms."""
    harmonics = 6 + 3 * (2 * math.pi * basis.carrier * ARM_TIME)
    return nodes_needed(_REACH / basis.duration + harmonics / YEAR, basis.span)


class Focus:
    """Sources are rows that begin with their INTRINSIC parameters."""

    def __init__(self, whole: BinaryLikelihood, source: Floats) -> None:
        band, wide = whole.band, whole.band.basis
        narrow = replace(wide, size=nodes_in_focus(wide))
        to_narrow, to_wide = _interpolations(wide.size, narrow.size)
        positions = band.orbits(wide.nodes())
        few_positions = np.tensordot(to_narrow, positions, 1)
        self._carrier = np.array([wide.carrier_at(band.epoch), wide.drift])
        self._source_terms = self._terms(source[None])
        tables = _cycles_by_term(wide, positions, band.epoch), _cycles_by_term(narrow, few_positions, band.epoch)
        at_wide, at_narrow = (np.exp(2j * np.pi * (self._source_terms @ table)[0]) for table in tables)
        self._bins_by_term = np.diff(tables[1][:, ::2]) / np.diff(narrow.nodes()[::2]) * wide.duration

        widen, seen = real_form(at_wide[:, None] * to_wide / at_narrow), whole.reduction
        reduction = Reduction(seen.projection @ widen, widen.T @ seen.gram @ widen, seen.stationary)
        self.likelihood = BinaryLikelihood(replace(band, basis=narrow, orbits=lambda _: few_positions), reduction)

    def reaches(self, sources: Floats) -> Bools:
        shifts = (self._terms(sources) - self._source_terms) @ self._bins_by_term
        return np.asarray(np.abs(shifts).max(axis=1) < _REACH)

    def _terms(self, sources: Floats) -> Floats:
        """The five numbers in which a source's phase, less the carrier's, is linear."""
        return np.hstack([sources[:, :2] - self._carrier, unit_vector(sources[:, 2], sources[:, 3])])


def _cycles_by_term(basis: Basis, positions: Floats, epoch: float) -> Floats:
    """(term, node), at the middle of the constellation."""
    times = basis.nodes() - epoch
    delays = positions.mean(axis=1).T / LIGHT_SPEED
    return np.vstack([times, times**2 / 2, basis.carrier_at(basis.nodes()) * delays])


@functools.lru_cache(maxsize=64)
def _interpolations(wide: int, narrow: int) -> tuple[Floats, Floats]:
    return lagrange(wide, gauss_rule(narrow)[0]), lagrange(narrow, gauss_rule(wide)[0])
