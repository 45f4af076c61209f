"""A quick, robust spectrum from a few stretches between the gaps."""

from dataclasses import dataclass

import numpy as np

from hpcgaps._intervals import find_runs
from hpcgaps._types import Floats

_SHORTEST = 64
_LEAKY_BINS = 4


@dataclass(frozen=True)
class Spectrum:
    frequency: Floats
    psd: Floats
    """One-sided; the median over the stretches, so that glitches and mergers play no part."""
    stretches: int

    def below(self, limit: float) -> "Spectrum":
        """The part up to a frequency, without the lowest bins, into which red noise leaks."""
        part = slice(_LEAKY_BINS, int(np.searchsorted(self.frequency, limit)))
        return Spectrum(self.frequency[part], self.psd[part], self.stretches)


def probe_spectrum(values: Floats, dt: float, fewest: int = 5, most: int = 48, longest: int = 4096) -> Spectrum | None:
    """From the longest stretches of which there are `fewest`, using `most` at most. None if none is long enough."""
    runs = find_runs(~np.isnan(values))
    length = longest
    while (counts := (runs[:, 1] - runs[:, 0]) // length).sum() < fewest and length > _SHORTEST:
        length //= 2
    if (total := int(counts.sum())) == 0:
        return None
    picks = np.linspace(0, total - 1, min(total, most)).astype(int)
    ends = np.cumsum(counts)
    run = np.searchsorted(ends, picks, side="right")
    starts = runs[run, 0] + (picks - (ends - counts)[run]) * length
    segments = values[starts[:, None] + np.arange(length)]
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 4
    with np.errstate(over="ignore", invalid="ignore"):
        power = np.abs(np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * window)) ** 2
        psd = np.median(power, axis=0) * (2 * dt / np.log(2) / np.sum(window**2))
    return Spectrum(np.fft.rfftfreq(length, dt), np.nan_to_num(psd), len(starts))
