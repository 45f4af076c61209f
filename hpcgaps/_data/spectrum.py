"""A quick, robust spectrum from a few stretches between the gaps.

Comparing data with LISA's noise, to catch wrong units and to tell the TDI generation.
"""

from dataclasses import dataclass

import numpy as np

from hpcgaps._data.sampling import TileGrid
from hpcgaps._errors import InputError
from hpcgaps._instrument.constants import LASER_FREQUENCY
from hpcgaps._instrument.noise import NULL_FLOOR, instrument_psd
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


TOLERANCE = 3000
"""The factor in power by which noise may differ from the mission's."""
_LARGEST, _SMALLEST = 1e-13, 1e-31
"""No TDI sample is larger than the first, and no signal stays below the second."""
_TOP = 0.045
"""The frequencies compared include TDI 2's first null, and stop short of the null that both share."""
_TELLING_NYQUIST = 0.024
"""With coarser sampling, a galactic foreground can make one generation look like the other in shape."""
_FOREGROUND_BAND, _FOREGROUND_EXCESS = (2e-4, 5e-3), 10


def likely_generation(spectrum: Spectrum, channel: str) -> float | None:
    """The generation whose noise the spectrum follows far better than the other's, if there is one."""
    by_shape = _generation_by_shape(spectrum, channel) if spectrum.frequency[-1] >= _TELLING_NYQUIST else None
    return by_shape or _generation_by_level(spectrum, channel)


def _generation_by_level(spectrum: Spectrum, channel: str) -> float | None:
    """At 1 mHz TDI 2 has a twentieth of the power of TDI 1.5, and that share falls as f²."""
    part = _compared(spectrum)
    edges = np.unique(np.geomspace(4, len(part.frequency) + 4, 13).round().astype(int))[1:-1] - 4
    centres = np.array([band.mean() for band in np.split(part.frequency, edges)])
    allowed = np.log(_FOREGROUND_EXCESS) * ((centres > _FOREGROUND_BAND[0]) & (centres < _FOREGROUND_BAND[1]))
    fits = []
    for tdi in (1.5, 2.0):
        excess = np.array([np.median(band) for band in np.split(_log_ratio(part, channel, tdi), edges)])
        fits.append((np.mean(np.abs(excess - excess.clip(0, allowed))), tdi))
    (misfit, best), (other_misfit, _) = sorted(fits)
    return best if misfit < np.log(4) and other_misfit > misfit + 1 else None


def _generation_by_shape(spectrum: Spectrum, channel: str) -> float | None:
    """Whatever the level, the two differ in shape towards TDI 2's first null."""
    fits = []
    for tdi in (1.5, 2.0):
        excess = _excess(spectrum, channel, tdi)
        excess = excess[len(excess) // 4 :]  # the lowest bands may hold the galaxy
        level = np.median(excess)
        fits.append((np.mean(np.abs(excess - level)), abs(level), tdi))
    (misfit, offset, best), (other_misfit, other_offset, _) = sorted(fits)
    margin = 0.7 if offset < other_offset else 0.4
    return best if misfit < min(0.5, margin * other_misfit) and offset < np.log(TOLERANCE) else None


def check_level(
    values: Floats, spectrum: Spectrum | None, channel: str, tdi: float, grid: TileGrid, source: str
) -> bool:
    """Refuses data that cannot be TDI in fractional frequency. Returns whether they lack the instrument's noise."""
    peak = max(np.nanmax(values), -np.nanmin(values))
    if not _SMALLEST < peak < _LARGEST and peak != 0:
        typical = float(np.median(np.abs(values[~np.isnan(values)])))
        if peak > _LARGEST and typical < 1e-4 * _LARGEST:
            index = int(np.nanargmax(np.abs(values)))
            raise InputError(
                f"{source}: {channel} is {values[index]:.3g} at {grid.time(index)}, and typically "
                f"{typical:.1g}. If that is a fill value, a transient or a line cut short, mark it with NaN "
                "or data.gaps; to keep it, set data.check_level = false."
            )
        raise _wrong_level(source, f"{channel} is typically {typical:.1g}, not about 1e-20", typical / 1e-20)
    if spectrum is None:
        return False
    excess = _excess(spectrum, channel, tdi)
    level = float(np.exp(np.median(excess)))
    shaped_like_noise = np.ptp(excess) < np.log(TOLERANCE) and _is_smooth(spectrum)
    if level > TOLERANCE or (level < 1 / TOLERANCE and shaped_like_noise):
        finding = f"the noise power of {channel} is {level:.1g} times that of LISA's TDI {tdi:g}"
        raise _wrong_level(source, finding, np.sqrt(level))
    return level < 1 / TOLERANCE


def _compared(spectrum: Spectrum) -> Spectrum:
    """The frequencies that anti-aliasing filters leave alone."""
    return spectrum.below(max(min(_TOP, 0.6 * spectrum.frequency[-1]), spectrum.frequency[16]))


def _log_ratio(part: Spectrum, channel: str, tdi: float) -> Floats:
    return np.log(part.psd + 1e-300) - np.log(instrument_psd(part.frequency, channel, tdi, NULL_FLOOR))


def _excess(spectrum: Spectrum, channel: str, tdi: float) -> Floats:
    """The logarithm of measured over expected power, in a dozen bands."""
    ratio = _log_ratio(_compared(spectrum), channel, tdi)
    return np.array([np.median(band) for band in np.array_split(ratio, min(12, len(ratio) // 4))])


def _is_smooth(spectrum: Spectrum) -> bool:
    """Whether no line stands far above the rest, as it does in data without noise."""
    return bool(spectrum.psd.max() < 1e6 * np.median(spectrum.psd))


def _wrong_level(source: str, finding: str, factor: float) -> InputError:
    if abs(np.log10(max(factor, 1e-300) / LASER_FREQUENCY)) < 5:
        remedy = 'The file seems to be in hertz: set data.units = "hertz"'
    elif factor < 1e5 / LASER_FREQUENCY:
        remedy = 'It seems to be divided by the laser frequency twice: set data.units = "fractional"'
    else:
        remedy = "Convert the data to fractional frequency or hertz, and check data.units and data.dt"
    return InputError(
        f"{source}: as fractional frequency, {finding}. {remedy}. If the level is right, set data.check_level = false."
    )
