"""The sampler's whole state. `start` makes it, and `Gibbs` alone changes it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hpcgaps._blocks.bands.band import Band
from hpcgaps._blocks.bands.tasks import Target
from hpcgaps._blocks.galaxy.state import Search
from hpcgaps._data.series import Observation
from hpcgaps._inference.ladder import PackedLadder, unpack
from hpcgaps._inference.summary import Description
from hpcgaps._inference.trace import Trace
from hpcgaps._inference.verdict import Draws, Verdict
from hpcgaps._residual.changes import Changes
from hpcgaps._residual.plot_data import PlotData
from hpcgaps._residual.signals import Signal
from hpcgaps._residual.treatments import Taper
from hpcgaps._types import Floats

RECORDS = 256
"""The capacity of the traces of iterations' records, and of the noise models' draws."""


@dataclass(frozen=True)
class Plan:
    """What was decided at the start, from the data and the ranks, and must not change on a restart."""

    ensembles: int
    orders: list[int]
    """For each channel, the samples to either side that a gap depends on."""
    lines: list[list[list[int]]]
    """For each channel, the runs of bins that the noise model ignores."""
    burn_in: int
    switch: int | None
    """The iteration from which sources are sampled on the observed samples, unless the run keeps imputing."""
    recording: int
    """The first iteration whose draws count."""
    drifting: list[int]
    """The bands whose fdot is sampled because their signals turned out loud."""
    loud_sources: list[list[float]]
    """The frequency and the SNR of each loud line that the bands leave."""
    notches: list[list[list[int]]]
    """Those of the `lines` that are taken out of the data. It is empty if no channel has any."""
    changes: Changes | None
    """None if the noise is stationary."""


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
    ladders: list[PackedLadder]
    """One for each ensemble."""
    draws: Trace
    """The columns of each source, and last the walker's number."""
    records: Trace
    verdict: Verdict = field(default_factory=Verdict)
    descents: int | None = None
    """How many walkers have come down the ladder since the burn-in; None if that was not counted."""
    hard: bool = False
    """Whether its walkers have once failed to mix, so that every step moves the whole ladder."""
    observed_records: Floats | None = None
    """If the run keeps imputing: records (chain, batch, RECORD) on the observed samples, at `evidence_iteration`."""

    def target(self, band: Band) -> Target:
        """With the band's prior for this many sources, in the chart that the walkers are in."""
        frame, seams = (None if values is None else np.array(values) for values in (self.frame, self.seams))
        prior = replace(band.prior, sources=self.sources, frame=frame, axis=self.axis, seams=seams)
        walkers, nodes = unpack(self.ladders[0]).walkers[..., 0].size, band.basis.size if band.basis else 0
        return Target(band, prior, walkers * self.sources * nodes)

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
    observed_snr_ratio: float | None = None
    """The SNR of its signal in the observed samples over that in the completed data, once that has been measured."""


@dataclass
class State:
    plan: Plan
    bands: list[BandState]
    noise: Floats
    """The noise models' values (channel, value)."""
    noise_draws: Trace
    line_values: list[Floats]
    """The values of the plan's notches."""
    iteration: int = 0
    evidence_iteration: int | None = None
    """When the `observed_records` were last made."""
    views: PlotData = field(default_factory=PlotData)
    tapers: dict[str, Taper] = field(default_factory=dict)
    """By channel, if the gap treatment has any."""
    observation: Observation | None = None
    """A checkpoint of format 1 has none."""
    search: Search | None = None
    """While its greedy stage goes on, there are no `bands` yet, and the plan is provisional."""

    @property
    def steps(self) -> int:
        """The iterations, and any rounds of a greedy stage."""
        return self.iteration + (len(self.search.greedy_counts) if self.search else 0)

    @property
    def on_completed_data(self) -> bool:
        """Whether the bands' latest records are those of the completed data, and not of the observed samples."""
        return self.plan.switch is None or self.iteration <= self.plan.switch

    @property
    def models(self) -> list[Model]:
        return [model for band in self.bands for model in band.models]

    @property
    def signals(self) -> list[Signal]:
        return [band.signal for band in self.bands]
