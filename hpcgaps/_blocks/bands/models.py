"""What is kept of each band and each of its models: the walkers, their draws, and how well they have mixed."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hpcgaps._inference.ladder import PackedLadder
from hpcgaps._inference.prior import Prior
from hpcgaps._inference.summary import Description
from hpcgaps._inference.trace import Trace
from hpcgaps._inference.verdict import Draws, Verdict
from hpcgaps._types import Floats

EVIDENCE_COLUMNS = ("thermodynamic", "coarse", "stepping_stone", "snr")
"""The first columns of the record that an ensemble gives in each iteration: three estimates of ln Z, and the SNR. The
mean ln L of each rung and the swap rates follow."""


@dataclass
class Model:
    """The ensembles that sample one number of sources in one band."""

    sources: int
    frame: list[list[float]] | None
    axis: int
    seams: list[float] | None
    """These three say how the walkers' unit cube maps to the parameters; see `Prior`."""
    ladders: list[PackedLadder]
    """One for each ensemble."""
    draws: Trace
    """The parameters of each source, and last the number of the walker that drew them."""
    records: Trace
    """See `EVIDENCE_COLUMNS`."""
    verdict: Verdict = field(default_factory=Verdict)
    descents: int | None = None
    """How many walkers have come down the ladder since the burn-in, or None if that was not counted."""
    hard: bool = False
    """Whether its walkers have once failed to mix, so that every step now moves the whole ladder."""
    observed_records: Floats | None = None
    """If the run imputed to its end, the records (ensemble, batch, EVIDENCE_COLUMNS) that give the evidence of the
    observed samples."""

    def prior(self, of_band: Prior) -> Prior:
        """Return the band's prior for this many sources, with the map from the unit cube that the walkers use."""
        frame, seams = (None if values is None else np.array(values) for values in (self.frame, self.seams))
        return replace(of_band, sources=self.sources, frame=frame, axis=self.axis, seams=seams)

    def settled(self) -> Draws:
        """Return the draws without the earliest tenth."""
        rows, iterations = self.draws.settled()
        return Draws(rows[..., :-1], iterations, rows[..., -1].astype(int))

    def spread_draws(self, most: int) -> Floats:
        """Return at most so many settled draws (draw, source, column), evenly spread over ensembles and iterations."""
        table = self.draws.settled()[0][..., :-1]
        count = table.shape[0] * table.shape[1]
        chosen = np.unravel_index(np.arange(0, count, math.ceil(count / most)), table.shape[:2])
        return table[chosen].reshape(len(chosen[0]), self.sources, -1)


@dataclass(frozen=True)
class FrozenError:
    """The Monte Carlo errors of what a likelihood of the observed samples holds fixed."""

    psd: float = 0.0
    """The error of the mean ln PSD at the band's frequency."""
    others: float = 0.0
    """The error of the other bands' mean signals, as the SNR that it leaves in a signal of this band."""

    def of_evidence(self, snr_squared: float) -> float:
        """Return the error that they give a ln Z, or a log Bayes factor, that rests on this much SNR²."""
        return math.hypot(self.psd * snr_squared / 2, self.others * math.sqrt(abs(snr_squared)))


@dataclass
class BandState:
    description: Description
    models: list[Model]
    """In order of their number of sources."""
    frozen_error: FrozenError = field(default_factory=FrozenError)
    observed_snr_ratio: float | None = None
    """The SNR of its signal in the observed samples over that in the completed data, once that has been measured."""
    approximate_evidence: bool = False
    """Whether its evidence ignores something, such as the uncertainty of an overlapping signal."""
