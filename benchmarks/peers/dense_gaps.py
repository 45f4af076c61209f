"""The paper's I-step in plain SciPy, which runs in our own environment."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg

NEIGHBOURS = 75  # a side


def impute(series: NDArray, gaps: NDArray, psd: NDArray, dt: float, random: np.random.Generator) -> None:
    """Draw each gap (start, stop) in turn, in place. `psd` is given on the bins of a real FFT of a fast length."""
    covariance = fft.irfft(psd) / (2 * dt)
    for start, stop in gaps:
        series[start:stop] = np.nan
    for start, stop in gaps:
        near = np.r_[max(0, start - NEIGHBOURS) : start, stop : min(len(series), stop + NEIGHBOURS)]
        near = near[~np.isnan(series[near])]
        # With the known samples first, one factor holds the conditional mean and covariance.
        both, known = np.r_[near, start:stop], len(near)
        factor = linalg.cholesky(covariance[np.abs(both[:, None] - both)], lower=True, check_finite=False)
        white = linalg.solve_triangular(factor[:known, :known], series[near], lower=True, check_finite=False)
        series[start:stop] = factor[known:] @ np.r_[white, random.standard_normal(stop - start)]
