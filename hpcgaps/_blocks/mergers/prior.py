"""The prior of a merger: flat in the mass ratio, the spins, the time and the logarithms of chirp mass and distance.

It is isotropic on the sky and in orientation. It reaches beyond the masses that are searched for, so that it does not
cut off a posterior at their edge.
"""

import math

import numpy as np

from hpcgaps._inference.prior import ParameterPrior, Prior, Shape
from hpcgaps._instrument.constants import DAY, YEAR
from hpcgaps._instrument.merger_modes import PARAMETERS, TIME
from hpcgaps._instrument.merger_signal import Sampling

AFTER_THE_DATA = 7 * DAY
"""A merger may lie so long after the last sample, since its inspiral can be loud by then."""
RATE = 10 / YEAR
"""The mergers that are expected in a second. Models give from a few to a few tens in a year."""

_MARGINALS: dict[str, tuple[Shape, float, float]] = {
    "chirp_mass": ("log", 5e3, 2e8),
    "mass_ratio": ("flat", 0.05, 1.0),
    "chi_1": ("flat", -0.99, 0.99),
    "chi_2": ("flat", -0.99, 0.99),
    "time": ("flat", -math.inf, math.inf),
    "luminosity_distance": ("log", 1.0, 1e6),
    "inclination": ("cosine", 0.0, math.pi),
    "latitude": ("sine", -math.pi / 2, math.pi / 2),
    "longitude": ("flat", 0.0, 2 * math.pi),
    "polarization": ("flat", 0.0, math.pi),
    "phase": ("flat", 0.0, 2 * math.pi),
}
LIMITS = np.array([_MARGINALS[name][1:] for name in PARAMETERS]).T
"""The lowest and the highest value of each parameter. Those of the time depend on the data."""
INTRINSIC = slice(TIME + 1)
"""The parameters that set the phase: the masses, the spins and the time."""
PERIODS = {name: _MARGINALS[name][2] for name in ("longitude", "polarization", "phase")}

_WIDTHS = [
    math.log(high / low) if shape == "log" else 2.0 if "sine" in shape else high - low
    for shape, low, high in _MARGINALS.values()
]
LOG_INTENSITY = math.log(RATE / math.prod(np.delete(_WIDTHS, TIME)))
"""ln of the mergers expected in a unit of all the quantities in which the prior is flat."""


def merger_prior(sampling: Sampling) -> Prior:
    marginals = {name: ParameterPrior(*_MARGINALS[name]) for name in PARAMETERS}
    marginals["time"] = ParameterPrior("flat", sampling.t0, sampling.t0 + sampling.size * sampling.dt + AFTER_THE_DATA)
    return Prior(marginals)
