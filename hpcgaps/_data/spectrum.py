"""Estimate a quick, robust PSD between the gaps, and compare it with LISA's instrument noise.

The comparison tells the TDI generation where a file does not state it, and catches data in the wrong unit.
"""

from dataclasses import dataclass

import numpy as np

from hpcgaps._data.sampling import TimeGrid
from hpcgaps._errors import InputError
from hpcgaps._instrument.constants import LASER_FREQUENCY
from hpcgaps._instrument.noise import NULL_FLOOR, instrument_psd
from hpcgaps._intervals import find_runs
from hpcgaps._types import Floats, Ints

TOLERANCE = 3000  # factor in power by which noise may differ from the mission's; a wrong unit costs far more
_LARGEST, _SMALLEST = 1e-13, 1e-31  # no TDI sample is larger than the first, and no signal stays below the second
_SHORTEST_STRETCH = 64  # samples; fewer would leave too few bins to compare in bands
_LEAKY_BINS = 4  # the lowest bins, into which the window leaks red noise
_HIGHEST_COMPARED = 0.045  # Hz: past TDI 2's first null, and short of the null that both generations share
_TELLING_NYQUIST = 0.024  # Hz; below it, a galactic foreground can give one generation the shape of the other
_FOREGROUND_BAND, _FOREGROUND_EXCESS = (2e-4, 5e-3), 10  # where (Hz) the Galaxy may raise the PSD, and by what factor


@dataclass(frozen=True)
class Spectrum:
    """A one-sided PSD (1/Hz) at each frequency (Hz), estimated from a number of `stretches` without gaps."""

    frequency: Floats
    psd: Floats
    stretches: int

    def below(self, limit: float) -> "Spectrum":
        """Return the part below `limit` (Hz), without the lowest bins, into which red noise leaks."""
        part = slice(_LEAKY_BINS, int(np.searchsorted(self.frequency, limit)))
        return Spectrum(self.frequency[part], self.psd[part], self.stretches)


def probe_spectrum(values: Floats, dt: float, fewest: int = 5, most: int = 48, longest: int = 4096) -> Spectrum | None:
    """Estimate the PSD by Welch's method with a median, so that glitches and mergers play no part.

    The stretches have `longest` samples, halved until `fewest` of them fit between the gaps, and at most `most` are
    used. With the window w = sin⁴, S = 2 dt median |FFT(w x)|² / (ln 2 Σ w²). Return None if no stretch fits.
    """
    runs = find_runs(~np.isnan(values))
    length = longest
    while (counts := (runs[:, 1] - runs[:, 0]) // length).sum() < fewest and length > _SHORTEST_STRETCH:
        length //= 2
    if (total := int(counts.sum())) == 0:
        return None
    picks = np.linspace(0, total - 1, min(total, most)).astype(int)
    ends = np.cumsum(counts)
    run = np.searchsorted(ends, picks, side="right")
    starts = runs[run, 0] + (picks - (ends - counts)[run]) * length
    stretches = values[starts[:, None] + np.arange(length)]
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 4
    with np.errstate(over="ignore", invalid="ignore"):
        power = np.abs(np.fft.rfft((stretches - stretches.mean(axis=1, keepdims=True)) * window)) ** 2
        psd = np.median(power, axis=0) * (2 * dt / np.log(2) / np.sum(window**2))
    return Spectrum(np.fft.rfftfreq(length, dt), np.nan_to_num(psd), len(starts))


def band_medians(values: Floats, bands: int | Ints) -> Floats:
    """Return the median in each band. `bands` is a number of equal bands, or the indices at which to cut."""
    return np.array([np.median(band) for band in np.array_split(values, bands)])


def likely_generation(spectrum: Spectrum, channel: str) -> float | None:
    """Return the TDI generation whose noise fits the spectrum far better than the other's, if there is one."""
    by_shape = _generation_by_shape(spectrum, channel) if spectrum.frequency[-1] >= _TELLING_NYQUIST else None
    return by_shape or _generation_by_level(spectrum, channel)


def _generation_by_shape(spectrum: Spectrum, channel: str) -> float | None:
    """Tell the generation, whatever the level, by the shape of the PSD towards TDI 2's first null at 30 mHz."""
    fits = []
    for tdi in (1.5, 2.0):
        excess = _log_excess_in_bands(spectrum, channel, tdi)
        excess = excess[len(excess) // 4 :]  # the lowest bands may hold the Galaxy
        level = np.median(excess)
        fits.append((np.mean(np.abs(excess - level)), abs(level), tdi))
    (misfit, offset, best), (other_misfit, other_offset, _) = sorted(fits)
    margin = 0.7 if offset < other_offset else 0.4  # the shape must win more clearly if the level speaks against it
    return best if misfit < min(0.5, margin * other_misfit) and offset < np.log(TOLERANCE) else None


def _generation_by_level(spectrum: Spectrum, channel: str) -> float | None:
    """Tell the generation by the level: at 1 mHz TDI 2 has 1/20 of the power of TDI 1.5, a share that scales as f²."""
    fits = []
    for tdi in (1.5, 2.0):
        frequency, excess = _log_excess(spectrum, channel, tdi)
        cuts = np.unique(np.geomspace(_LEAKY_BINS, len(frequency) + _LEAKY_BINS, 13).round().astype(int))
        cuts = cuts[1:-1] - _LEAKY_BINS  # a dozen bands, even in ln f
        centres, excess = np.array([band.mean() for band in np.split(frequency, cuts)]), band_medians(excess, cuts)
        allowed = np.log(_FOREGROUND_EXCESS) * ((centres > _FOREGROUND_BAND[0]) & (centres < _FOREGROUND_BAND[1]))
        fits.append((np.mean(np.abs(excess - excess.clip(0, allowed))), tdi))
    (misfit, best), (other_misfit, _) = sorted(fits)
    return best if misfit < np.log(4) and other_misfit > misfit + 1 else None


def check_level(
    values: Floats, spectrum: Spectrum | None, channel: str, tdi: float, grid: TimeGrid, source: str
) -> bool:
    """Refuse data that cannot be TDI in fractional frequency. Return whether they are signals without noise."""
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
    excess = _log_excess_in_bands(spectrum, channel, tdi)
    level = float(np.exp(np.median(excess)))
    # Signals without noise do not follow the instrument's shape, and have lines far above the rest.
    shaped_like_noise = np.ptp(excess) < np.log(TOLERANCE) and spectrum.psd.max() < 1e6 * np.median(spectrum.psd)
    if level > TOLERANCE or (level < 1 / TOLERANCE and shaped_like_noise):
        finding = f"the noise power of {channel} is {level:.1g} times that of LISA's TDI {tdi:g}"
        raise _wrong_level(source, finding, np.sqrt(level))
    return level < 1 / TOLERANCE


def _log_excess(spectrum: Spectrum, channel: str, tdi: float) -> tuple[Floats, Floats]:
    """Return the frequencies that anti-aliasing filters leave alone, and ln(measured / instrument's PSD) at each."""
    part = spectrum.below(max(min(_HIGHEST_COMPARED, 0.6 * spectrum.frequency[-1]), spectrum.frequency[16]))
    return part.frequency, np.log(part.psd + 1e-300) - np.log(instrument_psd(part.frequency, channel, tdi, NULL_FLOOR))


def _log_excess_in_bands(spectrum: Spectrum, channel: str, tdi: float) -> Floats:
    _, excess = _log_excess(spectrum, channel, tdi)
    return band_medians(excess, min(12, len(excess) // 4))


def _wrong_level(source: str, finding: str, factor: float) -> InputError:
    """Return the error for data whose amplitude is `factor` times too large, with the likely remedy."""
    if abs(np.log10(max(factor, 1e-300) / LASER_FREQUENCY)) < 5:
        remedy = 'The file seems to be in hertz: set data.units = "hertz"'
    elif factor < 1e5 / LASER_FREQUENCY:
        remedy = 'It seems to be divided by the laser frequency twice: set data.units = "fractional"'
    else:
        remedy = "Convert the data to fractional frequency or hertz, and check data.units and data.dt"
    return InputError(
        f"{source}: as fractional frequency, {finding}. {remedy}. If the level is right, set data.check_level = false."
    )
