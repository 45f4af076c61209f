"""The interface of a gap treatment. A new one is a subclass in a file named after its `sampler.method`.

Method "exact": the missing samples are integrated out, at a fixed PSD.

Method "augment": the missing samples are drawn along with the sources and the PSD (Baghi et al. 2019).

Imputed gaps hold the fitted signal, so completed data give a ln Z that is too high by about SNR²/2 times the missing
share. The evidence is therefore that of the observed samples, as under "exact".

Method "auto": "exact" where that gives the same posterior sooner, and otherwise "augment".

All walkers share an imputation, so "augment" gains about one over the missing share in effective samples an iteration.
"exact" has no such limit, but holds the PSD at its mean, and cannot take neighbours or a user's own model.
With a fixed PSD, imputing serves nothing.

Method "window": each stretch of data is tapered, and the noise that leaks through the taper is fitted.
"""

import functools
import itertools
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Protocol

import numpy as np

from hpcgaps._gaps import tapers
from hpcgaps._gaps.coupling import Coupling, warn_of_leaks
from hpcgaps._gaps.likelihood import Pairs, ProjectionsAndGrams
from hpcgaps._gaps.marginalisation import marginalise
from hpcgaps._instrument.basis import Basis
from hpcgaps._noise.autoregression import Spectrum, TabulatedPsd
from hpcgaps._residual import orders
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.plot_data import shown_frequencies
from hpcgaps._types import Bools, Floats

if TYPE_CHECKING:  # only the coordinator loads pydantic
    from hpcgaps._config.schema import Sampler


class Reducer(Protocol):
    """Turns one channel's observed samples into (b, G). It travels to the chain ranks."""

    def reduce(self, bases: list[Basis], pairs: Pairs) -> ProjectionsAndGrams: ...


@dataclass(frozen=True)
class Taper:
    """What the results say of a window on one channel."""

    smoothing: float
    snr_ratio: dict[str, float]
    """The share of its SNR that each band keeps."""
    psd: Floats
    """That of the windowed data, at `views.shown_frequencies`."""


@dataclass(frozen=True)
class Observed:
    """One channel's observed samples, and what is known of them."""

    channel: Channel
    residual: Floats
    """The samples less every band's mean signal."""
    noise: Floats
    """The values of its noise model."""
    loud_sources: list[list[float]]
    """The frequency and the SNR of each loud line that the bands leave."""


@dataclass(frozen=True, kw_only=True)
class Circumstances:
    missing_share: float
    fewest_cycles: float
    """Of any narrow band in the data."""
    fixed_psd: bool
    needs_imputation: bool
    """Whether there is a search, or a band of any frequency."""


@dataclass(frozen=True)
class GapTreatment(ABC):
    """Every run begins on completed data, to learn the PSD. The treatments differ in what follows."""

    order: int | None
    """The user's choice of `sampler.neighbours`."""
    smoothing: float | None
    """The user's choice of `sampler.smoothing`."""

    name: ClassVar[str]
    """The method that the results state."""
    keeps_imputing: ClassVar[bool] = False
    """Whether sources are sampled on completed data to the end. The observed samples then serve the evidence alone."""
    tapered: ClassVar[bool] = False
    """Whether a taper, and not the gaps' mask, couples the frequencies. The evidence is then approximate."""

    def suited_to(self, run: Circumstances) -> "GapTreatment":
        return self

    @abstractmethod
    def prepare(self, observed: Observed) -> tuple[Reducer, Taper | None]:
        """The way from a channel to its (b, G). This runs on the gap rank that holds the channel."""


ESTIMATED_PSD_TOLERANCE = 3e-3
_KNOWN_PSD_TOLERANCE = 3e-5
_CHANGING_PSD_TOLERANCE = 0.015  # a segment's level is known less well than that
_MOST_RESCALING = 1.05


class Marginalisation(GapTreatment):
    name: ClassVar[str] = "exact"

    def prepare(self, observed: Observed) -> tuple["ExactReducer", None]:
        tolerance = ESTIMATED_PSD_TOLERANCE if len(observed.noise) else _KNOWN_PSD_TOLERANCE
        return ExactReducer.of(observed, tolerance, self.order), None


@dataclass(frozen=True)
class _Segment:
    """The samples of one segment of the noise, with its filter."""

    first: int
    residual: Floats
    missing: Bools
    taps: Floats
    excess: dict[Basis, float]
    """The factor by which the filter's spectrum is too high in each band, which would take as much from its ln Z."""


@dataclass(frozen=True)
class ExactReducer:
    """Where the noise changes, its segments count as independent."""

    segments: list[_Segment]
    dt: float

    @classmethod
    def of(cls, observed: Observed, tolerance: float, order: int | None) -> "ExactReducer":
        """With filters of this `order`, or else ones that follow the PSD in the bands to the `tolerance`."""
        channel, noise, dt = observed.channel, observed.noise, observed.channel.padded_grid.dt
        tolerance = _CHANGING_PSD_TOLERANCE if channel.noise_model.changes else tolerance
        order = orders.for_marginalisation(channel, noise, tolerance, order)
        phasors = np.exp(2j * np.pi * dt * np.outer(channel.carriers, np.arange(order + 1)))
        model = channel.noise_model
        psds = model.psd(noise, channel.carriers) * np.exp(model.levels(noise, channel.carriers).T)
        segments = []
        for taps, psd, piece in zip(channel.taps(noise, order), psds, _pieces(channel, order), strict=True):
            if piece is None:
                continue
            first, missing = piece
            excess = (2 * dt / (np.abs(phasors @ taps) ** 2 * psd)).clip(1 / _MOST_RESCALING, _MOST_RESCALING)
            by_basis = dict(zip(channel.bases.values(), excess.tolist(), strict=True))
            segments.append(_Segment(first, observed.residual[first : first + len(missing)], missing, taps, by_basis))
        return cls(segments, dt)

    def reduce(self, bases: list[Basis], pairs: Pairs) -> ProjectionsAndGrams:
        vectors: list[Floats] = [np.zeros(2 * basis.size) for basis in bases]
        matrices: list[Floats] = [np.zeros((2 * bases[i].size, 2 * bases[j].size)) for i, j in pairs]
        for own in self.segments:
            projections, grams = marginalise(own.residual, own.missing, self.dt, own.taps, bases, pairs, own.first)
            for vector, projection, basis in zip(vectors, projections, bases, strict=True):
                vector += own.excess[basis] * projection
            for matrix, gram, (i, _) in zip(matrices, grams, pairs, strict=True):
                matrix += own.excess[bases[i]] * gram
        return vectors, matrices


def _pieces(channel: Channel, order: int) -> Iterator[tuple[int, Bools] | None]:
    """Each segment's first sample and its mask, or None if it has no observed sample.

    Gaps at its ends cost time and tell nothing, so they go, unless it would be too short for its filter.
    """
    if not (segments := channel.noise_model.changes):
        yield 0, channel.missing
        return
    for start, stop in itertools.pairwise(segments.edges.clip(0, channel.padded_grid.size).tolist()):
        observed = start + np.flatnonzero(~channel.missing[start:stop])
        if not len(observed):
            yield None
            continue
        missing = np.ones(max(observed[-1] + 1 - observed[0], order), bool)
        first = min(int(observed[0]), channel.padded_grid.size - len(missing))
        missing[observed - first] = False
        yield first, missing


class DataAugmentation(GapTreatment):
    name: ClassVar[str] = "augment"
    keeps_imputing: ClassVar[bool] = True

    def prepare(self, observed: Observed) -> tuple[ExactReducer, None]:
        """The user's order is meant for the I-step, so it counts here only if it is more than would be tried."""
        order = self.order if (self.order or 0) > orders.HIGHEST_TRIED else None
        return ExactReducer.of(observed, ESTIMATED_PSD_TOLERANCE, order), None


_LEAST_MISSING = 0.02
_MOST_MISSING = 0.5  # beyond which a few imputations may not settle the PSD
_FEWEST_CYCLES = 1000  # which give the PSD to about 6%, and its mean to a fifth of that


class Automatic(DataAugmentation):
    def suited_to(self, run: Circumstances) -> GapTreatment:
        pays = run.fixed_psd or (run.fewest_cycles >= _FEWEST_CYCLES and run.missing_share >= _LEAST_MISSING)
        if pays and run.missing_share <= _MOST_MISSING and not run.needs_imputation:
            return _Marginalising(self.order, self.smoothing)
        return self


class _Marginalising(DataAugmentation):
    """It samples the likelihood from which "augment" takes its evidence."""

    name: ClassVar[str] = Marginalisation.name
    keeps_imputing: ClassVar[bool] = False


_log = logging.getLogger(__name__)

_SHOWN_HALF_WIDTH = 0.02  # of each frequency, over which the results average the leaked PSD


class Windowing(GapTreatment):
    name: ClassVar[str] = "window"
    tapered: ClassVar[bool] = True

    def prepare(self, observed: Observed) -> tuple["WindowReducer", Taper]:
        channel, padded_grid = observed.channel, observed.channel.padded_grid
        leakage = tapers.Leakage(functools.partial(channel.noise_model.psd, observed.noise), padded_grid)
        smoothing = self.smoothing
        if smoothing is None:
            smoothing = leakage.best_smoothing(channel.missing, channel.carriers)
        window = tapers.taper(channel.missing, padded_grid.dt, smoothing)
        warn_of_leaks(channel.bases, observed.loud_sources, Coupling([1 - window], padded_grid))
        ratios = leakage.snr_ratio(window, channel.carriers)
        _log.info("Channel %s: a taper of %.0f s keeps %.2f of the SNR or more.", channel.name, smoothing, ratios.min())

        psd, shown, bases = (
            _leaked_psd(observed, window, leakage),
            shown_frequencies(padded_grid),
            channel.bases.values(),
        )
        levels = _averaged(psd, channel.carriers, np.array([basis.half_width for basis in bases]))
        reducer = WindowReducer(
            observed.residual, window, padded_grid.dt, dict(zip(bases, levels.tolist(), strict=True))
        )
        return reducer, Taper(
            smoothing=smoothing,
            snr_ratio=dict(zip(channel.bases, ratios.tolist(), strict=True)),
            psd=_averaged(psd, shown, _SHOWN_HALF_WIDTH * shown) / np.mean(window**2),
        )


@dataclass(frozen=True)
class WindowReducer:
    residual: Floats
    window: Floats
    dt: float
    levels: dict[Basis, float]
    """The leaked PSD in each band."""

    def reduce(self, bases: list[Basis], pairs: Pairs) -> ProjectionsAndGrams:
        levels = np.array([self.levels[basis] for basis in bases])
        return tapers.weigh(self.residual.astype(float), self.window, self.dt, levels, bases, pairs)


def _leaked_psd(observed: Observed, window: Floats, leakage: tapers.Leakage) -> Spectrum:
    """The PSD of the windowed residual.

    How much leaks depends on the few slowest modes of this very noise, so its expectation is only a guide to a fit.
    """
    channel, padded_grid = observed.channel, observed.channel.padded_grid
    expected = TabulatedPsd(padded_grid.frequencies(np.arange(1, padded_grid.bins)), leakage.leaked_psd(window)[1:])
    noise_model = channel.noise_model.about(expected)
    spectrum = np.fft.rfft(np.where(channel.missing, 0, observed.residual.astype(float)) * window, padded_grid.length)
    power = (
        np.abs(spectrum) ** 2
        * (2 * padded_grid.dt / padded_grid.size)
        / expected(padded_grid.frequencies(np.arange(padded_grid.bins)))
    )
    return functools.partial(noise_model.psd, noise_model.fit(channel.binning.periodogram(power)))


def _averaged(psd: Spectrum, centres: Floats, half_widths: Floats) -> Floats:
    around = centres[:, None] + half_widths[:, None] * np.linspace(-1, 1, 101)
    return psd(around.ravel()).reshape(around.shape).mean(axis=1)


def choose_treatment(settings: "Sampler") -> GapTreatment:
    """Return the treatment that `sampler.method` names."""
    treatments: dict[str, Callable[..., GapTreatment]] = {
        "auto": Automatic,
        "augment": DataAugmentation,
        "exact": Marginalisation,
        "window": Windowing,
    }
    return treatments[settings.method](order=settings.neighbours, smoothing=settings.smoothing)
