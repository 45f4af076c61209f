"""The block of one user's signal model: where its signal lies, where its walkers start, and what it sees."""

import functools
import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from hpcgaps._blocks.bands.band import BandSet
from hpcgaps._blocks.bands.block import BandsBlock
from hpcgaps._blocks.bands.state import BandsState
from hpcgaps._blocks.bands.tasks import Peaks
from hpcgaps._blocks.user.band import UserBand, asks_for_response
from hpcgaps._config.band import BandSettings
from hpcgaps._data.series import Observation, Series
from hpcgaps._errors import InputError
from hpcgaps._fit.block import Context
from hpcgaps._gaps.coupling import Coupling
from hpcgaps._inference.climb import climb
from hpcgaps._inference.prior import ParameterPrior, Prior
from hpcgaps._inference.summary import Description
from hpcgaps._random import Purpose, stream
from hpcgaps._residual.regions import Region
from hpcgaps._residual.signals import BandSignal, Signal
from hpcgaps._residual.views import RegionGrid, View, observed_snr_ratio
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

# The start tries random points of the prior, and climbs from the best. That costs about as much as one iteration.
_TRIALS_PER_DIMENSION, _CLIMBERS = 256, 12
_FIRST_STEP = 0.3  # of the prior's range, since nothing is known of a peak's width
_PROBES = 32  # points of the prior, whose signals show where the model can have one
_PROBED_TAIL = 1e-3  # of each parameter's prior, beyond the outermost probes
_MOST_OF_THE_POWER, _NEGLIGIBLE_POWER = 0.9, 1e-4
_BRIEF = 1 / 3  # of the samples, if they hold most of the power; a steady sinusoid needs 60% for that
_LINE_LIKE = 0.01  # of the Fourier bins, likewise


def user_band(settings: BandSettings, series: Series, observation: Observation) -> UserBand:
    """Return the band of a [[band]] table with a `model`, whose function has been called once as a check."""
    assert settings.model
    end = series.t0 + series.duration
    frequency = settings.frequency if isinstance(settings.frequency, tuple) else None
    region = Region(time=settings.time, frequency=frequency)
    grid = RegionGrid.of(region, series.t0, observation.padded_grid)
    if settings.time and not len(grid.samples):
        raise InputError(
            f'band "{settings.name}": time = [{settings.time[0]:.10g}, {settings.time[1]:.10g}] holds no sample of the '
            f"data, which run from {series.t0:.10g} to {end:.10g} s."
        )
    if frequency and frequency[1] > 0.5 / series.dt:
        raise InputError(
            f'band "{settings.name}": {frequency[1]:g} Hz is above the Nyquist frequency, {0.5 / series.dt:g} Hz '
            "(mHz typed for Hz?)."
        )
    marginals = {name: ParameterPrior.of(known) for name, known in settings.parameters.items()}
    band = UserBand(
        name=str(settings.name),
        prior=Prior(marginals, periodic=settings.periodic),
        function=settings.model,
        region=region,
        grid=grid,
        observation=observation,
        with_response=asks_for_response(settings.model, list(marginals)),
    )
    band.evaluate(band.prior.physical(np.full(band.prior.dimensions, 0.5))[0])
    return band


def probed_region(band: UserBand) -> Region:
    """Return the band's region, narrowed to where the signals of points across its prior lie.

    Brief signals give a range of time, in which a transient may be this model's signal. Lasting ones that are lines
    give a range of frequency, in which a line may be. This guards the signal, and tells which other blocks it can
    overlap. The likelihood still takes in all that the user has not ruled out.
    """
    if band.region.time:
        return band.region
    random, times, dimensions = np.random.default_rng(0), band.grid.times, band.prior.dimensions
    levels = np.linspace(_PROBED_TAIL, 1 - _PROBED_TAIL, _PROBES)
    points = random.permuted(np.tile(levels, (dimensions, 1)), axis=1).T  # a Latin hypercube
    in_time, in_frequency = [], []
    for signal in map(band.evaluate, band.prior.physical(points)[:, 0]):
        if scale := np.abs(signal).max():
            in_time.append(_Extent.of(np.square(signal / scale).sum(axis=0)))
            if not band.region.frequency:
                spectrum = fft.rfft(signal / scale * np.hanning(len(times) + 2)[1:-1])
                in_frequency.append(_Extent.of(np.square(np.abs(spectrum)).sum(axis=0)))
    if any(extent.share < _BRIEF for extent in in_time):
        first, last = min(extent.first for extent in in_time), max(extent.last for extent in in_time)
        return replace(band.region, time=(float(times[first]), float(times[last] + band.grid.grid.dt)))
    if in_frequency and all(extent.share < _LINE_LIKE for extent in in_frequency):
        first, last = min(extent.first for extent in in_frequency), max(extent.last for extent in in_frequency)
        return Region(frequency=(first / band.observation.duration, (last + 1) / band.observation.duration))
    return band.region


@dataclass(frozen=True)
class _Extent:
    """Where the power of a series, or of a spectrum, lies."""

    first: int
    last: int
    """All but a negligible part of it lies between these two places."""
    share: float
    """The share of all places that holds most of it."""

    @classmethod
    def of(cls, power: Floats) -> "_Extent":
        power = power / power.sum()
        first, last = np.searchsorted(np.cumsum(power), [_NEGLIGIBLE_POWER, 1 - _NEGLIGIBLE_POWER]).tolist()
        needed = int(np.searchsorted(np.cumsum(np.sort(power)[::-1]), _MOST_OF_THE_POWER))
        return cls(first, last, needed / len(power))


class UserModel(BandsBlock[BandsState]):
    def __init__(self, band: UserBand, number: int, coupling: Coupling) -> None:
        super().__init__(BandSet([band], coupling), first_number=number)
        self.name, self._band, self._number = f"model {band.name}", band, number
        self._first_peak: Floats | None = None

    def start(self, state: BandsState | None, context: Context) -> BandsState:
        band, known = self._band, self._first_peak if state else self.earlier_draws(context).get((self._band.name, 1))
        view = View.of(context.residual, band.grid, context.noise)
        view = view.with_signal(state.signals[0].values.view(complex)) if state else view
        key = (context.config.seed, Purpose.SEARCH, 2 * bool(state), self._number, 1)
        (peaks,) = context.team.map(_find_peaks, [(band, view, known, key)])
        self._first_peak = peaks.prior.physical(peaks.points[:1])
        return BandsState(bands=self.new_bands([self._description()], [[peaks]], context), signals=[peaks.signal])

    def signal(self, state: BandsState, context: Context) -> Signal:
        return self._band.grid.signal(state.signals[0].values.view(complex))

    def mean_signal(self, state: BandsState, context: Context) -> Signal:
        return self.signal(replace(state, signals=self.mean_signals(state, context)), context)

    def prepare(self, state: BandsState, other_regions: list[Region], context: Context) -> None:
        super().prepare(state, other_regions, context)
        state.bands[0].approximate_evidence |= bool(self._band.grid.points)  # see `View.of_observed_samples`
        if state.bands[0].observed_snr_ratio is None:
            self._measure_observed_snr(state, context)

    def judge(self, state: BandsState, context: Context) -> None:
        """Once the burn-in has found the signal, also measure what the gaps take from it, and check its region."""
        super().judge(state, context)
        if context.fit.iteration != context.fit.plan.recording:
            return
        self._measure_observed_snr(state, context)
        band = self._band
        if key := band.grid.side_that_cuts(band.evaluate(state.bands[0].models[0].spread_draws(1)[0, 0])):
            _log.warning(
                "band %s: its signal reaches beyond its `%s`, which biases the fit; widen that.", band.name, key
            )

    def _measure_observed_snr(self, state: BandsState, context: Context) -> None:
        signal = state.signals[0].values.view(complex)
        ratio = observed_snr_ratio(context.residual, self._band.grid, context.fit.noise.values, signal)
        state.bands[0].observed_snr_ratio = ratio

    def data_for_step(self, state: BandsState, context: Context) -> "_OneView":
        view = View.of(context.residual, self._band.grid, context.noise)
        return _OneView(view.with_signal(state.signals[0].values.view(complex)))

    def observed_data(self, state: BandsState, means: list[BandSignal], noise: Floats, context: Context) -> list[View]:
        grid, mean = self._band.grid, means[0].values.view(complex)
        context.residual.replace_signal(self.name, grid.signal(mean))
        return [View.of_observed_samples(context.residual, grid, noise, mean)]

    def main_frequencies(self, state: BandsState, context: Context) -> list[float]:
        """Return the frequency at which the signal gathers most of its SNR in the first channel."""
        grid = self._band.grid
        frequencies = grid.grid.frequencies(np.arange(grid.bins.start, grid.bins.stop))
        power = np.abs(state.signals[0].values[0].view(complex)) ** 2
        return [float(frequencies[np.argmax(power / context.residual.noise_models[0].reference(frequencies))])]

    def in_words(self) -> list[str]:
        band = self._band
        return [f"Band {band.name}: samples {', '.join(band.prior.sampled)}; {len(band.grid.times):,} times a call."]

    def _description(self) -> Description:
        prior = self._band.prior
        by_shape = {
            shape: {name: [given.low, given.high] for name, given in prior.marginals.items() if given.shape == shape}
            for shape in ("flat", "fixed")
        }
        return Description(
            name=self._band.name,
            columns=list(prior.marginals),
            fixed={name: ends[0] for name, ends in by_shape["fixed"].items()},
            ranges={name: ends for name, ends in by_shape["flat"].items() if name not in prior.periodic},
            periodic={name: by_shape["flat"][name] for name in prior.periodic},
        )


@dataclass(frozen=True)
class _OneView:
    """The `BandData` of a block with one band."""

    view: View

    def of(self, bands: list[int]) -> list[View]:
        return [self.view for _ in bands]

    def update(self, band: int, signal: BandSignal) -> None:
        """There is no later turn."""


def _find_peaks(task: tuple[UserBand, View, Floats | None, tuple[int, ...]]) -> Peaks:
    """Climb from the best of many random points of the prior, and from any known draws (draw, source, marginal)."""
    band, view, known, key = task
    random, prior, likelihood = stream(*key), band.prior, band.likelihood(view)
    points = prior.draw((_TRIALS_PER_DIMENSION * prior.dimensions,), random)
    points = points if known is None else np.vstack([points, prior.to_cube(known)])
    points = points[np.argsort(-likelihood(prior, points))[:_CLIMBERS]]
    widths = np.full(prior.dimensions, _FIRST_STEP)
    points = climb(functools.partial(likelihood, prior), points, widths)[0]
    return Peaks.of(prior, points, widths, likelihood, likelihood, None, random)
