"""The coordinator's side of the I-step and of P1: scatter the gaps, gather the draws, update the PSD."""

import functools
from dataclasses import dataclass

import numpy as np

from hpcgaps._gaps.bins import Spectra
from hpcgaps._gaps.imputation.parcels import deal, pack
from hpcgaps._intervals import run_indices
from hpcgaps._parallel.team import Team
from hpcgaps._problem.problem import Problem
from hpcgaps._random import stream
from hpcgaps._sampler import gap_tasks
from hpcgaps._sampler.channel import Channel
from hpcgaps._sources.band import Signal
from hpcgaps._types import Complexes, Floats, Ints


@dataclass(frozen=True)
class Residual:
    """The completed data less every band's signal, for each channel."""

    channels: list[Channel]
    series: list[Floats]
    signals: list[Signal]
    """What was subtracted."""

    @functools.cached_property
    def spectra(self) -> list[Complexes]:
        return [channel.transform.forward(own) for channel, own in zip(self.channels, self.series, strict=True)]


class Completion:
    def __init__(self, problem: Problem, team: Team) -> None:
        self.channels = [Channel(problem, index) for index in range(len(problem.channels))]
        self.orders: list[int] = []
        self._problem, self._team = problem, team
        self._prepared: tuple[Floats, list[Floats]] | None = None
        self._weighed: tuple[Floats, Floats] | None = None
        self._shares: list[list[list[tuple[Ints, Ints]]]] = []

    def scatter(self, orders: list[int]) -> None:
        """Deal the gaps to the gap ranks by cost, with `orders` neighbours a side in each channel."""
        if orders == self.orders:
            return
        self.orders, self._prepared = orders, None
        length = self._problem.circle.length
        parcels = [
            (index, parcel)
            for index, (channel, order) in enumerate(zip(self.channels, orders, strict=True))
            for parcel in pack(channel.gaps, length, order)
        ]
        held, self._shares = [], []
        for items in deal([parcel.cost for _, parcel in parcels], self._team.gap_workers):
            mine = [[parcels[i][1] for i in items if parcels[i][0] == index] for index in range(len(orders))]
            held.append(list(zip(mine, orders, strict=True)))
            sources = [[run_indices(parcel.spans) % length for parcel in own] for own in mine]
            self._shares.append(
                [
                    [(source, source[parcel.missing()]) for source, parcel in zip(each, own, strict=True)]
                    for each, own in zip(sources, mine, strict=True)
                ]
            )
        self._team.on_gap_ranks(gap_tasks.hold, held)

    def prepare(self, noise: Floats) -> None:
        """Have the gap ranks factorise for this PSD, while the chain ranks work."""
        self._team.post_to_gap_ranks(gap_tasks.factorise, [self.taps(noise)] * len(self._shares))

    def taps(self, noise: Floats) -> list[Floats]:
        if self._prepared is None or not np.array_equal(noise, self._prepared[0]):
            each = zip(self.channels, noise, self.orders, strict=True)
            self._prepared = noise, [channel.taps(values, order) for channel, values, order in each]
        return self._prepared[1]

    def subtract(self, signals: list[Signal]) -> list[Floats]:
        """Each channel less the signals. The gaps hold nothing of use."""
        if not signals:
            return [channel.samples.copy() for channel in self.channels]
        problem = self._problem
        total = np.zeros((len(self.channels), problem.bins.stop - problem.bins.start), complex)
        for bins, signal in zip(problem.band_bins, signals, strict=True):
            total[:, bins] += signal.bins
        series = [channel.zoom.inverse(own) for channel, own in zip(self.channels, total, strict=True)]
        return [np.subtract(channel.samples, own, out=own) for channel, own in zip(self.channels, series, strict=True)]

    def impute(self, signals: list[Signal], noise: Floats, key: tuple[int, ...]) -> Residual:
        """The I-step."""
        series = self.subtract(signals)
        self.fill(series, noise, key)
        return Residual(self.channels, series, signals)

    def fill(self, series: list[Floats], noise: Floats, key: tuple[int, ...]) -> None:
        """Draw the gaps of each channel's residual, in place."""
        taps = self.taps(noise)
        requests = [
            gap_tasks.Request(
                taps,
                [[own[source] for source, _ in each] for own, each in zip(series, share, strict=True)],
                key,
            )
            for share in self._shares
        ]
        for share, answer in zip(self._shares, self._team.on_gap_ranks(gap_tasks.draw, requests), strict=True):
            for own, each, draws in zip(series, share, answer, strict=True):
                for (_, target), values in zip(each, draws, strict=True):
                    own[target] = values

    def update_noise(self, noise: Floats, residual: Residual, sweeps: int, key: tuple[int, ...]) -> Floats:
        """P1: successive draws (channel, sweep, knot)."""
        draws = np.empty((len(noise), sweeps, noise.shape[1]))
        for index, (channel, values) in enumerate(zip(self.channels, noise, strict=True)):
            if len(values):
                periodogram = channel.periodogram(channel.power(residual.spectra[index]))
                draws[index] = channel.model.update(values, periodogram, sweeps, stream(*key, index))
        return draws

    def for_bands(self, residual: Residual, noise: Floats) -> "CompletedData":
        problem = self._problem
        spectra = [
            channel.zoom.forward(own) if channel.zoom.narrow else residual.spectra[index][problem.bins]
            for index, (channel, own) in enumerate(zip(self.channels, residual.series, strict=True))
        ]
        return CompletedData(problem.band_bins, np.array(spectra, complex), self.precision(noise), residual.signals)

    def precision(self, noise: Floats) -> Floats:
        """(channel, bin), in the bins that some band uses."""
        if self._weighed is None or not np.array_equal(noise, self._weighed[0]):
            problem = self._problem
            used = np.zeros(problem.bins.stop - problem.bins.start, bool)
            for bins in problem.band_bins:
                used[bins] = True
            frequencies = problem.circle.frequencies(problem.bins.start + np.flatnonzero(used))
            precision = np.zeros((len(noise), len(used)))
            for row, model, values in zip(precision, problem.noise, noise, strict=True):
                row[used] = problem.circle.precision(model.psd(values, frequencies))
            self._weighed = noise, precision
        return self._weighed[1]


class CompletedData:
    """What each band sees of the completed data, kept up to date as the other bands' signals change."""

    def __init__(self, bins: list[slice], residual: Complexes, precision: Floats, signals: list[Signal]) -> None:
        self._bins, self._residual, self._precision = bins, residual, precision
        self._signals = dict(enumerate(signals))

    def of(self, band: int) -> Spectra:
        bins = self._bins[band]
        return Spectra(self._residual[:, bins] + self._own(band), self._precision[:, bins])

    def update(self, band: int, signal: Signal) -> None:
        self._residual[:, self._bins[band]] += self._own(band) - signal.bins
        self._signals[band] = signal

    def _own(self, band: int) -> Complexes | float:
        return self._signals[band].bins if band in self._signals else 0.0
