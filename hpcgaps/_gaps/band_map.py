"""Map the envelopes of narrow bands to one channel's Fourier bins, and project the bins back onto the envelopes.

An envelope z is given at K nodes, as K real and then K imaginary parts. To reach the bins, it is delayed as TDI
demands, interpolated to even times over the padded grid, multiplied by its carrier's chirp, and Fourier transformed
(see `whittle.py`). The projection b is the adjoint of those steps. All this runs on the rank that holds the channel, so
only node values travel. Bands are numbered in the order of their bases.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._gaps import whittle
from hpcgaps._gaps.likelihood import to_complex, to_real
from hpcgaps._instrument.basis import Basis
from hpcgaps._noise.model import NoiseModel
from hpcgaps._types import Complexes, Floats

_BANDS_IN_A_BATCH = 16  # few enough that their bins stay in the processor's cache


class BandMap:
    def __init__(self, bases: list[Basis], grid: PaddedGrid, dtype: type) -> None:
        """Prepare the maps of the bands with these `bases`, in the precision of the real `dtype`."""
        runs = [whittle.band_bins(basis, grid) for basis in bases]
        self.bins = slice(min((run.start for run in runs), default=1), max((run.stop for run in runs), default=2))
        """The Fourier bins from the lowest band to the highest."""
        self.places = [slice(run.start - self.bins.start, run.stop - self.bins.start) for run in runs]
        """Each band's place within `bins`."""
        self.carriers = np.array([basis.carrier for basis in bases])
        self._sizes = [2 * basis.size for basis in bases]
        self._bands: list[_Band] = []
        shapes: dict[tuple[Basis, int], _Shape] = {}
        for basis in bases:
            count = whittle.point_count(basis, grid)
            key = replace(basis, carrier=0.0, half_width=0.0, drift=0.0), count
            if key not in shapes:
                shapes[key] = _Shape(basis, count, grid, dtype)
            self._bands.append(_Band(basis, grid, shapes[key]))

    def to_bins(self, bands: list[int], envelopes: Floats) -> dict[int, Complexes]:
        """Return the Fourier coefficients of each of these bands' signals, whose `envelopes` lie end to end."""
        parts = np.split(envelopes, np.cumsum([self._sizes[band] for band in bands])[:-1])
        by_band = dict(zip(bands, parts, strict=False))  # no bands still give one part
        bins: dict[int, Complexes] = {}
        for shape, batch in self._batches(bands):
            members = [self._bands[band] for band in batch]
            bins.update(zip(batch, shape.to_bins(members, np.array([by_band[band] for band in batch])), strict=True))
        return bins

    def project(self, bands: list[int], bins: dict[int, Complexes]) -> Floats:
        """Apply the adjoint of `to_bins` to these bands' `bins`, and return the results end to end."""
        projections: dict[int, Floats] = {}
        for shape, batch in self._batches(bands):
            members = [self._bands[band] for band in batch]
            projections.update(zip(batch, shape.project(members, [bins[band] for band in batch]), strict=True))
        return np.concatenate([projections[band] for band in bands]) if bands else np.empty(0)

    def _batches(self, bands: list[int]) -> Iterator[tuple["_Shape", list[int]]]:
        by_shape: dict[_Shape, list[int]] = {}
        for band in bands:
            by_shape.setdefault(self._bands[band].shape, []).append(band)
        for shape, members in by_shape.items():
            for start in range(0, len(members), _BANDS_IN_A_BATCH):
                yield shape, members[start : start + _BANDS_IN_A_BATCH]


class _Band:
    """The part of a band's map that depends on its carrier. It has `below` bins under the carrier's, then `above`."""

    def __init__(self, basis: Basis, grid: PaddedGrid, shape: "_Shape") -> None:
        self.shape = shape
        bins, centre = whittle.band_bins(basis, grid), round(basis.carrier / grid.resolution)
        self.below, self.above = centre - bins.start, bins.stop - centre
        self.delay_weights = basis.tdi_delays()[0]
        self.chirp = basis.chirp(shape.times).astype(shape.complex) if basis.drift else None


class _Shape:
    """The part of the map that bands share if they have the same nodes, and the same `count` of points in time."""

    def __init__(self, basis: Basis, count: int, grid: PaddedGrid, dtype: type) -> None:
        self.complex, self._real = np.result_type(dtype, 1j), np.dtype(dtype)
        self.times = whittle.point_times(basis, grid, count)
        self._polynomials: Floats = whittle.faded_polynomials(basis, grid, count).astype(dtype)
        self._delays = basis.tdi_delays()[1].reshape(-1, basis.size)

    def to_bins(self, bands: list[_Band], envelopes: Floats) -> list[Complexes]:
        """Return each band's Fourier coefficients, given the `envelopes` (band, 2K)."""
        weights = np.array([band.delay_weights for band in bands])
        delayed = (to_complex(envelopes) @ self._delays.T).reshape(weights.shape)
        filtered = np.ascontiguousarray((weights * delayed).sum(axis=2).T, self.complex)
        in_time = np.ascontiguousarray((self._polynomials @ filtered.view(self._real)).view(self.complex).T)
        for band, series in zip(bands, in_time, strict=True):
            if band.chirp is not None:
                series *= band.chirp
        return [
            np.concatenate([spectrum[len(spectrum) - band.below :], spectrum[: band.above]])
            for band, spectrum in zip(bands, fft.fft(in_time, overwrite_x=True), strict=True)
        ]

    def project(self, bands: list[_Band], bins_by_band: list[Complexes]) -> Floats:
        """Apply the adjoint of `to_bins`, which gives an array (band, 2K)."""
        spectra = np.zeros((len(bands), len(self.times)), self.complex)
        for band, spectrum, bins in zip(bands, spectra, bins_by_band, strict=True):
            spectrum[len(spectrum) - band.below :], spectrum[: band.above] = bins[: band.below], bins[band.below :]
        in_time = fft.ifft(spectra, norm="forward", overwrite_x=True)
        for band, series in zip(bands, in_time, strict=True):
            if band.chirp is not None:
                series *= band.chirp.conj()
        filtered = (self._polynomials.T @ np.ascontiguousarray(in_time.T).view(self._real)).view(self.complex).T
        delayed = np.array([band.delay_weights for band in bands]).conj() * filtered[..., None]
        return to_real(delayed.reshape(len(bands), -1) @ self._delays).astype(self._real)


class BandResidual:
    """One channel's residual in `BandMap.bins`. Between two imputations, it follows the bands' signals."""

    def __init__(self, band_map: BandMap, residual: Complexes, signals: dict[int, Complexes]) -> None:
        """Take over the `residual`, from which the bands' `signals`, if any, have been subtracted in their bins."""
        self._map, self._residual, self._signals = band_map, residual, dict(signals)

    def replace_signals(self, bands: list[int], envelopes: Floats) -> None:
        """Subtract these bands' new signals, whose `envelopes` lie end to end, in place of their old ones."""
        for band, bins in self._map.to_bins(bands, envelopes).items():
            self._residual[self._map.places[band]] += self._signals.get(band, 0) - bins
            self._signals[band] = bins

    def project(self, bands: list[int], root_precision: Floats, noise_model: NoiseModel, values: Floats) -> Floats:
        """Return b = 2 Re(Bᴴ R W R d) of these bands, end to end, where d is the residual plus the band's own signal.

        B is `BandMap.to_bins`, and `whittle.py` defines W. R is the `root_precision` in `BandMap.bins`, whose square
        could overflow single precision.
        """
        weighted: dict[int, Complexes] = {}
        segments = noise_model.changes
        for band, levels in zip(bands, noise_model.levels(values, self._map.carriers[bands]), strict=True):
            place = self._map.places[band]
            bins = self._residual[place] + self._signals.get(band, 0)
            white: Complexes = bins * root_precision[place]
            if segments:
                white = whittle.apply_weights(white, whittle.weights_in_time(segments, levels, len(white)))
            weighted[band] = white * root_precision[place]
        return np.multiply(self._map.project(bands, weighted), 2)
