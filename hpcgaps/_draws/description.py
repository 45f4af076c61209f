"""What it takes to read a band's draws, in terms that JSON can hold."""

from dataclasses import dataclass, field

from hpcgaps._lisa.source import PERIODS


@dataclass(frozen=True, kw_only=True)
class Description:
    name: str
    columns: list[str]
    fixed: dict[str, float]
    ranges: dict[str, list[float]]
    """The flat priors whose edges may cut a posterior."""
    binary: bool = False
    fold: bool = False
    """Whether polarization + π/2 with phase + π is the same source."""
    truths: list[dict[str, float]] = field(default_factory=list)
    amplitude_prior: str | None = None
    """"physical", "gaussian", or "given" by the band's key `amplitude`."""
    amplitude_scale: float | None = None
    amplitude_range: list[float] | None = None
    linear: bool = False
    """Whether all four linear amplitudes have the Gaussian prior."""
    periodic: dict[str, list[float]] = field(default_factory=dict)
    """The range of each periodic parameter of a user's model."""
    noise_alone: bool = False
    """Whether no source at all is among the models."""
    frequencies: list[float] = field(default_factory=list)
    """The limits of a binary's prior, whatever its shape."""
    places: list[dict[str, float]] = field(default_factory=list)
    """Where its sources are expected, if that is known: within a "radius" of a direction's "x" and "y" in the ecliptic,
    and perhaps at a "frequency". This only tells them from their neighbours."""
    drift_shares: list[float] = field(default_factory=list)
    """For each source whose drift was located by a scan: the share of the prior of fdot that the band samples. The
    rest of the prior holds none of its posterior, so its evidence is that of the band times this share."""

    def period(self, parameter: str) -> float | None:
        if parameter in self.periodic:
            return self.periodic[parameter][1] - self.periodic[parameter][0]
        return PERIODS.get(parameter) if self.binary else None

    def origin(self, parameter: str) -> float:
        """Where a periodic parameter's period starts."""
        return self.periodic[parameter][0] if parameter in self.periodic else 0.0
