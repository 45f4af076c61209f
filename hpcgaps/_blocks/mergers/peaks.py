"""The peaks of a merger's likelihood, climbed in its chart."""

import itertools

import numpy as np
from numpy.random import Generator

from hpcgaps._blocks.mergers import chart as coordinates
from hpcgaps._blocks.mergers.chart import LABELS, Charted
from hpcgaps._blocks.mergers.likelihood import Likelihood
from hpcgaps._blocks.mergers.moves import Moves
from hpcgaps._blocks.mergers.prior import INTRINSIC
from hpcgaps._inference.climb import Trial, levenberg_marquardt
from hpcgaps._instrument import merger_modes as modes
from hpcgaps._types import Bools, Floats

_CLEARLY_HIGHER = 12.0  # in ln L; few draws lie so far below their own peak
_NUDGE = 1e-6  # a finite difference, in a climb's units
_ROUNDS = 2  # the second starts from the first one's best peak, if that beats the given point clearly
_WIDEST = 0.1  # of a climb's units, for a width that the curvature does not bound
_SCATTER = 0.5  # of a peak's width, so that the walkers start well within it


def climbed(likelihood: Likelihood, moves: Moves, starts: Charted, beta: float = 1.0) -> tuple[Floats, Floats]:
    """Return the peak (climb, parameter) of the tempered likelihood nearest to each start, and ln L, the best first."""
    units = np.r_[_units(likelihood), np.zeros(len(LABELS))]  # a climb carries its label as coordinates that stay

    def evaluate(asked: Floats) -> Trial:
        mergers, pressed = _allowed(likelihood, moves, _mergers_at(moves, asked))
        points = np.hstack(moves.chart.of(mergers)).astype(float)
        limits_met = np.zeros(points.shape)
        limits_met[:, [coordinates.RATIO, coordinates.CHI_2]] = pressed[:, [modes.MASS_RATIO, modes.CHI_2]]

        def slopes(chosen: Bools) -> tuple[Floats, Floats]:
            curvature, gradient = _slopes(likelihood, moves, points[chosen])
            return np.pad(beta * curvature, ((0, 0), (0, 4), (0, 4))), np.pad(beta * gradient, ((0, 0), (0, 4)))

        return Trial(points, beta * likelihood(mergers), limits_met, slopes)

    points, heights = levenberg_marquardt(evaluate, np.hstack(starts).astype(float), units)
    order = np.argsort(-heights)
    return _allowed(likelihood, moves, _mergers_at(moves, points[order]))[0], heights[order] / beta


def rival_peaks(likelihood: Likelihood, moves: Moves, merger: Floats) -> tuple[Floats, Floats]:
    """Return the peaks that are climbed from a `merger`'s point under all 32 labels, as `climbed` does."""
    labels, height = np.array(list(itertools.product(*map(range, LABELS)))), likelihood(merger[None])[0]
    for _ in range(_ROUNDS):
        starts = Charted(moves.chart.of(merger[None]).points.repeat(len(labels), axis=0), labels)
        peaks, heights = climbed(likelihood, moves, starts)
        if heights[0] < height + _CLEARLY_HIGHER:
            break
        merger, height = peaks[0], heights[0]
    return peaks, heights


def scattered(
    likelihood: Likelihood, moves: Moves, found: tuple[Floats, Floats], beta: float, count: int, random: Generator
) -> Floats:
    """Return so many mergers near the peaks that were `found`, within their tempered widths.

    A peak's share is the root of its height, so that light modes get some.
    """
    (peaks, heights), size = found, len(modes.PARAMETERS)
    weights = np.exp(beta * (heights - heights.max()) / 2)
    chosen = random.choice(len(peaks), count, p=weights / weights.sum())
    points = np.hstack(moves.chart.of(peaks)).astype(float)
    curvatures = beta * _slopes(likelihood, moves, points)[0] + np.eye(size) / _WIDEST**2
    factors = np.linalg.cholesky(curvatures.astype(float))[chosen]
    steps = np.linalg.solve(factors.mT, random.standard_normal((count, size, 1)))[..., 0]
    steps = np.pad(_SCATTER * steps * _units(likelihood), ((0, 0), (0, len(LABELS))))
    return _allowed(likelihood, moves, _mergers_at(moves, points[chosen] + steps))[0]


def _units(likelihood: Likelihood) -> Floats:
    """Return a range for each coordinate, beyond which a step cannot be trusted."""
    (low, high), units = likelihood.limits, np.ones(len(modes.PARAMETERS))
    units[coordinates.LOG_MASS] = np.log(high[modes.CHIRP_MASS] / low[modes.CHIRP_MASS])
    units[coordinates.TIME] = high[modes.TIME] - low[modes.TIME]
    return units


def _mergers_at(moves: Moves, points: Floats) -> Floats:
    return moves.chart.mergers(moves.chart.clipped(points[:, : -len(LABELS)]), points[:, -len(LABELS) :].astype(int))


def _allowed(likelihood: Likelihood, moves: Moves, mergers: Floats) -> tuple[Floats, Floats]:
    """Bring mergers within the likelihood's limits and the prior's. Also return −1 or 1 for each limit that is met."""
    low, high = moves.mergers(np.outer([1e-9, 1 - 1e-9], np.ones(mergers.shape[1])))
    low[INTRINSIC], high[INTRINSIC] = (
        np.maximum(low[INTRINSIC], likelihood.limits[0]),
        np.minimum(high[INTRINSIC], likelihood.limits[1]),
    )
    margins = 10 * _NUDGE * (high - low) * (np.arange(len(low)) < modes.DISTANCE)
    low, high = low + margins, high - margins
    return mergers.clip(low, high), (mergers >= high) - (mergers <= low).astype(float)


def _slopes(likelihood: Likelihood, moves: Moves, points: Floats) -> tuple[Floats, Floats]:
    """Return the Fisher matrices and the gradients of ln L at `points` with their labels, in the `_units`."""
    size = len(modes.PARAMETERS)
    nudged = points[:, None] + np.eye(size + 1, points.shape[1], -1) * np.r_[_NUDGE * _units(likelihood), np.zeros(4)]
    vectors = likelihood.vectors(_mergers_at(moves, nudged.reshape(-1, points.shape[1])))
    vectors = np.moveaxis(vectors.reshape(len(points), size + 1, *vectors.shape[1:]), 2, 0)
    derivatives = (vectors[:, :, 1:] - vectors[:, :, :1]) / _NUDGE  # (channel, climb, coordinate, 2K)
    weighted = (derivatives.reshape(len(vectors), -1, vectors.shape[-1]) @ likelihood.gram).reshape(derivatives.shape)
    changes = vectors[:, :, 0] - likelihood.origin[:, None]
    gradient = derivatives @ likelihood.expansion.slopes[:, None, :, None] - weighted @ changes[..., None]
    return (weighted @ derivatives.mT).sum(axis=0), gradient.sum(axis=0)[..., 0]
