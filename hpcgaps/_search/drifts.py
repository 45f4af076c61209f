"""Locating the drift of a named binary whose physical range of fdot is too wide to sample as one band.

That range spans a thousand bins in a year at 22 mHz. The blind search's greedy fit can scan it cheaply, and the band
then samples fdot around what that finds.
"""

import numpy as np
from scipy import fft

from hpcgaps._data.observation import Observation
from hpcgaps._data.series import Series
from hpcgaps._gaps.strip_cutting import StripCutter, WhiteSpectrum, group_strips
from hpcgaps._gaps.strips import Strip, StripData
from hpcgaps._lisa.noise import NULL_FLOOR, instrument_psd
from hpcgaps._search.blind.greedy import Greedy
from hpcgaps._search.blind.grid import Grid
from hpcgaps._search.blind.sources import COLUMNS, at_epoch, strengths
from hpcgaps._search.blind.tiles import Tile
from hpcgaps._search.blind.windows import at_the_middle

_FAINTEST_SNR = 8.0  # the search's own threshold is 7, and this bank is far larger
_SCANS = 24  # each with other templates, since one may miss a faint source
_SLACK = 10  # by which a faint source may be found off: in bins of frequency, and in fdot times the duration squared
REACH = 4 * _SLACK
"""How far a band samples fdot to either side of a located drift, in units of one over the duration squared."""


def locate_drifts(
    frequencies: tuple[float, float], count: int, series: Series, observation: Observation, random: np.random.Generator
) -> list[float]:
    """The fdot (Hz/s) of the loudest sources, at most `count`, whose frequency at the epoch lies in this range."""
    duration, lead = observation.duration, observation.lead
    slack = _SLACK * (1 + abs(lead) / duration) / duration
    low, high = at_the_middle(frequencies[0] - slack, frequencies[1] + slack, lead)
    strip = Tile((0, 0), low, low, high).strip(observation.circle)
    data = _strip_of(series, observation, strip)
    greedy = Greedy(Grid(observation, strip), data, np.empty((0, COLUMNS)), (low, high), _FAINTEST_SNR, random)
    for _ in range(_SCANS):
        greedy.grow(low, high)
        points = at_epoch(greedy.sources[np.argsort(-strengths(greedy.sources))], lead)
        drifts = points[(points[:, 0] > frequencies[0] - slack) & (points[:, 0] < frequencies[1] + slack), 1]
        if len(drifts) >= count:
            break
    return drifts[:count].tolist()


def _strip_of(series: Series, observation: Observation, strip: Strip) -> StripData:
    """A strip of the data with zeros in the gaps, which leak little where the noise is as high as it is here.

    The PSD is the instrument's, scaled to the median of the periodogram.
    """
    circle, (group,), parts = observation.circle, group_strips([strip]), []
    bins = group.bins(circle)
    frequencies = circle.frequencies(np.arange(bins.start, bins.stop))
    for (name, values), missing in zip(series.channels.items(), series.missing, strict=True):
        spectrum = fft.rfft(np.where(missing, 0, values - np.nanmean(values)), circle.length)[bins]
        psd = instrument_psd(frequencies, name, series.tdi, NULL_FLOOR)
        if not series.noiseless:
            periodogram = 2 * circle.dt / np.count_nonzero(~missing) * np.abs(spectrum) ** 2
            psd *= np.median(periodogram / psd) / np.log(2)
        white = WhiteSpectrum(
            circle=circle,
            tdi=series.tdi,
            lowest_of_use=0.0,
            long_gaps=circle.gaps(missing),
            bins=bins,
            white=spectrum / np.sqrt(psd) * (2 / circle.length),
            root_bins=bins,
            roots=1 / np.sqrt(psd),
            segments=None,
            levels={},
        )
        parts.append(StripCutter(white, group).cut(strip))
    return StripData(np.array([part.residual for part in parts]), np.array([part.weight for part in parts]))
