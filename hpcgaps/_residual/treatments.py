"""The treatments of gaps, among which `sampler.method` chooses.

- "augment" samples the missing data along with the sources and the PSD (Baghi et al. 2019).
- "exact" integrates the missing data out, at a fixed PSD.
- "window" tapers each stretch of data, and fits the noise that leaks through the taper.
- "auto" is "exact" where that gives the same posterior sooner, and otherwise "augment".

Every run begins by imputing, to learn the PSD. A treatment says whether that goes on, and how a narrow band's
likelihood bᵀz − ½ zᵀGz follows from the observed samples alone. "augment" needs that too, for its evidence: imputed
gaps hold the fitted signal, which raises ln Z by about SNR²/2 times the missing share.

`values` are always those of a channel's noise model.
"""

import functools
import itertools
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from hpcgaps._gaps import tapers
from hpcgaps._gaps.coupling import Coupling, warn_of_leaks
from hpcgaps._gaps.likelihood import Pairs, ProjectionsAndGrams
from hpcgaps._gaps.marginalisation import marginalise
from hpcgaps._instrument.basis import Basis
from hpcgaps._noise.autoregression import Spectrum, TabulatedPsd
from hpcgaps._residual import orders
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.reported_psd import shown_frequencies
from hpcgaps._types import Bools, Floats

if TYPE_CHECKING:  # only the coordinator loads pydantic
    from hpcgaps._config.schema import Sampler

_log = logging.getLogger(__name__)

# The relative error to which "exact" follows the PSD in the bands. A smaller one needs a longer, slower filter.
_ESTIMATED_PSD_TOLERANCE = 3e-3  # below the error of the estimate
_KNOWN_PSD_TOLERANCE = 3e-5  # the filter is then the only error, and ln Z takes SNR²/2 times as much
_CHANGING_PSD_TOLERANCE = 0.015  # a segment's level is known less well than that
_MOST_RESCALING = 1.05  # of a band's b and G, which is meant to mend only a small error of the filter
# "auto" takes "exact" within these limits.
_LEAST_MISSING = 0.02  # "augment" gains up to one over the missing share in effective samples an iteration, so 50 here
_MOST_MISSING = 0.5  # beyond which a few imputations may not settle the PSD
_FEWEST_CYCLES = 1000  # which give the PSD to about 6%, and its mean to a fifth of that
_SHOWN_HALF_WIDTH = 0.02  # of each frequency, over which the results average the leaked PSD to smooth its ripples

Reducer = Callable[[list[Basis], Pairs], ProjectionsAndGrams]
"""A reducer holds one channel's observed samples, and returns their b and G. It is pickled for the chain ranks."""


@dataclass(frozen=True)
class Taper:
    """What the results say of the window on one channel."""

    smoothing: float
    """The time, in seconds, over which the window rises beside a gap."""
    snr_ratio: dict[str, float]
    """The share of its SNR that each band keeps."""
    psd: Floats
    """The PSD of the windowed data, at `reported_psd.shown_frequencies`."""


@dataclass(frozen=True, kw_only=True)
class Circumstances:
    """The facts of a run by which "auto" chooses."""

    missing_share: float
    fewest_cycles: float
    """The number of cycles of the lowest narrow band over the span of the data."""
    fixed_psd: bool
    needs_imputation: bool
    """Whether some block, such as a search or a user's model, can be sampled only with imputed gaps."""


@dataclass(frozen=True)
class GapTreatment(ABC):
    order: int | None
    """The user's choice of `sampler.neighbours`."""
    smoothing: float | None
    """The user's choice of `sampler.smoothing`."""

    name: ClassVar[str]
    """The method that the results state."""
    keeps_imputing: ClassVar[bool] = False
    """Whether sources are sampled with imputed gaps to the end, so that `prepare` serves only the evidence."""
    tapered: ClassVar[bool] = False
    """Whether a taper, and not the gaps' mask, couples the frequencies. The evidence is then approximate."""

    def suited_to(self, run: Circumstances) -> "GapTreatment":
        """Return the treatment that this run is to use."""
        return self

    @abstractmethod
    def prepare(self, channel: Channel, values: Floats, lines: list[list[float]]) -> tuple[Reducer, Taper | None]:
        """Return the reducer of a channel's samples less all signals, and any taper. This runs on its gap rank.

        The `lines` are the frequency (Hz) and the SNR of each loud source that no block fits.
        """


class Marginalisation(GapTreatment):
    name: ClassVar[str] = "exact"

    def prepare(self, channel: Channel, values: Floats, lines: list[list[float]]) -> tuple[Reducer, None]:
        return _exact_reducer(channel, values, self.order), None


class DataAugmentation(GapTreatment):
    name: ClassVar[str] = "augment"
    keeps_imputing: ClassVar[bool] = True

    def prepare(self, channel: Channel, values: Floats, lines: list[list[float]]) -> tuple[Reducer, None]:
        # The user's order is meant for the imputation, so it counts here only if it is more than would be tried.
        order = self.order if (self.order or 0) > orders.HIGHEST_TRIED else None
        return _exact_reducer(channel, values, order), None


class Automatic(DataAugmentation):
    def suited_to(self, run: Circumstances) -> GapTreatment:
        """Return "exact" where it is quicker and holding the PSD at its mean loses nothing, and otherwise "augment"."""
        pays = run.fixed_psd or (run.fewest_cycles >= _FEWEST_CYCLES and run.missing_share >= _LEAST_MISSING)
        if pays and run.missing_share <= _MOST_MISSING and not run.needs_imputation:
            return _AutomaticallyExact(self.order, self.smoothing)
        return self


class _AutomaticallyExact(DataAugmentation):
    """This is "exact" as "auto" takes it: it samples the likelihood from which "augment" takes its evidence."""

    name: ClassVar[str] = Marginalisation.name
    keeps_imputing: ClassVar[bool] = False


class Windowing(GapTreatment):
    name: ClassVar[str] = "window"
    tapered: ClassVar[bool] = True

    def prepare(self, channel: Channel, values: Floats, lines: list[list[float]]) -> tuple[Reducer, Taper]:
        grid, bases = channel.padded_grid, channel.bases.values()
        leakage = tapers.Leakage(functools.partial(channel.noise_model.psd, values), grid)
        smoothing = self.smoothing
        if smoothing is None:
            smoothing = leakage.best_smoothing(channel.missing, channel.carriers)
        window = tapers.taper(channel.missing, grid.dt, smoothing)
        warn_of_leaks(channel.bases, lines, Coupling([1 - window], grid))
        ratios = leakage.snr_ratio(window, channel.carriers)
        _log.info("Channel %s: a taper of %.0f s keeps %.2f of the SNR or more.", channel.name, smoothing, ratios.min())

        samples, shown = channel.subtract_ahead()[: grid.size], shown_frequencies(grid)
        psd = _fit_leaked_psd(channel, samples, window, leakage)
        levels = _averaged(psd, channel.carriers, np.array([basis.half_width for basis in bases]))
        by_basis = dict(zip(bases, levels.tolist(), strict=True))
        return functools.partial(_reduce_windowed, samples, window, grid.dt, by_basis), Taper(
            smoothing=smoothing,
            snr_ratio=dict(zip(channel.bases, ratios.tolist(), strict=True)),
            psd=_averaged(psd, shown, _SHOWN_HALF_WIDTH * shown) / np.mean(window**2),
        )


def choose_treatment(settings: "Sampler") -> GapTreatment:
    """Return the treatment that `sampler.method` names."""
    treatments: dict[str, Callable[..., GapTreatment]] = {
        "auto": Automatic,
        "augment": DataAugmentation,
        "exact": Marginalisation,
        "window": Windowing,
    }
    return treatments[settings.method](order=settings.neighbours, smoothing=settings.smoothing)


@dataclass(frozen=True)
class _Segment:
    """The `samples` of one segment of stationary noise, from sample `first` on, with their whitening filter."""

    first: int
    samples: Floats
    missing: Bools
    taps: Floats
    excess: dict[Basis, float]
    """The factor by which the filter's spectrum is too high in each band, and by which b and G are therefore raised."""


def _exact_reducer(channel: Channel, values: Floats, order: int | None) -> Reducer:
    """Return the reducer of "exact", with filters of this `order`, or else ones that follow the PSD well enough."""
    model, dt = channel.noise_model, channel.padded_grid.dt
    tolerance = _ESTIMATED_PSD_TOLERANCE if len(values) else _KNOWN_PSD_TOLERANCE
    order = orders.for_marginalisation(channel, values, _CHANGING_PSD_TOLERANCE if model.changes else tolerance, order)
    phasors = np.exp(2j * np.pi * dt * np.outer(channel.carriers, np.arange(order + 1)))
    psds = model.psd(values, channel.carriers) * np.exp(model.levels(values, channel.carriers).T)
    masks = _segment_masks(channel, order)
    segments, samples = [], channel.subtract_ahead()
    for taps, psd, (first, missing) in zip(channel.taps(values, order), psds, masks, strict=True):
        if not missing.all():
            excess = (2 * dt / (np.abs(phasors @ taps) ** 2 * psd)).clip(1 / _MOST_RESCALING, _MOST_RESCALING)
            by_basis = dict(zip(channel.bases.values(), excess.tolist(), strict=True))
            segments.append(_Segment(first, samples[first : first + len(missing)], missing, taps, by_basis))
    return functools.partial(_reduce_exactly, segments, dt)


def _segment_masks(channel: Channel, order: int) -> list[tuple[int, Bools]]:
    """Return the first sample of each segment of the noise, and the mask of its missing samples.

    Gaps at a segment's ends cost time and tell nothing, so they are cut off, as far as `order` samples remain.
    """
    if not (segments := channel.noise_model.changes):
        return [(0, channel.missing)]
    masks = []
    for start, stop in itertools.pairwise(segments.edges.clip(0, channel.padded_grid.size).tolist()):
        first, missing = start, channel.missing[start:stop]
        if len(observed := start + np.flatnonzero(~missing)):
            missing = np.ones(max(observed[-1] + 1 - observed[0], order), bool)
            first = min(int(observed[0]), channel.padded_grid.size - len(missing))
            missing[observed - first] = False
        masks.append((first, missing))
    return masks


def _reduce_exactly(segments: list[_Segment], dt: float, bases: list[Basis], pairs: Pairs) -> ProjectionsAndGrams:
    """Return b and G with the missing samples integrated out. The `segments` count as independent, so theirs add."""
    vectors: list[Floats] = [np.zeros(2 * basis.size) for basis in bases]
    matrices: list[Floats] = [np.zeros((2 * bases[i].size, 2 * bases[j].size)) for i, j in pairs]
    for part in segments:
        projections, grams = marginalise(part.samples, part.missing, dt, part.taps, bases, pairs, part.first)
        for vector, projection, basis in zip(vectors, projections, bases, strict=True):
            vector += part.excess[basis] * projection
        for matrix, gram, (i, _) in zip(matrices, grams, pairs, strict=True):
            matrix += part.excess[bases[i]] * gram
    return vectors, matrices


def _reduce_windowed(
    samples: Floats, window: Floats, dt: float, levels: dict[Basis, float], bases: list[Basis], pairs: Pairs
) -> ProjectionsAndGrams:
    """Return b and G of the windowed `samples`, whose leaked PSD in each band is given by `levels`."""
    return tapers.weigh(samples.astype(float), window, dt, np.array([levels[basis] for basis in bases]), bases, pairs)


def _fit_leaked_psd(channel: Channel, samples: Floats, window: Floats, leakage: tapers.Leakage) -> Spectrum:
    """Return the PSD of the `samples` times the `window`, fitted to their periodogram.

    How much leaks depends on the few slowest modes of this very noise, so the expected leakage only guides the fit.
    """
    grid = channel.padded_grid
    frequencies = grid.frequencies(np.arange(grid.bins))
    expected = TabulatedPsd(frequencies[1:], leakage.leaked_psd(window)[1:])
    noise_model = channel.noise_model.stationary_about(expected)
    spectrum = np.fft.rfft(np.where(channel.missing, 0, samples.astype(float)) * window, grid.length)
    power = np.abs(spectrum) ** 2 * (2 * grid.dt / grid.size) / expected(frequencies)
    return functools.partial(noise_model.psd, noise_model.fit(channel.binning.periodogram(power)))


def _averaged(psd: Spectrum, centres: Floats, half_widths: Floats) -> Floats:
    """Return the mean of the `psd` over each range `centres` ± `half_widths`, in Hz."""
    around = centres[:, None] + half_widths[:, None] * np.linspace(-1, 1, 101)
    return psd(around.ravel()).reshape(around.shape).mean(axis=1)
