"""From stored draws to named parameters and their statistics."""

import math
from dataclasses import dataclass

import numpy as np

from hpcgaps._inference.diagnostics import convergence
from hpcgaps._lisa import sky
from hpcgaps._lisa.source import PERIODS
from hpcgaps._types import Floats, Ints


@dataclass(frozen=True)
class Description:
    """What it takes to read a band's draws, in terms that JSON can hold."""

    name: str
    columns: list[str]
    fixed: dict[str, float]
    ranges: dict[str, list[float]]
    """The flat priors whose edges may cut a posterior."""
    binary: bool
    fold: bool
    """Whether polarization + π/2 with phase + π is the same source."""
    amplitude_scale: float | None
    truths: list[dict[str, float]]
    linear: bool = False
    """Whether all four amplitudes have the Gaussian prior."""

    def period(self, parameter: str) -> float | None:
        return PERIODS.get(parameter) if self.binary else None


def name_draws(description: Description, table: Floats, equatorial: bool = False) -> list[dict[str, Floats]]:
    """For each source, the parameters that vary, from draws (chain, draw, source × column)."""
    width = len(description.columns)
    sources = []
    for start in range(0, table.shape[-1], width):
        values = dict(zip(description.columns, np.moveaxis(table[..., start : start + width], -1, 0), strict=True))
        if description.binary:
            values = tidy_angles(values, description.fold, equatorial=equatorial)
        sources.append({name: own for name, own in values.items() if name not in description.fixed})
    return sources


def tidy_angles(
    values: dict[str, Floats], fold: bool, around: Floats | None = None, equatorial: bool = False
) -> dict[str, Floats]:
    """Angles within their periods and, with `fold`, in the one mode nearest the polarizations `around`."""
    values = dict(values)
    if fold:
        centre = _circular_mean(values["polarization"] if around is None else around, np.pi / 2)
        quarters = np.rint((values["polarization"] - centre) / (np.pi / 2))
        values["polarization"] = values["polarization"] - quarters * np.pi / 2
        values["phase"] = values["phase"] - quarters * np.pi
    if equatorial:
        values["declination"], values["right_ascension"] = sky.to_equatorial(values["latitude"], values["longitude"])
    return {name: own % PERIODS[name] if name in PERIODS else own for name, own in values.items()}


def unwrap(draws: Floats, period: float | None) -> Floats:
    """Angles within half a period of their circular mean; anything else as it is."""
    if period is None:
        return draws
    centre = _circular_mean(draws, period)
    return centre + (draws - centre + period / 2) % period - period / 2


def statistics(draws: Floats, iterations: Ints, period: float | None) -> dict[str, float]:
    """An angle's mean and median lie within one period; its quantiles stay on either side of the median."""
    line = unwrap(draws, period)
    low, median, high = np.quantile(line, [0.05, 0.5, 0.95])
    shift = median // period * period if period else 0.0
    ess, rhat = convergence(line, iterations)
    mean = _circular_mean(draws, period) if period else line.mean()
    values = mean, line.std(), median - shift, low - shift, high - shift, ess, rhat
    return dict(zip(("mean", "std", "median", "q05", "q95", "ess", "rhat"), map(float, values), strict=True))


def worst(task: tuple[Description, Floats, Ints, bool]) -> tuple[float, float]:
    """The lowest ESS and the highest R-hat of a model's draws."""
    description, table, iterations, equatorial = task
    results = [
        convergence(unwrap(draws, description.period(name)), iterations)
        for source in name_draws(description, table, equatorial)
        for name, draws in source.items()
    ]
    ess, rhat = np.array(results or [(math.inf, 1.0)]).T
    return float(ess.min()), float(rhat.max())


def _circular_mean(values: Floats, period: float) -> float:
    return float(np.angle(np.exp(2j * np.pi / period * values).mean()) * period / (2 * np.pi) % period)
