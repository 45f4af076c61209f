"""This module checks the [search] table, and finds the range of frequency that the search can cover in the data."""

from hpcgaps._blocks.galaxy.tiles import FEWEST_CYCLES, spread
from hpcgaps._config.schema import Config
from hpcgaps._data.series import Series
from hpcgaps._errors import InputError
from hpcgaps._instrument.constants import HIGHEST_FREQUENCY
from hpcgaps._residual.treatments import choose_treatment

_LOWEST_BY_DEFAULT = 1e-4  # Hz, the lower end of LISA's required band
_MOST_DRIFT_BINS = 2000  # over the data, as for a white dwarf at 30 mHz in a year; tiles and scans grow with it


def check_search(config: Config) -> None:
    """Raise an InputError for any fault of [search] that shows before the data are read."""
    if not config.search:
        return
    if not choose_treatment(config.sampler).keeps_imputing:
        raise InputError('[search] needs method = "augment", since its tiles share one imputation.')
    if config.search.frequency and config.search.frequency[1] > HIGHEST_FREQUENCY:
        top = config.search.frequency[1]
        raise InputError(
            f"search.frequency reaches {top:g} Hz; the limit is {HIGHEST_FREQUENCY:g} Hz (mHz typed for Hz?)."
        )


def highest_searchable(series: Series) -> float:
    """Return the highest frequency, in Hz, that a searched source's signal may reach by its Doppler shift and drift."""
    return min(HIGHEST_FREQUENCY + 2 * spread(HIGHEST_FREQUENCY, series.duration), series.highest_frequency)


def searched_range(config: Config, series: Series) -> list[float] | None:
    """Return the lowest and highest frequency, in Hz at the epoch, of the sources to list; None without [search]."""
    if not config.search:
        return None
    lowest, highest = FEWEST_CYCLES / series.duration, highest_searchable(series)
    if (fdots := config.search.fdot) and max(map(abs, fdots)) > (most := _MOST_DRIFT_BINS / series.duration**2):
        raise InputError(
            f"search.fdot reaches {max(map(abs, fdots)):g} Hz/s, but a search of these data can follow only "
            f"{most * 0.999:.3g} Hz/s. A [[band]] with its own fdot can go further."
        )
    highest -= 2 * spread(min(highest, HIGHEST_FREQUENCY), series.duration, fdots)
    low, high = config.search.frequency or (max(lowest, _LOWEST_BY_DEFAULT, series.unfiltered[0]), highest)
    if lowest >= highest or low >= high:
        raise InputError(
            f"the data are too short or too coarse to search: it takes {FEWEST_CYCLES} cycles of a source."
        )
    if low < series.unfiltered[0]:
        raise InputError(
            f"the data look filtered, and signals are whole only from {series.unfiltered[0]:.3g} Hz. Begin "
            "search.frequency there."
        )
    if low < lowest:
        raise InputError(
            f"search.frequency begins at {low:g} Hz, but a search needs {FEWEST_CYCLES} cycles, which these data hold "
            f"from {lowest * 1.001:.4g} Hz. A [[band]] can go lower."
        )
    if high > highest * (1 + 1e-9):
        remedy = "; lower data.decimation" if series.decimation.factor > 1 else ""
        raise InputError(
            f"search.frequency reaches {high:g} Hz, but these data end at {highest * 0.999:.4g} Hz{remedy}."
        )
    return [low, high]
