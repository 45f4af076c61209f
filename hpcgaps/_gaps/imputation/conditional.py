"""The I-step: draws of the missing noise, given the noise around it.

With Q the inverse covariance, m the missing samples and o the others, the conditional is Gaussian with
covariance Q_mm⁻¹ and mean −Q_mm⁻¹ Q_mo x_o. Q is AᵀA, where row t of A is the whitening filter of t's segment.
"""

from collections.abc import Callable

import numpy as np

from hpcgaps._errors import InputError
from hpcgaps._gaps.imputation.banded import correlate_at, factorise_single
from hpcgaps._gaps.imputation.filters import PiecewiseFilter, SteadyFilter
from hpcgaps._gaps.imputation.parcels import Parcel
from hpcgaps._gaps.imputation.solver import Solver
from hpcgaps._parallel import stop
from hpcgaps._types import Floats, Ints

_CONVERGED = 1e-9  # χ² of the preconditioned residual
_MOST_ITERATIONS = 5000


class Conditional:
    """The conditional distribution of the gaps of some parcels."""

    def __init__(self, parcels: list[Parcel], order: int) -> None:
        self._pieces = [_Piece(parcel, order) for parcel in parcels]
        self._solvers: dict[int, list[Solver]] = {}
        for piece in self._pieces:
            for segment, solver, _ in piece.solvers:
                self._solvers.setdefault(segment, []).append(solver)
        self._taps: Floats = np.empty(0)

    def prepare(self, taps: Floats) -> None:
        """Factorise for the noise with these whitening `taps` (segment, tap), unless that is already done."""
        if np.array_equal(taps, self._taps):
            return
        self._taps = np.empty(0)  # a stop may leave the factors half made
        for segment, solvers in self._solvers.items():
            own = taps[segment]
            precision = np.correlate(own, own, "full")[len(own) - 1 :]
            shared = factorise_single(max(solver.longest_single for solver in solvers), precision)
            for solver in solvers:
                stop.check()
                solver.prepare(own, precision, shared)
        self._taps = taps

    def draw(self, vectors: list[Floats], streams: list[np.random.Generator] | None) -> list[Floats]:
        """Values for each parcel's `missing()`, given its vector; without `streams`, the mean."""
        return [
            piece.draw(vector.astype(float), self._taps, streams[i] if streams else None)
            for i, (piece, vector) in enumerate(zip(self._pieces, vectors, strict=True))
        ]


class _Piece:
    """One parcel with its factors."""

    def __init__(self, parcel: Parcel, order: int) -> None:
        self._parcel, self._order = parcel, order
        self._missing = parcel.missing()
        kinds = parcel.single, parcel.joint, parcel.long
        places = [parcel.cuts.searchsorted(gaps[:, 1]) - 1 for gaps in kinds]
        of_missing = np.repeat(np.concatenate(places), np.diff(np.concatenate(kinds)).ravel())
        self.solvers: list[tuple[int, Solver, Ints]] = []
        """For each segment in which gaps end: its number, their solver, and their place among the missing samples."""
        for place in np.unique(of_missing):
            single, joint, long = (gaps[own == place] for gaps, own in zip(kinds, places, strict=True))
            solver = Solver(single, joint, long, order)
            self.solvers.append((int(parcel.segments[place]), solver, np.flatnonzero(of_missing == place)))

    def draw(self, vector: Floats, taps: Floats, stream: np.random.Generator | None) -> Floats:
        stop.check()
        vector[self._missing] = 0
        if self._parcel.coupled:
            return self._draw_by_perturbation(vector, taps, stream)
        solver, order = self.solvers[0][1], self._order
        if solver.long:  # then it is alone in its parcel
            noise = stream.standard_normal(len(vector) - order) if stream else np.zeros(len(vector) - order)
            return solver.long[0].draw(vector[:order], vector[-order:], noise)
        pull = correlate_at(vector, self._missing - order, solver.symmetric)
        return solver.solve(-pull, stream.standard_normal(len(pull)) if stream else None)

    def _draw_by_perturbation(self, vector: Floats, taps: Floats, stream: np.random.Generator | None) -> Floats:
        """Minimising |A x − white noise|² over the missing samples draws them, and takes only solves."""
        parcel = self._parcel
        whitening: SteadyFilter | PiecewiseFilter
        if len(parcel.segments) == 1:
            whitening = SteadyFilter(taps[parcel.segments[0]], len(vector), parcel.closed)
        else:
            whitening = PiecewiseFilter(taps[parcel.segments], parcel.cuts, len(vector))
        pull = whitening.pull(vector, stream.standard_normal(whitening.length) if stream else None)[self._missing]
        scratch = np.zeros(whitening.length)

        def multiply(values: Floats) -> Floats:
            scratch[self._missing] = values
            return whitening.precision_times(scratch)[self._missing]

        return _conjugate_gradients(multiply, self._solve_apart, pull)

    def _solve_apart(self, vector: Floats) -> Floats:
        solution = np.empty(len(vector))
        for _, solver, place in self.solvers:
            solution[place] = solver.solve(vector[place])
        return solution


def _conjugate_gradients(
    multiply: Callable[[Floats], Floats], precondition: Callable[[Floats], Floats], residual: Floats
) -> Floats:
    """SciPy's solver stops on the plain norm, which the loudest frequencies fill; this one stops on χ²."""
    solution = np.zeros(len(residual))
    direction = precondition(residual)
    error = residual @ direction
    for _ in range(_MOST_ITERATIONS):
        if error < _CONVERGED:
            return solution
        stop.check()
        image = multiply(direction)
        step = error / (direction @ image)
        solution += step * direction
        residual = residual - step * image
        improved = precondition(residual)
        previous, error = error, residual @ improved
        direction = improved + error / previous * direction
    raise InputError(
        "the gaps cannot be filled, because the noise spectrum spans too many decades. That happens if a filter has "
        "taken some frequencies out of the data: use the unfiltered series, or leave those out with data.decimation."
    )
