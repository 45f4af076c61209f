"""The whitening filters that mergers use, and the stretches that are cut with them from the residual's channels."""

import numpy as np
from scipy import fft

from hpcgaps._blocks.mergers.stretch import Setting, Stretch
from hpcgaps._noise import autoregression
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.residual import Residual
from hpcgaps._types import Bools, Floats

_INFLATION = 100.0  # of the PSD above the upper frequency; more would ask too much of an autoregression
_RISE = 0.12  # the share of the upper frequency over which that factor sets in
_SPECTRUM_POINTS = 2**14  # for the autocovariance of that addition, which is smooth


def whitening_filters(residual: Residual, setting: Setting, noise: Floats, order: int) -> Floats:
    """Return the taps (channel, segment, tap) of the setting's channels, for these values of the noise models."""
    count = len(residual.names)
    taps = residual.channels.call(_taps, list(noise), [order] * count, [setting.upper_frequency] * count)
    return np.array([taps[residual.names.index(name)] for name in setting.detector.channels])


def cut_stretches(
    residual: Residual, setting: Setting, taps: Floats, spans: list[tuple[float, float]]
) -> list[Stretch]:
    """Return the completed residual in each of these `spans` of time."""
    ranges = [setting.samples_around(*span, taps.shape[2] - 1) for span in spans]
    by_name = dict(zip(residual.names, residual.channels.call(_cut, [ranges] * len(residual.names)), strict=True))
    stretches = []
    for number, samples in enumerate(ranges):
        values, missing = map(
            np.array, zip(*(by_name[name][number] for name in setting.detector.channels), strict=True)
        )
        segments = residual.segments.of(np.arange(samples.start, samples.stop))
        stretches.append(Stretch.of(setting, samples.start, values, missing, taps, segments))
    return stretches


def _cut(channel: Channel, ranges: list[range]) -> list[tuple[Floats, Bools]]:
    return [(channel.residual[part.start : part.stop], channel.missing[part.start : part.stop]) for part in ranges]


def _taps(channel: Channel, noise: Floats, order: int, upper: float | None) -> Floats:
    """Above the `upper` frequency (Hz), the noise is taken to be so loud that the data there count for little."""
    dt, added = channel.padded_grid.dt, np.zeros(order + 1)
    if upper:
        frequencies = np.linspace(0, 0.5 / dt, _SPECTRUM_POINTS + 1).clip(upper / 2)
        rise = np.sin(np.pi / 2 * ((frequencies / upper - 1) / _RISE).clip(0, 1)) ** 4
        added = fft.irfft(_INFLATION * rise * channel.noise_model.psd(noise, frequencies))[: order + 1] / (2 * dt)
    covariances = channel.whitening.covariances(noise, order)
    return np.array([autoregression.whitening_filter(covariance + added) for covariance in covariances])
