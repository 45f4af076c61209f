"""From the [transients] table to a series in which they are gaps."""

import logging
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hpcgaps._config.schema import Config
from hpcgaps._data.series import Series, Transient
from hpcgaps._errors import InputError
from hpcgaps._residual.regions import Region
from hpcgaps._residual.transients import find_transients
from hpcgaps._types import Bools

_log = logging.getLogger(__name__)

_SUSPICIOUS_SHARE = 0.1
_ROUNDING = 1e-3  # of a sample


def list_transients(
    config: Config, series: Series, filling: bool, regions: list[Region], possible: dict[str, tuple[float, float]]
) -> list[Transient]:
    """Return the transients to mask. Nothing is masked within the times of the blocks' `regions`.

    `possible` gives, for each user's model with brief signals and no stated `time`, when its prior lets them come.
    Transients there are left unmasked too, unless [transients] says what to do. So are all when `filling`, since the
    observed samples are then written out again.
    """
    settings = config.transients
    added, protected = _listed(settings.add, "add", series), _listed(settings.protect, "protect", series)
    protected |= _samples((region.time for region in regions if region.time), series) & ~added
    nothing_to_find = series.noiseless or bool(config.simulation and config.simulation.ideal and not settings.mask)
    if settings.mask is False or nothing_to_find:
        return find_transients(series, added, protected, search=False)
    found = find_transients(series, added, protected)
    if settings.mask or (settings.protect and not filling):
        return found
    if filling:
        if unasked := [transient for transient in found if transient.channels]:
            _log.warning("%s. To replace them as gaps, set transients.mask = true.", _unmasked(unasked))
        return find_transients(series, added, protected, search=False)

    def owner(transient: Transient) -> str | None:
        start, end = transient.start, transient.start + transient.length
        if any(start < last and first < end for first, last in settings.add):
            return None
        return next((name for name, (first, last) in possible.items() if start < last and first < end), None)

    if doubtful := [transient for transient in found if owner(transient)]:
        remedy = (
            f"They may be the signal of band {owner(doubtful[0])}. To mask the others, give that band the `time` of "
            "its signal; if it is no transient, set transients.mask = true."
        )
        if config.fits_binaries and len(doubtful) > len(possible):
            raise InputError(f"{_unmasked(doubtful)}, and would spoil the binaries' bands. {remedy}")
        _log.warning("%s. %s", _unmasked(doubtful), remedy)
    return [transient for transient in found if not owner(transient)]


def _unmasked(transients: list[Transient]) -> str:
    loudest = max(transients, key=lambda transient: transient.snr)
    return (
        f"{len(transients)} transient(s) are not masked, the loudest of SNR {loudest.snr:.0f} from "
        f"t = {loudest.start:.10g} to {loudest.start + loudest.length:.10g} s"
    )


def with_masks(series: Series, transients: list[Transient]) -> Series:
    if not transients:
        return series
    masked = _samples(((each.start, each.start + each.length) for each in transients), series)
    channels = {name: np.where(masked, np.nan, values) for name, values in series.channels.items()}
    if any(np.isnan(values).all() for values in channels.values()):
        raise InputError("transients.add leaves no sample of the data.")
    share = max(np.count_nonzero(masked & ~missing) for missing in series.missing) / series.size
    note = f"Masked {len(transients):,} transient(s), {share:.3%} of the samples."
    if share > _SUSPICIOUS_SHARE:
        _log.warning("%s That is much; look at them in the report, and at the keys of [transients].", note)
    else:
        _log.info("%s", note)
    return replace(series, channels=channels, transients=tuple(transients), notes=(*series.notes, note))


def _listed(intervals: tuple[tuple[float, float], ...], key: str, series: Series) -> Bools:
    end = series.t0 + series.duration
    for start, stop in intervals:
        if stop <= series.t0 or start >= end:
            raise InputError(
                f"transients.{key}: [{start:.10g}, {stop:.10g}] lies outside the data, which run from "
                f"{series.t0:.10g} to {end:.10g} s."
            )
    return _samples(intervals, series)


def _samples(intervals: Iterable[tuple[float, float]], series: Series) -> Bools:
    """Those whose own interval overlaps one of these, so that even a brief one has a sample."""
    samples = np.zeros(series.size, bool)
    for interval in intervals:
        start, stop = ((np.array(interval) - series.t0) / series.dt).clip(0, series.size)
        first = int(start + _ROUNDING)
        samples[first : max(int(np.ceil(stop - _ROUNDING)), first + 1)] = True
    return samples
