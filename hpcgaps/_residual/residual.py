"""The residual that all blocks share: the data less every block's signal, with the gaps imputed.

This class runs on the coordinator and only steers. Each channel lives on one gap rank, and the gaps of all channels
are dealt over all gap ranks. `noise` always means the values (channel, value) of the channels' noise models, and a
`key` names a random stream.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._data.series import Series
from hpcgaps._gaps.imputation import Share
from hpcgaps._gaps.parcels import Parcel, deal, pack
from hpcgaps._intervals import find_runs, run_indices
from hpcgaps._noise.changing import ChangingNoise
from hpcgaps._noise.model import NoiseModel
from hpcgaps._noise.segments import Segments
from hpcgaps._parallel.residents import Residents
from hpcgaps._parallel.team import Team
from hpcgaps._residual.channel import Channel, ChannelInput
from hpcgaps._residual.regions import Region
from hpcgaps._residual.signals import Signal
from hpcgaps._types import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class NoiseOptions:
    """The noise models of a run, and what it may do where the noise is not smooth and stationary."""

    models: list[NoiseModel]
    """One stationary model for each channel."""
    lowest_of_use: dict[str, float]
    """By channel, the frequency in Hz below which narrow bands leave it out."""
    notches: bool
    """Whether loud lines may be taken out of the data."""
    changes: bool
    """Whether the PSD may change with time."""
    known_shape: bool = True
    """Whether the models' references have the shape of the instrument's PSD, and so can bridge frequencies."""


class Residual:
    def __init__(
        self, series: Series, padded_grid: PaddedGrid, options: NoiseOptions, regions: list[Region], team: Team
    ) -> None:
        """Send the channels to the gap ranks. The `regions` are those that the blocks have before they start."""
        self.names, self.t0, self.padded_grid = list(series.channels), series.t0, padded_grid
        self.options, self.noise_models, self.regions = options, options.models, regions
        bases = {region.name: region.basis for region in regions if region.basis}
        self.bases = list(bases.values())
        """The bases of the narrow bands."""
        self.gaps = [padded_grid.gaps(missing) for missing in series.missing]
        self.common_gaps = find_runs(np.all(series.missing, axis=0))
        """The (start, stop) of each run of samples that no channel has."""
        self.missing_share = series.missing_share
        self.orders: list[int] = []
        """For each channel, the number of samples to either side of a gap on which its imputation depends."""
        self.segments = Segments.one(padded_grid.length)
        self.holds_a_draw = False
        """Whether the last imputation was a random draw, and not the conditional mean."""
        self._team, self._changed = team, True
        self._unsent: dict[str, Signal] = {}
        self._taps: tuple[Floats, list[Floats]] | None = None
        channel_input = functools.partial(
            ChannelInput,
            t0=series.t0,
            tdi=series.tdi,
            padded_grid=padded_grid,
            bases=bases,
            missing_share=self.missing_share,
            noiseless=series.noiseless,
        )
        inputs = [
            channel_input(name=name, values=values, noise_model=model, lowest_of_use=options.lowest_of_use[name])
            for (name, values), model in zip(series.channels.items(), options.models, strict=True)
        ]
        team.want_gap_workers(len(inputs))
        self.channels = Residents(team, "channels", Channel, inputs)

    def replace_signal(self, block: str, signal: Signal) -> None:
        """Subtract this signal in place of the block's last one, from the next imputation on."""
        self._unsent[block], self._changed = signal, True

    def subtract_ahead(self) -> None:
        """Have the gap ranks subtract the signals for the next imputation, while the coordinator goes on."""
        count = len(self.names)
        signals = [
            [(block, signal.synthesise, signal.values[channel]) for block, signal in self._unsent.items()]
            for channel in range(count)
        ]
        self.channels.post(_subtract, signals)
        self._unsent.clear()

    def impute(self, noise: Floats, key: tuple[int, ...] | None) -> None:
        """Draw the residual in the gaps, given the residual around them. Without a `key`, use the conditional mean."""
        ranks, taps = len(self._shares), self.taps(noise)
        if self._unsent:
            self.subtract_ahead()
        around = self.channels.call(Channel.begin_imputation)
        draws = self._shares.call(Share.draw, [taps] * ranks, list(zip(*around, strict=True)), [key] * ranks)
        self.channels.call(Channel.end_imputation, list(zip(*draws, strict=True)))
        self.holds_a_draw, self._changed = key is not None, False

    def impute_if_changed(self, noise: Floats, key: tuple[int, ...]) -> None:
        """Draw the gaps, unless they already hold a draw for the present signals."""
        if self._changed or not self.holds_a_draw:
            self.impute(noise, key)

    def update_noise(self, noise: Floats, sweeps: int, key: tuple[int, ...]) -> Floats:
        """Return successive draws (channel, sweep, value) of the noise models, given the last imputation."""
        keys = [(*key, channel) for channel in range(len(noise))]
        return np.array(self.channels.call(Channel.update_noise, list(noise), [sweeps] * len(noise), keys))

    def factorise_ahead(self, noise: Floats) -> None:
        """Have the gap ranks factorise the gaps' covariances for this PSD, while the chain ranks work."""
        self._shares.post(Share.factorise_ahead, [self.taps(noise)] * len(self._shares))

    def taps(self, noise: Floats) -> list[Floats]:
        """Return each channel's whitening filters (segment, tap)."""
        if self._taps is None or not np.array_equal(noise, self._taps[0]):
            self._taps = noise, self.channels.call(Channel.taps, list(noise), self.orders)
        return self._taps[1]

    def scatter(self, orders: list[int]) -> None:
        """Deal the gaps to the gap ranks by cost, with `orders` neighbouring samples a side in each channel."""
        if orders == self.orders:
            return
        self.orders, self._taps = orders, None
        parcels = [
            (channel, parcel)
            for channel, (gaps, order) in enumerate(zip(self.gaps, orders, strict=True))
            for parcel in pack(gaps, self.segments, order)
        ]
        shares = [
            [[parcels[item][1] for item in items if parcels[item][0] == channel] for channel in range(len(orders))]
            for items in deal([parcel.cost for _, parcel in parcels], self._team.gap_workers)
        ]
        self._shares = Residents(self._team, "gaps", Share, [list(zip(share, orders, strict=True)) for share in shares])
        self.channels.call(_share_out, list(zip(*shares, strict=True)))

    def cut(self, segments: Segments, guides: Floats) -> None:
        """Let the PSD change between these segments of time. Each channel gets its `Channel.guide`."""
        self.segments, self.noise_models = segments, self.options.models
        if len(segments) > 1:
            nyquist = 0.5 / self.padded_grid.dt
            self.noise_models = [ChangingNoise.of(model, segments, nyquist) for model in self.noise_models]
        self.channels.call(Channel.use, self.noise_models, list(guides))
        orders, self.orders = self.orders, []
        self.scatter(orders)

    def ignore(self, lines: list[list[list[int]]]) -> None:
        """Leave each channel's runs (start, stop) of Fourier bins out of its periodogram."""
        self.channels.call(Channel.ignore, [np.array(runs, int).reshape(-1, 2) for runs in lines])

    def take_out(self, function: Callable[..., None], *columns: Sequence[Any]) -> None:
        """Call, on each channel, a function that uses `Channel.take_out`."""
        self.channels.call(function, *columns)
        self._changed = True


def _subtract(channel: Channel, signals: list[tuple[str, Callable[..., Floats | None], Any]]) -> None:
    for block, synthesise, values in signals:
        channel.replace_signal(block, synthesise, values)
    channel.subtract_ahead()


def _share_out(channel: Channel, shares: list[list[Parcel]]) -> None:
    """Tell a channel which of its samples each gap rank's parcels need, and which they draw."""
    needed, drawn = [], []
    for parcels in shares:
        pairs = [(run_indices(parcel.spans) % channel.padded_grid.length, parcel) for parcel in parcels]
        needed.append(_joined([samples[parcel.observed()] for samples, parcel in pairs]))
        drawn.append(_joined([samples[parcel.missing()] for samples, parcel in pairs]))
    channel.share_out(needed, drawn)


def _joined(indices: list[Ints]) -> Ints:
    return np.concatenate([np.empty(0, int), *indices])
