"""The I-step: draws of the missing noise, given the noise around it.

With Q the inverse covariance, m the missing samples and o the others, the conditional is Gaussian with
covariance Q_mm⁻¹ and mean −Q_mm⁻¹ Q_mo x_o.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import fft

from hpcgaps._gaps.imputation.banded import Rows, correlate_at, factorise, factorise_single
from hpcgaps._gaps.imputation.long_gap import LongGap
from hpcgaps._gaps.imputation.parcels import Parcel
from hpcgaps._types import Floats

_CONVERGED = 1e-9  # χ² of the preconditioned residual
_MOST_ITERATIONS = 5000


class Conditional:
    """The conditional distribution of the gaps of some parcels."""

    def __init__(self, parcels: list[Parcel], order: int) -> None:
        self._pieces = [_Piece(parcel, order) for parcel in parcels]
        self._longest = max((np.diff(parcel.single).max(initial=0) for parcel in parcels), default=0)
        self._taps: Floats = np.empty(0)

    def prepare(self, taps: Floats) -> None:
        """Factorise for the spectrum with these whitening `taps`, unless that is already done."""
        if np.array_equal(taps, self._taps):
            return
        self._taps = taps
        precision = np.correlate(taps, taps, "full")[len(taps) - 1 :]
        shared = factorise_single(self._longest, precision)
        for piece in self._pieces:
            piece.prepare(taps, precision, shared)

    def draw(self, vectors: list[Floats], streams: list[np.random.Generator] | None) -> list[Floats]:
        """Values for each parcel's `missing()`, given its vector; without `streams`, the mean."""
        return [
            piece.draw(vector.astype(float), streams[i] if streams else None)
            for i, (piece, vector) in enumerate(zip(self._pieces, vectors, strict=True))
        ]


class _Piece:
    """One parcel with its factors."""

    def __init__(self, parcel: Parcel, order: int) -> None:
        self._parcel = parcel
        self._missing = parcel.missing()
        self._single, self._joint = Rows.single(parcel.single, order), Rows.joint(parcel.joint, order)
        self._lengths = np.diff(parcel.long).ravel()
        cuts = np.cumsum([0, len(self._single.positions), len(self._joint.positions), *self._lengths])
        self._parts = [slice(*ends) for ends in itertools.pairwise(cuts.tolist())]

    def prepare(self, taps: Floats, precision: Floats, shared: Floats) -> None:
        self._taps, self._shared = taps, shared
        self._symmetric = np.concatenate([precision[:0:-1], precision])
        self._factor = factorise(self._joint, precision)
        self._long = [LongGap(length, taps) for length in self._lengths]

    def draw(self, vector: Floats, stream: np.random.Generator | None) -> Floats:
        vector[self._missing] = 0
        if self._parcel.coupled:
            return self._draw_by_perturbation(vector, stream)
        if self._long:  # then it is alone in its parcel
            order = len(self._taps) - 1
            noise = stream.standard_normal(len(vector) - order) if stream else np.zeros(len(vector) - order)
            return self._long[0].draw(vector[:order], vector[-order:], noise)
        pull = correlate_at(vector, self._missing - len(self._symmetric) // 2, self._symmetric)
        return self._solve_apart(-pull, stream.standard_normal(len(pull)) if stream else None)

    def _solve_apart(self, vector: Floats, noise: Floats | None = None) -> Floats:
        single, joint, *long = (vector[part] for part in self._parts)
        noises = [None if noise is None else noise[part] for part in self._parts[:2]]
        return np.concatenate(
            [
                self._single.solve(self._shared, single, noises[0]),
                self._joint.solve(self._factor, joint, noises[1]),
                *(gap.solve(part) for gap, part in zip(self._long, long, strict=True)),
            ]
        )

    def _draw_by_perturbation(self, vector: Floats, stream: np.random.Generator | None) -> Floats:
        """Minimising |A x − white noise|² over the missing samples draws them, and takes only solves."""
        length = len(vector) if self._parcel.closed else fft.next_fast_len(len(vector), real=True)
        transfer = fft.rfft(self._taps, length)
        excess = -transfer * fft.rfft(vector, length)
        if stream:
            excess += fft.rfft(stream.standard_normal(length))
        pull = fft.irfft(transfer.conj() * excess, length)[self._missing]
        power, scratch = np.abs(transfer) ** 2, np.zeros(length)

        def multiply(values: Floats) -> Floats:
            scratch[self._missing] = values
            return fft.irfft(power * fft.rfft(scratch), length)[self._missing]

        return _conjugate_gradients(multiply, self._solve_apart, pull)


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
        image = multiply(direction)
        step = error / (direction @ image)
        solution += step * direction
        residual = residual - step * image
        improved = precondition(residual)
        previous, error = error, residual @ improved
        direction = improved + error / previous * direction
    raise ArithmeticError(f"the joint draw of a cluster of gaps did not converge (χ² = {error:.3g})")
