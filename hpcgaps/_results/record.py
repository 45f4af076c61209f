"""What a checkpoint holds, so that results can be made from it alone. Each part has one writer."""

from dataclasses import dataclass, field
from typing import Any

from hpcgaps._inference.verdict import Targets
from hpcgaps._sampler.state import State


@dataclass(frozen=True, kw_only=True)
class DataSummary:
    """As summary.json gives it, under "data"."""

    name: str
    t0: float
    dt: float
    size: int
    tdi: float
    orbits: str
    epoch: float
    channels: dict[str, dict[str, float]]
    """Each channel's number of "gaps", and the share that is "missing"."""
    notes: list[str]
    transients: list[dict[str, Any]] = field(default_factory=list)
    notches: dict[str, list[list[float]]] = field(default_factory=dict)
    """By channel, the ranges of frequency whose lines were taken out."""


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """What the last job was asked, and with which versions it ran. `_job/provenance.py` writes it."""

    configuration: str
    method: str
    targets: Targets
    equatorial: bool
    approximate_evidence: list[bool]
    """For each band."""
    data: DataSummary
    versions: dict[str, str]
    defaults: int
    """Which release's priors hold where the configuration is silent."""
    located_drifts: dict[str, list[float]]
    """By band, the fdot of each source that a scan of the physical range has found."""
    identity: dict[str, Any]
    """What a job must agree with, to resume the run."""


@dataclass(frozen=True, kw_only=True)
class Timing:
    seconds: float = 0.0
    """Summed over the run's jobs."""
    ranks: str = ""
    busy: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class RunRecord:
    state: State
    provenance: Provenance
    timing: Timing = field(default_factory=Timing)
    warnings: list[str] = field(default_factory=list)
    """Those that the run's jobs have logged. The job writes these and the timing, at each checkpoint."""
