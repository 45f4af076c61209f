"""Method "window": each stretch of data is tapered, and the noise that leaks through the taper is fitted."""

import functools
import logging
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hpcgaps._gaps.coupling import Coupling
from hpcgaps._gaps.leaks import warn_of_leaks
from hpcgaps._gaps.treatments import tapers
from hpcgaps._gaps.treatments.treatment import GapTreatment, Observed, Pairs, Reduced, Taper
from hpcgaps._gaps.views import shown_frequencies
from hpcgaps._lisa.basis import Basis
from hpcgaps._noise.autoregression import Spectrum, Tabulated
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

_SHOWN_HALF_WIDTH = 0.02  # of each frequency, over which the results average the leaked PSD


class Windowing(GapTreatment):
    name: ClassVar[str] = "window"
    tapered: ClassVar[bool] = True

    def prepare(self, observed: Observed) -> tuple["WindowReducer", Taper]:
        channel, circle = observed.channel, observed.channel.circle
        leakage = tapers.Leakage(functools.partial(channel.noise_model.psd, observed.noise), circle)
        smoothing = self.smoothing
        if smoothing is None:
            smoothing = leakage.best_smoothing(channel.missing, channel.carriers)
        window = tapers.taper(channel.missing, circle.dt, smoothing)
        warn_of_leaks(channel.bases, observed.loud_sources, Coupling([1 - window], circle))
        ratios = leakage.snr_ratio(window, channel.carriers)
        _log.info("Channel %s: a taper of %.0f s keeps %.2f of the SNR or more.", channel.name, smoothing, ratios.min())

        psd, shown, bases = _leaked_psd(observed, window, leakage), shown_frequencies(circle), channel.bases.values()
        levels = _averaged(psd, channel.carriers, np.array([basis.half_width for basis in bases]))
        reducer = WindowReducer(observed.residual, window, circle.dt, dict(zip(bases, levels.tolist(), strict=True)))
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

    def reduce(self, bases: list[Basis], pairs: Pairs) -> Reduced:
        levels = np.array([self.levels[basis] for basis in bases])
        return tapers.weigh(self.residual.astype(float), self.window, self.dt, levels, bases, pairs)


def _leaked_psd(observed: Observed, window: Floats, leakage: tapers.Leakage) -> Spectrum:
    """The PSD of the windowed residual.

    How much leaks depends on the few slowest modes of this very noise, so its expectation is only a guide to a fit.
    """
    channel, circle = observed.channel, observed.channel.circle
    expected = Tabulated(circle.frequencies(np.arange(1, circle.bins)), leakage.leaked_psd(window)[1:])
    noise_model = channel.noise_model.about(expected)
    spectrum = np.fft.rfft(np.where(channel.missing, 0, observed.residual.astype(float)) * window, circle.length)
    power = np.abs(spectrum) ** 2 * (2 * circle.dt / circle.size) / expected(circle.frequencies(np.arange(circle.bins)))
    return functools.partial(noise_model.psd, noise_model.fit(channel.binning.periodogram(power)))


def _averaged(psd: Spectrum, centres: Floats, half_widths: Floats) -> Floats:
    around = centres[:, None] + half_widths[:, None] * np.linspace(-1, 1, 101)
    return psd(around.ravel()).reshape(around.shape).mean(axis=1)


TREATMENT = Windowing
