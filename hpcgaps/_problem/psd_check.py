"""Comparing a fixed PSD with the data, before any sampling."""

import logging
import math

import numpy as np

from hpcgaps._data.level import TOLERANCE
from hpcgaps._data.series import Series
from hpcgaps._data.spectrum import Spectrum, probe_spectrum
from hpcgaps._errors import InputError
from hpcgaps._lisa.constants import ARM_TIME, LASER_FREQUENCY
from hpcgaps._noise.model import NoiseModel
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

_NOTABLE = math.log(1.4)
_SIGNIFICANT = 4  # standard errors
_FEWEST_BINS = 32
_TOP = 0.025  # Hz; short of the nulls of TDI


def check_fixed_psd(series: Series, models: list[NoiseModel], centres: list[float], name: str, strict: bool) -> None:
    """`name` is what messages call the PSD. If `strict`, one that cannot be that of these data is refused."""
    for (channel, values), model in zip(series.channels.items(), models, strict=True):
        if (whole := probe_spectrum(values, series.dt)) is None:
            continue
        spectrum = whole.below(max(min(_TOP, 0.6 * whole.frequency[-1]), whole.frequency[16]))
        assumed = model.reference(spectrum.frequency)
        excess = np.log(spectrum.psd + 1e-300) - np.log(assumed)
        if (misfit := _misfit(spectrum, excess, centres)) is None:
            continue
        level, where = misfit
        text = (
            f"{name} is about {math.exp(min(abs(level), 700)):.3g} times {'below' if level > 0 else 'above'} the noise "
            f"of {channel}{where}. {_likely_cause(spectrum.frequency, assumed, excess, level, series.tdi, channel)}"
        )
        if strict and abs(np.median(excess)) > math.log(TOLERANCE) and channel != "T":
            raise InputError(text)
        _log.warning("%s Left as it is, it makes SNRs, widths and evidences wrong.", text)


def _misfit(spectrum: Spectrum, excess: Floats, centres: list[float]) -> tuple[float, str] | None:
    """ln(noise / PSD) overall, or near a band if it is far worse there. None if it is within chance."""

    def beyond_chance(part: Floats) -> float:
        error = 2.9 / math.sqrt(spectrum.stretches * len(part))  # of a median of medians, under the probe's window
        level = float(np.median(part))
        return level if abs(level) > max(_NOTABLE, _SIGNIFICANT * error) else 0.0

    overall, worst = beyond_chance(excess), (0.0, "")
    for place in np.unique(spectrum.frequency.searchsorted(centres)).tolist():
        reach = max(_FEWEST_BINS // 2, place // 5)
        first = max(0, min(place - reach, len(excess) - 2 * reach))
        if place < len(excess) and abs(level := beyond_chance(excess[first : first + 2 * reach])) > abs(worst[0]):
            worst = level, f" near {1e3 * spectrum.frequency[place]:.2g} mHz"
    if overall and abs(worst[0]) < abs(overall) + 2 * _NOTABLE:
        return overall, ""
    return worst if worst[0] else None


def _likely_cause(frequencies: Floats, assumed: Floats, excess: Floats, level: float, tdi: float, channel: str) -> str:
    second = np.log(4 * np.sin(4 * np.pi * ARM_TIME * frequencies) ** 2 + 1e-12)
    # Each cause, with the excess that it would make and how closely that must be met.
    causes: list[tuple[Floats | float, float, str]] = [
        (np.log(assumed), 3.0, "It looks like an amplitude spectrum (ASD); give its square."),
        (-2 * math.log(LASER_FREQUENCY), 3.0, 'It seems to be in Hz^2/Hz; add "[Hz^2/Hz]" to the name of its column.'),
        (math.log(2), 0.15, "It may be two-sided; give a one-sided PSD."),
        (-math.log(2), 0.15, "A one-sided PSD may have been doubled."),
        (math.log(1.5), 0.1, "It may be that of the other definition of A and E; check data.ae_convention."),
        (-math.log(1.5), 0.1, "It may be that of the other definition of A and E; check data.ae_convention."),
        (second if tdi == 2 else -second, 0.7, f"It looks like that of TDI {3.5 - tdi:g}, not of TDI {tdi:g}."),
    ]
    for expected, tolerance, words in causes:
        if max(abs(np.median(part)) for part in np.array_split(excess - expected, 3)) < tolerance:
            return words
    if channel == "T":
        return "The noise of T is unlike that of A and E, and depends on how unequal the arms are."
    foreground = "it may lack the Galaxy's foreground. " if level > 0 else "it may be that of another instrument. "
    return f'Check its units and its channel; {foreground}noise.model = "spline" samples the PSD instead.'
