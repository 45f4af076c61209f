"""The binned periodogram of a residual, which is all that a noise model reads of it.

Loud lines in a spectrum: sources, or the instrument's own, that must not raise the estimate of the noise.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._instrument.noise import NULL_FLOOR, instrument_psd
from hpcgaps._intervals import find_runs, run_indices
from hpcgaps._noise.segments import Segments
from hpcgaps._types import Bools, Complexes, Floats, Ints


@dataclass(frozen=True)
class Periodogram:
    """The periodogram over a reference spectrum, summed in bins of `counts` Fourier bins each.

    `counts` and `sums` may have a row for each segment.
    """

    frequencies: Floats
    counts: Floats
    sums: Floats

    def summed(self) -> "Periodogram":
        """Over the segments."""
        return Periodogram(self.frequencies, self.counts.sum(axis=0), self.sums.sum(axis=0))


class Binning:
    """Bins between `edges` (Hz). They leave out the runs of Fourier bins in `lines`, and the nulls of TDI."""

    def __init__(self, edges: Floats, lines: Ints, padded_grid: PaddedGrid, channel: str, tdi: float) -> None:
        self._edges = bins = np.unique(
            np.rint(edges / padded_grid.resolution).astype(int).clip(1, padded_grid.bins - 1)
        )
        self.ignored = np.unique(run_indices(lines).clip(bins[0], bins[-1] - 1))
        self._counts = np.diff(bins) - np.diff(np.searchsorted(self.ignored, bins))
        self.centres = padded_grid.resolution * np.sqrt(bins[:-1] * (bins[1:] - 1.0))
        floored, true = (instrument_psd(self.centres, channel, tdi, floor) for floor in (NULL_FLOOR, 0))
        self._usable = (self._counts > 0) & (floored < 1.02 * true)

    def periodogram(self, power: Floats) -> Periodogram:
        """Sum each Fourier bin's `power` over that of the reference. This overwrites `power`."""
        power[self.ignored] = 0
        sums = np.add.reduceat(power[: self._edges[-1]], self._edges[:-1]).astype(float)
        usable = self._usable
        return Periodogram(self.centres[usable], self._counts[usable].astype(float), sums[usable])

    def by_segment(self, spectrum: Complexes, guide: Floats, segments: Segments, hidden: Bools | None) -> Periodogram:
        """The same for each segment, without its `hidden` samples. This overwrites `spectrum`.

        That has been whitened by the reference, and is zero where `ignored`. It is whitened further by a `guide` to
        ln(PSD / reference) at the `centres`, so that nothing leaks when the series is cut.
        """
        edges, length, usable = self._edges, segments.length, self._usable
        spectrum[: edges[0]] = spectrum[edges[-1] :] = 0
        spectrum[edges[0] : edges[-1]] *= np.repeat(np.exp(-guide / 2).astype(spectrum.real.dtype), np.diff(edges))
        white, kept = (
            fft.irfft(spectrum, length, overwrite_x=True),
            np.ones(length, bool) if hidden is None else ~hidden,
        )
        white, kept = (np.roll(own, -segments.starts[0]) for own in (white * kept, kept))
        cuts = segments.edges[:-1] - segments.starts[0]
        sums = self._sums_of(np.split(white, cuts[1:]), length)
        counts = np.outer(np.add.reduceat(kept, cuts, dtype=int) / length, self._counts)
        empty, counted = np.flatnonzero(self._counts == 0), np.flatnonzero(self._counts)
        if len(counted):  # a short segment spreads power into bins that are wholly ignored
            np.add.at(sums.T, counted[np.abs(empty[:, None] - counted).argmin(axis=1)], sums.T[empty])
        return Periodogram(self.centres[usable], counts[:, usable], (sums * np.exp(guide))[:, usable])

    def _sums_of(self, parts: list[Floats], length: int) -> Floats:
        """The power (part, bin) of the `parts` of a circle of this `length`. Their coarser Fourier bins are shared out.

        They are padded to a few lengths, since SciPy transforms several series of one length at once with SIMD.
        """
        steps = [max(2, 2 ** (len(part).bit_length() - 3)) for part in parts]
        sizes = np.array([step * math.ceil(len(part) / step) for step, part in zip(steps, parts, strict=True)])
        sums = np.empty((len(parts), len(self._counts)))
        for size in np.unique(sizes):
            members, width = np.flatnonzero(sizes == size), length / size
            padded = np.zeros((len(members), size), parts[0].dtype)
            for row, member in zip(padded, members, strict=True):
                row[: len(parts[member])] = parts[member]
            power = np.square(np.abs(fft.rfft(padded)), dtype=float)
            places = np.minimum((self._edges - 0.5) / width + 0.5, power.shape[1])  # of the edges, in the coarser bins
            within = np.minimum(places.astype(int), power.shape[1] - 1)
            totals = np.cumsum(power, axis=1)[:, within] - (within + 1 - places) * power[:, within]
            sums[members] = width * np.diff(totals)
        return sums


_LOUD = 45  # times the local level, which noise never reaches
_BLOCK = 256  # bins that share a level
_BROAD = 4  # times the level of the blocks around
_AROUND = 16  # blocks to either side


def loud_lines(power: Floats, resolution: float) -> tuple[Ints, Floats]:
    """The runs of bins that sources fill, tails included; and the frequency and the SNR of each one's peak."""
    searched = len(power) // _BLOCK * _BLOCK
    blocks = power[:searched].reshape(-1, _BLOCK)
    levels = np.partition(blocks[:, ::3], _BLOCK // 6, axis=1)[:, _BLOCK // 6] / math.log(2)
    surroundings = _surroundings(levels)
    broad = _broad_lines(levels, surroundings)
    ratios = (blocks / np.maximum(np.where(broad, surroundings, levels), 1e-30)[:, None]).ravel()
    ratios[:_BLOCK] = 0  # the red tail is too steep there for a level
    peaks = np.flatnonzero(ratios > _LOUD)
    reach = (4 + np.sqrt(ratios[peaks]).clip(max=1000)).astype(int)
    flags = np.repeat(broad, _BLOCK)
    flags[run_indices(np.stack([peaks - reach, peaks + reach + 1], 1).clip(0, len(flags)))] = True
    lines = find_runs(flags)
    sources = np.empty((len(lines), 2))
    for source, (start, stop) in zip(sources, lines, strict=True):
        line = ratios[start:stop]
        source[:] = (start + line.argmax()) * resolution, math.sqrt(2 * max((line - 1).sum(), 0))
    return lines, sources


def _surroundings(levels: Floats) -> Floats:
    """The higher of the medians to the left and to the right, so that neither a slope nor a dip stands out."""
    sides = np.median(sliding_window_view(np.pad(levels, _AROUND, "edge"), _AROUND), axis=1)
    return np.maximum(sides[: len(levels)], sides[_AROUND + 1 :])


def _broad_lines(levels: Floats, surroundings: Floats) -> Bools:
    """The blocks that a line fills, and so cannot stand out from, with its wings."""
    cores, broad = levels > _BROAD * surroundings, np.zeros(len(levels), bool)
    cores[:_AROUND] = False
    for start, stop in find_runs(levels > math.sqrt(_BROAD) * surroundings):
        broad[max(start - 1, 0) : stop + 1] |= cores[start:stop].any()
    return broad
