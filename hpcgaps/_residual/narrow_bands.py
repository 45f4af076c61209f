"""What each band sees of the completed data. Only b and the signals' node values travel, and never the bins.

How much of a signal's SNR lies in the observed samples, measured with the imputation.

Let Q be the inverse covariance of the completed data, and ĥ a signal h whose gaps hold their conditional mean given
its other samples. Then the observed samples have SNR² = hᵀQĥ, where the completed data have hᵀQh.
"""

import numpy as np

from hpcgaps._gaps.band_map import signal_sizes
from hpcgaps._gaps.whittle import BandNoise, Projection, Spectra, band_bins, whittle_gram
from hpcgaps._instrument.basis import Basis
from hpcgaps._noise.model import NoiseModel
from hpcgaps._parallel.residents import Prepickled
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.residual import Residual
from hpcgaps._residual.signals import Signal, end_to_end
from hpcgaps._types import Complexes, Floats

FEW_BANDS = 32
"""Up to this many bands, the gap ranks build each G once for each PSD. Beyond, sending them would cost more."""


class CompletedBands:
    """Call `refresh` after each I-step."""

    def __init__(self, data: Residual) -> None:
        self._data = data
        self._sizes = signal_sizes(data.bases, data.padded_grid)
        self._noise: Floats = np.empty(0)
        self._grams: dict[int, Complexes | BandNoise] = {}
        self._changed: dict[int, Signal] = {}
        self._noise_models: dict[int, Prepickled[list[NoiseModel]]] = {}
        if len(data.bases) > FEW_BANDS:
            for band, basis in enumerate(data.bases):
                if basis:
                    bins = band_bins(basis, data.padded_grid)
                    low, high = data.padded_grid.frequencies(np.array([bins.start, bins.stop]))
                    self._noise_models[band] = Prepickled([own.within(low, high) for own in data.noise_models])

    def refresh(self, noise: Floats) -> None:
        """Begin with the newly completed data, and these values (channel, value) of the noise models."""
        self._changed.clear()
        if not np.array_equal(noise, self._noise):
            self._noise = noise
            self._grams = {band: BandNoise(own, noise) for band, own in self._noise_models.items()}

    def update(self, band: int, signal: Signal) -> None:
        """Let the bands of later turns see this band's new signal."""
        self._changed[band] = signal

    def of(self, bands: list[int]) -> list[Projection | Spectra]:
        if not bands:
            return []
        data, count = self._data, len(self._data.names)
        narrow = [band for band in bands if data.bases[band]]
        unbuilt = {band: data.bases[band] for band in narrow if band not in self._grams}
        changed = [list(self._changed)] * count, end_to_end(list(self._changed.values()), count)
        self._changed.clear()
        wanted = [narrow] * count, [list(unbuilt.values())] * count
        projections, grams = zip(*data.channels.call(_reduce, list(self._noise), *changed, *wanted), strict=True)
        self._grams.update(zip(unbuilt, map(np.array, zip(*grams, strict=True)), strict=True))

        stacked, start = np.array(projections), 0
        seen: list[Projection | Spectra] = []
        for band in bands:
            if data.bases[band]:
                seen.append(Projection(stacked[:, start : start + self._sizes[band]], self._grams[band]))
                start += self._sizes[band]
            else:
                spectra = data.channels.call(_spectrum, [band] * count)
                seen.append(Spectra(np.array(spectra, complex), whole_precision(data, self._noise)))
        return seen


def whole_precision(data: Residual, noise: Floats) -> Floats:
    """The precision (channel, bin) of a run that has a band of any frequency."""
    return np.square(data.channels.call(Channel.root_precision, list(noise)), dtype=float)


def _reduce(
    channel: Channel, noise: Floats, changed: list[int], signals: Floats, bands: list[int], unbuilt: list[Basis]
) -> tuple[Floats, list[Complexes]]:
    """Take in the `changed` bands' signals. Return the b of `bands` end to end, and the G of the `unbuilt` bases."""
    channel.in_bands.replace_signals(changed, signals)
    grams = [whittle_gram(basis, channel.padded_grid, channel.noise_model, noise) for basis in unbuilt]
    return channel.in_bands.project(bands, channel.root_precision(noise), channel.noise_model, noise), grams


def _spectrum(channel: Channel, band: int) -> Complexes:
    return channel.in_bands.seen_by(band)


_COMMON_SNR = 100  # to which all signals are scaled, so that no loud one leaks into a faint one


def observed_snr_ratios(data: Residual, signals: list[Signal], noise: Floats, turns: list[list[int]]) -> Floats:
    """For each band's signal, its SNR in the observed samples over that in the completed data.

    The bands within each of the `turns` do not overlap, and are measured at once. This replaces the last imputation.
    """
    scaled = [Signal(signal.values * (_COMMON_SNR / signal.snr if signal.snr else 0.0)) for signal in signals]
    seen = CompletedBands(data)

    def products(bands: list[int], subtracted: list[Signal]) -> Floats:
        """hᵀQ times the data, whose gaps hold the `subtracted` signals and the conditional mean of the rest."""
        data.impute(subtracted, noise, None)
        seen.refresh(noise)
        return np.array([_product(scaled[band], view) for band, view in zip(bands, seen.of(bands), strict=True)])

    lost = -products(list(range(len(signals))), [])
    for turn in turns:
        members = set(turn)
        alone = [signal if band in members else Signal(0 * signal.values) for band, signal in enumerate(scaled)]
        lost[turn] += products(turn, alone)  # the data cancel, which leaves hᵀQ(h − ĥ)
    return np.sqrt(np.clip(1 - lost / _COMMON_SNR**2, 0, 1))


def _product(signal: Signal, view: Projection | Spectra) -> float:
    if isinstance(view, Projection):
        return float(np.vdot(signal.values, view.projection))
    return float(2 * np.vdot(signal.values.view(complex), view.data * view.precision).real)
