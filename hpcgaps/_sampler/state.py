"""A run's whole state."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpcgaps._draws.description import Description
from hpcgaps._draws.verdict import Draws
from hpcgaps._sampler.ladder import Ladder
from hpcgaps._sampler.trace import Trace
from hpcgaps._sources.band import Signal
from hpcgaps._sources.prior import Prior
from hpcgaps._types import Floats


@dataclass(frozen=True)
class Plan:
    """What was decided at the start, from the data and the ranks, and must not change on a restart."""

    ensembles: int
    neighbours: list[int]
    lines: list[list[list[int]]]
    """For each channel, the runs of bins that the noise model ignores."""
    burn_in: int
    switch: int | None
    """The iteration at which "exact" and "window" take over from augmentation."""
    recording: int
    """The first iteration whose draws count."""
    defaults: int
    """Which release's priors hold where the configuration is silent."""
    drifting: list[int]
    """The bands whose fdot is sampled because their signals turned out loud."""
    loud_sources: list[list[float]]
    """The frequency and the SNR of each loud line that the bands leave."""


@dataclass
class Verdict:
    """The worst ESS and R-hat of a model when they were last computed, over that many `iterations`."""

    ess: float = 0.0
    rhat: float | None = None
    iterations: int = 0
    due: int = 0
    """When to look again."""
    mixed: bool = True
    """Whether walkers forget where they were, and come down the ladder."""


@dataclass(frozen=True)
class FrozenError:
    """The errors of what a likelihood of the observed samples holds fixed."""

    psd: float = 0.0
    """In ln PSD."""
    others: float = 0.0
    """In the other bands' signals, as the SNR that this leaves in a signal of the band."""

    def of_evidence(self, snr_squared: float) -> float:
        """What they add to a ln Z or a ln B that rests on this much SNR²."""
        return math.hypot(self.psd * snr_squared / 2, self.others * math.sqrt(abs(snr_squared)))


@dataclass
class Model:
    """The ensembles of one number of sources in one band."""

    sources: int
    frame: list[list[float]] | None
    axis: int
    seams: list[float] | None
    ladders: list[Ladder]
    draws: Trace
    """The columns of each source, and last the walker's number."""
    records: Trace
    verdict: Verdict = field(default_factory=Verdict)
    descents: int | None = None
    """How many walkers have come down the ladder since the burn-in; None if that was not counted."""
    observed_records: Floats | None = None
    """Under "augment": records (chain, batch, RECORD) on the observed samples, from the run's `evidence_iteration`."""

    def charted(self, prior: Prior) -> Prior:
        """The band's prior for this many sources, in the chart that the walkers are in."""
        frame, seams = (None if values is None else np.array(values) for values in (self.frame, self.seams))
        return replace(prior, sources=self.sources, frame=frame, axis=self.axis, seams=seams)

    def settled(self) -> Draws:
        rows, iterations = self.draws.settled()
        return Draws(rows[..., :-1], iterations, rows[..., -1].astype(int))


@dataclass
class BandState:
    description: Description
    models: list[Model]
    signal: Signal
    anchor: Signal
    """The mean signal at the switch, about which the fixed likelihoods are built."""
    frozen_error: FrozenError = field(default_factory=FrozenError)


@dataclass
class State:
    plan: Plan
    bands: list[BandState]
    noise: Floats
    """(channel, knot)."""
    noise_draws: Trace
    iteration: int = 0
    evidence_iteration: int | None = None
    """When the evidence of "augment" was last settled."""
    views: dict[str, Floats] = field(default_factory=dict)
    """Pictures of the data and the noise, by their path in posterior.h5."""
    imputed: list[Floats] = field(default_factory=list)
    """Each channel's residual in its gaps."""
    facts: dict[str, Any] = field(default_factory=dict)
    """The configuration, the data's description, timings and warnings."""
