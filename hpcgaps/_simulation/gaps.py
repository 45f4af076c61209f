"""The gap patterns of Baghi et al. 2019, Table II, and the mission's plan."""

from dataclasses import dataclass

import numpy as np

from hpcgaps._config.simulation import Simulation
from hpcgaps._errors import InputError
from hpcgaps._instrument.constants import DAY, YEAR
from hpcgaps._intervals import run_indices
from hpcgaps._types import Bools, Floats


@dataclass(frozen=True)
class _Pattern:
    interval: float
    jitter: float | None
    """The scatter of the starts, as a share of the interval; None for Poisson times."""
    duration: float
    spread: float
    """The scatter of the lengths, as a share of the duration."""


_PATTERNS = {
    "daily": _Pattern(DAY, None, 600, 1 / 10),
    "daily-regular": _Pattern(DAY, 1 / 24, 600, 1 / 10),
    "five-day": _Pattern(5 * DAY, 1 / 5, 3600, 1 / 6),
}


@dataclass(frozen=True)
class _Cause:
    per_year: int
    regular: bool
    shortest: float
    longest: float


_HOUR = 3600
# The figures are those of lisa-gap's tutorial.
_MISSION = {
    "point-ahead adjustment": _Cause(1095, True, 100, 100),
    "antenna repointing": _Cause(26, True, 3.3 * _HOUR, 3.3 * _HOUR),
    "short calibration": _Cause(2, False, DAY, DAY),
    "long calibration": _Cause(4, False, 2 * DAY, 2 * DAY),
    "safe mode": _Cause(7, False, 60 * _HOUR, 66 * _HOUR),
    "micrometeoroid": _Cause(30, False, DAY, DAY),
}
_TDI_2_REACH = 90.0  # seconds that its delays and their interpolation add to a gap


def draw_gaps(settings: Simulation, size: int, stream: np.random.Generator) -> Bools:
    """Which of `size` samples are missing."""
    missing = np.zeros(size, bool)
    if settings.gaps == "none":
        return missing
    starts, lengths = (_mission if settings.gaps == "mission" else _pattern)(settings, size, stream)
    runs = np.stack([starts.round(), starts.round() + lengths.round().clip(1)], axis=1).clip(0, size).astype(int)
    missing[run_indices(runs)] = True
    return missing


def _mission(settings: Simulation, size: int, stream: np.random.Generator) -> tuple[Floats, Floats]:
    """The gaps' starts and lengths, in samples."""
    starts, lengths = [], []
    for cause in _MISSION.values():
        interval = YEAR / cause.per_year / settings.dt
        if cause.regular:
            starts.append(np.arange(interval / 2, size, interval))
        else:
            starts.append(stream.uniform(0, size, stream.poisson(size / interval)))
        lengths.append(stream.uniform(cause.shortest, cause.longest, len(starts[-1])))
    return np.concatenate(starts), (np.concatenate(lengths) + _TDI_2_REACH * (settings.tdi == 2)) / settings.dt


def _pattern(settings: Simulation, size: int, stream: np.random.Generator) -> tuple[Floats, Floats]:
    pattern = _PATTERNS[settings.gaps]
    interval = (settings.gap_interval or pattern.interval) / settings.dt
    duration = (pattern.duration if settings.gap_duration is None else settings.gap_duration) / settings.dt
    if max(duration, 1) > 0.8 * interval:
        raise InputError("simulation: the gaps are as long as the time between them; next to nothing is left.")
    if pattern.jitter is None:
        starts = stream.uniform(0, size, stream.poisson(size / interval))
    else:
        starts = np.arange(interval, size, interval)
        starts += stream.normal(0, pattern.jitter * interval, len(starts))
    return starts, stream.normal(duration, pattern.spread * duration, len(starts))
