"""This module offers the imputation step to other people's samplers, for any Gaussian series of known PSD.

It checks the arguments, approximates the PSD by an autoregression, and fills the gaps on one process.
"""

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._errors import InputError
from hpcgaps._gaps.imputation import GapFiller
from hpcgaps._intervals import find_runs
from hpcgaps._noise import autoregression
from hpcgaps._noise.segments import Segments
from hpcgaps._types import Floats

StationaryPsd = Callable[[Floats], ArrayLike] | tuple[ArrayLike, ArrayLike]
Psd = StationaryPsd | tuple[ArrayLike, ArrayLike, ArrayLike]

_TOLERANCE = 0.02  # the PSD's relative error in the worst octave, as strict as a run ever is in its imputation step
_WARNING_ERROR = 0.05  # the largest such error that a run aims at
_FEWEST_BINS = 2**17  # on which the PSD is evaluated, since a short series' own bins would not resolve it
_FORGOTTEN = 1e-6  # the correlation below which two samples count as independent
_LONGEST_PADDING = 2**20  # samples; this bounds the cost where red noise stays correlated for longer
_MOST_NEIGHBOURS = 8192  # a long gap takes a matrix of this many squared, which is 0.5 GB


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
        if neighbours is not None and (not 1 <= neighbours <= _MOST_NEIGHBOURS or neighbours != int(neighbours)):
            raise InputError(f"neighbours = {neighbours} must be a whole number from 1 to {_MOST_NEIGHBOURS}.")
        size = len(self._missing)
        starts, spectra = _by_segment(psd, size, dt)
        span = int(np.diff(starts, append=size).max())
        grid = PaddedGrid(span, 2 * fft.next_fast_len(max(span, _FEWEST_BINS), real=True), dt)
        fits = [_fit_autoregression(spectrum, grid, neighbours and int(neighbours)) for spectrum in spectra]
        order, error = max(fit.order for fit in fits), max(fit.error for fit in fits)
        if error > _WARNING_ERROR:
            message = f"{order} neighbours follow this PSD only to {error:.0%}; narrow lines and deep nulls need more."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        self.neighbours: int = order

        # The two ends are unrelated. A periodic grid has that too, if its padding outlasts the noise's correlation.
        padded_grid = PaddedGrid(size, size + int(np.clip(fits[0].memory, 4 * order, _LONGEST_PADDING)), dt)
        at_ends = self._missing[:order].any() or self._missing[-order:].any()
        gaps = padded_grid.gaps(self._missing) if at_ends else find_runs(self._missing)
        self._length = padded_grid.length if at_ends else size
        segments = Segments((size - padded_grid.length, *starts[1:]), padded_grid.length)
        taps = [autoregression.whitening_filter(fit.covariance[: order + 1]) for fit in fits]
        self._filler = GapFiller(gaps, segments, np.array(taps))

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
        """Check the arguments, and fill the gaps with the signal plus noise drawn given data − signal around them."""
        missing = self._missing
        for name, values, shapes in (("data", data, [missing.shape]), ("signal", signal, [missing.shape, ()])):
            if np.iscomplexobj(values) or np.shape(values) not in shapes:
                raise InputError(f"{name} must be {len(missing)} real numbers, one for each entry of the mask.")
        filled, model = np.array(data, float), np.broadcast_to(np.asarray(signal, float), missing.shape)
        residual = np.zeros(self._length)
        residual[: len(missing)] = np.where(missing, 0, filled) - model
        if not np.isfinite(residual).all():
            raise InputError("the data outside the gaps, and the signal everywhere, must be finite.")
        self._filler.fill(residual, random)
        filled[missing] = residual[: len(missing)][missing] + model[missing]
        return filled


class _Autoregression(NamedTuple):
    """This holds a PSD's autocovariance by lag, the order chosen for it, and the relative error at that order."""

    covariance: Floats
    order: int
    error: float
    memory: int
    """Beyond this lag, in samples, the covariance is negligible."""


def _fit_autoregression(psd: StationaryPsd, grid: PaddedGrid, order: int | None) -> _Autoregression:
    """Approximate the PSD at the given `order`, or at the lowest one that is within the tolerance.

    The error is `autoregression.misfit`, from 20 cycles in the `grid`'s data, or a tenth of Nyquist if that is lower.
    """
    sampled = _evaluate(psd, grid.frequencies(np.arange(grid.bins)))
    covariance = fft.irfft(sampled)[: grid.bins] / (2 * grid.dt)
    lowest, highest = min(20 / grid.size, 0.05) / grid.dt, 0.5 / grid.dt
    error_of = functools.partial(autoregression.misfit, psd=sampled, padded_grid=grid, lowest=lowest, highest=highest)
    if order is None:
        order, error = autoregression.choose_order(covariance[: autoregression.ORDERS[-1] + 1], error_of, _TOLERANCE)
    else:
        error = error_of(autoregression.whitening_filter(covariance[: order + 1]))
    memory = int(np.flatnonzero(np.abs(covariance) > _FORGOTTEN * covariance[0])[-1])
    return _Autoregression(covariance[: _MOST_NEIGHBOURS + 1].copy(), order, error, memory)


def _by_segment(psd: Psd, size: int, dt: float) -> tuple[list[int], list[StationaryPsd]]:
    """Return each segment's first sample and its PSD. A stationary PSD has one segment."""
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


def _evaluate(psd: StationaryPsd, frequencies: Floats) -> Floats:
    """Check the user's function or table, and return its PSD at the rising `frequencies` (Hz), kept above zero."""
    if callable(psd):
        sampled = np.broadcast_to(np.asarray(psd(frequencies), float), frequencies.shape)
    else:
        table = [np.asarray(column, float) for column in psd] if isinstance(psd, tuple | list) else []
        if len(table) != 2 or table[0].ndim != 1 or table[0].shape != table[1].shape:
            raise InputError("psd must be a function of frequency, or a pair of arrays (frequencies, values).")
        nodes, values = (column[table[0] > 0] for column in table)
        if len(nodes) < 2 or not (np.diff(nodes) > 0).all() or not (values > 0).all():
            raise InputError("a PSD table needs two or more rising frequencies, and positive values.")
        if nodes[-1] < 0.9 * (nyquist := frequencies[-1]):
            raise InputError(f"the PSD ends at {nodes[-1]:g} Hz, short of the Nyquist frequency, {nyquist:g} Hz.")
        sampled = autoregression.TabulatedPsd(nodes, values)(frequencies)
    if not np.isfinite(sampled).all() or sampled.min() < 0 or not sampled.any():
        raise InputError("the PSD must be finite and positive from 0 to the Nyquist frequency.")
    return np.maximum(sampled, 1e-30 * sampled.max())
