"""Check the data against the configuration before any sampling, and refuse or warn of what would spoil the run."""

import logging
import math
from dataclasses import replace

import numpy as np

from hpcgaps._config.schema import Config
from hpcgaps._data.series import Series
from hpcgaps._data.spectrum import TOLERANCE, Spectrum, band_medians, probe_spectrum
from hpcgaps._errors import InputError
from hpcgaps._instrument.constants import ARM_TIME, LASER_FREQUENCY, YEAR
from hpcgaps._noise.model import NoiseModel
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

_RESPONSE_KEYS = ("orbits", "ae_convention", "channels")  # the keys of [data] that only the TDI response depends on
_NOTABLE = math.log(1.4)  # the least |ln(noise / PSD)| that is reported; a factor of 1.5 betrays a wrong A and E
_SIGNIFICANT = 4  # standard errors; so many that chance seldom draws a warning, even among many bands
_FEWEST_BINS = 32  # compared around a band; fewer would be more local, but noisier
_HIGHEST_COMPARED = 0.025  # Hz; this stops short of the nulls of TDI, the first of which is at 30 mHz


def require_stated_facts(series: Series, needs_response: bool) -> None:
    """Raise one error that asks for every fact that the run needs, and that neither the file nor [data] states.

    The orbits and the definitions of the channels matter only to a run that computes LISA's TDI response.
    """
    unstated = [key for key in series.unstated if needs_response or key not in _RESPONSE_KEYS]
    if unstated:
        requests = " ".join(series.unstated[key] for key in unstated)
        raise InputError(f"{series.name}: the data do not tell all that the result depends on. {requests}")


def with_usable_noise_model(config: Config, series: Series) -> Config:
    """Replace the default spline by the instrument's PSD if a file has no noise. Refuse a spline that was chosen."""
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
    """Warn if the epoch, a key of the configuration's `table`, lies more than a year from the data.

    The frequency at such an epoch depends so strongly on fdot that a band of ordinary width misses its source.
    """
    before, after = series.t0 - series.epoch, series.epoch - series.t0 - series.duration
    if max(before, after) > YEAR:
        _log.warning(
            "%s.epoch = %.12g s lies %.1f years %s the data, and frequencies and phases are taken to hold at that "
            "time. If they hold at the start of the data, set %s.epoch = %.12g.",
            *(table, series.epoch, max(before, after) / YEAR, "before" if before > 0 else "after", table, series.t0),
        )


def with_note_on_channel_t(series: Series, centres: list[float], lowest_of_use: dict[str, float]) -> Series:
    """Add a note to the series if any of the bands' `centres` (Hz) is too low for channel T. Refuse T alone there."""
    lowest = lowest_of_use.get("T", 0.0)
    if min(centres, default=lowest) >= lowest:
        return series
    reason = f"below {1000 * lowest:g} mHz, where on unequal arms it is mostly a faint copy of A and E"
    if len(series.channels) == 1:
        raise InputError(f"T alone cannot be fitted {reason}. Use those channels.")
    note = f"T is left out of the bands {reason}."
    _log.info("%s", note)
    return replace(series, notes=(*series.notes, note))


def check_fixed_psd(series: Series, models: list[NoiseModel], centres: list[float], name: str, strict: bool) -> None:
    """Warn if a channel's fixed PSD differs from a Welch estimate, overall or near the bands' `centres` (Hz).

    Messages call the PSD `name`. If `strict`, a PSD that is off by over `TOLERANCE` is refused, except in channel T.
    """
    for (channel, values), model in zip(series.channels.items(), models, strict=True):
        if (welch := probe_spectrum(values, series.dt)) is None:
            continue
        # Anti-aliasing filters may act above 0.6 of the Nyquist frequency, but a dozen bins are always compared.
        spectrum = welch.below(max(min(_HIGHEST_COMPARED, 0.6 * welch.frequency[-1]), welch.frequency[16]))
        assumed = model.reference(spectrum.frequency)
        excess = np.log(spectrum.psd + 1e-300) - np.log(assumed)
        level, where = _worst_misfit(spectrum, excess, centres)
        if not level:
            continue
        text = (
            f"{name} is about {math.exp(min(abs(level), 700)):.3g} times {'below' if level > 0 else 'above'} the noise "
            f"of {channel}{where}. {_likely_cause(spectrum.frequency, assumed, excess, level, series.tdi, channel)}"
        )
        if strict and abs(np.median(excess)) > math.log(TOLERANCE) and channel != "T":
            raise InputError(text)
        _log.warning("%s Left as it is, it makes SNRs, widths and evidences wrong.", text)


def _worst_misfit(spectrum: Spectrum, excess: Floats, centres: list[float]) -> tuple[float, str]:
    """Return the median of `excess` = ln(noise / PSD), or 0 if chance explains it, and words that say where it holds.

    The median is over all bins, unless that within 20% of some band's frequency is far worse.
    """

    def significant_median(part: Floats) -> float:
        error = 2.9 / math.sqrt(spectrum.stretches * len(part))  # of a median of medians, under Welch's window
        level = float(np.median(part))
        return level if abs(level) > max(_NOTABLE, _SIGNIFICANT * error) else 0.0

    overall, worst, where = significant_median(excess), 0.0, ""
    for index in np.unique(spectrum.frequency.searchsorted(centres)).tolist():
        reach = max(_FEWEST_BINS // 2, index // 5)
        first = max(0, min(index - reach, len(excess) - 2 * reach))
        if index < len(excess) and abs(level := significant_median(excess[first : first + 2 * reach])) > abs(worst):
            worst, where = level, f" near {1e3 * spectrum.frequency[index]:.2g} mHz"
    return (overall, "") if overall and abs(worst) < abs(overall) + 2 * _NOTABLE else (worst, where)


def _likely_cause(frequencies: Floats, assumed: Floats, excess: Floats, level: float, tdi: float, channel: str) -> str:
    """Name the common mistake in the `assumed` PSD that would explain the `excess` in each third of the frequencies."""
    log_gain = np.log(4 * np.sin(4 * np.pi * ARM_TIME * frequencies) ** 2 + 1e-12)  # ln(PSD of TDI 2 / of TDI 1.5)
    # Each mistake has the excess that it would make, how closely that must be met, and its advice.
    causes: list[tuple[Floats | float, float, str]] = [
        (np.log(assumed), 3.0, "It looks like an amplitude spectrum (ASD); give its square."),
        (-2 * math.log(LASER_FREQUENCY), 3.0, 'It seems to be in Hz^2/Hz; add "[Hz^2/Hz]" to the name of its column.'),
        (math.log(2), 0.15, "It may be two-sided; give a one-sided PSD."),
        (-math.log(2), 0.15, "A one-sided PSD may have been doubled."),
        (math.log(1.5), 0.1, "It may be that of the other definition of A and E; check data.ae_convention."),
        (-math.log(1.5), 0.1, "It may be that of the other definition of A and E; check data.ae_convention."),
        (log_gain if tdi == 2 else -log_gain, 0.7, f"It looks like that of TDI {3.5 - tdi:g}, not of TDI {tdi:g}."),
    ]
    for expected, tolerance, advice in causes:
        if np.abs(band_medians(excess - expected, 3)).max() < tolerance:
            return advice
    if channel == "T":
        return "The noise of T is unlike that of A and E, and depends on how unequal the arms are."
    foreground = "it may lack the Galaxy's foreground. " if level > 0 else "it may be that of another instrument. "
    return f'Check its units and its channel; {foreground}noise.model = "spline" samples the PSD instead.'
