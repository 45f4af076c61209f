"""How much of a signal's SNR lies in the observed samples, measured with the imputation.

Let Q be the inverse covariance of the completed data, and ĥ a signal h whose gaps hold their conditional mean given
its other samples. Then the observed samples have SNR² = hᵀQĥ, where the completed data have hᵀQh.
"""

import numpy as np

from hpcgaps._gaps.bins import Projection, Spectra
from hpcgaps._gaps.completed import CompletedData
from hpcgaps._gaps.completed_bands import CompletedBands
from hpcgaps._gaps.signal import Signal
from hpcgaps._types import Floats

_COMMON_SNR = 100  # to which all signals are scaled, so that no loud one leaks into a faint one


def observed_snr_ratios(data: CompletedData, signals: list[Signal], noise: Floats, turns: list[list[int]]) -> Floats:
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
