"""The interface of a gap treatment. A new one is a subclass in a file named after its `sampler.method`."""

import importlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Protocol

from hpcgaps._gaps.channel import Channel
from hpcgaps._lisa.basis import Basis
from hpcgaps._types import Floats

if TYPE_CHECKING:  # only the coordinator loads pydantic
    from hpcgaps._config.schema import Sampler

Pairs = list[tuple[int, int]]
Reduced = tuple[list[Floats], list[Floats]]
"""b for each basis, and G for each pair of them."""


class Reducer(Protocol):
    """Turns one channel's observed samples into (b, G). It travels to the chain ranks."""

    def reduce(self, bases: list[Basis], pairs: Pairs) -> Reduced: ...


@dataclass(frozen=True)
class Taper:
    """What the results say of a window on one channel."""

    smoothing: float
    snr_ratio: dict[str, float]
    """The share of its SNR that each band keeps."""
    psd: Floats
    """That of the windowed data, at `views.shown_frequencies`."""


@dataclass(frozen=True)
class Observed:
    """One channel's observed samples, and what is known of them."""

    channel: Channel
    residual: Floats
    """The samples less every band's mean signal."""
    noise: Floats
    """The values of its noise model."""
    loud_sources: list[list[float]]
    """The frequency and the SNR of each loud line that the bands leave."""


@dataclass(frozen=True, kw_only=True)
class Circumstances:
    missing_share: float
    fewest_cycles: float
    """Of any narrow band in the data."""
    fixed_psd: bool
    needs_imputation: bool
    """Whether there is a search, or a band of any frequency."""


@dataclass(frozen=True)
class GapTreatment(ABC):
    """Every run begins on completed data, to learn the PSD. The treatments differ in what follows."""

    order: int | None
    """The user's choice of `sampler.neighbours`."""
    smoothing: float | None
    """The user's choice of `sampler.smoothing`."""

    name: ClassVar[str]
    """The method that the results state."""
    keeps_imputing: ClassVar[bool] = False
    """Whether sources are sampled on completed data to the end. The observed samples then serve the evidence alone."""
    tapered: ClassVar[bool] = False
    """Whether a taper, and not the gaps' mask, couples the frequencies. The evidence is then approximate."""

    def suited_to(self, run: Circumstances) -> "GapTreatment":
        return self

    @abstractmethod
    def prepare(self, observed: Observed) -> tuple[Reducer, Taper | None]:
        """The way from a channel to its (b, G). This runs on the gap rank that holds the channel."""


def choose_treatment(settings: "Sampler") -> GapTreatment:
    """The `TREATMENT` of the module that `sampler.method` names."""
    module = importlib.import_module(f"hpcgaps._gaps.treatments.{settings.method}")
    return module.TREATMENT(order=settings.neighbours, smoothing=settings.smoothing)
