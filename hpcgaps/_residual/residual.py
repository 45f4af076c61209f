"""The completed data as the coordinator steers them: the I-step and P1, whose work the gap ranks do."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._data.series import Series
from hpcgaps._gaps.imputation import Share
from hpcgaps._gaps.parcels import Parcel, deal, pack
from hpcgaps._instrument.basis import Basis
from hpcgaps._intervals import find_runs, run_indices
from hpcgaps._noise.changing import ChangingNoise
from hpcgaps._noise.model import NoiseModel
from hpcgaps._noise.segments import Segments
from hpcgaps._parallel.residents import Residents
from hpcgaps._parallel.team import Team
from hpcgaps._residual.channel import Channel, ChannelInput
from hpcgaps._residual.signals import Signal, end_to_end
from hpcgaps._types import Floats, Ints


class Residual:
    """Each channel lives on one gap worker, and the gaps of all channels are dealt over all of them.

    `noise` is always the values (channel, value) of the channels' noise models.
    """

    def __init__(
        self,
        series: Series,
        padded_grid: PaddedGrid,
        noise_models: list[NoiseModel],
        bases: dict[str, Basis | None],
        lowest_of_use: dict[str, float],
        team: Team,
    ) -> None:
        self.names, self.padded_grid, self.noise_models = list(series.channels), padded_grid, noise_models
        self.bases = list(bases.values())
        self.gaps = [padded_grid.gaps(missing) for missing in series.missing]
        self.common_gaps = find_runs(np.all(series.missing, axis=0))
        """The (start, stop) of each run of samples that no channel has."""
        self.missing_share = series.missing_share
        self.orders: list[int] = []
        """For each channel, the samples to either side that a gap depends on."""
        self.segments = Segments.one(padded_grid.length)
        self.stationary_models = noise_models
        self._team = team
        self._taps: tuple[Floats, list[Floats]] | None = None
        self._ahead: list[Signal] | None = None
        shared = functools.partial(
            ChannelInput,
            t0=series.t0,
            tdi=series.tdi,
            padded_grid=padded_grid,
            bases=bases,
            missing_share=self.missing_share,
            noiseless=series.noiseless,
        )
        inputs = [
            shared(name=name, values=values, noise_model=noise_model, lowest_of_use=lowest_of_use[name])
            for (name, values), noise_model in zip(series.channels.items(), noise_models, strict=True)
        ]
        team.want_gap_workers(len(inputs))
        self.channels = Residents(team, "channels", Channel, inputs)

    def cut(self, segments: Segments, guides: Floats) -> None:
        """Let the PSD change between these segments. Each channel gets its `Channel.guide`."""
        self.segments, self.noise_models = segments, self.stationary_models
        if len(segments) > 1:
            self.noise_models = [
                ChangingNoise.of(own, segments, 0.5 / self.padded_grid.dt) for own in self.noise_models
            ]
        self.channels.call(Channel.use, self.noise_models, list(guides))
        orders, self.orders = self.orders, []
        self.scatter(orders)

    def scatter(self, orders: list[int]) -> None:
        """Deal the gaps to the gap ranks by cost, with `orders` neighbours a side in each channel."""
        if orders == self.orders:
            return
        self.orders, self._taps = orders, None
        parcels = [
            (channel, parcel)
            for channel, (gaps, order) in enumerate(zip(self.gaps, orders, strict=True))
            for parcel in pack(gaps, self.segments, order)
        ]
        channels = range(len(orders))
        dealt = deal([parcel.cost for _, parcel in parcels], self._team.gap_workers)
        shares = [[[parcels[i][1] for i in items if parcels[i][0] == own] for own in channels] for items in dealt]
        self._shares = Residents(self._team, "gaps", Share, [list(zip(own, orders, strict=True)) for own in shares])
        self.channels.call(_share_out, list(zip(*shares, strict=True)))

    def prepare(self, noise: Floats) -> None:
        """Have the gap ranks factorise for this PSD, while the chain ranks work."""
        self._shares.post(Share.factorise_ahead, [self.taps(noise)] * len(self._shares))

    def taps(self, noise: Floats) -> list[Floats]:
        """Each channel's whitening filters (segment, tap)."""
        if self._taps is None or not np.array_equal(noise, self._taps[0]):
            self._taps = noise, self.channels.call(Channel.taps, list(noise), self.orders)
        return self._taps[1]

    def ignore(self, lines: list[list[list[int]]]) -> None:
        """Leave each channel's runs of bins out of its periodogram."""
        self.channels.call(Channel.ignore, [np.array(own, int).reshape(-1, 2) for own in lines])

    def take_out(self, function: Callable[..., None], *columns: Sequence[Any]) -> None:
        """Call a function that changes what each channel has taken out of its samples."""
        self.channels.call(function, *columns)
        self._ahead = None

    def subtract_ahead(self, signals: list[Signal]) -> None:
        """Have the gap ranks subtract the next I-step's signals, while the coordinator goes on."""
        self.channels.post(Channel.subtract_ahead, end_to_end(signals, len(self.names)))
        self._ahead = signals

    def impute(self, signals: list[Signal], noise: Floats, key: tuple[int, ...] | None) -> None:
        """The I-step: draw the gaps of each channel's residual, or of its data if there are no signals.

        Without a random `key`, they get their conditional mean.
        """
        ranks, taps = len(self._shares), self.taps(noise)
        ahead = self._ahead
        if ahead is None or len(ahead) != len(signals) or not all(map(operator.is_, ahead, signals)):
            self.subtract_ahead(signals)
        self._ahead = None
        around = self.channels.call(Channel.begin_imputation)
        draws = self._shares.call(Share.draw, [taps] * ranks, list(zip(*around, strict=True)), [key] * ranks)
        self.channels.call(Channel.end_imputation, list(zip(*draws, strict=True)))

    def update_noise(self, noise: Floats, sweeps: int, key: tuple[int, ...]) -> Floats:
        """P1: successive draws (channel, sweep, value)."""
        keys = [(*key, channel) for channel in range(len(noise))]
        return np.array(self.channels.call(Channel.update_noise, list(noise), [sweeps] * len(noise), keys))


def _share_out(channel: Channel, shares: list[list[Parcel]]) -> None:
    sources, targets = [], []
    for parcels in shares:
        samples = [run_indices(parcel.spans) % channel.padded_grid.length for parcel in parcels]
        pairs = list(zip(samples, parcels, strict=True))
        sources.append(_joined([own[parcel.observed()] for own, parcel in pairs]))
        targets.append(_joined([own[parcel.missing()] for own, parcel in pairs]))
    channel.share_out(sources, targets)


def _joined(indices: list[Ints]) -> Ints:
    return np.concatenate([np.empty(0, int), *indices])
