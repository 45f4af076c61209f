"""Whether a channel's residual is the noise that the fit takes it for."""

import numpy as np
from scipy import fft

from hpcgaps._gaps.channel import Channel
from hpcgaps._intervals import run_indices
from hpcgaps._noise import checks
from hpcgaps._noise.segments import Segments
from hpcgaps._types import Floats, Ints

_HIGHEST = 0.0256  # Hz
_MOST_OCTAVES = 9
_FEWEST_BINS = 128
_PSD_POINTS = 2048  # in an octave


def check_residual(channel: Channel, values: Floats, searched: Ints | None = None) -> list[str]:
    """A warning for each test that fails. A search is tested only in the runs of bins that it has `searched`."""
    if channel.noiseless:
        return []
    circle, model, octaves = channel.circle, channel.noise_model, []
    top = min(circle.bins - 1, int(_HIGHEST / circle.resolution))
    white = channel.whitened(top)
    in_bands = np.zeros(circle.bins, bool)
    in_bands[run_indices(_band_runs(channel))] = True
    for _ in range(_MOST_OCTAVES):
        first = top - fft.next_fast_len(top // 2)
        if top - first < _FEWEST_BINS or top * circle.resolution < channel.lowest_of_use:
            break
        points = np.linspace(first, top, _PSD_POINTS)
        correction = np.interp(np.arange(first, top), points, model.correction(values, points * circle.resolution))
        levels = np.exp(model.levels(values, points[::64] * circle.resolution)).mean(axis=0)
        own = white[first:top] * np.exp(-correction / 2, dtype=np.float32)
        for start, stop in [(first, top)] if searched is None else searched.clip(first, top):
            octaves.append(checks.Octave(start, own[start - first : stop - first], in_bands[start:stop], levels))
        top = first
    failed = checks.failed_checks(octaves, model.changes or Segments.one(circle.length), circle, channel.t0)
    return [f"channel {channel.name}: {text}" for text in failed]


def power_in_bands(channel: Channel, values: Floats) -> dict[str, tuple[float, float]]:
    """For each narrow band, its number of independent bins, and the residual's whitened power in those."""
    circle, model = channel.circle, channel.noise_model
    runs = _band_runs(channel)
    bins, counts = run_indices(runs), np.diff(runs).ravel()
    precision = circle.precision(model.psd(values, circle.frequencies(bins)))
    power = np.add.reduceat(np.abs(channel.spectrum[bins].astype(complex)) ** 2 * precision, np.cumsum(counts) - counts)
    shares = (channel.carriers >= channel.lowest_of_use).astype(float)
    if segments := model.changes:
        shares /= [checks.inflation(own, segments) for own in np.exp(model.levels(values, channel.carriers))]
    return dict(
        zip(channel.bases, zip((shares * counts).tolist(), (shares * power).tolist(), strict=True), strict=True)
    )


def _band_runs(channel: Channel) -> Ints:
    """The bins that each narrow band's signal can fill."""
    circle, half_widths = channel.circle, np.array([basis.half_width for basis in channel.bases.values()])
    centres, reaches = np.rint(channel.carriers / circle.resolution), np.floor(half_widths / circle.resolution)
    return np.stack([centres - reaches, centres + reaches + 1], 1).astype(int).clip(1, circle.bins)
