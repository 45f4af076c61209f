"""What each narrow band sees of the completed residual.

A narrow band's signal is given by its envelope z at a few nodes, and its log-likelihood is bᵀz − ½ zᵀGz, where b is the
projection of the data onto the band's basis and G is the Gram matrix of that basis. Only b and z travel between the
ranks in each iteration, and never the Fourier bins.
"""

import numpy as np

from hpcgaps._gaps.whittle import BandNoise, Projection, band_bins, whittle_gram
from hpcgaps._instrument.basis import Basis
from hpcgaps._noise.model import NoiseModel
from hpcgaps._parallel.residents import Prepickled
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.residual import Residual
from hpcgaps._residual.signals import BandSignal, Signal, end_to_end
from hpcgaps._types import Complexes, Floats

NARROW_BANDS = "narrow bands"
"""The name under which the residual holds the signals of all narrow bands, and so that of the block that has them."""
FEW_BANDS = 32
"""Up to this many bands, the gap ranks build each G once for each PSD. Beyond, sending them would cost more."""
_COMMON_SNR = 100  # to which all signals are scaled for `observed_snr_ratios`, so that no loud one leaks into a faint


def summed_signal(residual: Residual, signals: list[BandSignal]) -> Signal:
    """Return the sum of the `signals`, of which there is one for each narrow band, or none at all."""
    return Signal(end_to_end(signals, len(residual.names)), Channel.synthesise_bands)


def subtract_bands(residual: Residual, signals: list[BandSignal]) -> None:
    """Subtract these `signals` in place of the narrow bands' last ones, from the next imputation on."""
    residual.replace_signal(NARROW_BANDS, summed_signal(residual, signals))


class CompletedBands:
    """The (b, G) of the bands, each with its own signal put back. Call `refresh` after each imputation."""

    def __init__(self, residual: Residual) -> None:
        self._residual = residual
        self._noise: Floats = np.empty(0)
        self._grams: dict[int, Complexes | BandNoise] = {}
        self._changed: dict[int, BandSignal] = {}
        self._noise_models: dict[int, Prepickled[list[NoiseModel]]] = {}
        if len(residual.bases) > FEW_BANDS:
            for band, basis in enumerate(residual.bases):
                bins = band_bins(basis, residual.padded_grid)
                low, high = residual.padded_grid.frequencies(np.array([bins.start, bins.stop]))
                self._noise_models[band] = Prepickled([model.within(low, high) for model in residual.noise_models])

    def refresh(self, noise: Floats) -> None:
        """Begin with the newly completed data, and these values (channel, value) of the noise models."""
        self._changed.clear()
        if not np.array_equal(noise, self._noise):
            self._noise = noise
            self._grams = {band: BandNoise(models, noise) for band, models in self._noise_models.items()}

    def update(self, band: int, signal: BandSignal) -> None:
        """Let the bands of later turns see this band's new signal."""
        self._changed[band] = signal

    def of(self, bands: list[int]) -> list[Projection]:
        """Return what each of these bands sees."""
        if not bands:
            return []
        bases, count = self._residual.bases, len(self._residual.names)
        unbuilt = {band: bases[band] for band in bands if band not in self._grams}
        changed = [list(self._changed)] * count, end_to_end(list(self._changed.values()), count)
        self._changed.clear()
        wanted = [bands] * count, [list(unbuilt.values())] * count
        answers = self._residual.channels.call(_project, list(self._noise), *changed, *wanted)
        projections, grams = zip(*answers, strict=True)
        self._grams.update(zip(unbuilt, map(np.array, zip(*grams, strict=True)), strict=True))
        stacked, end, seen = np.array(projections), 0, []
        for band in bands:
            start, end = end, end + 2 * bases[band].size
            seen.append(Projection(stacked[:, start:end], self._grams[band]))
        return seen


def _project(
    channel: Channel, noise: Floats, changed: list[int], signals: Floats, bands: list[int], unbuilt: list[Basis]
) -> tuple[Floats, list[Complexes]]:
    """Take in the `changed` bands' signals. Return the b of `bands` end to end, and the G of the `unbuilt` bases."""
    channel.in_bands.replace_signals(changed, signals)
    grams = [whittle_gram(basis, channel.padded_grid, channel.noise_model, noise) for basis in unbuilt]
    return channel.in_bands.project(bands, channel.root_precision(noise), channel.noise_model, noise), grams


def observed_snr_ratios(residual: Residual, signals: list[BandSignal], noise: Floats, turns: list[list[int]]) -> Floats:
    """Return, for each band's signal, its SNR in the observed samples over its SNR in the completed data.

    Let Q be the inverse covariance of the completed data, and ĥ a signal h whose gaps hold their conditional mean
    given its other samples. Then the observed samples have SNR² = hᵀQĥ, where the completed data have hᵀQh. The
    bands within each of the `turns` do not overlap, and are measured at once. This replaces the last imputation, and
    the bands' signals in the residual.
    """
    scaled = [BandSignal(signal.values * (_COMMON_SNR / signal.snr if signal.snr else 0.0)) for signal in signals]
    completed = CompletedBands(residual)

    def products(bands: list[int], subtracted: list[BandSignal]) -> Floats:
        """Return hᵀQ times the data, whose gaps hold the `subtracted` signals and the conditional mean of the rest."""
        subtract_bands(residual, subtracted)
        residual.impute(noise, None)
        completed.refresh(noise)
        pairs = zip(bands, completed.of(bands), strict=True)
        return np.array([float(np.vdot(scaled[band].values, seen.projection)) for band, seen in pairs])

    lost = -products(list(range(len(signals))), [])
    for turn in turns:
        members = set(turn)
        alone = [signal if band in members else BandSignal(0 * signal.values) for band, signal in enumerate(scaled)]
        lost[turn] += products(turn, alone)  # the data cancel, which leaves hᵀQ(h − ĥ)
    return np.sqrt(np.clip(1 - lost / _COMMON_SNR**2, 0, 1))
