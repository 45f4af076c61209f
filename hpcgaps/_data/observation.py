"""What it takes to compute a source's signal once the data and the orbit file are gone."""

import functools
from dataclasses import dataclass

import numpy as np

from hpcgaps._data.circle import Circle
from hpcgaps._data.series import Series
from hpcgaps._lisa.constants import DAY
from hpcgaps._lisa.orbits import Orbits
from hpcgaps._types import Floats

_ORBIT_STEP = 2 * DAY
_FEWEST_ORBIT_STEPS = 8


@dataclass(frozen=True)
class Observation:
    """Times count from the middle sample."""

    circle: Circle
    channels: tuple[str, ...]
    tdi: float
    lead: float
    """From the epoch to the middle sample."""
    positions: Floats
    """The orbits (time, spacecraft, axis) at even steps from the first sample to the last."""

    @classmethod
    def of(cls, series: Series, circle: Circle, orbits: Orbits) -> "Observation":
        span = (series.size - 1) * series.dt
        times = series.t0 + np.linspace(0, span, _FEWEST_ORBIT_STEPS + int(span / _ORBIT_STEP))
        lead = series.t0 + series.size // 2 * series.dt - series.epoch
        return cls(circle, tuple(series.channels), series.tdi, lead, orbits(times))

    @property
    def duration(self) -> float:
        return self.circle.size * self.circle.dt

    @functools.cached_property
    def orbits(self) -> Orbits:
        """They go on smoothly beyond the data, where an orbit file may have ended."""
        from scipy.interpolate import CubicSpline  # slow to import

        size = self.circle.size
        return CubicSpline((np.linspace(0, size - 1, len(self.positions)) - size // 2) * self.circle.dt, self.positions)
