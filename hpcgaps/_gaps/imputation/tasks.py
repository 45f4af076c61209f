"""A gap rank's share of the I-step. It keeps its parcels and their factors between calls."""

from contextlib import suppress

import numpy as np

from hpcgaps._errors import Interrupted
from hpcgaps._gaps.imputation.conditional import Conditional
from hpcgaps._gaps.imputation.parcels import Parcel
from hpcgaps._random import stream
from hpcgaps._types import Floats


class Share:
    def __init__(self, channels: list[tuple[list[Parcel], int]]) -> None:
        """Each channel has some parcels, and the order of its autoregression."""
        self._parcels = [parcels for parcels, _ in channels]
        self._conditionals = [Conditional(parcels, order) for parcels, order in channels]
        self._observed = [[parcel.observed() for parcel in parcels] for parcels in self._parcels]

    def factorise(self, taps: list[Floats]) -> None:
        """Prepare for each channel's whitening filters."""
        for conditional, own in zip(self._conditionals, taps, strict=True):
            conditional.prepare(own)

    def factorise_ahead(self, taps: list[Floats]) -> None:
        """The same while nobody waits. A stop only cuts it short, since the checkpoint still needs this rank."""
        with suppress(Interrupted):
            self.factorise(taps)

    def draw(self, taps: list[Floats], residuals: list[Floats], key: tuple[int, ...] | None) -> list[Floats]:
        """For each channel, its parcels' missing samples end to end, given their observed ones end to end."""
        self.factorise(taps)
        return [self._draw(channel, residual, key) for channel, residual in enumerate(residuals)]

    def _draw(self, channel: int, residual: Floats, key: tuple[int, ...] | None) -> Floats:
        vectors: list[Floats] = []
        start = 0
        for observed in self._observed[channel]:
            vector, stop = np.zeros(len(observed)), start + int(np.count_nonzero(observed))
            vector[observed] = residual[start:stop]
            vectors.append(vector)
            start = stop
        streams = [stream(*key, channel, parcel.number) for parcel in self._parcels[channel]] if key else None
        return np.concatenate([[], *self._conditionals[channel].draw(vectors, streams)], dtype=residual.dtype)
