"""The PSD as the results give it, with its 90% band.

That is the noise model's posterior, except beside a search. There the model ignores the data, which hold the Galaxy's
unfitted sources, so the results give the periodogram of the observed samples instead.
"""

import numpy as np
from scipy import special

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._intervals import run_indices
from hpcgaps._noise.periodogram import Binning, Periodogram
from hpcgaps._noise.segments import Segments
from hpcgaps._residual.changes import in_long_gaps
from hpcgaps._residual.channel import Channel
from hpcgaps._types import Bools, Complexes, Floats, Ints

_POINTS = 600  # enough for a smooth curve across a plot
_LEVELS = np.array([0.05, 0.5, 0.95])  # of the quantiles
_FEWEST_BINS = 128  # that the periodogram averages for one point, which leaves it a scatter of 9%


def shown_frequencies(grid: PaddedGrid) -> Floats:
    """Return the frequencies, in Hz, at which the results give a PSD. A search adds those beside its edges."""
    return np.geomspace(grid.resolution, 0.5 / grid.dt, _POINTS)


def reported_spectra(channel: Channel, draws: Floats, searched: Ints | None, notched: Complexes) -> dict[str, Floats]:
    """Return the quantiles of the PSD over the `draws` (draw, value), the periodogram, and any segments' PSDs.

    `searched` holds a search's runs of Fourier bins, and `notched` the coefficients of all notches, in every bin.
    """
    grid, model, binned = channel.padded_grid, channel.noise_model, channel.periodogram()
    frequency = shown_frequencies(grid)
    if searched is not None:
        frequency = np.union1d(frequency, grid.resolution * (searched[..., None] + np.array([-1, 0])))
    corrections = np.exp(np.quantile(model.correction(draws.T, frequency), _LEVELS, axis=1))
    levels = np.exp(model.levels(draws.mean(axis=0), frequency).T)
    binned_at, binned_ratios = binned.frequencies, binned.sums / binned.counts
    if searched is not None and (beside := _is_ignored(channel, frequency)).any():
        seen = _observed_periodogram(channel, searched, notched)
        counts, sums = seen.counts.sum(axis=0), seen.sums.sum(axis=0)
        nearest = np.abs(np.log(frequency[beside, None] / seen.frequencies)).argmin(axis=1)
        # Given the sum of n powers, the PSD is that sum over a Gamma variable of shape n.
        corrections[:, beside] = (sums / special.gammainccinv(counts, _LEVELS[:, None]))[:, nearest]
        levels[:, beside] = ((seen.sums * counts / sums + 1) / (seen.counts + 1))[:, nearest]
        added = _is_ignored(channel, seen.frequencies)
        order = np.argsort(binned_at := np.r_[binned_at, seen.frequencies[added]])
        binned_at, binned_ratios = binned_at[order], np.r_[binned_ratios, (sums / counts)[added]][order]
    low, median, high = model.reference(frequency) * corrections
    spectra = {
        "frequency": frequency,
        "psd": median,
        "psd_q05": low,
        "psd_q95": high,
        "periodogram_frequency": binned_at,
        "periodogram": binned_ratios * model.reference(binned_at),
    }
    if segments := model.changes:
        spectra["segment_start"] = channel.t0 + grid.dt * segments.edges[:-1].clip(0)
        spectra["segment_psd"] = median * levels
    return spectra


def _is_ignored(channel: Channel, frequencies: Floats) -> Bools:
    """Tell at which `frequencies` the noise model ignores the data."""
    return np.isin(np.rint(frequencies / channel.padded_grid.resolution), channel.binning.ignored, kind="sort")


def _observed_periodogram(channel: Channel, searched: Ints, notched: Complexes) -> Periodogram:
    """Return the periodogram (segment, bin) outside the `searched` runs, with the notches put back."""
    grid, model = channel.padded_grid, channel.noise_model
    shown = shown_frequencies(grid)
    edges = np.r_[shown[0], np.sqrt(shown[1:] * shown[:-1]), shown[-1]]
    edges = edges[np.unique(edges // (_FEWEST_BINS * grid.resolution), return_index=True)[1]]
    binning = Binning(edges, searched, grid, channel.name, channel.tdi)
    white = channel.over_reference(channel.spectrum + notched)
    white[run_indices(searched)] = 0
    segments = model.changes or Segments.one(grid.length)
    return binning.by_segment(white, np.zeros(len(binning.centres)), segments, in_long_gaps(channel))
