"""What holds where a configuration is silent. A stored run goes on with the defaults that it began with."""

from dataclasses import dataclass, replace


@dataclass(frozen=True, kw_only=True)
class Defaults:
    number: int
    """As a checkpoint stores it."""
    amplitude_prior: str
    may_drift: bool
    """Whether an fdot that is not given has the physical range, wherever that would show. Otherwise it is zero."""
    checks_for_noise: bool
    """Whether data without noise are kept from a sampled PSD."""
    leak_into_t: bool
    """Whether unequal arms leak noise into a simulated T, and T is left out where that counts."""
    catalogue_errors: float
    """How many of a row's standard deviations its band reaches at least."""


PRESENT = Defaults(
    number=3, amplitude_prior="physical", may_drift=True, checks_for_noise=True, leak_into_t=True, catalogue_errors=5
)
SECOND = replace(PRESENT, number=2, catalogue_errors=0)
FIRST = replace(
    SECOND, number=1, amplitude_prior="gaussian", may_drift=False, checks_for_noise=False, leak_into_t=False
)
BY_NUMBER = {defaults.number: defaults for defaults in (FIRST, SECOND, PRESENT)}
