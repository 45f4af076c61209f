"""Where walkers start: the peaks of the F-statistic over a band."""

import functools
import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hpcgaps._gaps.reduction import Reduction, to_complex
from hpcgaps._inference.amplitudes import NormalEquations
from hpcgaps._inference.climb import climb
from hpcgaps._inference.prior import Prior
from hpcgaps._lisa.constants import ASTRONOMICAL_UNIT, LIGHT_SPEED, ORBITAL_RATE
from hpcgaps._lisa.response import by_walker
from hpcgaps._parallel import stop
from hpcgaps._types import Floats

if TYPE_CHECKING:
    from hpcgaps._inference.binaries import BinaryLikelihood

_CLIMBERS = 32
_MOST_TEMPLATES = 300_000
_BATCH = 256


def find_binaries(likelihood: "BinaryLikelihood", prior: Prior, random: np.random.Generator) -> tuple[Floats, Floats]:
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


def _resolution(likelihood: "BinaryLikelihood", prior: Prior) -> tuple[Floats, int]:
    """The width of a peak along each side of the cube, and how many templates cover sky and fdot."""
    basis = likelihood.band.basis
    arc = min(1.0, ORBITAL_RATE * basis.duration / 4)
    doppler = 2 * math.pi * basis.carrier * ASTRONOMICAL_UNIT / LIGHT_SPEED * arc**2
    widths = {"frequency": 0.5 / basis.duration, "fdot": 1.5 / basis.duration**2}
    widths |= dict.fromkeys(("latitude", "longitude"), 1 / math.hypot(2, doppler / 1.5))
    cells = {
        name: min(1.0, widths.get(name, 0.5) / (prior.marginals[name].high - prior.marginals[name].low))
        for name in prior.sampled
    }
    count = 1.5 / math.prod(cells.get(name, 1) for name in ("fdot", "latitude", "longitude"))
    return np.array(list(cells.values()) or [1.0]), int(np.clip(count, _BATCH, _MOST_TEMPLATES))


def _scan(
    likelihood: "BinaryLikelihood",
    reduction: Reduction,
    prior: Prior,
    templates: int,
    random: np.random.Generator,
) -> Floats:
    """The best of random templates in sky and fdot, each slid along the band by one matrix product."""
    band, marginal = likelihood.band, prior.marginals["frequency"]
    steps = 1 + math.ceil(4 * (marginal.high - marginal.low) * band.basis.duration)
    frequencies = marginal.low + (marginal.high - marginal.low) * (np.arange(steps) + 0.5) / steps
    centre = (marginal.low + marginal.high) / 2
    slide = np.exp(2j * np.pi * np.outer(band.basis.nodes() - band.epoch, frequencies - centre))
    slid = (to_complex(reduction.projection).conj()[..., None] * slide).reshape(-1, steps)
    equations = NormalEquations(reduction)

    points = prior.draw((templates,), random)
    statistic, best = np.empty(templates), np.empty(templates, int)
    for start in range(0, templates, _BATCH):
        stop.check()
        parameters = prior.physical(points[start : start + _BATCH])[..., :4]
        parameters[..., 0] = centre
        count = len(parameters)
        envelopes = likelihood.response.envelopes(parameters)
        overlaps = (by_walker(envelopes, count).reshape(2 * count, -1) @ slid).reshape(count, 2, steps)
        vectors = np.stack([overlaps.real, -overlaps.imag], axis=2).reshape(count, 4, steps)
        inverse = np.linalg.inv(equations.by_walker(envelopes, count)[0] + np.eye(4))
        values = (vectors * (inverse @ vectors)).sum(axis=1)
        statistic[start : start + count], best[start : start + count] = values.max(1), values.argmax(1)
    top = np.argsort(-statistic)[:_CLIMBERS]
    peaks = points[top]
    if marginal.shape != "fixed":
        peaks[:, 0] = marginal.fraction(frequencies[best[top]])
    return peaks
