"""A band whose signal is a user's own function: loading that function, calling it, and its likelihood."""

import functools
import importlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from hpcgaps._data.series import Observation
from hpcgaps._errors import InputError, ModelFailure
from hpcgaps._inference.ladder import LogLikelihood
from hpcgaps._inference.prior import Prior
from hpcgaps._instrument.tdi import strain_response
from hpcgaps._parallel.residents import held, hold, is_held
from hpcgaps._residual.regions import Region
from hpcgaps._residual.signals import BandSignal
from hpcgaps._residual.views import RegionGrid, View
from hpcgaps._types import Floats

RESPONSE = "response"
"""A function with an argument of this name is given the TDI response, unless that is one of its sampled parameters."""


def load_function(reference: str) -> Callable[..., Floats]:
    """Return the function that "file.py:name" or "package.module:name" stands for. Each job loads it anew, once."""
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


def asks_for_response(reference: str, parameters: list[str]) -> bool:
    """Check that the function can be called with these `parameters`, and return whether it wants the response too."""
    function = load_function(reference)
    try:
        signature = inspect.signature(function)
        asks = RESPONSE in signature.parameters and RESPONSE not in parameters
        asks = asks and signature.parameters[RESPONSE].default is inspect.Parameter.empty
        signature.bind("times", "channel", **dict.fromkeys(parameters + [RESPONSE] * asks))
    except TypeError as error:
        raise InputError(
            f"the model {reference} cannot be called as function(times, channel, {', '.join(parameters)}): {error}"
        ) from None
    except ValueError:  # a compiled function need not tell its signature
        return False
    return asks


@dataclass(frozen=True, kw_only=True)
class UserBand:
    """The function is called as function(times, channel, **parameters), and returns the signal at those times."""

    name: str
    prior: Prior
    function: str
    region: Region
    """Where its signal lies, as far as the user says or its prior shows."""
    grid: RegionGrid
    observation: Observation
    with_response: bool
    counts: ClassVar[tuple[int, ...]] = (1,)
    nodes: ClassVar[int] = 0

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.prior.marginals)

    def likelihood(self, data: View) -> "UserLikelihood":
        return UserLikelihood(self, data)

    def mean_signal(self, table: Floats) -> BandSignal:
        mean = sum(self.evaluate(parameters) for parameters in table[:, 0]) / len(table)
        return BandSignal(self.grid.transform(np.asarray(mean)).view(float))

    def evaluate(self, values: Floats) -> Floats:
        """Return the signal (channel, time) at the grid's times, for these `values` of the `columns`."""
        parameters: dict[str, Any] = dict(zip(self.columns, values.tolist(), strict=True))
        function, times, signals = load_function(self.function), self.grid.times, []
        for channel in self.observation.channels:
            response = {RESPONSE: functools.partial(self._response, channel)} if self.with_response else {}
            try:
                signal = function(times, channel, **parameters, **response)
            except Exception as error:
                report = traceback.format_exc().rstrip()
                raise ModelFailure(f"the model {self.function} failed at {parameters}:\n{report}") from error
            if np.shape(signal) != times.shape or np.iscomplexobj(signal) or not np.isfinite(signal).all():
                raise InputError(
                    f"the model {self.function} must return one finite real number per time, and did not at "
                    f"{parameters}."
                )
            signals.append(signal)
        return np.array(signals, float)

    def _response(
        self,
        channel: str,
        polarizations: Callable[[Floats], tuple[Floats, Floats]],
        latitude: float,
        longitude: float,
        polarization: float = 0.0,
    ) -> Floats:
        """Return the channel's TDI signal at the grid's times; see `strain_response`."""
        observation = self.observation
        middle = self.grid.t0 + observation.padded_grid.size // 2 * observation.padded_grid.dt

        def orbits(times: Floats) -> Floats:
            return observation.orbits(times - middle)

        wave = polarizations, latitude, longitude, polarization
        return strain_response(*wave, orbits, self.grid.times, channel, observation.tdi)


class UserLikelihood:
    batch = 8  # calls, which are dear enough to be worth a message

    def __init__(self, band: UserBand, view: View) -> None:
        self._band, self._view = band, view

    def __call__(self, prior: Prior, points: Floats) -> Floats:
        signals = map(self._band.evaluate, prior.physical(points)[:, 0])
        return np.array([self._view.log_likelihood(signal) for signal in signals])

    def draw(self, prior: Prior, points: Floats, random: np.random.Generator) -> tuple[Floats, BandSignal]:
        table = prior.physical(points)
        signal = self._band.evaluate(table[0, 0])
        snr = float(np.linalg.norm(self._view.whiten(signal)))
        return table, BandSignal(self._band.grid.transform(signal).view(float), snr)

    def near(self, prior: Prior, point: Floats, elsewhere: LogLikelihood) -> LogLikelihood:
        return elsewhere
