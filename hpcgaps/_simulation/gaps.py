"""This module draws the gaps of Baghi et al. 2019, Table II, or of the mission's plan in lisa-gap's tutorial."""

from typing import NamedTuple

import numpy as np

from hpcgaps._config.simulation import Simulation
from hpcgaps._errors import InputError
from hpcgaps._instrument.constants import DAY, YEAR
from hpcgaps._intervals import run_indices
from hpcgaps._types import Bools, Floats

_HOUR = 3600
_TDI_2_REACH = 90.0  # seconds that the delays of TDI 2 and their interpolation add to a gap of the mission's plan


class _Pattern(NamedTuple):
    interval: float  # mean seconds from one gap to the next
    jitter: float | None  # the scatter of the starts, as a share of the interval; None for Poisson times
    duration: float  # mean seconds that a gap lasts
    spread: float  # the scatter of the lengths, as a share of the duration


class _Cause(NamedTuple):
    per_year: int
    regular: bool  # or else at Poisson times
    shortest: float  # seconds; the lengths are uniform from this to `longest`
    longest: float


_PATTERNS = {
    "daily": _Pattern(DAY, None, 600, 1 / 10),
    "daily-regular": _Pattern(DAY, 1 / 24, 600, 1 / 10),
    "five-day": _Pattern(5 * DAY, 1 / 5, 3600, 1 / 6),
}
_MISSION = {
    "point-ahead adjustment": _Cause(1095, True, 100, 100),
    "antenna repointing": _Cause(26, True, 3.3 * _HOUR, 3.3 * _HOUR),
    "short calibration": _Cause(2, False, DAY, DAY),
    "long calibration": _Cause(4, False, 2 * DAY, 2 * DAY),
    "safe mode": _Cause(7, False, 60 * _HOUR, 66 * _HOUR),
    "micrometeoroid": _Cause(30, False, DAY, DAY),
}


def draw_gaps(settings: Simulation, size: int, random: np.random.Generator) -> Bools:
    """Return a mask of `size` samples that is true in the gaps. A gap has at least one sample."""
    missing = np.zeros(size, bool)
    if settings.gaps == "none":
        return missing
    starts, lengths = (_draw_mission if settings.gaps == "mission" else _draw_pattern)(settings, size, random)
    runs = np.stack([starts.round(), starts.round() + lengths.round().clip(1)], axis=1).clip(0, size).astype(int)
    missing[run_indices(runs)] = True
    return missing


def _draw_mission(settings: Simulation, size: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the starts and the lengths, in samples, of the gaps of the mission's plan."""
    starts, lengths = [], []
    for cause in _MISSION.values():
        interval = YEAR / cause.per_year / settings.dt
        if cause.regular:
            starts.append(np.arange(interval / 2, size, interval))
        else:
            starts.append(random.uniform(0, size, random.poisson(size / interval)))
        lengths.append(random.uniform(cause.shortest, cause.longest, len(starts[-1])))
    return np.concatenate(starts), (np.concatenate(lengths) + _TDI_2_REACH * (settings.tdi == 2)) / settings.dt


def _draw_pattern(settings: Simulation, size: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the starts and the lengths, in samples, of the gaps of one of the paper's patterns."""
    pattern = _PATTERNS[settings.gaps]
    interval = (settings.gap_interval or pattern.interval) / settings.dt
    duration = (pattern.duration if settings.gap_duration is None else settings.gap_duration) / settings.dt
    if max(duration, 1) > 0.8 * interval:
        raise InputError("simulation: the gaps are as long as the time between them; next to nothing is left.")
    if pattern.jitter is None:
        starts = random.uniform(0, size, random.poisson(size / interval))
    else:
        starts = np.arange(interval, size, interval)
        starts += random.normal(0, pattern.jitter * interval, len(starts))
    return starts, random.normal(duration, pattern.spread * duration, len(starts))
