"""One channel's residual in the bins of the bands, from which each band's b follows."""

import numpy as np

from hpcgaps._gaps.band_map import BandMap
from hpcgaps._gaps.weighting import weighted, weights_in_time
from hpcgaps._noise.model import NoiseModel
from hpcgaps._types import Complexes, Floats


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
