"""Evenly sampled TDI channels with gaps.

What it takes to compute a source's signal once the data and the orbit file are gone.
"""

import functools
import hashlib
import math
from dataclasses import dataclass, field

import numpy as np

from hpcgaps._data.decimation import PASSBAND, Decimation
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._instrument.constants import DAY
from hpcgaps._instrument.orbits import Orbits, OrbitSource
from hpcgaps._instrument.source import Binaries
from hpcgaps._types import Bools, Floats


@dataclass(frozen=True, kw_only=True)
class Transient:
    """A glitch or a merger, which is masked in all channels."""

    start: float
    length: float
    """Of its mask, in seconds."""
    channels: list[str]
    """Those in which the search found it; none if only the user names it."""
    snr: float


@dataclass(frozen=True)
class Series:
    """TDI channels on one time grid, in fractional frequency. NaN marks a missing sample."""

    channels: dict[str, Floats]
    t0: float
    dt: float
    tdi: float
    """TDI generation: 1.5 or 2."""
    orbits: OrbitSource = "equal-arm"
    name: str = "simulation"
    notes: tuple[str, ...] = ()
    """What was detected, assumed or masked, one log line each."""
    truths: tuple[dict[str, float], ...] = field(default=())
    """Parameters of the sources known to be present. They are shown in reports and never used."""
    galaxy: Binaries | None = None
    """The binaries of a simulated Galaxy, which are too many for `truths`."""
    epoch: float = 0.0
    """The time at which sources' parameters hold."""
    decimation: Decimation = field(default_factory=Decimation)
    """What has been done to the file's samples."""
    unfiltered: tuple[float, float] = (0.0, math.inf)
    """The frequencies (Hz) between which no other tool's filter has changed a signal."""
    transients: tuple[Transient, ...] = ()
    """Those that have been masked."""
    noiseless: bool = False
    ae_convention: str = "ldc"
    """That of the file's A and E. The `channels` are always in the LDC's."""
    unstated: dict[str, str] = field(default_factory=dict)
    """The keys of [data] that neither the configuration, the file nor its samples settle, each with a sentence that
    asks for it. The series holds a mere placeholder for each, on which no result may rest."""

    @property
    def highest_frequency(self) -> float:
        """Up to which a signal is as it was."""
        return min((PASSBAND if self.decimation.factor > 1 else 0.95 * 0.5) / self.dt, self.unfiltered[1])

    @property
    def size(self) -> int:
        return len(next(iter(self.channels.values())))

    @property
    def duration(self) -> float:
        return self.size * self.dt

    @functools.cached_property
    def missing(self) -> list[Bools]:
        """Each channel's gaps."""
        return [np.isnan(values) for values in self.channels.values()]

    @functools.cached_property
    def missing_share(self) -> float:
        """Of the channel that lacks most."""
        return max(np.count_nonzero(missing) for missing in self.missing) / self.size

    def fingerprint(self) -> str:
        """A digest of the samples, the gaps and the time grid; the file's name plays no part."""
        digest = hashlib.sha256(repr((float(self.t0), float(self.dt), float(self.tdi))).encode())
        for name, values in self.channels.items():
            missing = np.isnan(values)
            digest.update(name.encode() + np.packbits(missing).tobytes())
            digest.update(np.where(missing, 0.0, values).data)
        return digest.hexdigest()


_ORBIT_STEP = 2 * DAY
_FEWEST_ORBIT_STEPS = 8


@dataclass(frozen=True)
class Observation:
    """Times count from the middle sample."""

    padded_grid: PaddedGrid
    channels: tuple[str, ...]
    tdi: float
    lead: float
    """From the epoch to the middle sample."""
    positions: Floats
    """The orbits (time, spacecraft, axis) at even steps from the first sample to the last."""

    @classmethod
    def of(cls, series: Series, padded_grid: PaddedGrid, orbits: Orbits) -> "Observation":
        span = (series.size - 1) * series.dt
        times = series.t0 + np.linspace(0, span, _FEWEST_ORBIT_STEPS + int(span / _ORBIT_STEP))
        lead = series.t0 + series.size // 2 * series.dt - series.epoch
        return cls(padded_grid, tuple(series.channels), series.tdi, lead, orbits(times))

    @property
    def duration(self) -> float:
        return self.padded_grid.size * self.padded_grid.dt

    @functools.cached_property
    def orbits(self) -> Orbits:
        """They go on smoothly beyond the data, where an orbit file may have ended."""
        from scipy.interpolate import CubicSpline  # slow to import

        size = self.padded_grid.size
        return CubicSpline(
            (np.linspace(0, size - 1, len(self.positions)) - size // 2) * self.padded_grid.dt, self.positions
        )
