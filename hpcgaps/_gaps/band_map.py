"""The maps between the signals of all bands and the Fourier bins of one channel.

They run on the rank that holds the channel, so that only node values travel. Bands of one shape are mapped together.

One channel's residual in the bins of the bands, from which each band's b follows.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._gaps.likelihood import to_complex, to_real
from hpcgaps._gaps.whittle import band_bins, faded_polynomials, grid_offsets, grid_size, weighted, weights_in_time
from hpcgaps._instrument.basis import Basis
from hpcgaps._noise.model import NoiseModel
from hpcgaps._types import Complexes, Floats

_AT_A_TIME = 16  # bands, whose bins then stay in the processor's cache


class BandMap:
    def __init__(self, bases: list[Basis], padded_grid: PaddedGrid, dtype: type) -> None:
        each = [band_bins(basis, padded_grid) for basis in bases]
        self.bins = slice(min((own.start for own in each), default=1), max((own.stop for own in each), default=2))
        """From the lowest bin of any band to the highest."""
        self.places = [slice(own.start - self.bins.start, own.stop - self.bins.start) for own in each]
        """Each band's place within `bins`."""
        self.carriers = np.array([basis.carrier for basis in bases])
        self._sizes = [2 * basis.size for basis in bases]
        shapes: dict[tuple[Basis, int], _Shape] = {}
        self._narrow: dict[int, _NarrowBand] = {}
        for index, basis in enumerate(bases):
            key = replace(basis, carrier=0.0, half_width=0.0, drift=0.0), grid_size(basis, padded_grid)
            shape = shapes.get(key) or shapes.setdefault(key, _Shape(basis, padded_grid, dtype))
            self._narrow[index] = _NarrowBand(basis, padded_grid, shape)

    def to_bins(self, bands: list[int], signals: Floats) -> dict[int, Complexes]:
        """The bins of these bands' signals, whose values lie end to end."""
        parts = np.split(signals, np.cumsum([self._sizes[band] for band in bands])[:-1])
        values = dict(zip(bands, parts, strict=False))
        bins: dict[int, Complexes] = {}
        for shape, batch in self._batches(bands):
            members = [self._narrow[band] for band in batch]
            bins.update(zip(batch, shape.to_bins(members, np.array([values[band] for band in batch])), strict=True))
        return bins

    def project(self, bands: list[int], weighted: dict[int, Complexes]) -> Floats:
        """The b of these narrow bands, end to end, from their bins of data times twice the precision."""
        found: dict[int, Floats] = {}
        for shape, batch in self._batches(bands):
            members = [self._narrow[band] for band in batch]
            found.update(zip(batch, shape.project(members, [weighted[band] for band in batch]), strict=True))
        return np.concatenate([found[band] for band in bands]) if bands else np.empty(0)

    def _batches(self, bands: list[int]) -> Iterator[tuple["_Shape", list[int]]]:
        by_shape: dict[_Shape, list[int]] = {}
        for band in bands:
            by_shape.setdefault(self._narrow[band].shape, []).append(band)
        for shape, members in by_shape.items():
            for start in range(0, len(members), _AT_A_TIME):
                yield shape, members[start : start + _AT_A_TIME]


class _NarrowBand:
    """What sets a band apart from others of its shape."""

    def __init__(self, basis: Basis, padded_grid: PaddedGrid, shape: "_Shape") -> None:
        self.shape = shape
        bins, centre = band_bins(basis, padded_grid), round(basis.carrier / padded_grid.resolution)
        self.below, self.above = centre - bins.start, bins.stop - centre
        self.delay_weights = basis.tdi_delays()[0]
        self.chirp = basis.chirp(shape.offsets).astype(shape.complex) if basis.drift else None


class _Shape:
    """What bands share if they have as many nodes, and as many points around the circle."""

    def __init__(self, basis: Basis, padded_grid: PaddedGrid, dtype: type) -> None:
        self.complex, self._real = np.result_type(dtype, 1j), np.dtype(dtype)
        self.offsets = grid_offsets(basis, padded_grid, grid_size(basis, padded_grid))
        self._polynomials: Floats = faded_polynomials(basis, padded_grid, len(self.offsets)).astype(dtype)
        self._delays = basis.tdi_delays()[1].reshape(-1, basis.size)

    def to_bins(self, bands: list[_NarrowBand], envelopes: Floats) -> list[Complexes]:
        weights = np.array([band.delay_weights for band in bands])
        delayed = (to_complex(envelopes) @ self._delays.T).reshape(weights.shape)
        filtered = np.ascontiguousarray((weights * delayed).sum(axis=2).T, self.complex)
        around = np.ascontiguousarray((self._polynomials @ filtered.view(self._real)).view(self.complex).T)
        for band, own in zip(bands, around, strict=True):
            if band.chirp is not None:
                own *= band.chirp
        spectra = fft.fft(around, overwrite_x=True)
        return [
            np.concatenate([own[len(own) - band.below :], own[: band.above]])
            for band, own in zip(bands, spectra, strict=True)
        ]

    def project(self, bands: list[_NarrowBand], weighted: list[Complexes]) -> Floats:
        """The adjoint of `to_bins`."""
        spectra = np.zeros((len(bands), len(self.offsets)), self.complex)
        for band, own, bins in zip(bands, spectra, weighted, strict=True):
            own[len(own) - band.below :], own[: band.above] = bins[: band.below], bins[band.below :]
        around = fft.ifft(spectra, norm="forward", overwrite_x=True)
        for band, own in zip(bands, around, strict=True):
            if band.chirp is not None:
                own *= band.chirp.conj()
        filtered = (self._polynomials.T @ np.ascontiguousarray(around.T).view(self._real)).view(self.complex).T
        delayed = np.array([band.delay_weights for band in bands]).conj() * filtered[..., None]
        return to_real(delayed.reshape(len(bands), -1) @ self._delays).astype(self._real)


class BandResidual:
    """It lasts from one I-step to the next, and follows the signals of bands that take turns."""

    def __init__(self, band_map: BandMap, residual: Complexes, signals: dict[int, Complexes]) -> None:
        """`signals` are the bins that each band has had subtracted, if any."""
        self._map, self._residual, self._signals = band_map, residual, dict(signals)

    def replace_signals(self, bands: list[int], signals: Floats) -> None:
        """Subtract these bands' new signals, which lie end to end, in place of their old ones."""
        for band, bins in self._map.to_bins(bands, signals).items():
            self._residual[self._map.places[band]] += self._signals.get(band, 0) - bins
            self._signals[band] = bins

    def seen_by(self, band: int) -> Complexes:
        """A band's bins of the completed data less all other bands' signals."""
        return self._residual[self._map.places[band]] + self._signals.get(band, 0)

    def project(self, bands: list[int], root_precision: Floats, noise_model: NoiseModel, values: Floats) -> Floats:
        """The b of these narrow bands, end to end. The precision itself could overflow single precision."""
        products, segments = {}, noise_model.changes
        for band, levels in zip(bands, noise_model.levels(values, self._map.carriers[bands]), strict=True):
            root = root_precision[self._map.places[band]]
            white = self.seen_by(band) * root
            if segments:
                white = weighted(white, weights_in_time(segments, levels, len(white)))
            products[band] = white * root
        return np.multiply(self._map.project(bands, products), 2)
