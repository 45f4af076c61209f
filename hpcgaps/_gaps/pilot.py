"""A first PSD, fitted before anything is sampled, and the loud lines that must not raise it."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from hpcgaps._gaps.channel import Channel
from hpcgaps._gaps.completed import CompletedData
from hpcgaps._lisa.noise import NULL_FLOOR, instrument_psd
from hpcgaps._noise.lines import loud_lines
from hpcgaps._parallel import stop
from hpcgaps._random import Purpose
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


def pilot(data: CompletedData, order: int | None, seed: int) -> Floats:
    """The noise models' values: impute and fit in turn, from the instrument's spectrum, until they settle."""
    circle = data.circle
    order = order or int(np.clip(_PILOT_NEIGHBOURS_SECONDS / circle.dt, 64, min(1024, circle.size // 2)))
    data.scatter([order] * len(data.names))
    noise = np.array(data.channels.call(_guess))
    for count in range(_MOST_PILOT_PASSES):
        stop.check()
        data.impute([], noise, (seed, Purpose.PILOT, count))
        before, noise = noise, fit_noise(data).values
        if not noise.size or np.quantile(np.abs(noise - before), 0.7) < _SETTLED:
            break
    return noise


def fit_noise(data: CompletedData) -> NoiseFit:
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
    lines, peaks = loud_lines(power, channel.circle.resolution)
    channel.ignore(lines)
    return channel.noise_model.fit(channel.binning.periodogram(power)), lines, peaks
