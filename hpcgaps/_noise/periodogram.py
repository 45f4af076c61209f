"""The binned periodogram of a residual, which is all that a noise model reads of it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hpcgaps._data.circle import Circle
from hpcgaps._intervals import run_indices
from hpcgaps._lisa.noise import NULL_FLOOR, instrument_psd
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

    def __init__(self, edges: Floats, lines: Ints, circle: Circle, channel: str, tdi: float) -> None:
        self._edges = bins = np.unique(np.rint(edges / circle.resolution).astype(int).clip(1, circle.bins - 1))
        self.ignored = np.unique(run_indices(lines).clip(bins[0], bins[-1] - 1))
        self._counts = np.diff(bins) - np.diff(np.searchsorted(self.ignored, bins))
        self.centres = circle.resolution * np.sqrt(bins[:-1] * (bins[1:] - 1.0))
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
