"""The list of bands: [[band]] tables and catalogue rows, named, with overlapping ones merged."""

from hpcgaps._config.band import BandSettings
from hpcgaps._config.schema import Config
from hpcgaps._data.catalogue import Entry
from hpcgaps._data.series import Series
from hpcgaps._errors import InputError
from hpcgaps._lisa.constants import HIGHEST_FREQUENCY
from hpcgaps._problem.catalogue_bands import bands_of
from hpcgaps._problem.defaults import Defaults
from hpcgaps._problem.merging import merge
from hpcgaps._sources.parameter_prior import ParameterPrior

_SEARCH_MARGIN = 1.02  # for its guards


def list_bands(config: Config, rows: list[Entry], series: Series, defaults: Defaults) -> list[BandSettings]:
    """Every band's settings, each with a name, and with an amplitude prior unless it has its own model.

    `rows` are those of the catalogue.
    """
    bands = [band.model_copy(update={"name": band.name or f"band{i}"}) for i, band in enumerate(config.band, 1)]
    if config.catalogue:
        bands += bands_of(rows, config.catalogue, series.duration, series.epoch, defaults.catalogue_errors)
    seen = set()
    for band in bands:
        if band.name in seen:
            raise InputError(f'two bands are called "{band.name}"; give each its own name.')
        seen.add(band.name)
    merged = merge(bands, {band.name for band in bands[: len(config.band)]}, defaults.may_drift)
    return [_with_amplitude_prior(band, defaults) for band in merged]


def highest_frequency(config: Config, rows: list[Entry]) -> float | None:
    """About the highest that any band needs, or None if a user's model may need all."""
    if any(band.model for band in config.band):
        return None
    tops = [ParameterPrior.of(band.frequency).high for band in config.band if band.frequency is not None]
    if config.search:
        tops.append(_SEARCH_MARGIN * config.search.frequency[1] if config.search.frequency else HIGHEST_FREQUENCY)
    half_width = (config.catalogue and config.catalogue.half_width) or 0.0
    return max([*tops, *(row.values["frequency"] + half_width for row in rows)], default=HIGHEST_FREQUENCY)


def _with_amplitude_prior(band: BandSettings, defaults: Defaults) -> BandSettings:
    if band.model or band.amplitude_prior:
        return band
    name = "gaussian" if band.amplitude_scale else defaults.amplitude_prior
    return band.model_copy(update={"amplitude_prior": name})
