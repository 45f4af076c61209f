"""A first PSD, fitted before anything is sampled, and the loud lines that must not raise it."""

import logging

import numpy as np

from hpcgaps._lisa.noise import NULL_FLOOR, instrument_psd
from hpcgaps._parallel import stop
from hpcgaps._random import Purpose
from hpcgaps._run.completion import Completion, Residual
from hpcgaps._run.problem import Problem
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

_PILOT_NEIGHBOURS_SECONDS = 2560
_MOST_PILOT_PASSES = 25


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
        before, (noise, _) = noise, fit_noise(problem, completion, residual, noise)
        if not noise.size or np.quantile(np.abs(noise - before), 0.7) < 0.05:
            break
    return noise, residual


def fit_noise(
    problem: Problem, completion: Completion, residual: Residual, noise: Floats, report: bool = False
) -> tuple[Floats, list[list[list[int]]]]:
    """The most probable spline, and the loud lines that it was told to ignore."""
    fitted, ignored = [], []
    for channel, spectrum, values in zip(completion.channels, residual.spectra, noise, strict=True):
        power = channel.power(spectrum)
        lines, heights = channel.loud_lines(power)
        channel.ignore(lines)
        ignored.append(lines.tolist())
        fitted.append(channel.model.fit(channel.periodogram(power)) if len(values) else values)
        if report and len(lines):
            _report_lines(problem, channel.name, lines.mean(axis=1) * problem.circle.resolution, heights)
    return np.array(fitted), ignored


def _report_lines(problem: Problem, channel: str, frequencies: Floats, heights: Floats) -> None:
    _log.info("Channel %s: the noise model ignores %d loud lines.", channel, len(frequencies))
    for band in problem.binaries:
        beyond = (np.abs(frequencies - band.basis.carrier) - band.basis.half_width) * band.basis.duration
        leaks = np.where(beyond > 0, np.sqrt(2 * heights) / (np.pi * np.maximum(beyond, 1)), 0)
        loudest = frequencies[leaks.argmax()]
        if leaks.max() > 0.5 and not any(abs(loudest - b.basis.carrier) < b.basis.half_width for b in problem.binaries):
            _log.warning(
                "a loud source near %.5g Hz, in no band, leaks into band %s; give it a band of its own.",
                *(loudest, band.name),
            )
