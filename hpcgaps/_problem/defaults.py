"""What holds where a configuration is silent. A stored run goes on with the defaults that it began with."""

from dataclasses import dataclass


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


FIRST = Defaults(number=1, amplitude_prior="gaussian", may_drift=False, checks_for_noise=False, leak_into_t=False)
PRESENT = Defaults(number=2, amplitude_prior="physical", may_drift=True, checks_for_noise=True, leak_into_t=True)
BY_NUMBER = {defaults.number: defaults for defaults in (FIRST, PRESENT)}
