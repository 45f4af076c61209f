"""The I-step for other people's samplers: any Gaussian series of known PSD, on one process."""

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._errors import InputError
from hpcgaps._gaps.imputation import Filler
from hpcgaps._intervals import find_runs
from hpcgaps._noise import autoregression
from hpcgaps._noise.segments import Segments
from hpcgaps._types import Floats

Stationary = Callable[[Floats], ArrayLike] | tuple[ArrayLike, ArrayLike]
Psd = Stationary | tuple[ArrayLike, ArrayLike, ArrayLike]

_TOLERANCE = 0.02
_FINEST_GRID = 2**17
_LONGEST_BRIDGE = 2**20
_MOST_NEIGHBOURS = 8192


class Imputer:
    """Draws the missing samples of signal + zero-mean Gaussian noise, given the others.

    Parameters
    ----------
    missing : array of bool, shape (sample,)
        True in the gaps.
    psd : callable, (frequencies, values) or (starts, frequencies, values)
        The noise's one-sided PSD, in data² per Hz: a function of an array of frequencies in Hz, or a table that
        reaches the Nyquist frequency. One that changes has a row of values from each of the `starts` on, which are
        in seconds from the first sample, as `Results.psd_by_segment` gives them.
    dt : float
        The sampling interval, in seconds.
    neighbours : int, optional
        How many samples to either side a gap depends on. Default: the fewest that follow the PSD to 2% in every
        octave.

    Attributes
    ----------
    neighbours : int
        The number in use.

    Raises
    ------
    InputError
        If an argument cannot be used.

    Warns
    -----
    RuntimeWarning
        If the neighbours, given or chosen, are too few to follow the PSD to 5%.
    """

    def __init__(self, missing: ArrayLike, psd: Psd, dt: float = 1.0, neighbours: int | None = None) -> None:
        self._missing = np.array(missing)
        if self._missing.dtype != bool or self._missing.ndim != 1:
            raise InputError("missing must be a one-dimensional boolean array, such as np.isnan(data).")
        if self._missing.all():
            raise InputError("every sample is missing. True marks a gap; is the mask inverted?")
        if not 0 < dt < np.inf:
            raise InputError(f"dt = {dt} must be a positive number of seconds.")
        if neighbours is not None and (neighbours != int(neighbours) or not 1 <= neighbours <= _MOST_NEIGHBOURS):
            raise InputError(f"neighbours = {neighbours} must be a whole number from 1 to {_MOST_NEIGHBOURS}.")
        size = len(self._missing)
        starts, spectra = _by_segment(psd, size, dt)
        span = int(np.diff(starts, append=size).max())
        grid = PaddedGrid(span, 2 * fft.next_fast_len(max(span, _FINEST_GRID), real=True), dt)
        fits = [_fit(own, grid, neighbours and int(neighbours)) for own in spectra]
        order, error = max(own.order for own in fits), max(own.error for own in fits)
        if error > 2.5 * _TOLERANCE:
            message = f"{order} neighbours follow this PSD only to {error:.0%}; narrow lines and deep nulls need more."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        self.neighbours: int = order

        # The ends are open. A bridge stands for that if the noise forgets itself along it.
        padded_grid = PaddedGrid(size, size + int(np.clip(fits[0].memory, 4 * order, _LONGEST_BRIDGE)), dt)
        at_ends = self._missing[:order].any() or self._missing[-order:].any()
        gaps = padded_grid.gaps(self._missing) if at_ends else find_runs(self._missing)
        self._length = padded_grid.length if at_ends else size
        segments = Segments((size - padded_grid.length, *starts[1:]), padded_grid.length)
        taps = [autoregression.whitening_filter(own.covariance[: order + 1]) for own in fits]
        self._filler = Filler(gaps, segments, np.array(taps))

    def draw(self, data: ArrayLike, signal: ArrayLike = 0.0, rng: np.random.Generator | int | None = None) -> Floats:
        """Fill the gaps with a draw from their conditional distribution.

        Parameters
        ----------
        data : array, shape (sample,)
            What it holds in the gaps is ignored.
        signal : float or array, shape (sample,)
            The signal at every sample, gaps included, in the units of `data`.
        rng : numpy.random.Generator or int, optional
            The source of random numbers, or a seed.

        Returns
        -------
        ndarray, shape (sample,)
            A filled copy of `data`.
        """
        return self._fill(data, signal, np.random.default_rng(rng))

    def mean(self, data: ArrayLike, signal: ArrayLike = 0.0) -> Floats:
        """Fill the gaps with their conditional mean, which is too quiet to stand in for noise.

        Parameters
        ----------
        data, signal
            As in `draw`.

        Returns
        -------
        ndarray, shape (sample,)
            A filled copy of `data`.
        """
        return self._fill(data, signal, None)

    def _fill(self, data: ArrayLike, signal: ArrayLike, random: np.random.Generator | None) -> Floats:
        missing = self._missing
        for name, values in (("data", data), ("signal", signal)):
            if np.iscomplexobj(values) or np.shape(values) not in (missing.shape, *[()] * (name == "signal")):
                raise InputError(f"{name} must be {len(missing)} real numbers, one for each entry of the mask.")
        filled, model = np.array(data, float), np.broadcast_to(np.asarray(signal, float), missing.shape)
        residual = np.zeros(self._length)
        residual[: len(missing)] = np.where(missing, 0, filled) - model
        if not np.isfinite(residual).all():
            raise InputError("the data outside the gaps, and the signal everywhere, must be finite.")
        self._filler.fill(residual, random)
        filled[missing] = residual[: len(missing)][missing] + model[missing]
        return filled


class _Fit(NamedTuple):
    """An autoregression for one spectrum."""

    covariance: Floats
    order: int
    error: float
    memory: int
    """The lag beyond which the covariance is negligible."""


def _fit(psd: Stationary, grid: PaddedGrid, order: int | None) -> _Fit:
    levels = _evaluate(psd, grid.frequencies(np.arange(grid.bins)))
    covariance = fft.irfft(levels)[: grid.bins] / (2 * grid.dt)
    lowest, highest = min(20 / grid.size, 0.05) / grid.dt, 0.5 / grid.dt
    error_of = functools.partial(autoregression.misfit, psd=levels, padded_grid=grid, lowest=lowest, highest=highest)
    if order is None:
        order, error = autoregression.choose_order(covariance[: autoregression.ORDERS[-1] + 1], error_of, _TOLERANCE)
    else:
        error = error_of(autoregression.whitening_filter(covariance[: order + 1]))
    memory = int(np.flatnonzero(np.abs(covariance) > 1e-6 * covariance[0])[-1])
    return _Fit(covariance[: _MOST_NEIGHBOURS + 1].copy(), order, error, memory)


def _by_segment(psd: Psd, size: int, dt: float) -> tuple[list[int], list[Stationary]]:
    """Each segment's first sample, and its PSD."""
    if not (isinstance(psd, tuple | list) and len(psd) == 3):
        return [0], [psd]
    times, frequencies, values = (np.asarray(part, float) for part in psd)
    if times.ndim != 1 or values.shape != (*times.shape, *frequencies.shape) or not len(times):
        raise InputError("a PSD that changes is (starts, frequencies, values), with a row of values for each start.")
    starts = np.rint(times / dt)
    if not (starts[0] == 0 and (np.diff(starts) > 0).all() and starts[-1] < size):
        raise InputError(
            "the PSD's starts are seconds from the first sample. They must rise from 0, by a sample or more, and "
            f"stay below {size * dt:g}."
        )
    return starts.astype(int).tolist(), [(frequencies, row) for row in values]


def _evaluate(psd: Stationary, frequencies: Floats) -> Floats:
    if callable(psd):
        levels = np.broadcast_to(np.asarray(psd(frequencies), float), frequencies.shape)
    else:
        table = [np.asarray(column, float) for column in psd] if isinstance(psd, tuple | list) else []
        if len(table) != 2 or table[0].ndim != 1 or table[0].shape != table[1].shape:
            raise InputError("psd must be a function of frequency, or a pair of arrays (frequencies, values).")
        at, values = (column[table[0] > 0] for column in table)
        if len(at) < 2 or not (np.diff(at) > 0).all() or not (values > 0).all():
            raise InputError("a PSD table needs two or more rising frequencies, and positive values.")
        if at[-1] < 0.9 * frequencies[-1]:
            raise InputError(f"the PSD ends at {at[-1]:g} Hz, short of the Nyquist frequency, {frequencies[-1]:g} Hz.")
        levels = autoregression.Tabulated(at, values)(frequencies)
    if not np.isfinite(levels).all() or levels.min() < 0 or not levels.any():
        raise InputError("the PSD must be finite and positive from 0 to the Nyquist frequency.")
    return np.maximum(levels, 1e-30 * levels.max())
