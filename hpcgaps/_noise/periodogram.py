"""This module bins the periodogram of a residual, which is all that a noise model reads of the data.

It also finds loud lines, of sources or of the instrument, which are left out so that they do not raise the PSD.
A "Fourier bin" is one of the padded grid's, and a plain "bin" is a range of those. Power is whitened: it is a Fourier
coefficient's squared modulus over what the reference spectrum expects, and has no unit.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._instrument.noise import NULL_FLOOR, instrument_psd
from hpcgaps._intervals import find_runs, join_runs, run_indices
from hpcgaps._noise.segments import Segments
from hpcgaps._types import Bools, Complexes, Floats, Ints

_NEAR_A_NULL = 1.02  # a bin is left out if the floor under TDI's nulls raises the model by this factor, as data lack it
_LOUD = 45  # a line's peak has so many times the local level; noise does with the chance exp(−45), so never
_BLOCK = 256  # Fourier bins that share a local level; more would steady it, and fewer would follow a slope better
_BROAD = 4  # a block with so many times the level around it is filled by a line; a median scatters far less
_AROUND = 16  # blocks to either side give that level, so a line may fill several without raising their median


@dataclass(frozen=True)
class Periodogram:
    """This holds the `sums` of the power in bins at the `frequencies` (Hz), of `counts` Fourier bins each.

    `counts` and `sums` have the shape (bin) or (segment, bin). If the PSD is r times the reference, the Whittle
    likelihood is ln L = −Σ (counts ln r + sums / r).
    """

    frequencies: Floats
    counts: Floats
    sums: Floats

    def summed(self) -> "Periodogram":
        """Return the periodogram of all segments together."""
        return Periodogram(self.frequencies, self.counts.sum(axis=0), self.sums.sum(axis=0))


class Binning:
    """This sums power between `edges` (Hz), without TDI's nulls and the runs (start, stop) of Fourier bins `lines`."""

    def __init__(self, edges: Floats, lines: Ints, padded_grid: PaddedGrid, channel: str, tdi: float) -> None:
        bins = np.unique(np.rint(edges / padded_grid.resolution).astype(int).clip(1, padded_grid.bins - 1))
        self.ignored = run_indices(join_runs(lines.clip(bins[0], bins[-1]))[0])
        self.centres = padded_grid.resolution * np.sqrt(bins[:-1] * (bins[1:] - 1.0))
        self._edges, self._counts = bins, np.diff(bins) - np.diff(np.searchsorted(self.ignored, bins))
        floored, true = (instrument_psd(self.centres, channel, tdi, floor) for floor in (NULL_FLOOR, 0))
        self._usable = (self._counts > 0) & (floored < _NEAR_A_NULL * true)

    def periodogram(self, power: Floats) -> Periodogram:
        """Return the periodogram of the whole series, from the `power` in each Fourier bin, which is overwritten."""
        power[self.ignored] = 0
        sums = np.add.reduceat(power[: self._edges[-1]], self._edges[:-1]).astype(float)
        return Periodogram(self.centres[self._usable], self._counts[self._usable].astype(float), sums[self._usable])

    def by_segment(self, spectrum: Complexes, guide: Floats, segments: Segments, hidden: Bools | None) -> Periodogram:
        """Return the periodogram (segment, bin) without the `hidden` samples. A segment counts by its share of time.

        `spectrum` is the residual's FFT, whitened by the reference and zero where `ignored`; it is overwritten. It is
        whitened further by `guide`, a rough ln(PSD / reference) at the `centres`, so that nothing leaks when the series
        is cut. The guide is multiplied back into the sums.
        """
        edges, length, usable = self._edges, segments.length, self._usable
        spectrum[: edges[0]] = spectrum[edges[-1] :] = 0
        spectrum[edges[0] : edges[-1]] *= np.repeat(np.exp(-guide / 2).astype(spectrum.real.dtype), np.diff(edges))
        kept = np.ones(length, bool) if hidden is None else ~hidden
        white = np.roll(fft.irfft(spectrum, length, overwrite_x=True) * kept, -segments.starts[0])
        cuts = segments.edges[:-1] - segments.starts[0]
        sums = self._binned_power(np.split(white, cuts[1:]), length)
        counts = np.outer(np.add.reduceat(np.roll(kept, -segments.starts[0]), cuts, dtype=int) / length, self._counts)
        empty, counted = np.flatnonzero(self._counts == 0), np.flatnonzero(self._counts)
        if len(counted):  # a short segment spreads power into wholly ignored bins; the nearest other bin takes it back
            np.add.at(sums.T, counted[np.abs(empty[:, None] - counted).argmin(axis=1)], sums.T[empty])
        return Periodogram(self.centres[usable], counts[:, usable], (sums * np.exp(guide))[:, usable])

    def _binned_power(self, parts: list[Floats], length: int) -> Floats:
        """Return the power (part, bin) of the `parts` of a series of `length` samples.

        A part's own FFT has a coarser resolution, and each of its values is shared among the bins that it overlaps.
        Parts are padded to four sizes an octave, since SciPy transforms several series of one size at once with SIMD.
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
            places = np.minimum((self._edges - 0.5) / width + 0.5, power.shape[1])  # of the edges, in the coarser FFT
            within = np.minimum(places.astype(int), power.shape[1] - 1)
            totals = np.cumsum(power, axis=1)[:, within] - (within + 1 - places) * power[:, within]
            sums[members] = width * np.diff(totals)
        return sums


def loud_lines(power: Floats, resolution: float) -> tuple[Ints, Floats]:
    """Find the lines in the `power` of Fourier bins that are `resolution` Hz apart.

    Return the Fourier bins (start, stop) that each line fills, and its (peak frequency in Hz, SNR), both of shape
    (line, 2). With r the power over the local level, SNR² = 2 Σ (r − 1). The level is a block's median over ln 2.
    """
    blocks = power[: len(power) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    levels = np.partition(blocks[:, ::3], _BLOCK // 6, axis=1)[:, _BLOCK // 6] / math.log(2)  # a third is enough
    # The higher of the medians to the left and to the right lets neither a slope nor a dip stand out.
    sides = np.median(sliding_window_view(np.pad(levels, _AROUND, "edge"), _AROUND), axis=1)
    surroundings = np.maximum(sides[: len(levels)], sides[_AROUND + 1 :])
    broad = _broad_lines(levels, surroundings)
    ratios = (blocks / np.maximum(np.where(broad, surroundings, levels), 1e-30)[:, None]).ravel()
    ratios[:_BLOCK] = 0  # the red tail is too steep there for a level
    peaks = np.flatnonzero(ratios > _LOUD)
    reach = (4 + np.sqrt(ratios[peaks]).clip(max=1000)).astype(int)  # a line's tails fall as 1 / distance²
    in_a_line = np.repeat(broad, _BLOCK)
    in_a_line[run_indices(np.stack([peaks - reach, peaks + reach + 1], 1).clip(0, len(in_a_line)))] = True
    lines = find_runs(in_a_line)
    sources = np.empty((len(lines), 2))
    for source, (start, stop) in zip(sources, lines, strict=True):
        line = ratios[start:stop]
        source[:] = (start + line.argmax()) * resolution, math.sqrt(2 * max((line - 1).sum(), 0))
    return lines, sources


def _broad_lines(levels: Floats, surroundings: Floats) -> Bools:
    """Flag the blocks of lines so broad that they raise a block's own level, and the wings of those lines."""
    cores, broad = levels > _BROAD * surroundings, np.zeros(len(levels), bool)
    cores[:_AROUND] = False
    for start, stop in find_runs(levels > math.sqrt(_BROAD) * surroundings):
        broad[max(start - 1, 0) : stop + 1] |= cores[start:stop].any()
    return broad
