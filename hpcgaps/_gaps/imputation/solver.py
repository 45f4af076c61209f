"""Solving with the inverse covariance among some gaps of one segment, each kind of gap on its own."""

import itertools

import numpy as np

from hpcgaps._gaps.imputation.banded import Rows, factorise
from hpcgaps._gaps.imputation.long_gap import LongGap
from hpcgaps._types import Floats, Ints


class Solver:
    """The kinds are those of a `Parcel`."""

    def __init__(self, single: Ints, joint: Ints, long: Ints, order: int) -> None:
        self.longest_single = int(np.diff(single).max(initial=0))
        self._single, self._joint = Rows.single(single, order), Rows.joint(joint, order)
        self._lengths = np.diff(long).ravel()
        cuts = np.cumsum([0, len(self._single.positions), len(self._joint.positions), *self._lengths])
        self._parts = [slice(*ends) for ends in itertools.pairwise(cuts.tolist())]

    def prepare(self, taps: Floats, precision: Floats, shared: Floats) -> None:
        """`precision` is the inverse covariance by lag, and `shared` the factor of the single gaps."""
        self._shared = shared
        self._factor = factorise(self._joint, precision)
        self.symmetric = np.concatenate([precision[:0:-1], precision])
        self.long = [LongGap(length, taps) for length in self._lengths]

    def solve(self, vector: Floats, noise: Floats | None = None) -> Floats:
        """Q⁻¹ vector. Unit `noise` makes that a draw, but for the long gaps."""
        single, joint, *long = (vector[part] for part in self._parts)
        noises = [None if noise is None else noise[part] for part in self._parts[:2]]
        return np.concatenate(
            [
                self._single.solve(self._shared, single, noises[0]),
                self._joint.solve(self._factor, joint, noises[1]),
                *(gap.solve(part) for gap, part in zip(self.long, long, strict=True)),
            ]
        )
