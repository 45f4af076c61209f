"""One TDI channel as a gap rank holds it: its samples, the signals subtracted from them, and the imputed residual.

All series here lie on the padded grid. `values` are always the sampled values of the channel's noise model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._gaps.band_map import BandMap, BandResidual
from hpcgaps._gaps.tapers import taper
from hpcgaps._gaps.transforms import Transform, ZoomTransform
from hpcgaps._instrument.basis import Basis
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._noise.model import NoiseModel, Whitening
from hpcgaps._noise.periodogram import Binning, Periodogram
from hpcgaps._noise.segments import Segments
from hpcgaps._parallel import stop
from hpcgaps._random import stream
from hpcgaps._types import Bools, Complexes, Floats, Ints

_SINGLE_PRECISION_RANGE = 1e9  # of the mean power over the quietest bin's; rounding then stays 1e-5 below that bin
_CHUNK = 2**15  # bins at a time, so that the PSD's temporary arrays stay in the processor's cache
_PSD_POINTS = 2048  # at which a spline is evaluated to be interpolated; that is five or more for each of its knots
_OFFSET_SIGNIFICANCE = 5  # standard deviations of the mean of white noise, from which a mean counts as an offset
_OFFSET_TAPER = 200.0  # samples, over which the weights of that mean rise beside each gap


@dataclass(frozen=True, kw_only=True)
class ChannelInput:
    """What the coordinator sends to a gap rank to make a `Channel`."""

    name: str
    values: Floats
    """The samples, with NaN in the gaps."""
    t0: float
    tdi: float
    padded_grid: PaddedGrid
    noise_model: NoiseModel
    bases: dict[str, Basis]
    """The basis of each narrow band, by the band's name."""
    missing_share: float
    """The share of missing samples in the channel that lacks most."""
    noiseless: bool
    lowest_of_use: float
    """The frequency, in Hz, below which narrow bands leave this channel out."""


class Channel:
    def __init__(self, given: ChannelInput) -> None:
        self.name, self.t0, self.tdi, self.padded_grid = given.name, given.t0, given.tdi, given.padded_grid
        self.noise_model, self.missing_share, self.bases = given.noise_model, given.missing_share, given.bases
        self.noiseless, self.lowest_of_use = given.noiseless, given.lowest_of_use
        grid = self.padded_grid
        self.missing = np.isnan(given.values)
        self.gaps = grid.gaps(self.missing)
        self.whitening = Whitening(self.noise_model, grid)
        self._stationary_model = given.noise_model
        self.guide: Floats = np.empty(0)
        """Values of the stationary noise model that are near the mean PSD, for `periodogram_by_segment`."""

        samples = np.where(self.missing, 0.0, given.values)
        self.offset = self._offset(samples)
        np.subtract(samples, self.offset, out=samples, where=~self.missing)
        quietest = instrument_psd(np.geomspace(1e-5, 1e-2, 30), self.name, self.tdi).min()
        single = samples @ samples / len(samples) * 2 * grid.dt < _SINGLE_PRECISION_RANGE * quietest
        dtype = np.float32 if single else np.float64
        self._as_given: Floats = np.zeros(grid.length, dtype)
        self._as_given[: len(samples)] = samples
        self._artefacts, self._signals = dict[str, Floats](), dict[str, Floats]()
        self.samples = self._as_given
        """The samples less their offset, lines and jumps. The gaps hold nothing of use."""
        self.residual = self._as_given
        """The samples less every block's signal, with the gaps filled, as of the last imputation."""

        self._transform = Transform(grid.length, dtype)
        self._band_map = BandMap(list(given.bases.values()), grid, dtype)
        self._zoom = ZoomTransform(self._transform, grid.length, self._band_map.bins, dtype)
        self._reference_roots: Floats = np.empty(grid.bins, dtype)  # one over each bin's standard deviation
        for start in range(0, grid.bins, _CHUNK):
            reference = self.noise_model.reference(grid.frequencies(np.arange(start, min(start + _CHUNK, grid.bins))))
            self._reference_roots[start : start + _CHUNK] = np.sqrt(grid.precision(reference))
        self.ignore(np.empty((0, 2), int))

        self._next_residual: Floats | None = None
        self._band_bins: dict[int, Complexes] = {}  # of the narrow bands' signals in `residual`
        self._next_band_bins: dict[int, Complexes] = {}
        self._spectrum: Complexes | None = None
        self._in_bands: BandResidual | None = None
        self._root_precision: tuple[Floats, Floats] | None = None
        self._needed: list[Ints] = []
        self._drawn: list[Ints] = []

    @property
    def carriers(self) -> Floats:
        """The carrier frequency of each narrow band, in Hz."""
        return np.array([basis.carrier for basis in self.bases.values()])

    def _offset(self, samples: Floats) -> float:
        """Return the constant in the data, which no spectrum describes, or 0 if none stands out.

        TDI 2 has so little noise at f = 0 that what the gaps' edges leak into a plain mean would be a signal.
        """
        count = np.count_nonzero(~self.missing)
        if samples.sum() ** 2 < _OFFSET_SIGNIFICANCE**2 * (samples @ samples):
            return 0.0
        if self.tdi != 2:
            return float(samples.sum() / count)
        return float(np.average(samples, weights=taper(self.missing, 1.0, min(_OFFSET_TAPER, count / 8))))

    def take_out(self, kind: str, series: Floats) -> None:
        """Subtract what is neither signal nor noise, such as "lines", in place of the last series of this `kind`."""
        self._artefacts[kind] = series.astype(self._as_given.dtype)
        self.samples, self._next_residual = self._as_given - self.artefacts(), None

    def artefacts(self) -> Floats | float:
        """Return the sum of all that `take_out` has subtracted."""
        return sum(self._artefacts[kind] for kind in sorted(self._artefacts))

    def replace_signal(self, block: str, synthesise: Callable[["Channel", Any], Floats | None], values: Any) -> None:
        """Replace one block's signal, from the next imputation on. See `Signal`."""
        self._signals.pop(block, None)
        self._next_residual = None
        if (series := synthesise(self, values)) is not None:
            self._signals[block] = series

    def signal_of(self, block: str) -> Floats:
        return self._signals[block]

    def synthesise_bands(self, envelopes: Floats) -> Floats | None:
        """Return the summed signal of all narrow bands, whose `envelopes` lie end to end, or None if there are none."""
        places = self._band_map.places
        self._next_band_bins = self._band_map.to_bins(list(range(len(places))), envelopes) if len(envelopes) else {}
        if not self._next_band_bins:
            return None
        total = np.zeros(self._band_map.bins.stop - self._band_map.bins.start, np.result_type(self.samples, 1j))
        for band, bins in self._next_band_bins.items():
            total[places[band]] += bins
        return self._zoom.inverse(total)

    def less_signals(self) -> Floats:
        """Return the samples less every block's signal. The gaps hold nothing of use."""
        signals = [self._signals[block] for block in sorted(self._signals)]
        left = self.samples - signals[0] if signals else self.samples.copy()
        for signal in signals[1:]:
            left -= signal
        return left

    def share_out(self, needed: list[Ints], drawn: list[Ints]) -> None:
        """Learn, for each gap rank, which samples it needs and which it draws."""
        self._needed, self._drawn = needed, drawn

    def subtract_ahead(self) -> Floats:
        """Subtract the signals for the next imputation. Until that ends, `residual` stays as it is."""
        if self._next_residual is None:
            self._next_residual = self.less_signals()
        return self._next_residual

    def begin_imputation(self) -> list[Floats]:
        """Return, for each gap rank, the residual around its gaps."""
        return [self.subtract_ahead()[needed] for needed in self._needed]

    def end_imputation(self, draws: list[Floats]) -> None:
        """Put in each gap rank's draws. Only now does the residual change, so a stop leaves the last one whole."""
        self.residual, self._band_bins = self.subtract_ahead(), self._next_band_bins
        self._next_residual = self._spectrum = self._in_bands = None
        for drawn, values in zip(self._drawn, draws, strict=True):
            self.residual[drawn] = values

    @property
    def spectrum(self) -> Complexes:
        """The real FFT of the residual."""
        if self._spectrum is None:
            self._spectrum = self._transform.forward(self.residual)
        return self._spectrum

    @property
    def in_bands(self) -> BandResidual:
        """The residual in the bins of the narrow bands."""
        if self._in_bands is None:
            narrow = self._zoom.narrow
            bins = self._zoom.forward(self.residual) if narrow else self.spectrum[self._band_map.bins].copy()
            self._in_bands = BandResidual(self._band_map, bins, self._band_bins)
        return self._in_bands

    def root_precision(self, values: Floats) -> Floats:
        """Return one over the standard deviation of each Fourier bin, from the lowest narrow band to the highest."""
        if self._root_precision is None or not np.array_equal(values, self._root_precision[0]):
            bins, roots = self._band_map.bins, self._reference_roots
            frequencies = self.padded_grid.frequencies(np.arange(bins.start, bins.stop))
            correction = self.noise_model.correction(values, frequencies)
            self._root_precision = values, (roots[bins] * np.exp(-correction / 2)).astype(roots.dtype)
        return self._root_precision[1]

    def root_precision_at(self, bins: slice, values: Floats) -> Floats:
        """Return one over the standard deviation of any `bins`. They may be many, so the spline is interpolated."""
        frequencies = self.padded_grid.frequencies(np.arange(bins.start, bins.stop))
        coarse = np.geomspace(frequencies[0], frequencies[-1], _PSD_POINTS)
        correction = np.interp(frequencies, coarse, self.noise_model.correction(values, coarse))
        return self._reference_roots[bins] * np.exp(-correction / 2)

    def power(self) -> Floats:
        """Return the residual's power in each Fourier bin, over that of the reference spectrum."""
        power = np.abs(self.spectrum)
        power *= self._reference_roots
        return np.square(power, out=power)

    def over_reference(self, spectrum: Complexes) -> Complexes:
        """Return the first bins of a Fourier transform, over their standard deviation in the reference spectrum."""
        return spectrum * self._reference_roots[: len(spectrum)]

    def whitened(self, bins: int) -> Complexes:
        """Return the residual's first Fourier `bins` over the reference's standard deviation, or zero where ignored."""
        white = self.over_reference(self.spectrum[:bins])
        white[self.binning.ignored[self.binning.ignored < bins]] = 0
        return white

    def ignore(self, lines: Ints) -> None:
        """Leave these runs (start, stop) of Fourier bins out of the periodogram."""
        edges = self.noise_model.bin_edges(self.padded_grid.resolution, 0.5 / self.padded_grid.dt)
        self.binning = Binning(edges, lines, self.padded_grid, self.name, self.tdi)

    def use(self, noise_model: NoiseModel, guide: Floats) -> None:
        """Change to another noise model, such as one that changes with time."""
        self.noise_model, self.guide, self._root_precision = noise_model, guide, None
        self.whitening = Whitening(noise_model, self.padded_grid)

    def periodogram(self) -> Periodogram:
        return self.binning.periodogram(self.power())

    def periodogram_by_segment(self, segments: Segments, hidden: Bools | None = None) -> Periodogram:
        """Return the residual's periodogram in each segment of time, without any `hidden` samples."""
        stop.check()
        guide = self._stationary_model.correction(self.guide, self.binning.centres)
        return self.binning.by_segment(self.whitened(self.padded_grid.bins), guide, segments, hidden)

    def update_noise(self, values: Floats, sweeps: int, key: tuple[int, ...]) -> Floats:
        """Return successive draws (sweep, value) of the noise model, given the residual."""
        if not self.noise_model.size:
            return np.empty((sweeps, 0))
        segments = self.noise_model.changes
        periodogram = self.periodogram_by_segment(segments) if segments else self.periodogram()
        return self.noise_model.update(values, periodogram, sweeps, stream(*key))

    def taps(self, values: Floats, order: int) -> Floats:
        """Return the whitening filters (segment, tap) of an autoregression of this order."""
        return self.whitening.taps(values, order)
