"""A band whose signal is a user's own function, compared with the data at every frequency."""

import functools
import importlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
from scipy import fft

from hpcgaps._blocks.bands.band import BandData
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._errors import InputError, ModelFailure
from hpcgaps._gaps.imputation import Filler
from hpcgaps._gaps.whittle import GappedSeries, Spectra
from hpcgaps._inference.prior import Prior
from hpcgaps._noise.segments import Segments
from hpcgaps._parallel.residents import held, hold, is_held
from hpcgaps._residual.signals import Signal
from hpcgaps._types import Complexes, Floats


def load_function(reference: str) -> Callable[..., Floats]:
    """The function that "file.py:name" or "package.module:name" stands for. Each job loads it anew, once."""
    if not is_held(reference):
        hold(reference, _load(reference))
    return held(reference)


def _load(reference: str) -> Callable[..., Floats]:
    where, _, name = reference.rpartition(":")
    try:
        if where.endswith(".py"):
            spec = importlib.util.spec_from_file_location(f"hpcgaps_model_{Path(where).stem}", where)
            assert spec is not None
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            # Not by the loader, whose cached bytecode misses an edit within the same second.
            exec(compile(Path(where).read_bytes(), where, "exec"), vars(module))
        else:
            module = importlib.import_module(where)
        return getattr(module, name)
    except Exception as error:
        raise InputError(f"the model {reference} cannot be loaded: {type(error).__name__}: {error}") from None


@dataclass(frozen=True)
class UserBand:
    """The function is called as function(times, channel, **parameters) and returns the signal at `times`."""

    name: str
    prior: Prior
    function: str
    padded_grid: PaddedGrid
    t0: float
    channels: tuple[str, ...]

    counts: ClassVar[tuple[int, ...]] = (1,)
    basis: ClassVar[None] = None

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.prior.marginals)

    @functools.cached_property
    def _times(self) -> Floats:
        times = self.t0 + self.padded_grid.dt * np.arange(self.padded_grid.size)
        times.flags.writeable = False
        return times

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "_times"}

    def fixed(self) -> dict[str, float]:
        return {name: m.low for name, m in self.prior.marginals.items() if m.shape == "fixed"}

    def likelihood(self, data: BandData) -> "UserLikelihood":
        assert isinstance(data, Spectra | GappedSeries)
        return UserLikelihood(self, data)

    def mean_signal(self, table: Floats) -> Signal:
        series = sum(self.series(values) for values in table[:, 0])
        return Signal((fft.rfft(series) / len(table)).view(float))

    def check(self) -> None:
        """Check the function's signature, and call it once."""
        function = load_function(self.function)
        try:
            inspect.signature(function).bind("times", "channel", **dict.fromkeys(self.columns))
        except TypeError as error:
            raise InputError(
                f"the model {self.function} cannot be called as function(times, channel, "
                f"{', '.join(self.columns)}): {error}"
            ) from None
        except ValueError:  # a compiled function need not tell its signature
            pass
        self.series(self.prior.physical(np.full(self.prior.dimensions, 0.5))[0])

    def series(self, values: Floats) -> Floats:
        """The signal (channel, sample) on the circle. It is zero in the bridge."""
        parameters = dict(zip(self.columns, values.tolist(), strict=True))
        function = load_function(self.function)
        try:
            signals = [function(self._times, name, **parameters) for name in self.channels]
        except Exception as error:
            report = traceback.format_exc().rstrip()
            raise ModelFailure(f"the model {self.function} failed at {parameters}:\n{report}") from error
        for signal in signals:
            if np.shape(signal) != self._times.shape or np.iscomplexobj(signal) or not np.isfinite(signal).all():
                raise InputError(
                    f"the model {self.function} must return one finite real number per time, and did not at "
                    f"{parameters}."
                )
        series = np.zeros((len(signals), self.padded_grid.length))
        series[:, : self.padded_grid.size] = signals
        return series


class UserLikelihood:
    """The Whittle likelihood on the circle.

    Where gaps are left open, the data and each signal get their conditional mean there. That gives the likelihood
    of the observed samples alone, to second order in the error of the whitening filter.
    """

    batch = 8

    def __init__(self, band: UserBand, data: Spectra | GappedSeries) -> None:
        self._band, self._precision = band, data.precision.copy()
        self._precision[:, [0, -1]] /= 2  # these two bins are real
        self._fillers: list[Filler] = []
        if isinstance(data, GappedSeries):
            whole = Segments.one(band.padded_grid.length)
            self._fillers = [Filler(gaps, whole, taps) for gaps, taps in zip(data.gaps, data.taps, strict=True)]
            self._twice = 2 * self._transform(np.array(data.series, float))
        else:
            self._twice = 2 * data.data

    def __call__(self, prior: Prior, points: Floats) -> Floats:
        spectra = (self._transform(self._band.series(values)) for values in prior.physical(points)[:, 0])
        return np.array([np.vdot(self._precision * bins, self._twice - bins).real for bins in spectra])

    def draw(self, prior: Prior, points: Floats, random: np.random.Generator) -> tuple[Floats, Signal]:
        table = prior.physical(points)
        bins = self._transform(self._band.series(table[0, 0]))
        snr = np.sqrt(2 * np.vdot(self._precision * bins, bins).real)
        return table, Signal(bins.view(float), float(snr))

    def _transform(self, series: Floats) -> Complexes:
        for filler, own in zip(self._fillers, series, strict=False):
            filler.fill(own)
        return fft.rfft(series)
