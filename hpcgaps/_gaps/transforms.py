"""Fourier transforms of a circle, whose length is a multiple of 64."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from hpcgaps._types import Complexes, Floats

_TAPS = 8
_OVERSAMPLING = 8


class Transform:
    """The real FFT of a circle in two passes of many short transforms, which SciPy runs with SIMD."""

    def __init__(self, length: int, dtype: type) -> None:
        self._rows, self._columns = 64, length // 64
        step = np.exp(-2j * np.pi / length * np.arange(self._columns))
        self._twiddle = np.ones((self._rows // 2 + 1, self._columns), np.result_type(dtype, 1j))
        power = step
        for row in self._twiddle[1:]:
            row[:] = power
            power = power * step

    def forward(self, series: Floats) -> Complexes:
        rows, half, columns = self._rows, self._rows // 2, self._columns
        partial = fft.rfft(series.reshape(rows, columns), axis=0)
        partial *= self._twiddle
        partial = fft.fft(partial, axis=1, overwrite_x=True)  # [r, c] is bin r + rows × c
        kept = columns // 2 + 1
        spectrum = np.empty((kept, rows), partial.dtype)
        spectrum[:, : half + 1] = partial[:, :kept].T
        np.conjugate(partial[half - 1 : 0 : -1, ::-1][:, :kept].T, out=spectrum[:, half + 1 :])
        return spectrum.ravel()[: rows * columns // 2 + 1]

    def inverse(self, values: Complexes, bins: slice) -> Floats:
        """The series that has these `values` in these `bins`, and no other bins."""
        rows, half, columns = self._rows, self._rows // 2, self._columns
        first, last = bins.start // rows, -(-bins.stop // rows)
        spectrum = np.zeros((last - first, rows), self._twiddle.dtype)
        spectrum.ravel()[bins.start - first * rows :][: len(values)] = values
        spectrum.ravel()[half * columns - first * rows :][:1] /= 2  # the Nyquist bin is its own mirror image
        # Each bin and its mirror image, conjugated so that the forward pass's twiddles serve.
        partial = np.zeros_like(self._twiddle)
        partial[:, first:last] = spectrum[:, : half + 1].T.conj()
        partial[half:0:-1, ::-1][:, first:last] += spectrum[:, half:].T
        partial[0, ::-1][max(first, 1) - 1 : last - 1] += spectrum[int(first == 0) :, 0]
        partial = fft.fft(partial, axis=1, overwrite_x=True, norm="forward")
        partial *= self._twiddle
        return fft.irfft(np.conjugate(partial, out=partial), axis=0, overwrite_x=True).ravel()


class Zoom:
    """Transforms between a series and a range of its bins, to about 1e-6.

    A narrow range is a carrier times an envelope that a coarse grid resolves. Interpolating from that grid is
    one small matrix product, which is ten times faster than an FFT of the series.
    """

    def __init__(self, transform: Transform, length: int, bins: slice, dtype: type) -> None:
        self._transform, self._length, self._bins = transform, length, bins
        self._complex = np.result_type(dtype, 1j)
        fits = [step for step in (64, 32, 16) if step * _OVERSAMPLING * (bins.stop - bins.start) <= length]
        self._step = fits[0] if fits and dtype is np.float32 else 0
        if self._step:
            nodes, within = np.arange(_TAPS) - (_TAPS // 2 - 1), np.arange(self._step) / self._step
            others = [np.delete(nodes, k) for k in range(_TAPS)]
            lagrange = np.array([((within[:, None] - o) / (n - o)).prod(1) for n, o in zip(nodes, others, strict=True)])
            carrier = np.exp(
                2j * np.pi * (bins.start + bins.stop) / 2 * self._step / length * (within - nodes[:, None])
            )
            weights = (lagrange * carrier).T.conj().astype(self._complex, order="C")
            self._weights = weights.view(dtype)  # (step, 2 × taps)

    @property
    def narrow(self) -> bool:
        """Whether it is faster than a transform of the whole series."""
        return bool(self._step)

    def forward(self, series: Floats) -> Complexes:
        if not self._step:
            return self._transform.forward(series)[self._bins]
        shares = (series.reshape(-1, self._step) @ self._weights).view(self._complex)
        coarse = sum(np.roll(shares[:, k], k - (_TAPS // 2 - 1)) for k in range(_TAPS))
        return fft.fft(coarse).take(np.arange(self._bins.start, self._bins.stop), mode="wrap")

    def inverse(self, values: Complexes) -> Floats:
        """The series that has these bins and no others."""
        if not self._step:
            return self._transform.inverse(values, self._bins)
        spectrum = np.zeros(self._length // self._step, self._complex)
        spectrum.put(np.arange(self._bins.start, self._bins.stop), 2 / self._step * values, mode="wrap")
        coarse = np.pad(fft.ifft(spectrum, overwrite_x=True), (_TAPS // 2 - 1, _TAPS // 2), mode="wrap")
        windows = np.ascontiguousarray(sliding_window_view(coarse, _TAPS))
        return (windows.view(self._weights.dtype) @ self._weights.T).ravel()
