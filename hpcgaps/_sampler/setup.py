"""What the sampler is given. None of it changes during a run."""

from dataclasses import dataclass

from hpcgaps._blocks.binaries.band_set import BandSet
from hpcgaps._config.schema import Sampler
from hpcgaps._inference.verdict import Targets
from hpcgaps._residual.treatments import GapTreatment


@dataclass(frozen=True, kw_only=True)
class Setup:
    bands: BandSet
    treatment: GapTreatment
    settings: Sampler
    targets: Targets
    seed: int
    by_walkers: bool
    """Whether tasks are batches of likelihood calls, and not whole ensembles."""
    equatorial: bool
    """Whether right ascension and declination must converge too."""
