"""What in the data would spoil a run, said before it samples.

Comparing a fixed PSD with the data, before any sampling.
"""

import logging
import math
from dataclasses import replace

import numpy as np

from hpcgaps._config.schema import Config
from hpcgaps._data.series import Series
from hpcgaps._data.spectrum import TOLERANCE, Spectrum, probe_spectrum
from hpcgaps._errors import InputError
from hpcgaps._instrument.constants import ARM_TIME, LASER_FREQUENCY, YEAR
from hpcgaps._noise.model import NoiseModel
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

_FOR_THE_RESPONSE = ("orbits", "ae_convention", "channels")


def refuse_guesses(series: Series, needs_response: bool) -> None:
    """Ask, in one message, for everything about the data that the result would otherwise have to guess.

    The orbits and the meaning of a channel matter only to a run that `needs_response`, LISA's response to binaries.
    """
    unstated = [key for key in series.unstated if needs_response or key not in _FOR_THE_RESPONSE]
    if unstated:
        requests = " ".join(series.unstated[key] for key in unstated)
        raise InputError(f"{series.name}: the data do not tell all that the result depends on. {requests}")


def with_usable_noise_model(config: Config, series: Series) -> Config:
    """No PSD can be sampled from data without noise. By default a file then gets the instrument's."""
    if not series.noiseless or not config.noise.model.endswith("spline"):
        return config
    remedy = 'without noise no PSD can be estimated; set noise.model = "instrument".'
    if config.simulation:
        raise InputError(remedy)
    if "model" in config.noise.model_fields_set:
        raise InputError(f"{series.name} seems to hold signals alone, and {remedy}")
    _log.warning(
        '%s seems to hold signals without noise, so noise.model = "instrument" is used in place of a sampled PSD.',
        series.name,
    )
    return config.model_copy(update={"noise": config.noise.model_copy(update={"model": "instrument"})})


def check_epoch(series: Series, table: str) -> None:
    """Far from the epoch, fdot and the frequency are so entwined that a band of ordinary width misses its source."""
    before, after = series.t0 - series.epoch, series.epoch - series.t0 - series.duration
    if max(before, after) > YEAR:
        _log.warning(
            "%s.epoch = %.12g s lies %.1f years %s the data, and frequencies and phases are taken to hold at that "
            "time. If they hold at the start of the data, set %s.epoch = %.12g.",
            *(table, series.epoch, max(before, after) / YEAR, "before" if before > 0 else "after", table, series.t0),
        )


def with_note_on_t(series: Series, centres: list[float], lowest_of_use: dict[str, float]) -> Series:
    """`centres` are the frequencies of the narrow bands."""
    lowest = lowest_of_use.get("T", 0.0)
    if min(centres, default=lowest) >= lowest:
        return series
    reason = f"below {1000 * lowest:g} mHz, where on unequal arms it is mostly a faint copy of A and E"
    if len(series.channels) == 1:
        raise InputError(f"T alone cannot be fitted {reason}. Use those channels.")
    note = f"T is left out of the bands {reason}."
    _log.info("%s", note)
    return replace(series, notes=(*series.notes, note))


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
