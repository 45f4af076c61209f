"""The peaks of the F-statistic over a band."""

import math

import numpy as np

from hpcgaps._blocks.binaries.band import BinaryLikelihood
from hpcgaps._blocks.binaries.normal_equations import NormalEquations, log_integral
from hpcgaps._gaps.likelihood import QuadraticLikelihood, to_complex
from hpcgaps._inference.climb import fit_amplitudes
from hpcgaps._inference.prior import Prior
from hpcgaps._instrument.constants import ASTRONOMICAL_UNIT, LIGHT_SPEED, ORBITAL_RATE
from hpcgaps._instrument.response import by_walker
from hpcgaps._parallel import stop
from hpcgaps._types import Floats

_MOST_TEMPLATES = 300_000
_BATCH = 256
_SLIDES_AT_A_TIME = 512


def resolution(likelihood: BinaryLikelihood, prior: Prior) -> tuple[Floats, int]:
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
    if "amplitude" in cells:  # its range may have no end
        cells["amplitude"] = 1.0
    count = 1.5 / math.prod(cells.get(name, 1) for name in ("latitude", "longitude"))
    return np.array(list(cells.values()) or [1.0]), int(np.clip(count, _BATCH, _MOST_TEMPLATES))


def scan(
    likelihood: BinaryLikelihood, reduction: QuadraticLikelihood, prior: Prior, kept: int, random: np.random.Generator
) -> Floats:
    """The best of random templates on the sky, each slid over frequency and fdot by matrix products."""
    band, grid, templates = likelihood.band, _grid(likelihood, prior), resolution(likelihood, prior)[1]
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
        gram = equations.by_walker(envelopes, count)[0] + np.eye(4)
        waves = by_walker(envelopes, count).reshape(2 * count, -1).astype(np.complex64)
        for number, slid in enumerate(slides):
            stop.check()
            overlaps = (waves @ slid).reshape(count, 2, -1)
            vectors = np.stack([overlaps.real, -overlaps.imag], axis=2).reshape(count, 4, -1)
            values = fit_amplitudes(gram, vectors)[1]
            better = values.max(axis=1) > statistic[own]
            statistic[own][better] = values.max(axis=1)[better]
            best[own][better] = number * _SLIDES_AT_A_TIME + values.argmax(axis=1)[better]
    top = np.argsort(-statistic)[:kept]
    peaks = points[top]
    for name, values in zip(("frequency", "fdot"), grid[best[top]].T, strict=True):
        if name in prior.sampled:
            peaks[:, prior.sampled.index(name)] = prior.marginals[name].fraction(values)
    return peaks


def best_pairs(
    likelihood: BinaryLikelihood, reduction: QuadraticLikelihood, prior: Prior, templates: Floats, kept: int
) -> Floats:
    """The pairs of `templates` that fit best together, side by side. No template is in two, so that they differ."""
    count = len(templates)
    columns = likelihood.signals_by_amplitude(prior.physical(templates)).reshape(4 * count, len(reduction.gram), -1)
    matrix = sum(columns[:, channel] @ gram @ columns[:, channel].T for channel, gram in enumerate(reduction.gram))
    vector = columns.reshape(4 * count, -1) @ reduction.projection.ravel()
    pairs = np.column_stack(np.triu_indices(count, 1))
    rows = (4 * pairs[..., None] + np.arange(4)).reshape(-1, 8)
    heights = log_integral(np.asarray(matrix)[rows[:, :, None], rows[:, None]], vector[rows])
    chosen, used = list[int](), set[int]()
    for pair in pairs[np.argsort(-heights)].tolist():
        if used.isdisjoint(pair):
            chosen += pair
            used.update(pair)
    return templates[chosen[: 2 * kept]].reshape(-1, 2 * prior.width)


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
