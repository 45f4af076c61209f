"""Decide which glitches and mergers to mask, by the [transients] table and a search, and turn them into gaps."""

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

_SUSPICIOUS_SHARE = 0.1  # of the samples; masking more suggests that signals or noise were taken for transients
_ROUNDING = 1e-3  # of a sample: an interval that overlaps one by less does so only through the rounding of its times


def list_transients(
    config: Config, series: Series, filling: bool, regions: list[Region], prior_times: dict[str, tuple[float, float]]
) -> list[Transient]:
    """Return the transients to mask. Nothing is masked within the times of the blocks' `regions`.

    `prior_times` gives, for each user's model with a brief signal and no stated `time`, the span (s) in which its prior
    can put that signal. Transients there may be the signal, and stay unmasked unless [transients] says what to do.
    When `filling`, the observed samples are written out again, so nothing that is found is masked unless that is asked.
    """
    settings = config.transients
    added, protected = _listed_mask(settings.add, "add", series), _listed_mask(settings.protect, "protect", series)
    protected |= mask_of((region.time for region in regions if region.time), series) & ~added
    nothing_to_find = series.noiseless or bool(config.simulation and config.simulation.ideal and not settings.mask)
    if settings.mask is False or nothing_to_find:
        return find_transients(series, added, protected, search=False)
    found = find_transients(series, added, protected)
    if settings.mask or (settings.protect and not filling):
        return found
    if filling:
        if detected := [transient for transient in found if transient.channels]:
            _log.warning("%s. To replace them as gaps, set transients.mask = true.", _unmasked_text(detected))
        return find_transients(series, added, protected, search=False)

    def band_of(transient: Transient) -> str | None:
        """Return the name of a user's band whose signal this transient may be."""
        start, end = transient.start, transient.start + transient.length
        if any(start < last and first < end for first, last in settings.add):
            return None
        return next((name for name, (first, last) in prior_times.items() if start < last and first < end), None)

    if doubtful := [transient for transient in found if band_of(transient)]:
        remedy = (
            f"They may be the signal of band {band_of(doubtful[0])}. To mask the others, give that band the `time` of "
            "its signal; if it is no transient, set transients.mask = true."
        )
        if config.fits_binaries and len(doubtful) > len(prior_times):
            raise InputError(f"{_unmasked_text(doubtful)}, and would spoil the binaries' bands. {remedy}")
        _log.warning("%s. %s", _unmasked_text(doubtful), remedy)
    return [transient for transient in found if not band_of(transient)]


def _unmasked_text(transients: list[Transient]) -> str:
    loudest = max(transients, key=lambda transient: transient.snr)
    return (
        f"{len(transients)} transient(s) are not masked, the loudest of SNR {loudest.snr:.0f} from "
        f"t = {loudest.start:.10g} to {loudest.start + loudest.length:.10g} s"
    )


def masked_series(series: Series, transients: list[Transient]) -> Series:
    """Return the series with the transients as gaps in every channel."""
    masked = mask_of(((transient.start, transient.start + transient.length) for transient in transients), series)
    channels = {name: np.where(masked, np.nan, values) for name, values in series.channels.items()}
    if any(np.isnan(values).all() for values in channels.values()):
        raise InputError("transients.add leaves no sample of the data.")
    return replace(series, channels=channels, transients=tuple(transients))


def with_masks(series: Series, transients: list[Transient]) -> Series:
    """Return the `masked_series`, with a note of how much the transients take."""
    if not transients:
        return series
    masked = masked_series(series, transients)
    share = (
        max(np.count_nonzero(now & ~was) for now, was in zip(masked.missing, series.missing, strict=True)) / series.size
    )
    note = f"Masked {len(transients):,} transient(s), {share:.3%} of the samples."
    if share > _SUSPICIOUS_SHARE:
        _log.warning("%s That is much; look at them in the report, and at the keys of [transients].", note)
    else:
        _log.info("%s", note)
    return replace(masked, notes=(*series.notes, note))


def _listed_mask(intervals: tuple[tuple[float, float], ...], key: str, series: Series) -> Bools:
    """Return the mask of the intervals that a `key` of [transients] lists. Refuse any that lies outside the data."""
    end = series.t0 + series.duration
    for start, stop in intervals:
        if stop <= series.t0 or start >= end:
            raise InputError(
                f"transients.{key}: [{start:.10g}, {stop:.10g}] lies outside the data, which run from "
                f"{series.t0:.10g} to {end:.10g} s."
            )
    return mask_of(intervals, series)


def mask_of(intervals: Iterable[tuple[float, float]], series: Series) -> Bools:
    """Mark each sample whose span [t, t + dt) overlaps one of the `intervals` (s), and at least one for each."""
    samples = np.zeros(series.size, bool)
    for interval in intervals:
        start, stop = ((np.array(interval) - series.t0) / series.dt).clip(0, series.size)
        first = int(start + _ROUNDING)
        samples[first : max(int(np.ceil(stop - _ROUNDING)), first + 1)] = True
    return samples
