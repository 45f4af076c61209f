"""The proposals for a merger's walkers. They are made in a chart that is straightened to fit the other walkers.

Each has the form of `_inference/moves.py`. The other half of the ensemble stands still, so the map from the prior's
cube to the straight coordinates is fixed during a move. Its Jacobian is the prior's density in the chart, times a
constant. So a proposal keeps detailed balance if that density's ratio is added to its own Hastings ratio.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import special

from hpcgaps._blocks.mergers import chart as coordinates
from hpcgaps._blocks.mergers.chart import LABELS, Chart, Charted
from hpcgaps._inference.ensemble import Move
from hpcgaps._inference.moves import Proposals, fit_gaussian, stretch_move
from hpcgaps._inference.prior import Prior
from hpcgaps._instrument.merger_modes import PARAMETERS
from hpcgaps._types import Floats, Ints

# These coordinates follow a parabola in those, along which the phase of the inspiral stays the same.
_PARABOLAS = (
    ([coordinates.CHI_EFF], [coordinates.RATIO, coordinates.CHI_2]),
    ([coordinates.LOG_MASS, coordinates.TIME], [coordinates.RATIO, coordinates.CHI_2, coordinates.CHI_EFF]),
)
_SHARES_MOVED = (0.15, 0.4, 1.0)  # of the coordinates; a few pass in any shape, and all at once in a Gaussian
_DEGREES = 6  # of freedom of the Student proposals, whose tails must outlast the posterior's
_FEWEST_GUIDES = 80  # of one label, from which its own bends and covariance can be fitted
_FLATTENING = 0.7  # the power of a label's guides that gives its share, so that a light mode is offered more often
_EVIDENCE_DRAWS = 4096  # which give ln Z to a few tenths

Step = Callable[[Charted, Charted, Generator], tuple[Charted, Floats]]
"""A function of one rung's walkers and the other walkers, in straight coordinates. It returns the proposals, and their
log Hastings ratios."""


class Straightener:
    """A map of constant Jacobian, after which some walkers have unit covariance and no bend, whatever their labels."""

    def __init__(self, walkers: Charted) -> None:
        self._centres = _label_centres(walkers)
        points = walkers.points - self._centres[_numbers(walkers.labels)]
        self._scales = points.std(axis=0) + 1e-13
        points = points / self._scales
        self._bends = []
        for bent, along in _PARABOLAS:
            terms = _quadratic_terms(points[:, along])
            self._bends.append(
                np.linalg.solve(terms.T @ terms + 1e-6 * np.eye(terms.shape[1]), terms.T @ points[:, bent])
            )
        self._mean, self._factor = fit_gaussian(self._unbent(points), floor=1e-12)

    @property
    def log_volume(self) -> float:
        """ln of the chart's volume that a unit of the straight coordinates takes."""
        return float(np.log(self._scales * self._factor.diagonal()).sum())

    def straight(self, charted: Charted) -> Floats:
        points = (charted.points - self._centres[_numbers(charted.labels)]) / self._scales
        return np.linalg.solve(self._factor, (self._unbent(points) - self._mean).T).T

    def charted(self, straight: Floats, labels: Ints) -> Floats:
        points = self._mean + straight @ self._factor.T
        for (bent, along), bend in zip(_PARABOLAS, self._bends, strict=True):
            points[:, bent] += _quadratic_terms(points[:, along]) @ bend
        return points * self._scales + self._centres[_numbers(labels)]

    def _unbent(self, points: Floats) -> Floats:
        unbent = points.copy()
        for (bent, along), bend in zip(_PARABOLAS, self._bends, strict=True):
            unbent[:, bent] -= _quadratic_terms(points[:, along]) @ bend
        return unbent


def _numbers(labels: Ints) -> Ints:
    return np.asarray(np.ravel_multi_index(tuple(labels.T), LABELS))


def _label_centres(walkers: Charted) -> Floats:
    """Return each label's mean point, shrunk to the overall mean by as much as chance explains their differences."""
    members = _numbers(walkers.labels) == np.arange(math.prod(LABELS))[:, None]
    counts, overall = members.sum(axis=1)[:, None], walkers.points.mean(axis=0)
    offsets = members @ (walkers.points - overall) / counts.clip(1)
    scatter, labels = walkers.points - overall - members.T @ offsets, np.count_nonzero(counts)
    within = np.square(scatter).sum(axis=0) / max(len(scatter) - labels, 1)
    between = ((counts * offsets**2).sum(axis=0) - 2 * (labels - 1) * within).clip(0) / len(scatter)
    return overall + offsets * counts * between / (counts * between + within + 1e-300)


def _quadratic_terms(points: Floats) -> Floats:
    columns = np.column_stack([np.ones(len(points)), points])
    first, second = np.array(list(itertools.combinations_with_replacement(range(columns.shape[1]), 2))).T
    return columns[:, first] * columns[:, second]


def _some_coordinates(shape: tuple[int, ...], random: Generator) -> np.ndarray:
    """Choose at least one coordinate for each walker, without regard to where it is."""
    scores = random.random(shape)
    return np.asarray(scores <= np.maximum(random.choice(_SHARES_MOVED, (shape[0], 1)), scores.min(1, keepdims=True)))


def differential_step(walkers: Charted, others: Charted, random: Generator) -> tuple[Charted, Floats]:
    """Add a multiple of the difference of two other walkers, in some coordinates. That is symmetric."""
    points, (first, second) = walkers.points, random.integers(len(others.points), size=(2, len(walkers.points)))
    moved = _some_coordinates(points.shape, random)
    lengths = 10 ** random.uniform(-0.4, 0.4, len(points)) / np.sqrt(moved.sum(axis=1))
    points = points + moved * lengths[:, None] * (others.points[first] - others.points[second])
    return Charted(points, walkers.labels), np.zeros(len(points))


def redraw_step(walkers: Charted, others: Charted, random: Generator) -> tuple[Charted, Floats]:
    """Draw some coordinates anew, each from a Student distribution."""
    old = walkers.points
    new = np.where(_some_coordinates(old.shape, random), random.standard_t(_DEGREES, old.shape), old)
    return Charted(new, walkers.labels), _log_student(old) - _log_student(new)


def label_step(walkers: Charted, others: Charted, random: Generator) -> tuple[Charted, Floats]:
    """Jump to the mirror image, to another of the sky's eight modes, or to any label. Each jump is as likely back."""
    kinds, shifts = random.integers(3, size=len(walkers.labels)), random.integers(LABELS, size=walkers.labels.shape)
    shifts[kinds == 0] = [1, 0, 0, 0]
    shifts[kinds == 1, 2], shifts[kinds == 1, 3] = shifts[kinds == 1, 1], 0
    return Charted(walkers.points, (walkers.labels + shifts) % LABELS), np.zeros(len(kinds))


def hop_step(walkers: Charted, others: Charted, random: Generator) -> tuple[Charted, Floats]:
    """Jump to any other label that the other walkers have. That is symmetric among those, and refused elsewhere."""
    held, numbers = np.unique(_numbers(others.labels)), _numbers(walkers.labels)
    places = (held.searchsorted(numbers) + random.integers(1, max(len(held), 2), len(numbers))) % len(held)
    labels = np.column_stack(np.unravel_index(held[places], LABELS))
    return Charted(walkers.points, labels), np.where(np.isin(numbers, held) & (len(held) > 1), 0.0, -np.inf)


def stretch_step(walkers: Charted, others: Charted, random: Generator) -> tuple[Charted, Floats]:
    """Take ptemcee's stretch move."""
    partners = np.resize(others.points, walkers.points.shape)
    (new,), (hastings,) = stretch_move(walkers.points[None], partners[None], np.ones(1), Prior({}), random)
    return Charted(new, walkers.labels), hastings


def _log_student(points: Floats) -> Floats:
    constant = math.lgamma((_DEGREES + 1) / 2) - math.lgamma(_DEGREES / 2) - math.log(_DEGREES * math.pi) / 2
    return (constant - (_DEGREES + 1) / 2 * np.log1p(points**2 / _DEGREES)).sum(axis=1)


class Mixture:
    """A fit to some `guides`, with a part for each label. One with few guides takes the shape of all together."""

    def __init__(self, guides: Charted) -> None:
        numbers, pooled = _numbers(guides.labels), Straightener(guides)
        counts = np.bincount(numbers, minlength=math.prod(LABELS))
        self._shares = (counts + 0.1) ** _FLATTENING / ((counts + 0.1) ** _FLATTENING).sum()
        self._fits = [(pooled, np.flatnonzero(counts < _FEWEST_GUIDES))]
        for number in np.flatnonzero(counts >= _FEWEST_GUIDES):
            own = Charted(guides.points[numbers == number], guides.labels[numbers == number])
            self._fits.append((Straightener(own), np.array([number])))

    def draw(self, count: int, random: Generator) -> Charted:
        numbers = random.choice(len(self._shares), count, p=self._shares)
        points = random.standard_t(_DEGREES, (count, len(PARAMETERS)))
        labels = np.column_stack(np.unravel_index(numbers, LABELS))
        for straightener, served in self._fits:
            if (chosen := np.isin(numbers, served)).any():
                points[chosen] = straightener.charted(points[chosen], labels[chosen])
        return Charted(points, labels)

    def log_density(self, charted: Charted) -> Floats:
        numbers = _numbers(charted.labels)
        logs = np.log(self._shares[numbers])
        for straightener, served in self._fits:
            if (chosen := np.isin(numbers, served)).any():
                straight = straightener.straight(Charted(charted.points[chosen], charted.labels[chosen]))
                logs[chosen] += _log_student(straight) - straightener.log_volume
        return logs


@dataclass(frozen=True)
class Moves:
    chart: Chart
    prior: Prior

    @property
    def cycle(self) -> list[Move]:
        steps = (redraw_step, differential_step, label_step, redraw_step, differential_step, redraw_step, hop_step)
        return [self.move(step) for step in steps]

    def move(self, step: Step) -> Move:
        return functools.partial(self._propose, step)

    def mergers(self, cube: Floats) -> Floats:
        return self.prior.physical(cube.reshape(-1, cube.shape[-1]))[:, 0]

    def cube(self, mergers: Floats) -> Floats:
        """Return the points of the prior's cube, which lie outside it for mergers that it does not allow."""
        marginals = self.prior.marginals.values()
        return np.column_stack(
            [marginal.fraction(column) for marginal, column in zip(marginals, mergers.T, strict=True)]
        )

    def from_mixture(self, mixture: Mixture) -> Move:
        """Return the move that draws anew from a mixture, which carries walkers between modes of any shape."""
        return functools.partial(self._redraw, mixture)

    def log_evidence(self, mixture: Mixture, log_likelihood: Callable[[Floats], Floats], random: Generator) -> float:
        """Return ln of the odds of a merger here against none, by importance sampling."""
        drawn = mixture.draw(_EVIDENCE_DRAWS, random)
        mergers, logs = self.chart.mergers(*drawn), self.chart.log_intensity(drawn.points) - mixture.log_density(drawn)
        allowed = self.prior.contains(self.cube(mergers))
        return float(special.logsumexp(logs[allowed] + log_likelihood(mergers[allowed])) - math.log(len(logs)))

    def _redraw(
        self, mixture: Mixture, walkers: Floats, others: Floats, betas: Floats, prior: Prior, random: Generator
    ) -> Proposals:
        old = self.chart.of(self.mergers(walkers))
        new = mixture.draw(len(old.points), random)
        return self._in_the_cube(old.points, new, mixture.log_density(old) - mixture.log_density(new), walkers.shape)

    def _propose(
        self, step: Step, walkers: Floats, others: Floats, betas: Floats, prior: Prior, random: Generator
    ) -> Proposals:
        count, both = walkers.shape[1], self.chart.of(self.mergers(np.concatenate([walkers, others], axis=1)))
        old, new, hastings = [], [], []
        for points, labels in zip(*(np.split(part, len(walkers)) for part in both), strict=True):
            straightener = Straightener(Charted(points[count:], labels[count:]))
            straight = straightener.straight(Charted(points, labels))
            halves = Charted(straight[:count], labels[:count]), Charted(straight[count:], labels[count:])
            proposed, ratios = step(*halves, random)
            old.append(points[:count])
            new.append((straightener.charted(*proposed), proposed.labels))
            hastings.append(ratios)
        proposals = Charted(*map(np.concatenate, zip(*new, strict=True)))
        return self._in_the_cube(np.concatenate(old), proposals, np.ravel(hastings), walkers.shape)

    def _in_the_cube(self, old: Floats, new: Charted, hastings: Floats, shape: tuple[int, ...]) -> Proposals:
        """Return proposals of the chart as points of the cube. Those that cannot pass are put outside it."""
        gains = self.chart.log_intensity(new.points) - self.chart.log_intensity(old).clip(-1e30)
        ratios, cube = hastings + gains, self.cube(self.chart.mergers(*new))
        return np.where(np.isfinite(ratios)[:, None], cube, -1.0).reshape(shape), ratios.reshape(shape[:2])
