"""A first PSD, fitted before anything is sampled, and the loud lines that must not raise it."""

import math
from dataclasses import dataclass

import numpy as np

from hpcgaps._lisa.noise import NULL_FLOOR, instrument_psd
from hpcgaps._parallel import stop
from hpcgaps._problem.problem import Problem
from hpcgaps._random import Purpose
from hpcgaps._sampler.completion import Completion, Residual
from hpcgaps._types import Floats

_PILOT_NEIGHBOURS_SECONDS = 2560
_MOST_PILOT_PASSES = 25


@dataclass(frozen=True)
class NoiseFit:
    values: Floats
    """(channel, knot)."""
    lines: list[list[list[int]]]
    """For each channel, the runs of bins that loud sources fill."""
    sources: list[list[float]]
    """Their frequencies and SNRs."""


def pilot(problem: Problem, completion: Completion) -> tuple[Floats, Residual]:
    """Impute and fit in turn, from the instrument's spectrum, until the PSD settles."""
    series, given = problem.series, problem.config.sampler.neighbours
    order = given or int(np.clip(_PILOT_NEIGHBOURS_SECONDS / series.dt, 64, min(1024, series.size // 2)))
    completion.scatter([order] * len(problem.channels))
    noise = np.array(
        [
            np.log(instrument_psd(model.knots, name, series.tdi, NULL_FLOOR) / model.reference(model.knots))
            for name, model in zip(problem.channels, problem.noise, strict=True)
        ]
    )
    for count in range(_MOST_PILOT_PASSES):
        stop.check()
        residual = completion.impute([], noise, (problem.config.seed, Purpose.PILOT, count))
        before, noise = noise, fit_noise(completion, residual, noise).values
        if not noise.size or np.quantile(np.abs(noise - before), 0.7) < 0.05:
            break
    return noise, residual


def fit_noise(completion: Completion, residual: Residual, noise: Floats) -> NoiseFit:
    """The most probable spline, with the loud lines left out."""
    fitted, ignored, sources = [], [], []
    for channel, spectrum, values in zip(completion.channels, residual.spectra, noise, strict=True):
        power = channel.power(spectrum)
        lines, peaks = channel.loud_lines(power)
        channel.ignore(lines)
        ignored.append(lines.tolist())
        # The other channels see a source about as well, whether or not it stands out there.
        sources += (peaks * [1, math.sqrt(len(noise))]).tolist()
        fitted.append(channel.model.fit(channel.periodogram(power)) if len(values) else values)
    return NoiseFit(np.array(fitted), ignored, sources)
