"""What each band sees of the completed data. Only b and the signals' node values travel, and never the bins."""

import numpy as np

from hpcgaps._gaps.band_map import signal_sizes
from hpcgaps._gaps.bins import BandNoise, Projection, Spectra, band_bins, whittle_gram
from hpcgaps._gaps.channel import Channel
from hpcgaps._gaps.completed import CompletedData
from hpcgaps._gaps.signal import Signal, end_to_end
from hpcgaps._lisa.basis import Basis
from hpcgaps._noise.model import NoiseModel
from hpcgaps._parallel.sealed import Sealed
from hpcgaps._types import Complexes, Floats

FEW_BANDS = 32
"""Up to this many bands, the gap ranks build each G once for each PSD. Beyond, sending them would cost more."""


class CompletedBands:
    """Call `refresh` after each I-step."""

    def __init__(self, data: CompletedData) -> None:
        self._data = data
        self._sizes = signal_sizes(data.bases, data.circle)
        self._noise: Floats = np.empty(0)
        self._grams: dict[int, Complexes | BandNoise] = {}
        self._changed: dict[int, Signal] = {}
        self._noise_models: dict[int, Sealed[list[NoiseModel]]] = {}
        if len(data.bases) > FEW_BANDS:
            for band, basis in enumerate(data.bases):
                if basis:
                    bins = band_bins(basis, data.circle)
                    low, high = data.circle.frequencies(np.array([bins.start, bins.stop]))
                    self._noise_models[band] = Sealed([own.within(low, high) for own in data.noise_models])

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


def whole_precision(data: CompletedData, noise: Floats) -> Floats:
    """The precision (channel, bin) of a run that has a band of any frequency."""
    return np.square(data.channels.call(Channel.root_precision, list(noise)), dtype=float)


def _reduce(
    channel: Channel, noise: Floats, changed: list[int], signals: Floats, bands: list[int], unbuilt: list[Basis]
) -> tuple[Floats, list[Complexes]]:
    """Take in the `changed` bands' signals. Return the b of `bands` end to end, and the G of the `unbuilt` bases."""
    channel.in_bands.replace_signals(changed, signals)
    grams = [whittle_gram(basis, channel.circle, channel.noise_model, noise) for basis in unbuilt]
    return channel.in_bands.project(bands, channel.root_precision(noise), channel.noise_model, noise), grams


def _spectrum(channel: Channel, band: int) -> Complexes:
    return channel.in_bands.seen_by(band)
