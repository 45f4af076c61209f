"""One channel as a gap rank holds it: its samples on the circle, and its residual with the gaps filled."""

from dataclasses import dataclass

import numpy as np

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._gaps.band_map import BandMap, BandResidual
from hpcgaps._gaps.tapers import taper
from hpcgaps._gaps.transforms import Transform, Zoom
from hpcgaps._instrument.basis import Basis
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._noise.model import NoiseModel, Whitening
from hpcgaps._noise.periodogram import Binning, Periodogram
from hpcgaps._noise.segments import Segments
from hpcgaps._parallel import stop
from hpcgaps._random import stream
from hpcgaps._types import Bools, Complexes, Floats, Ints

_SINGLE_PRECISION_RANGE = 1e9  # of power; rounding then stays 1e-5 below the quietest bin
_CHUNK = 2**15
_PSD_POINTS = 2048


@dataclass(frozen=True, kw_only=True)
class ChannelInput:
    name: str
    values: Floats
    """NaN in the gaps."""
    t0: float
    tdi: float
    padded_grid: PaddedGrid
    noise_model: NoiseModel
    bases: dict[str, Basis | None]
    """By the name of each band. One without a basis may have a signal at any frequency."""
    missing_share: float
    """In the channel that lacks most."""
    noiseless: bool
    lowest_of_use: float
    """Bands below this frequency leave the channel out."""


class Channel:
    def __init__(self, given: ChannelInput) -> None:
        self.name, self.t0, self.tdi, self.padded_grid = given.name, given.t0, given.tdi, given.padded_grid
        self.noise_model, self.missing_share = given.noise_model, given.missing_share
        self.noiseless, self.lowest_of_use = given.noiseless, given.lowest_of_use
        self.bases = {name: basis for name, basis in given.bases.items() if basis}
        """Those of the narrow bands."""
        self.broadband = not self.bases or len(self.bases) < len(given.bases)
        """Whether all of LISA's band matters."""
        self.missing = np.isnan(given.values)
        self.gaps = self.padded_grid.gaps(self.missing)
        self.whitening = Whitening(self.noise_model, self.padded_grid)
        self._stationary = given.noise_model
        self.guide: Floats = np.empty(0)
        """Values of the stationary noise model that are near the mean PSD, for `periodogram_by_segment`."""

        values = np.where(self.missing, 0.0, given.values)
        self.offset = self._offset(values)
        np.subtract(values, self.offset, out=values, where=~self.missing)
        quietest = instrument_psd(np.geomspace(1e-5, 1e-2, 30), self.name, self.tdi).min()
        single = values @ values / len(values) * 2 * self.padded_grid.dt < _SINGLE_PRECISION_RANGE * quietest
        self._samples: Floats = np.zeros(self.padded_grid.length, np.float32 if single else np.float64)
        self._samples[: len(values)] = values
        self._as_given, self._taken_out = self._samples, dict[str, Floats]()
        self._transform = Transform(self.padded_grid.length, self._samples.dtype.type)
        self._map = BandMap(list(given.bases.values()), self.padded_grid, self._samples.dtype.type)
        self._zoom = Zoom(self._transform, self.padded_grid.length, self._map.bins, self._samples.dtype.type)

        self._scale = np.empty(self.padded_grid.bins, self._samples.dtype)
        for start in range(0, self.padded_grid.bins, _CHUNK):
            frequencies = self.padded_grid.frequencies(np.arange(start, min(start + _CHUNK, self.padded_grid.bins)))
            reference = self.noise_model.reference(frequencies)
            self._scale[start : start + _CHUNK] = np.sqrt(self.padded_grid.precision(reference))
        self.ignore(np.empty((0, 2), int))

        self.residual = self._samples
        """The completed data less every band's signal, as of the last I-step."""
        self._spectrum: Complexes | None = None
        self._signals: dict[int, Complexes] = {}
        self._ahead: tuple[dict[int, Complexes], Floats] | None = None
        self._in_bands: BandResidual | None = None
        self._weighed: tuple[Floats, Floats] | None = None
        self._sources: list[Ints] = []
        self._targets: list[Ints] = []

    @property
    def carriers(self) -> Floats:
        return np.array([basis.carrier for basis in self.bases.values()])

    def _offset(self, values: Floats) -> float:
        """A constant in the data, which no spectrum describes, if one stands out.

        TDI 2 has so little noise at f = 0 that what the gaps' edges leak into a plain mean would be a signal.
        """
        count = np.count_nonzero(~self.missing)
        if values.sum() ** 2 < 25 * (values @ values):
            return 0.0
        if self.tdi != 2:
            return float(values.sum() / count)
        return float(np.average(values, weights=taper(self.missing, 1.0, min(200.0, count / 8))))

    def take_out(self, kind: str, series: Floats) -> None:
        """Subtract what is neither signal nor noise from the samples, in place of the last of this `kind`."""
        self._taken_out[kind] = series.astype(self._samples.dtype)
        self._samples = self._as_given - sum(self._taken_out[name] for name in sorted(self._taken_out))

    def taken_out(self, *kinds: str) -> Floats:
        """The sum of what has been taken out under these names."""
        return sum((self._taken_out[kind] for kind in kinds if kind in self._taken_out), np.zeros_like(self._samples))

    def subtract(self, signals: Floats) -> Floats:
        """The samples less the signals of all bands, or of none, end to end. The gaps hold nothing of use."""
        return self._less(self._bins_of(signals))

    def _bins_of(self, signals: Floats) -> dict[int, Complexes]:
        return self._map.to_bins(list(range(len(self._map.places))), signals) if len(signals) else {}

    def _less(self, signals: dict[int, Complexes]) -> Floats:
        if not signals:
            return self._samples.copy()
        total = np.zeros(self._map.bins.stop - self._map.bins.start, np.result_type(self._samples, 1j))
        for band, bins in signals.items():
            total[self._map.places[band]] += bins
        series = self._zoom.inverse(total)
        return np.subtract(self._samples, series, out=series)

    def share_out(self, sources: list[Ints], targets: list[Ints]) -> None:
        """Learn, for each gap rank, which samples it needs and which it draws."""
        self._sources, self._targets = sources, targets

    def subtract_ahead(self, signals: Floats) -> None:
        """Subtract the signals for the next I-step. Until that ends, the residual stays the last one's."""
        bins = self._bins_of(signals)
        self._ahead = bins, self._less(bins)

    def begin_imputation(self) -> list[Floats]:
        """For each gap rank, the residual around its gaps. `subtract_ahead` comes first."""
        assert self._ahead is not None
        return [self._ahead[1][source] for source in self._sources]

    def end_imputation(self, draws: list[Floats]) -> None:
        """Only now does the residual change, so that a stop during the I-step leaves the last one whole."""
        assert self._ahead is not None
        self._signals, self.residual = self._ahead
        self._ahead = self._spectrum = self._in_bands = None
        for target, values in zip(self._targets, draws, strict=True):
            self.residual[target] = values

    @property
    def spectrum(self) -> Complexes:
        """The Fourier transform of the residual."""
        if self._spectrum is None:
            self._spectrum = self._transform.forward(self.residual)
        return self._spectrum

    @property
    def in_bands(self) -> BandResidual:
        if self._in_bands is None:
            bins = self._zoom.forward(self.residual) if self._zoom.narrow else self.spectrum[self._map.bins].copy()
            self._in_bands = BandResidual(self._map, bins, self._signals)
        return self._in_bands

    def root_precision(self, values: Floats) -> Floats:
        """The root of the Whittle likelihood's precision, from the lowest bin of any band to the highest."""
        if self._weighed is None or not np.array_equal(values, self._weighed[0]):
            bins = self._map.bins
            correction = self.noise_model.correction(
                values, self.padded_grid.frequencies(np.arange(bins.start, bins.stop))
            )
            self._weighed = values, (self._scale[bins] * np.exp(-correction / 2)).astype(self._scale.dtype)
        return self._weighed[1]

    def root_precision_at(self, bins: slice, values: Floats) -> Floats:
        """The same in any bins, of which there may be many: the correction is interpolated."""
        frequencies = self.padded_grid.frequencies(np.arange(bins.start, bins.stop))
        coarse = np.geomspace(frequencies[0], frequencies[-1], _PSD_POINTS)
        correction = np.interp(frequencies, coarse, self.noise_model.correction(values, coarse))
        return self._scale[bins] * np.exp(-correction / 2)

    def power(self) -> Floats:
        """The residual's power in each Fourier bin, over that of the reference spectrum."""
        power = np.abs(self.spectrum)
        power *= self._scale
        return np.square(power, out=power)

    def whitened(self, bins: int) -> Complexes:
        """The residual's first Fourier `bins` over the reference's standard deviation, and zero where ignored."""
        white = self.spectrum[:bins] * self._scale[:bins]
        white[self.binning.ignored[self.binning.ignored < bins]] = 0
        return white

    def ignore(self, lines: Ints) -> None:
        """Leave these runs of Fourier bins out of the periodogram."""
        edges = self.noise_model.bin_edges(self.padded_grid.resolution, 0.5 / self.padded_grid.dt)
        self.binning = Binning(edges, lines, self.padded_grid, self.name, self.tdi)

    def use(self, noise_model: NoiseModel, guide: Floats) -> None:
        self.noise_model, self.guide, self._weighed = noise_model, guide, None
        self.whitening = Whitening(noise_model, self.padded_grid)

    def periodogram(self) -> Periodogram:
        return self.binning.periodogram(self.power())

    def periodogram_by_segment(self, segments: Segments, hidden: Bools | None = None) -> Periodogram:
        stop.check()
        guide = self._stationary.correction(self.guide, self.binning.centres)
        return self.binning.by_segment(self.whitened(self.padded_grid.bins), guide, segments, hidden)

    def update_noise(self, values: Floats, sweeps: int, key: tuple[int, ...]) -> Floats:
        """P1: successive draws (sweep, value)."""
        if not self.noise_model.size:
            return np.empty((sweeps, 0))
        segments = self.noise_model.changes
        periodogram = self.periodogram_by_segment(segments) if segments else self.periodogram()
        return self.noise_model.update(values, periodogram, sweeps, stream(*key))

    def taps(self, values: Floats, order: int) -> Floats:
        """The whitening filters (segment, tap)."""
        return self.whitening.taps(values, order)
