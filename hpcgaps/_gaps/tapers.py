"""This module treats gaps by windowing: it tapers each stretch of data, and takes the Fourier bins as independent.

The window w leaks noise from loud frequencies into quiet ones, which lowers a source's SNR. A longer taper leaks less
but keeps less of the signal, so there is a best smoothing time.
"""

import math

import numpy as np
from scipy import fft, linalg

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._gaps import likelihood
from hpcgaps._gaps.likelihood import Pairs, ProjectionsAndGrams
from hpcgaps._instrument.basis import Basis
from hpcgaps._intervals import find_runs
from hpcgaps._noise.autoregression import Spectrum
from hpcgaps._parallel import stop
from hpcgaps._types import Bools, Floats

_MOST_FREQUENCIES = 8  # stand for all bands in the search for the best smoothing, since each costs a pass over the bins
_NEGLIGIBLE = 1e-7  # eigenvalues below this share of the largest belong to signals inside gaps or beyond the ends


def taper(missing: Bools, dt: float, smoothing: float) -> Floats:
    """Return a window (sample) that is zero in the gaps and a Tukey window on each stretch between them.

    A flank is sin²(π t / (2 smoothing)) for the first `smoothing` seconds t from a gap. Where a stretch is too short
    for both flanks, they multiply. That leaves it a low weight, where a window squeezed to fit would have steep flanks
    and leak more than all the others.
    """
    window = (~missing).astype(float)
    stretches = find_runs(~missing)
    counts = np.minimum(math.floor(smoothing / dt + 0.5), stretches[:, 1] - stretches[:, 0])
    if counts.any():
        flank = np.sin((np.arange(counts.max()) + 0.5) * (np.pi / 2 * dt / smoothing)) ** 2
        for (start, end), count in zip(stretches, counts, strict=True):
            window[start : start + count] *= flank[:count]
            window[end - count : end] *= flank[count - 1 :: -1]
    return window


class Leakage:
    """This computes how a window spreads noise of the given `spectrum` S over frequency.

    Leakage from irregular gaps jumps from bin to bin. It is averaged over `reach` Fourier bins to either side, which by
    default are those that a source occupies.
    """

    def __init__(self, spectrum: Spectrum, padded_grid: PaddedGrid, reach: int = 4) -> None:
        self._padded_grid = padded_grid
        psd = np.pad(spectrum(padded_grid.frequencies(np.arange(padded_grid.bins))), reach, mode="reflect")
        self._psd = np.convolve(psd, np.full(2 * reach + 1, 1 / (2 * reach + 1)), "valid")

    def leaked_psd(self, window: Floats) -> Floats:
        """Return the PSD of the windowed noise at every Fourier bin, in data² per Hz.

        That is S_w[k] = Σⱼ S[k − j] |FFT(w)[j]|² / (N L), for N samples on a padded grid of length L. Without leakage
        it would be mean(w²) S.
        """
        length = self._padded_grid.length
        return fft.rfft(fft.irfft(self._psd, length) * fft.irfft(self._kernel(window), length)).real

    def snr_ratio(self, window: Floats, frequencies: Floats) -> Floats:
        """Return mean(w) √(S / S_w): the SNR of a line at each frequency (Hz), over that in complete data."""
        kernel = self._kernel(window)
        both_sides = np.r_[self._psd, self._psd[-2:0:-1]]
        kernel = np.r_[kernel, kernel[-2:0:-1]] / len(both_sides)
        bins = np.rint(frequencies / self._padded_grid.resolution).astype(int)
        leaked = [kernel[k:] @ both_sides[: len(kernel) - k] + kernel[:k] @ both_sides[len(kernel) - k :] for k in bins]
        return window.mean() * np.sqrt(self._psd[bins] / leaked)

    def best_smoothing(self, missing: Bools, frequencies: Floats) -> float:
        """Return the smoothing time (s) that maximises the geometric mean of `snr_ratio` at the `frequencies`.

        The curve has more than one maximum, so the whole range is scanned by octaves before the best two are refined.
        """
        dt = self._padded_grid.dt
        quantiles = np.linspace(0, 1, min(len(frequencies), _MOST_FREQUENCIES))
        frequencies = np.quantile(frequencies, quantiles, method="nearest")

        def merit(smoothing: float) -> float:
            stop.check()
            return float(np.log(self.snr_ratio(taper(missing, dt, smoothing), frequencies)).mean())

        longest = max(np.diff(find_runs(~missing)).max() / 2, 8) * dt
        trials = [0.0, *np.geomspace(4 * dt, longest, 2 + math.ceil(math.log2(longest / (4 * dt))))]
        trials += [(k + 0.5) / frequencies[0] for k in range(1, 6)]  # where the flanks' spectrum has nulls
        merits = {trial: merit(trial) for trial in trials}
        for factor in (2**0.5, 2**0.25, 2**0.125):
            leaders = sorted(filter(None, merits), key=merits.__getitem__)[-2:]
            trials = [round(leader * step) for leader in leaders for step in (1 / factor, factor)]
            merits |= {trial: merit(trial) for trial in set(trials) - set(merits)}
        return float(max(merits, key=merits.__getitem__))

    def _kernel(self, window: Floats) -> Floats:
        """Return |FFT(w)|² / N at every Fourier bin of the padded grid."""
        return np.abs(fft.rfft(window, self._padded_grid.length)) ** 2 / len(window)


def weigh(
    series: Floats, window: Floats, dt: float, levels: Floats, bases: list[Basis], pairs: Pairs
) -> ProjectionsAndGrams:
    """Return the windowed likelihood's b (2K) for each basis and G (2K, 2K) for each pair, as in `likelihood.py`.

    The windowed data are compared with the windowed signal within the band. The noise is taken to be flat there, with
    the leaked PSD S_w of `levels` (basis), and spread evenly over the samples where w > 0. With p the mask of those
    over its mean, and M = (2 dt / S_w) (Bᵀ w B) (Bᵀ p B)⁺, that gives b = M Bᵀ w series and G = M_i B_iᵀ w B_j.
    """
    windowed, present = np.where(window > 0, series, 0.0) * window, (window > 0) / np.mean(window > 0)
    projections, maps = [], []
    for basis, level in zip(bases, levels, strict=True):
        panels = likelihood.panels_for(len(series), dt, basis)
        side = (basis.matrix(panels.offsets), basis.carrier)
        inverse = linalg.pinvh(likelihood.gram(panels, present, side, side), rtol=_NEGLIGIBLE) * (2 * dt / level)
        maps.append(likelihood.gram(panels, window, side, side) @ inverse)
        projections.append(maps[-1] @ likelihood.project(panels, windowed, *side))
    grams = []
    for i, j in pairs:
        panels = likelihood.panels_for(len(series), dt, bases[i], bases[j])
        sides = [(bases[k].matrix(panels.offsets), bases[k].carrier) for k in (i, j)]
        grams.append(maps[i] @ likelihood.gram(panels, window, *sides))
    return projections, grams
