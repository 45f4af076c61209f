"""A first PSD, fitted before anything is sampled, and the loud lines that must not raise it.

From a stationary fit of the noise to one of data as they are: less their loud lines, and changing with time.
"""

import functools
import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from hpcgaps._instrument.noise import NULL_FLOOR, instrument_psd
from hpcgaps._noise.periodogram import loud_lines
from hpcgaps._parallel import stop
from hpcgaps._random import Purpose
from hpcgaps._residual.changes import Changes, find_changes, fit_again
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.notches import Notches, fit_notches, place_notches
from hpcgaps._residual.residual import Residual
from hpcgaps._residual.signals import Signal
from hpcgaps._types import Floats, Ints

_PILOT_NEIGHBOURS_SECONDS = 2560
_MOST_PILOT_PASSES = 25
_SETTLED = 0.05  # the change in ln PSD, at most knots


@dataclass(frozen=True)
class NoiseFit:
    values: Floats
    """(channel, value)."""
    lines: list[list[list[int]]]
    """For each channel, the runs of bins that loud sources fill."""
    sources: list[list[float]]
    """Their frequencies and SNRs."""


def pilot(data: Residual, order: int | None, seed: int) -> Floats:
    """The noise models' values: impute and fit in turn, from the instrument's spectrum, until they settle."""
    padded_grid = data.padded_grid
    order = order or int(np.clip(_PILOT_NEIGHBOURS_SECONDS / padded_grid.dt, 64, min(1024, padded_grid.size // 2)))
    data.scatter([order] * len(data.names))
    noise = np.array(data.channels.call(_guess))
    for count in range(_MOST_PILOT_PASSES):
        stop.check()
        data.impute([], noise, (seed, Purpose.PILOT, count))
        before, noise = noise, fit_noise(data).values
        if not noise.size or np.quantile(np.abs(noise - before), 0.7) < _SETTLED:
            break
    return noise


def fit_noise(data: Residual) -> NoiseFit:
    """The most probable PSD of the last residual. Its loud lines are left out, from now on."""
    values, lines, peaks = zip(*data.channels.call(_fit), strict=True)
    # The other channels see a source about as well, whether or not it stands out there.
    sources = np.concatenate(peaks) * [1, math.sqrt(len(values))]
    return NoiseFit(np.array(values), [own.tolist() for own in lines], sources.tolist())


def _guess(channel: Channel) -> Floats:
    instrument = functools.partial(instrument_psd, channel=channel.name, tdi=channel.tdi, floor=NULL_FLOOR)
    return channel.noise_model.guess(instrument)


def _fit(channel: Channel) -> tuple[Floats, Ints, Floats]:
    power = channel.power()
    lines, peaks = loud_lines(power, channel.padded_grid.resolution)
    channel.ignore(lines)
    return channel.noise_model.fit(channel.binning.periodogram(power)), lines, peaks


_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class NoiseOptions:
    """What a run may do about its noise."""

    notches: bool
    changes: bool


@dataclass(frozen=True)
class Cleaned:
    fit: NoiseFit
    notches: Notches
    changes: Changes | None


def clean(data: Residual, signals: list[Signal], fit: NoiseFit, freedom: NoiseOptions, key: tuple[int, ...]) -> Cleaned:
    """`data` were last imputed with these `signals`, and gave that `fit`. In ideal noise nothing happens to them."""
    cleaned = Cleaned(fit, place_notches(data, fit.lines) if freedom.notches else Notches([], []), None)
    if (notches := cleaned.notches).runs:
        counts = ", ".join(f"{len(own)} in {name}" for name, own in zip(data.names, notches.runs, strict=True))
        _log.info("Loud lines that lie in no band are taken out of the data: %s.", counts)
        left = [source for source in fit.sources if not notches.hold(source[0], data.padded_grid.resolution)]
        cleaned = refit(replace(cleaned, fit=replace(fit, sources=left)), data, signals, key)
    if freedom.changes and (found := find_changes(data, signals, cleaned.fit.values, key)):
        changes, noise = found
        return Cleaned(replace(cleaned.fit, values=noise), cleaned.notches, changes)
    return cleaned


def refit(cleaned: Cleaned, data: Residual, signals: list[Signal], key: tuple[int, ...]) -> Cleaned:
    """The same notches and segments, with the lines and the PSD that these `signals` leave."""
    notches, noise = cleaned.notches, cleaned.fit.values
    if notches.runs:
        notches = fit_notches(notches, data, signals, noise)
    data.impute(signals, noise, key)
    return Cleaned(replace(cleaned.fit, values=fit_again(data)), notches, cleaned.changes)
