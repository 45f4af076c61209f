"""Set up the search for mergers: the signal's setting, a first fit of the noise, and the search for transients."""

import functools
import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcgaps._blocks.mergers.block import MergersBlock
from hpcgaps._blocks.mergers.discovery import Searched, discover
from hpcgaps._blocks.mergers.first_fit import Found
from hpcgaps._blocks.mergers.noise import whitening_filters
from hpcgaps._blocks.mergers.stretch import Setting
from hpcgaps._config.schema import Config, Mergers
from hpcgaps._data.series import Observation, Series, Transient
from hpcgaps._errors import InputError
from hpcgaps._instrument.constants import DAY
from hpcgaps._instrument.merger_response import Detector
from hpcgaps._instrument.merger_signal import Sampling
from hpcgaps._instrument.orbits import Orbits
from hpcgaps._parallel.team import Team
from hpcgaps._problem.transients import mask_of
from hpcgaps._random import Purpose
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.noise_fit import clean, fit_noise, pilot
from hpcgaps._residual.residual import Residual
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

_SHORTEST = 2 * DAY  # of data, from which the noise can be known down to the heaviest mergers' frequencies
_UNFILTERED = 0.4  # of the sampling rate, up to which a file's own filter is taken to leave a signal as it is
_FILTER_SECONDS, _ORDERS = 5120, (64, 1024)  # the search's whitening follows the PSD down to about 0.2 mHz


class MergerSearch:
    def __init__(self, config: Config, series: Series, observation: Observation) -> None:
        assert config.mergers
        self._config, self._series = config, series
        self._setting = _setting(config.mergers, series, observation, simulated=not config.data)

    def run(
        self,
        transients: list[Transient],
        masked: Residual,
        transients_in: Callable[[Series], list[Transient]],
        team: Team,
    ) -> tuple[list[list[float]], list[Transient]]:
        """Return the mergers, as `Choices` keeps them, and what is left of the `transients` that are `masked`."""
        config, series, setting = self._config, self._series, self._setting
        _log.info("Searching for mergers.")
        pilot(masked, config.sampler.neighbours, config.seed)
        noise = clean(masked, fit_noise(masked), (config.seed, Purpose.MERGER_SEARCH, 0))
        artefacts = dict(zip(masked.names, masked.channels.call(_offset_and_lines), strict=True))
        values = np.array([series.channels[name] - artefacts[name] for name in setting.detector.channels])
        values[:, mask_of(config.transients.add, series)] = np.nan
        whole = setting.in_channels(tuple(series.channels))

        def transients_without(mergers: list[Floats]) -> list[Transient]:
            signals = sum(map(whole.signal, mergers), np.zeros((len(series.channels), 1)))
            left = {name: own - signal for (name, own), signal in zip(series.channels.items(), signals, strict=True)}
            return transients_in(replace(series, channels=left))

        order = min(int(np.clip(_FILTER_SECONDS / series.dt, *_ORDERS)), series.size // 4)
        searched = Searched(
            setting=setting,
            values=values,
            taps=whitening_filters(masked, setting, noise.values, order),
            segments=masked.segments.of(np.arange(series.size)),
            find_transients=transients_without,
            mask_of=functools.partial(mask_of, series=series),
        )
        found, transients = discover(searched, transients, team, config.seed)
        return [[*own.merger.tolist(), own.snr, own.glitch_two_f] for own in found], transients

    def block(self, rows: list[list[float]], searched: bool) -> MergersBlock:
        found = [Found(np.array(row[:-2]), row[-2], row[-1]) for row in rows]
        return MergersBlock(self._config, self._setting, found, searched)


def _setting(settings: Mergers, series: Series, observation: Observation, simulated: bool) -> Setting:
    """Return the setting. T is left out of the likelihood, since it sees next to nothing of a merger."""
    channels = tuple(name for name in series.channels if name != "T")
    if not channels:
        raise InputError('[mergers]: T alone hardly sees a merger. Use channels = ["A", "E"], or one of X, Y and Z.')
    if series.duration < _SHORTEST:
        raise InputError(
            f"[mergers] needs {_SHORTEST / DAY:.0f} days of data, and these have {series.duration / DAY:.2g}."
        )
    if settings.upper_frequency and not 1e-4 < settings.upper_frequency < 0.5 / series.dt:
        raise InputError(
            f"mergers.upper_frequency = {settings.upper_frequency:g} must lie between 0.0001 Hz and the Nyquist "
            f"frequency, {0.5 / series.dt:g} Hz."
        )
    known_filter = simulated or series.decimation.factor > 1
    upper = min(np.inf if known_filter else _UNFILTERED / series.dt, series.unfiltered[1])
    orbits = functools.partial(_from_the_middle, observation.orbits, series.t0 + series.size // 2 * series.dt)
    return Setting(
        detector=Detector(orbits=orbits, channels=channels, tdi=series.tdi),
        sampling=Sampling(t0=series.t0, dt=series.dt, size=series.size, gains=series.decimation.gains),
        waveform=settings.waveform,
        upper_frequency=settings.upper_frequency or (upper if upper < 0.5 / series.dt else None),
    )


def _from_the_middle(orbits: Orbits, middle: float, times: Floats) -> Floats:
    return orbits(times - middle)


def _offset_and_lines(channel: Channel) -> Floats:
    return (np.zeros(channel.padded_grid.length) + channel.offset + channel.artefacts())[: channel.padded_grid.size]
