"""What in the data would spoil a run, said before it samples."""

import logging
from dataclasses import replace

from hpcgaps._config.schema import Config
from hpcgaps._data.series import Series
from hpcgaps._errors import InputError
from hpcgaps._lisa.constants import YEAR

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
