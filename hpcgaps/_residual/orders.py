"""The order of a channel's autoregression: how many samples to either side a gap depends on."""

import functools
import logging

import numpy as np

from hpcgaps._instrument.noise import T_USEFUL_ABOVE
from hpcgaps._noise import autoregression
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.regions import Region
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

HIGHEST_TRIED = 2048
_GRID = 2**16
_BEARABLE_IN_BANDS = 0.02


def for_imputation(channel: Channel, values: Floats, given: int | None, regions: list[Region]) -> int:
    """Return the order for the imputation, whose spectrum must follow the PSD at the frequencies of the `regions`.

    An error in that spectrum matters in proportion to the share of the samples that it fills.
    """
    padded_grid = channel.padded_grid
    tolerance = float(np.clip(0.002 / max(channel.missing_share, 1e-9), 0.02, 0.05))
    carriers = channel.carriers.tolist()
    lisa_band = max(2e-4, 100 * padded_grid.resolution), 0.02
    for region in regions or [Region()]:
        if not region.basis:
            low, high = region.frequency or lisa_band
            carriers += [max(low, min(100 * padded_grid.resolution, high / 2)), high]
    lowest = max(min(carriers), _lowest_to_follow(channel))
    psd = _hardest_psd(channel, values, np.linspace(0, 0.5 / padded_grid.dt, _GRID + 1).clip(1e-9))
    highest = 1.1 * max(lowest, *carriers)
    error_of = functools.partial(
        autoregression.misfit, psd=psd, padded_grid=padded_grid, lowest=lowest / 1.5, highest=highest
    )
    return _choose(channel, values, error_of, tolerance, 2 * tolerance, given)


def for_marginalisation(channel: Channel, values: Floats, tolerance: float, given: int | None) -> int:
    """The order at which the filter can be the noise model: it matches the PSD in the bands, to the `tolerance`."""
    dt = channel.padded_grid.dt
    carriers = channel.carriers.clip(_lowest_to_follow(channel), 0.5 / dt)
    nearby = np.outer(carriers[:: 1 + len(carriers) // 50], [0.9, 0.95, 1, 1.02]).ravel().clip(max=0.5 / dt)
    level = _hardest_psd(channel, values, nearby) / (2 * dt)
    phasors = np.exp(2j * np.pi * dt * np.outer(nearby, np.arange(autoregression.ORDERS[-1] + 1)))

    def error_of(taps: Floats) -> float:
        return float(np.abs(np.abs(phasors[:, : len(taps)] @ taps) ** 2 * level - 1).max())

    return _choose(channel, values, error_of, tolerance, _BEARABLE_IN_BANDS, given)


def _hardest_segment(channel: Channel, values: Floats) -> int:
    """Of the longer segments, that whose PSD strays most in shape from the reference."""
    model = channel.noise_model
    if not (segments := model.changes):
        return 0
    frequencies = np.geomspace(0.001, 0.5, 20) / channel.padded_grid.dt
    spreads = np.ptp(model.correction(values, frequencies)[:, None] + model.levels(values, frequencies), axis=0)
    return int(np.argmax(spreads * (segments.shares >= np.median(segments.shares))))


def _hardest_psd(channel: Channel, values: Floats, frequencies: Floats) -> Floats:
    model = channel.noise_model
    return model.psd(values, frequencies) * np.exp(
        model.levels(values, frequencies)[:, _hardest_segment(channel, values)]
    )


def _lowest_to_follow(channel: Channel) -> float:
    """Even on equal arms, T's noise falls too steeply to follow below this, where it holds no signal to speak of."""
    return T_USEFUL_ABOVE if channel.name == "T" else 0.0


def _choose(
    channel: Channel, values: Floats, error_of: autoregression.Error, aim: float, bearable: float, given: int | None
) -> int:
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
