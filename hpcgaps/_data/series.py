"""Hold the data of a run: the TDI `Series`, and the `Observation` that describes it without its samples."""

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

_ORBIT_STEP = 2 * DAY  # between stored positions; the orbits change over months, so a cubic spline follows them
_FEWEST_ORBIT_STEPS = 8  # so that a short series has enough positions for that spline


@dataclass(frozen=True, kw_only=True)
class Transient:
    """A glitch or a merger, which is masked in all channels."""

    start: float  # of the mask (s)
    length: float  # of the mask (s)
    channels: list[str]  # in which the search found it; empty if only the user names it
    snr: float


@dataclass(frozen=True)
class Series:
    """TDI channels at the times t0 + n dt (s), in fractional frequency. NaN marks a missing sample.

    `unstated` holds each key of [data] that neither the configuration, the file nor its samples settle, with a sentence
    that asks for it. The series has a mere placeholder for such a key, on which no result may rest.
    """

    channels: dict[str, Floats]
    t0: float
    dt: float
    tdi: float  # the TDI generation, 1.5 or 2
    orbits: OrbitSource = "equal-arm"
    name: str = "simulation"
    notes: tuple[str, ...] = ()  # a line of the log for each thing that was detected, assumed or masked
    truths: tuple[dict[str, float], ...] = ()  # the sources known to be present, which are reported but never used
    galaxy: Binaries | None = None  # the binaries of a simulated Galaxy, which are too many for `truths`
    epoch: float = 0.0  # the time (s) at which the sources' parameters hold
    decimation: Decimation = field(default_factory=Decimation)  # what the reader has done to the file's samples
    unfiltered: tuple[float, float] = (0.0, math.inf)  # the frequencies (Hz) that other tools' filters left whole
    transients: tuple[Transient, ...] = ()  # the glitches and mergers that have been masked
    noiseless: bool = False  # whether the data are signals without instrument noise
    ae_convention: str = "ldc"  # how the file defined A and E; the `channels` always follow the LDC
    unstated: dict[str, str] = field(default_factory=dict)

    @property
    def highest_frequency(self) -> float:
        """The frequency (Hz) up to which no filter has changed a signal, and at most 95% of the Nyquist frequency."""
        return min((PASSBAND if self.decimation.factor > 1 else 0.95 * 0.5) / self.dt, self.unfiltered[1])

    @property
    def size(self) -> int:
        return len(next(iter(self.channels.values())))

    @property
    def duration(self) -> float:
        return self.size * self.dt

    @functools.cached_property
    def missing(self) -> list[Bools]:
        """For each channel, whether each sample is missing."""
        return [np.isnan(values) for values in self.channels.values()]

    @functools.cached_property
    def missing_share(self) -> float:
        """The share of the samples that are missing, in the channel that lacks most."""
        return max(np.count_nonzero(missing) for missing in self.missing) / self.size

    def fingerprint(self) -> str:
        """Return a digest of the samples, the gaps and the time grid; the file's name plays no part."""
        digest = hashlib.sha256(repr((float(self.t0), float(self.dt), float(self.tdi))).encode())
        for name, values in self.channels.items():
            missing = np.isnan(values)
            digest.update(name.encode() + np.packbits(missing).tobytes())
            digest.update(np.where(missing, 0.0, values).data)
        return digest.hexdigest()


@dataclass(frozen=True)
class Observation:
    """What it takes to compute a source's signal without the data. Times are in seconds from the middle sample."""

    padded_grid: PaddedGrid
    channels: tuple[str, ...]
    tdi: float
    lead: float  # the time from the epoch to the middle sample
    positions: Floats  # in metres, of shape (time, spacecraft, axis), at even steps from the first sample to the last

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
        """The spacecraft's positions by time, which go on smoothly beyond the data, where an orbit file may end."""
        from scipy.interpolate import CubicSpline  # slow to import

        size = self.padded_grid.size
        return CubicSpline(
            (np.linspace(0, size - 1, len(self.positions)) - size // 2) * self.padded_grid.dt, self.positions
        )
