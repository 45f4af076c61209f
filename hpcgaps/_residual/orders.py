"""Choose the order of the autoregression that stands for a channel's noise in the gaps.

The order is the number of samples to either side on which a gap depends. A higher one follows the PSD better and costs
more, so the lowest that is good enough is taken. `values` are those of the channel's noise model, and `given` is the
user's `sampler.neighbours`, which is obeyed and only checked.
"""

import functools
import logging

import numpy as np

from hpcgaps._instrument.noise import T_USEFUL_ABOVE
from hpcgaps._noise import autoregression
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.regions import Region
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

HIGHEST_TRIED = 2048  # this bounds the cost of a gap; a user who is warned can ask for more
_PSD_STEPS = 2**16  # up to the Nyquist frequency, which is 32 for each tap of the longest filter tried
_IMPUTATION_ERROR = 0.002  # the relative error in the PSD, times the share of the samples that are imputed with it
_IMPUTATION_TOLERANCES = (0.02, 0.05)  # the relative errors aimed for from a tenth missing, and with little missing
_BEARABLE_IN_BANDS = 0.02  # a relative error in a band's PSD, which changes the widths of its posterior by 1%
_LISA_BAND = (2e-4, 0.02)  # Hz, which stands for a region that names no frequencies
_LOWEST_BIN = 100  # below this, a wide region has too few Fourier bins to be worth a higher order


def for_imputation(channel: Channel, values: Floats, given: int | None, regions: list[Region]) -> int:
    """Return the order for the imputation, whose spectrum must follow the PSD at the frequencies of the `regions`."""
    grid = channel.padded_grid
    tolerance = float(np.clip(_IMPUTATION_ERROR / max(channel.missing_share, 1e-9), *_IMPUTATION_TOLERANCES))
    frequencies, floor = channel.carriers.tolist(), _LOWEST_BIN * grid.resolution
    for region in regions or [Region()]:
        if not region.basis:
            low, high = region.frequency or (max(_LISA_BAND[0], floor), _LISA_BAND[1])
            frequencies += [max(low, min(floor, high / 2)), high]
    lowest = max(min(frequencies), _lowest_to_follow(channel))
    highest = max(lowest, *frequencies)
    psd = _hardest_psd(channel, values, np.linspace(0, 0.5 / grid.dt, _PSD_STEPS + 1).clip(1e-9))
    error_of = functools.partial(
        autoregression.misfit, psd=psd, padded_grid=grid, lowest=lowest / 1.5, highest=1.1 * highest
    )
    return _choose(channel, values, error_of, tolerance, 2 * tolerance, given)


def for_band(channel: Channel, values: Floats, band: tuple[float, float]) -> int:
    """Return the order at which the autoregression can be the noise model of a signal in this wide `band` (Hz)."""
    grid = channel.padded_grid
    psd = _hardest_psd(channel, values, np.linspace(0, 0.5 / grid.dt, _PSD_STEPS + 1).clip(1e-9))
    error_of = functools.partial(autoregression.misfit, psd=psd, padded_grid=grid, lowest=band[0], highest=band[1])
    covariance = channel.whitening.covariances(values, min(HIGHEST_TRIED, grid.size // 4))
    return autoregression.choose_order(covariance[_hardest_segment(channel, values)], error_of, _BEARABLE_IN_BANDS)[0]


def for_marginalisation(channel: Channel, values: Floats, tolerance: float, given: int | None) -> int:
    """Return the order at which the autoregression can be the noise model of the narrow bands' likelihood.

    Its spectrum is 2 dt / |Σₖ tapsₖ exp(2πi f k dt)|². That must match the PSD to the relative `tolerance`, at and
    beside the carriers of up to 50 bands.
    """
    dt = channel.padded_grid.dt
    carriers = channel.carriers.clip(_lowest_to_follow(channel), 0.5 / dt)
    nearby = np.outer(carriers[:: 1 + len(carriers) // 50], [0.9, 0.95, 1, 1.02]).ravel().clip(max=0.5 / dt)
    level = _hardest_psd(channel, values, nearby) / (2 * dt)
    phasors = np.exp(2j * np.pi * dt * np.outer(nearby, np.arange(autoregression.ORDERS[-1] + 1)))

    def error_of(taps: Floats) -> float:
        return float(np.abs(np.abs(phasors[:, : len(taps)] @ taps) ** 2 * level - 1).max())

    return _choose(channel, values, error_of, tolerance, _BEARABLE_IN_BANDS, given)


def _hardest_segment(channel: Channel, values: Floats) -> int:
    """Return the segment of time, among the longer half, whose PSD strays most in shape from the reference spectrum."""
    model = channel.noise_model
    if not (segments := model.changes):
        return 0
    frequencies = np.geomspace(0.001, 0.5, 20) / channel.padded_grid.dt
    spreads = np.ptp(model.correction(values, frequencies)[:, None] + model.levels(values, frequencies), axis=0)
    return int(np.argmax(spreads * (segments.shares >= np.median(segments.shares))))


def _hardest_psd(channel: Channel, values: Floats, frequencies: Floats) -> Floats:
    levels = channel.noise_model.levels(values, frequencies)[:, _hardest_segment(channel, values)]
    return channel.noise_model.psd(values, frequencies) * np.exp(levels)


def _lowest_to_follow(channel: Channel) -> float:
    """Return the frequency, in Hz, below which the PSD need not be followed.

    Even on equal arms, T's noise falls too steeply to follow at low frequency, where it holds no signal to speak of.
    """
    return T_USEFUL_ABOVE if channel.name == "T" else 0.0


def _choose(
    channel: Channel, values: Floats, error_of: autoregression.Error, aim: float, bearable: float, given: int | None
) -> int:
    """Return the `given` order, or the lowest whose filter's error meets the `aim`. Warn if it is not `bearable`."""
    lags = given or min(HIGHEST_TRIED, channel.padded_grid.size // 2)
    covariance = channel.whitening.covariances(values, lags)[_hardest_segment(channel, values)]
    if given:
        order, error = given, error_of(autoregression.whitening_filter(covariance))
    else:
        order, error = autoregression.choose_order(covariance, error_of, aim)
    _log.info("Channel %s: %d neighbours a side follow the PSD to %.2g%%.", channel.name, order, 100 * error)
    if error > bearable:
        _log.warning(
            "%d neighbours follow the PSD of %s only to %.0f%% near the bands; raise sampler.neighbours.",
            *(order, channel.name, 100 * error),
        )
    return order
