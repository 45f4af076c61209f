"""Filling all gaps of one series on one process."""

import numpy as np

from hpcgaps._gaps.imputation.conditional import Conditional
from hpcgaps._gaps.imputation.parcels import pack
from hpcgaps._intervals import run_indices
from hpcgaps._noise.segments import Segments
from hpcgaps._types import Floats, Ints


class Filler:
    def __init__(self, gaps: Ints, segments: Segments, taps: Floats) -> None:
        """`gaps` are (start, stop) on the circle, and `taps` (segment, tap) whiten its noise."""
        order = taps.shape[1] - 1
        parcels = pack(gaps, segments, order) if len(gaps) else []
        self._sources = [run_indices(parcel.spans) % segments.length for parcel in parcels]
        self._targets = [source[parcel.missing()] for source, parcel in zip(self._sources, parcels, strict=True)]
        self._conditional = Conditional(parcels, order)
        self._conditional.prepare(taps)

    def fill(self, series: Floats, random: np.random.Generator | None = None) -> None:
        """Put a draw into the gaps of `series`; without `random`, the conditional mean."""
        vectors: list[Floats] = [series[source] for source in self._sources]
        draws = self._conditional.draw(vectors, [random] * len(vectors) if random else None)
        for target, values in zip(self._targets, draws, strict=True):
            series[target] = values
