"""This module has fast Fourier transforms of a series on the padded grid, whose length N is a multiple of 64.

They follow NumPy's `rfft` and `irfft`: X[k] = Σₜ x[t] exp(−2πi k t / N), for the Fourier bins k = 0 to N / 2.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from hpcgaps._types import Complexes, Floats

_ROWS = 64  # the length of the first pass's transforms, which divides that of every padded grid
# Together these two make a zoom's interpolation good to about 1e-6, near the rounding of single precision.
_TAPS = 8  # points of the coarse grid that each sample is interpolated from
_OVERSAMPLING = 8  # points of the coarse grid for each Fourier bin of the range, at least


class Transform:
    """This is the real FFT as two passes of many short transforms (Cooley–Tukey), which SciPy runs with SIMD."""

    def __init__(self, length: int, dtype: type) -> None:
        self._columns = length // _ROWS
        step = np.exp(-2j * np.pi / length * np.arange(self._columns))
        self._twiddle = np.ones((_ROWS // 2 + 1, self._columns), np.result_type(dtype, 1j))
        power = step
        for row in self._twiddle[1:]:
            row[:] = power
            power = power * step

    def forward(self, series: Floats) -> Complexes:
        """Return the Fourier coefficients (N / 2 + 1) of the `series` (N)."""
        rows, half, columns = _ROWS, _ROWS // 2, self._columns
        partial = fft.rfft(series.reshape(rows, columns), axis=0)
        partial *= self._twiddle
        partial = fft.fft(partial, axis=1, overwrite_x=True)  # [r, c] is bin r + rows × c
        kept = columns // 2 + 1
        spectrum = np.empty((kept, rows), partial.dtype)
        spectrum[:, : half + 1] = partial[:, :kept].T
        np.conjugate(partial[half - 1 : 0 : -1, ::-1][:, :kept].T, out=spectrum[:, half + 1 :])
        return spectrum.ravel()[: rows * columns // 2 + 1]

    def inverse(self, values: Complexes, bins: slice) -> Floats:
        """Return the series (N) whose Fourier coefficients are `values` in these `bins`, and zero in all others."""
        rows, half, columns = _ROWS, _ROWS // 2, self._columns
        first, last = bins.start // rows, -(-bins.stop // rows)
        spectrum = np.zeros((last - first, rows), self._twiddle.dtype)
        spectrum.ravel()[bins.start - first * rows :][: len(values)] = values
        spectrum.ravel()[half * columns - first * rows :][:1] /= 2  # the Nyquist bin is its own mirror image
        # Place each bin and its mirror image, conjugated so that the forward pass's twiddle factors serve.
        partial = np.zeros_like(self._twiddle)
        partial[:, first:last] = spectrum[:, : half + 1].T.conj()
        partial[half:0:-1, ::-1][:, first:last] += spectrum[:, half:].T
        partial[0, ::-1][max(first, 1) - 1 : last - 1] += spectrum[int(first == 0) :, 0]
        partial = fft.fft(partial, axis=1, overwrite_x=True, norm="forward")
        partial *= self._twiddle
        return fft.irfft(np.conjugate(partial, out=partial), axis=0, overwrite_x=True).ravel()


class ZoomTransform:
    """This transforms between a series and one range of its Fourier `bins`.

    A narrow range is a carrier times an envelope that a coarse grid resolves. Lagrange interpolation from that grid is
    one small matrix product, ten times faster than an FFT of the series and good to about 1e-6. A wide range, or a
    series in double precision, goes through the whole `transform`.
    """

    def __init__(self, transform: Transform, length: int, bins: slice, dtype: type) -> None:
        self._transform, self._length, self._bins = transform, length, bins
        self._complex = np.result_type(dtype, 1j)
        fits = [step for step in (64, 32, 16) if step * _OVERSAMPLING * (bins.stop - bins.start) <= length]
        self._step = fits[0] if fits and dtype is np.float32 else 0
        if self._step:
            nodes, within = np.arange(_TAPS) - (_TAPS // 2 - 1), np.arange(self._step) / self._step
            others = [nodes[nodes != node] for node in nodes]
            lagrange = np.array([((within[:, None] - o) / (n - o)).prod(1) for n, o in zip(nodes, others, strict=True)])
            phase_per_step = 2j * np.pi * (bins.start + bins.stop) / 2 * self._step / length
            carrier = np.exp(phase_per_step * (within - nodes[:, None]))
            weights = (lagrange * carrier).T.conj().astype(self._complex, order="C")
            self._weights = weights.view(dtype)  # (step, 2 × taps)

    @property
    def narrow(self) -> bool:
        """Tell whether the range takes the fast path, and so costs less than a transform of the whole series."""
        return bool(self._step)

    def forward(self, series: Floats) -> Complexes:
        """Return the Fourier coefficients of the `series` (N) in the range of bins."""
        if not self._step:
            return self._transform.forward(series)[self._bins]
        shares = (series.reshape(-1, self._step) @ self._weights).view(self._complex)
        coarse = sum(np.roll(shares[:, k], k - (_TAPS // 2 - 1)) for k in range(_TAPS))
        return fft.fft(coarse).take(np.arange(self._bins.start, self._bins.stop), mode="wrap")

    def inverse(self, values: Complexes) -> Floats:
        """Return the series (N) whose Fourier coefficients are `values` in the range of bins, and zero elsewhere."""
        if not self._step:
            return self._transform.inverse(values, self._bins)
        spectrum = np.zeros(self._length // self._step, self._complex)
        spectrum.put(np.arange(self._bins.start, self._bins.stop), 2 / self._step * values, mode="wrap")
        coarse = np.pad(fft.ifft(spectrum, overwrite_x=True), (_TAPS // 2 - 1, _TAPS // 2), mode="wrap")
        windows = np.ascontiguousarray(sliding_window_view(coarse, _TAPS))
        return (windows.view(self._weights.dtype) @ self._weights.T).ravel()
