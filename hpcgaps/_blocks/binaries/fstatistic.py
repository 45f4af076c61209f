"""The scan of a band's F-statistic, whose peaks are where the climbs to its binaries begin.

Templates are drawn from the band's prior, and each is shifted over a grid of frequency and fdot. A shift only changes a
template's phase, so the Gram matrix is computed once and all projections are one matrix product.

The Galaxy's tiles have a scan of their own, by FFT, which is far quicker over many bins. Its bank ignores a band's
prior, so it misses sources whose fdot is beyond a white dwarf's; benchmarks/climbers.py compares the two.
"""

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

_FREQUENCY_STEP = 0.25  # in bins: half of a peak's width
_FDOT_STEP = 1.5  # in 1 / duration²: a peak's width
_TEMPLATES_PER_PEAK = 1.5  # on the sky: more than one, since random templates leave holes
_MOST_TEMPLATES = 300_000  # bounds the time of a scan at high frequency, where peaks are narrow on the sky
_BATCH, _SHIFTS_AT_A_TIME = 256, 512  # the templates and shifts of one matrix product, which bound its memory


def peak_widths(likelihood: BinaryLikelihood, prior: Prior) -> Floats:
    """Return the width of a peak along each side of one source's unit cube.

    On the sky, it is set by the antenna pattern and by the Doppler phase, 2πf AU / c, of which less can be measured
    if the data cover only a short arc of the orbit.
    """
    basis = likelihood.band.basis
    arc = min(1.0, ORBITAL_RATE * basis.duration / 4)
    doppler = 2 * math.pi * basis.carrier * ASTRONOMICAL_UNIT / LIGHT_SPEED * arc**2
    physical = {"frequency": 2 * _FREQUENCY_STEP / basis.duration, "fdot": _FDOT_STEP / basis.duration**2}
    physical |= dict.fromkeys(("latitude", "longitude"), 1 / math.hypot(2, doppler / 1.5))
    widths = {
        name: min(1.0, physical.get(name, 0.5) / (prior.marginals[name].high - prior.marginals[name].low))
        for name in prior.sampled
    }
    if "amplitude" in widths:  # its range may have no end
        widths["amplitude"] = 1.0
    return np.array(list(widths.values()) or [1.0])


def scan(
    likelihood: BinaryLikelihood, data: QuadraticLikelihood, prior: Prior, kept: int, random: np.random.Generator
) -> Floats:
    """Return the `kept` templates of highest 2F in the `data`, each at its best frequency and fdot.

    They are points (template, side) in the cube of the `prior`, which is that of one source.
    """
    band, grid, equations = likelihood.band, _frequency_grid(likelihood, prior), NormalEquations(data)
    centre, times = grid.mean(axis=0), band.basis.nodes() - band.epoch
    projection, shifted_data = to_complex(data.projection).conj()[..., None], []
    for offsets in np.split(grid - centre, range(_SHIFTS_AT_A_TIME, len(grid), _SHIFTS_AT_A_TIME)):
        cycles = np.outer(times, offsets[:, 0]) + np.outer(times**2 / 2, offsets[:, 1])
        shifted_data.append((projection * np.exp(2j * np.pi * cycles)).reshape(-1, len(offsets)).astype(np.complex64))

    points = prior.draw((_template_count(likelihood, prior),), random)
    best_two_f, best_shift = np.full(len(points), -np.inf), np.zeros(len(points), int)
    for start in range(0, len(points), _BATCH):
        batch = slice(start, start + _BATCH)
        parameters = prior.physical(points[batch])[..., :4]
        parameters[..., :2] = centre
        count, envelopes = len(parameters), likelihood.response.envelopes(parameters)
        gram = equations.by_walker(envelopes, count)[0] + np.eye(4)
        waves = by_walker(envelopes, count).reshape(2 * count, -1).astype(np.complex64)
        for number, shifted in enumerate(shifted_data):
            stop.check()
            overlaps = (waves @ shifted).reshape(count, 2, -1)
            _, two_f = fit_amplitudes(gram, np.stack([overlaps.real, -overlaps.imag], axis=2).reshape(count, 4, -1))
            better = two_f.max(axis=1) > best_two_f[batch]
            best_two_f[batch][better] = two_f.max(axis=1)[better]
            best_shift[batch][better] = number * _SHIFTS_AT_A_TIME + two_f.argmax(axis=1)[better]
    top = np.argsort(-best_two_f)[:kept]
    peaks = points[top]
    for name, values in zip(("frequency", "fdot"), grid[best_shift[top]].T, strict=True):
        if name in prior.sampled:
            peaks[:, prior.sampled.index(name)] = prior.marginals[name].fraction(values)
    return peaks


def best_pairs(
    likelihood: BinaryLikelihood, data: QuadraticLikelihood, prior: Prior, templates: Floats, kept: int
) -> Floats:
    """Return the `kept` pairs of `templates` that fit the `data` best together, as points of two sources.

    No template is used twice, so that the pairs lead to different maxima.
    """
    count = len(templates)
    signals = likelihood.signals_by_amplitude(prior.physical(templates)).reshape(4 * count, len(data.gram), -1)
    gram = sum(signals[:, channel] @ part @ signals[:, channel].T for channel, part in enumerate(data.gram))
    projections = signals.reshape(4 * count, -1) @ data.projection.ravel()
    pairs = np.column_stack(np.triu_indices(count, 1))
    rows = (4 * pairs[..., None] + np.arange(4)).reshape(-1, 8)
    log_likelihoods = log_integral(np.asarray(gram)[rows[:, :, None], rows[:, None]], projections[rows])
    chosen, used = list[int](), set[int]()
    for pair in pairs[np.argsort(-log_likelihoods)].tolist():
        if used.isdisjoint(pair):
            chosen += pair
            used.update(pair)
    return templates[chosen[: 2 * kept]].reshape(-1, 2 * prior.width)


def _template_count(likelihood: BinaryLikelihood, prior: Prior) -> int:
    widths = dict(zip(prior.sampled, peak_widths(likelihood, prior), strict=False))
    share_of_the_sky = widths.get("latitude", 1) * widths.get("longitude", 1)
    return int(np.clip(_TEMPLATES_PER_PEAK / share_of_the_sky, _BATCH, _MOST_TEMPLATES))


def _frequency_grid(likelihood: BinaryLikelihood, prior: Prior) -> Floats:
    """Return pairs (pair, 2) of frequency and fdot that cover the prior and leave no peak between them."""
    basis, frequency, fdot = likelihood.band.basis, prior.marginals["frequency"], prior.marginals["fdot"]
    frequency_step = _FREQUENCY_STEP / basis.duration
    # Far from the epoch, fdot moves the frequency in the data. Its steps must not jump over the frequency's range.
    lead = max(abs(basis.origin + basis.duration / 2 - likelihood.band.epoch), basis.duration / 2)
    fdot_step = min(_FDOT_STEP / basis.duration**2, (frequency.high - frequency.low + frequency_step) / lead)
    axes = []
    for marginal, step in ((frequency, frequency_step), (fdot, fdot_step)):
        count = 1 + math.ceil((marginal.high - marginal.low) / step)
        axes.append(marginal.low + (marginal.high - marginal.low) * (np.arange(count) + 0.5) / count)
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
