"""Whether and where the noise changes, and a first fit of its levels."""

import logging
from dataclasses import dataclass

import numpy as np

from hpcgaps._gaps.channel import Channel
from hpcgaps._gaps.completed import CompletedData
from hpcgaps._gaps.jumps import measure_jumps, take_out_jumps
from hpcgaps._gaps.signal import Signal
from hpcgaps._intervals import run_indices
from hpcgaps._noise import change_points
from hpcgaps._noise.model import NoiseModel
from hpcgaps._noise.periodogram import Periodogram
from hpcgaps._noise.segments import Segments
from hpcgaps._parallel import stop
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

_PASSES = 3


@dataclass(frozen=True)
class Changes:
    """What a run keeps of them."""

    starts: list[int]
    """Of the segments, in samples."""
    guides: list[list[float]]
    """Each channel's values of the stationary model."""
    weights: list[list[float]]
    """For each channel and segment, one over the noise's level, in the band in which that varies most."""
    jumps: list[list[float]]
    """For each channel, what is taken out across each long gap."""

    def apply(self, data: CompletedData) -> None:
        data.take_out(take_out_jumps, [np.array(own) for own in self.jumps])
        data.cut(Segments(tuple(self.starts), data.circle.length), np.array(self.guides))


def find_changes(
    data: CompletedData, signals: list[Signal], guides: Floats, key: tuple[int, ...]
) -> tuple[Changes, Floats] | None:
    """Cut the `data`, which have been imputed with these `signals` and have the stationary fit `guides`.

    Return the changes and the values of the new noise models, or None if the noise is stationary.
    """
    cells = change_points.cells(data.gaps, data.circle)
    segments = _segments(data, cells, guides)
    if len(segments) == 1:
        return None
    jumps: list[Floats] = [np.zeros(1)] * len(guides)
    for number in range(_PASSES):  # each pass leaves a lower PSD, against which more jumps stand out
        stop.check()
        further = data.channels.call(measure_jumps, list(guides))
        jumps = [own + more for own, more in zip(jumps, further, strict=True)]
        if not any(more.any() for more in further):
            break
        data.take_out(take_out_jumps, jumps)
        data.impute(signals, guides, (*key, number))
        guides = fit_again(data)
    for number in range(_PASSES, 2 * _PASSES):  # the first still has short gaps filled at the mean level
        stop.check()
        data.cut(_segments(data, cells, guides), guides)
        data.impute(signals, fit_again(data), (*key, number))
    noise, count = fit_again(data), sum(map(np.count_nonzero, jumps))
    _log.info("The noise changes: it has %d segment(s), and %d jump(s) across gaps.", len(data.segments), count)
    weights = _weights(data, noise)
    return Changes(list(data.segments.starts), guides.tolist(), weights, [own.tolist() for own in jumps]), noise


def fit_again(data: CompletedData) -> Floats:
    """The most probable values of the noise models, for the last residual."""
    return np.array(data.channels.call(_fit))


def _segments(data: CompletedData, cells: Segments, guides: Floats) -> Segments:
    tables = data.channels.call(_by_cell, [cells] * len(guides), data.stationary_models, list(guides))
    return change_points.join_cells(cells, *map(np.hstack, zip(*tables, strict=True)))


def _weights(data: CompletedData, noise: Floats) -> list[list[float]]:
    weights, shares = [], data.segments.shares
    carriers = np.array([basis.carrier for basis in data.bases if basis] or [0.25 / data.circle.dt])
    for noise_model, values in zip(data.noise_models, noise, strict=True):
        each = np.exp(-noise_model.levels(values, carriers))
        weights.append(each[np.argmax(each**2 @ shares / (each @ shares) ** 2)].tolist())
    return weights


def _by_cell(channel: Channel, cells: Segments, stationary: NoiseModel, guide: Floats) -> tuple[Floats, Floats]:
    channel.guide = guide
    periodogram = _observed_periodogram(channel, cells)
    psd = np.exp(stationary.correction(guide, periodogram.frequencies))
    return change_points.by_octave(periodogram, psd, channel.lowest_of_use)


def _fit(channel: Channel) -> Floats:
    segments = channel.noise_model.changes
    return channel.noise_model.fit(_observed_periodogram(channel, segments) if segments else channel.periodogram())


def _observed_periodogram(channel: Channel, segments: Segments) -> Periodogram:
    """Without the long gaps, which hold whatever level they were last given."""
    circle, hidden = channel.circle, np.zeros(channel.circle.length, bool)
    hidden[run_indices(change_points.long_gaps(channel.gaps, circle)) % circle.length] = True
    return channel.periodogram_by_segment(segments, hidden)
