"""The gap patterns of Baghi et al. 2019, Table II."""

from dataclasses import dataclass

import numpy as np

from hpcgaps._config.simulation import Simulation
from hpcgaps._errors import InputError
from hpcgaps._intervals import run_indices
from hpcgaps._lisa.constants import DAY
from hpcgaps._types import Bools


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


def draw_gaps(settings: Simulation, size: int, stream: np.random.Generator) -> Bools:
    """Which of `size` samples are missing."""
    missing = np.zeros(size, bool)
    if settings.gaps == "none":
        return missing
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
    lengths = stream.normal(duration, pattern.spread * duration, len(starts)).round().clip(1)
    runs = np.stack([starts.round(), starts.round() + lengths], axis=1).clip(0, size).astype(int)
    missing[run_indices(runs)] = True
    return missing
