"""Finds the fdot of a named binary whose physical range of fdot is too wide to sample as one band.

In a year at 22 mHz, that range moves the frequency by a thousand bins. The Galaxy's greedy fit can scan it cheaply, and
the band then samples fdot around what that finds.
"""

import numpy as np
from scipy import fft

from hpcgaps._blocks.galaxy.greedy import Greedy
from hpcgaps._blocks.galaxy.sources import COLUMNS, TileGrid, at_epoch, strengths
from hpcgaps._blocks.galaxy.tiles import Tile, at_the_middle
from hpcgaps._data.series import Observation, Series
from hpcgaps._instrument.noise import NULL_FLOOR, instrument_psd
from hpcgaps._residual.strips import Strip, StripCutter, StripData, WhiteSpectrum, group_strips

_FAINTEST_SNR = 8.0  # above the Galaxy's threshold of 7, since this bank of templates is far larger
_SCANS = 24  # each with other templates, since one may miss a faint source
_SLACK = 10  # how far off a faint source may be found: in bins of frequency, and in 1 / duration² of fdot
REACH = 4 * _SLACK
"""How far a band samples fdot to either side of a located drift, in units of one over the duration squared."""


def locate_drifts(
    frequencies: tuple[float, float], count: int, series: Series, observation: Observation, random: np.random.Generator
) -> list[float]:
    """Return the fdot (Hz/s) of up to `count` of the loudest sources between these `frequencies` (Hz, at the epoch)."""
    duration, lead = observation.duration, observation.lead
    slack = _SLACK * (1 + abs(lead) / duration) / duration
    low, high = at_the_middle(frequencies[0] - slack, frequencies[1] + slack, lead)
    strip = Tile((0, 0), low, low, high).strip(observation.padded_grid)
    data = cut_strip(series, observation, strip)
    greedy = Greedy(TileGrid(observation, strip), data, np.empty((0, COLUMNS)), (low, high), _FAINTEST_SNR, random)
    for _ in range(_SCANS):
        greedy.grow(low, high)
        points = at_epoch(greedy.sources[np.argsort(-strengths(greedy.sources))], lead)
        drifts = points[(points[:, 0] > frequencies[0] - slack) & (points[:, 0] < frequencies[1] + slack), 1]
        if len(drifts) >= count:
            break
    return drifts[:count].tolist()


def cut_strip(series: Series, observation: Observation, strip: Strip) -> StripData:
    """Return a strip of the raw data, for use before there is any imputation or fit of the noise.

    Gaps hold zeros, which leak little at frequencies where the noise is high. The PSD is the instrument's, scaled to
    the median of the periodogram.
    """
    padded_grid, (group,), parts = observation.padded_grid, group_strips([strip]), []
    bins = group.bins(padded_grid)
    frequencies = padded_grid.frequencies(np.arange(bins.start, bins.stop))
    for (name, values), missing in zip(series.channels.items(), series.missing, strict=True):
        spectrum = fft.rfft(np.where(missing, 0, values - np.nanmean(values)), padded_grid.length)[bins]
        psd = instrument_psd(frequencies, name, series.tdi, NULL_FLOOR)
        if not series.noiseless:
            periodogram = 2 * padded_grid.dt / np.count_nonzero(~missing) * np.abs(spectrum) ** 2
            psd *= np.median(periodogram / psd) / np.log(2)
        white = WhiteSpectrum(
            padded_grid=padded_grid,
            tdi=series.tdi,
            lowest_of_use=0.0,
            long_gaps=padded_grid.gaps(missing),
            bins=bins,
            white=spectrum / np.sqrt(psd) * (2 / padded_grid.length),
            root_bins=bins,
            roots=1 / np.sqrt(psd),
            segments=None,
            levels={},
        )
        parts.append(StripCutter(white, group).cut(strip))
    return StripData(np.array([part.residual for part in parts]), np.array([part.weight for part in parts]))
