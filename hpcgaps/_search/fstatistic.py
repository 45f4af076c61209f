"""The peaks of the F-statistic over a band."""

import functools
import math
from dataclasses import replace

import numpy as np

from hpcgaps._gaps.reduction import Reduction, to_complex
from hpcgaps._lisa.constants import ASTRONOMICAL_UNIT, LIGHT_SPEED, ORBITAL_RATE
from hpcgaps._lisa.response import by_walker
from hpcgaps._parallel import stop
from hpcgaps._search.climb import climb
from hpcgaps._sources.binaries import BinaryLikelihood
from hpcgaps._sources.normal_equations import NormalEquations
from hpcgaps._sources.prior import Prior
from hpcgaps._types import Floats

_CLIMBERS = 32
_MOST_TEMPLATES = 300_000
_BATCH = 256
_SLIDES_AT_A_TIME = 512


def find_binaries(likelihood: BinaryLikelihood, prior: Prior, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Add sources one at a time, then search for each again with the others subtracted."""
    single = replace(prior, sources=1)
    cell, templates = _resolution(likelihood, single)
    best, best_heights = np.empty((1, 0)), np.array([-np.inf])
    for turn in range(1 if prior.sources == 1 else 3 * prior.sources - 1):
        others = best[0, -(prior.sources - 1) * prior.width :] if turn else best[0]
        known = replace(prior, sources=len(others) // prior.width)
        reduction = likelihood.reduction
        if known.sources:
            reduction = reduction.without(likelihood.best_fit(known, others))
        peaks = _scan(likelihood, reduction, single, templates, random)
        height = functools.partial(likelihood, replace(prior, sources=known.sources + 1))
        points = np.hstack([np.tile(others, (len(peaks), 1)), peaks])
        reach = np.tile(cell, known.sources + 1)
        for _ in range(2 if known.sources else 1):
            points, heights = climb(height, points, reach, 25 * len(reach) + 15, random)
        if points.shape[1] > best.shape[1] or heights[0] > best_heights[0]:
            best, best_heights = points, heights
        else:  # keep the better fit, and give another of its sources the next turn
            best = np.roll(best, -prior.width, axis=1)
    return best, np.tile(cell, prior.sources)


def _resolution(likelihood: BinaryLikelihood, prior: Prior) -> tuple[Floats, int]:
    """The width of a peak along each side of the cube, and how many templates cover the sky."""
    basis = likelihood.band.basis
    arc = min(1.0, ORBITAL_RATE * basis.duration / 4)
    doppler = 2 * math.pi * basis.carrier * ASTRONOMICAL_UNIT / LIGHT_SPEED * arc**2
    widths = {"frequency": 0.5 / basis.duration, "fdot": 1.5 / basis.duration**2}
    widths |= dict.fromkeys(("latitude", "longitude"), 1 / math.hypot(2, doppler / 1.5))
    cells = {
        name: min(1.0, widths.get(name, 0.5) / (prior.marginals[name].high - prior.marginals[name].low))
        for name in prior.sampled
    }
    count = 1.5 / math.prod(cells.get(name, 1) for name in ("latitude", "longitude"))
    return np.array(list(cells.values()) or [1.0]), int(np.clip(count, _BATCH, _MOST_TEMPLATES))


def _scan(
    likelihood: BinaryLikelihood,
    reduction: Reduction,
    prior: Prior,
    templates: int,
    random: np.random.Generator,
) -> Floats:
    """The best of random templates on the sky, each slid over frequency and fdot by matrix products."""
    band, grid = likelihood.band, _grid(likelihood, prior)
    centre, times = grid.mean(axis=0), band.basis.nodes() - band.epoch
    data = to_complex(reduction.projection).conj()[..., None]
    equations = NormalEquations(reduction)
    points = prior.draw((templates,), random)
    statistic, best = np.full(templates, -np.inf), np.zeros(templates, int)
    slides = []
    for offsets in np.split(grid - centre, range(_SLIDES_AT_A_TIME, len(grid), _SLIDES_AT_A_TIME)):
        cycles = np.outer(times, offsets[:, 0]) + np.outer(times**2 / 2, offsets[:, 1])
        slides.append((data * np.exp(2j * np.pi * cycles)).reshape(-1, len(offsets)).astype(np.complex64))

    for start in range(0, templates, _BATCH):
        own = slice(start, start + _BATCH)
        parameters = prior.physical(points[own])[..., :4]
        parameters[..., :2] = centre
        count = len(parameters)
        envelopes = likelihood.response.envelopes(parameters)
        inverse = np.linalg.inv(equations.by_walker(envelopes, count)[0] + np.eye(4))
        waves = by_walker(envelopes, count).reshape(2 * count, -1).astype(np.complex64)
        for number, slid in enumerate(slides):
            stop.check()
            overlaps = (waves @ slid).reshape(count, 2, -1)
            vectors = np.stack([overlaps.real, -overlaps.imag], axis=2).reshape(count, 4, -1)
            values = (vectors * (inverse @ vectors)).sum(axis=1)
            better = values.max(axis=1) > statistic[own]
            statistic[own][better] = values.max(axis=1)[better]
            best[own][better] = number * _SLIDES_AT_A_TIME + values.argmax(axis=1)[better]
    top = np.argsort(-statistic)[:_CLIMBERS]
    peaks = points[top]
    for name, values in zip(("frequency", "fdot"), grid[best[top]].T, strict=True):
        if name in prior.sampled:
            peaks[:, prior.sampled.index(name)] = prior.marginals[name].fraction(values)
    return peaks


def _grid(likelihood: BinaryLikelihood, prior: Prior) -> Floats:
    """Pairs of frequency and fdot (pair, 2) that leave no peak between them."""
    basis, frequency, fdot = likelihood.band.basis, prior.marginals["frequency"], prior.marginals["fdot"]
    # Far from the epoch, fdot moves the frequency in the data. Its steps must not jump over the frequency's range.
    lead = max(abs(basis.origin + basis.duration / 2 - likelihood.band.epoch), basis.duration / 2)
    fdot_step = min(1.5 / basis.duration**2, (frequency.high - frequency.low + 0.25 / basis.duration) / lead)
    axes = []
    for marginal, step in ((frequency, 0.25 / basis.duration), (fdot, fdot_step)):
        count = 1 + math.ceil((marginal.high - marginal.low) / step)
        axes.append(marginal.low + (marginal.high - marginal.low) * (np.arange(count) + 0.5) / count)
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
