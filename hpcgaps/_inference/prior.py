"""The prior of one parameter, as a map from the unit interval.

The space that walkers move in: a unit cube, in which the prior is flat.

The cube has no periodic sides. A free sky is charted in a rotated frame that puts the chart's seam and
poles away from the sources, so longitude 0 and the ecliptic poles are ordinary places. The seam of any other
periodic parameter is moved likewise.
"""

import functools
import itertools
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from hpcgaps._instrument import sky
from hpcgaps._instrument.source import INTRINSIC, PERIODS
from hpcgaps._types import Bools, Floats, Ints

if TYPE_CHECKING:  # chain ranks do without pydantic
    from hpcgaps._config.band import Gaussian

Shape = Literal["fixed", "flat", "log", "sine", "cosine", "gaussian", "rayleigh"]

_GAUSSIAN_REACH = 5  # standard deviations at which a Gaussian prior is cut
_MARGIN = 1e-9  # between a clipped point and the cube's faces: far above rounding, and far below a posterior's width


@dataclass(frozen=True)
class ParameterPrior:
    """A distribution between `low` and `high`; "log", "sine" and "cosine" are flat in those functions."""

    shape: Shape
    low: float
    high: float
    centre: float = 0.0
    width: float = 1.0

    @classmethod
    def of(
        cls,
        knowledge: "float | tuple[float, float] | Gaussian",
        shape: Shape = "flat",
        limits: tuple[float, float] = (-math.inf, math.inf),
    ) -> "ParameterPrior":
        """What a configuration says, within physical `limits`. A range gets the given `shape`."""
        if not isinstance(knowledge, float | int | tuple):
            reach = _GAUSSIAN_REACH * knowledge.std
            low, high = np.clip([knowledge.mean - reach, knowledge.mean + reach], *limits).tolist()
            return cls("gaussian", low, high, knowledge.mean, knowledge.std)
        if isinstance(knowledge, tuple):
            return cls(shape, *np.clip(knowledge, *limits).tolist())
        value = float(np.clip(knowledge, *limits))
        return cls("fixed", value, value)

    def quantile(self, fraction: Floats) -> Floats:
        """The value below which that `fraction` of the prior lies."""
        low, high = self._ends
        level = low + (high - low) * fraction
        match self.shape:
            case "log":
                return np.exp(level)
            case "sine":
                return np.arcsin(level)
            case "cosine":
                return np.arccos(level)
            case "gaussian":
                from scipy.special import ndtri

                return self.centre + self.width * ndtri(level)
            case "rayleigh":
                return self.width * np.sqrt(-2 * np.log(level))
        return level

    def fraction(self, value: Floats) -> Floats:
        """The inverse of `quantile`."""
        low, high = self._ends
        return (self._flatten(value) - low) / (high - low)

    @functools.cached_property
    def _ends(self) -> list[float]:
        return self._flatten(np.array([self.low, self.high])).tolist()

    def _flatten(self, value: Floats) -> Floats:
        """The function of the value in which the distribution is flat."""
        match self.shape:
            case "log":
                return np.log(value)
            case "sine":
                return np.sin(value)
            case "cosine":
                return np.cos(value)
            case "gaussian":
                from scipy.special import ndtr

                return ndtr((value - self.centre) / self.width)
            case "rayleigh":
                return np.exp(-0.5 * (value / self.width) ** 2)
        return value


# The reflections under which a source's signal is nearly unchanged: through the ecliptic, the Sun, or both.
_MIRRORS = np.array([[1, 1, -1], [-1, -1, -1], [-1, -1, 1]])


@dataclass(frozen=True)
class Prior:
    """`sources` interchangeable sources, each with these independent `marginals`.

    Of the n! labellings of n sources the prior keeps one, that which rises along `axis`, and it has density
    n! there.
    """

    marginals: dict[str, ParameterPrior]
    sources: int = 1
    frame: Floats | None = None
    """The rotation from the frame of the marginals "latitude" and "longitude" to the ecliptic."""
    free_sky: bool = False
    axis: int = 0
    periodic: tuple[str, ...] = ()
    """The flat marginals whose ranges are periods."""
    seams: Floats | None = None
    """For each sampled marginal, the fraction of it at which the cube's side starts."""

    @functools.cached_property
    def sampled(self) -> list[str]:
        return [name for name, marginal in self.marginals.items() if marginal.shape != "fixed"]

    @property
    def width(self) -> int:
        """Dimensions per source. With nothing to sample there is an idle one, as ptemcee needs one."""
        return max(1, len(self.sampled))

    @property
    def dimensions(self) -> int:
        return self.sources * self.width

    @property
    def log_density(self) -> float:
        return math.lgamma(self.sources + 1)

    def by_source(self, points: Floats) -> Floats:
        return points.reshape(*points.shape[:-1], self.sources, self.width)

    def contains(self, points: Floats) -> Bools:
        inside = np.asarray(((points > 0) & (points < 1)).all(axis=-1))
        if self.sources > 1:
            inside &= (np.diff(points[..., self.axis :: self.width]) > 0).all(axis=-1)
        return inside

    def relabel(self, points: Floats) -> Floats:
        """The same sources, in the labelling that the prior keeps."""
        if self.sources == 1:
            return points
        order = np.argsort(points[..., self.axis :: self.width])
        return np.take_along_axis(self.by_source(points), order[..., None], -2).reshape(points.shape)

    def draw(self, shape: tuple[int, ...], random: np.random.Generator) -> Floats:
        return self.relabel(random.random((*shape, self.dimensions)))

    def physical(self, points: Floats) -> Floats:
        """Parameters (point, source, marginal), with the sky position in the ecliptic frame."""
        cube = self.by_source(points)
        if self.seams is not None:
            cube = (cube + self.seams) % 1
        values = np.empty((*cube.shape[:-1], len(self.marginals)))
        for column, (name, marginal) in enumerate(self.marginals.items()):
            fixed = marginal.shape == "fixed"
            values[..., column] = marginal.low if fixed else marginal.quantile(cube[..., self.sampled.index(name)])
        if self.frame is not None:
            at = list(self.marginals).index("latitude")
            values[..., at], values[..., at + 1] = sky.rotate(self.frame, values[..., at], values[..., at + 1])
        return values

    def to_cube(self, parameters: Floats) -> Floats:
        """Return the points (point, dimension) of `parameters` (point, source, marginal); the inverse of `physical`.

        The sky position is ecliptic. Periodic parameters, and a binary's angles, are moved by whole periods towards
        their range. A value that is still outside its range is brought just inside the cube. The sources are
        relabelled as the prior keeps them.
        """
        values = dict(zip(self.marginals, np.moveaxis(parameters, -1, 0), strict=True))
        if self.frame is not None:
            values["latitude"], values["longitude"] = sky.rotate(self.frame.T, values["latitude"], values["longitude"])
        periods = {name: self.marginals[name].high - self.marginals[name].low for name in self.periodic}
        if tuple(self.marginals)[: len(INTRINSIC)] == INTRINSIC:
            periods = PERIODS | periods
        cube = np.zeros((*parameters.shape[:-1], self.width))
        for column, name in enumerate(self.sampled):
            marginal, value = self.marginals[name], values[name]
            if name in periods:
                turns = np.rint((value - (marginal.low + marginal.high) / 2) / periods[name])
                value = np.where((value < marginal.low) | (value > marginal.high), value - turns * periods[name], value)
            cube[..., column] = marginal.fraction(np.clip(value, marginal.low, marginal.high))
        if self.seams is not None:
            cube = np.where(self.seams > 0, (cube - self.seams) % 1, cube)
        margins = _MARGIN * np.arange(1, self.sources + 1)[:, None]  # unequal, so that clipped sources have an order
        return self.relabel(np.clip(cube, margins, 1 - margins).reshape(*cube.shape[:-2], self.dimensions))

    def mirror(self, cube: Floats, which: Ints) -> Floats:
        """Single sources (…, width) under reflection `which`, 0 to 2. Each keeps volume and undoes itself."""
        return self._place(cube, self._direction(cube) * _MIRRORS[which])

    def centred(self, points: Floats) -> tuple["Prior", Floats]:
        """The same prior, charted to suit the first of `points`, and `points` in that chart."""
        prior, cube = self, self.by_source(points)
        if self.free_sky:
            directions = self._direction(cube)
            turns = _frames(self.marginals["latitude"].shape == "sine")
            # Mirror images count too, since walkers visit them.
            seen = np.concatenate([directions[0], *(directions[0] * mirror for mirror in _MIRRORS)]) @ turns
            from_seam = np.hypot(seen[..., 1], np.minimum(seen[..., 0], 0))
            from_seam[:, self.sources :] += 0.5
            prior = replace(self, frame=turns[np.argmax(from_seam.min(axis=1))])
            cube = prior._place(cube, directions)
        if self.periodic:
            seams = np.where(np.isin(self.sampled, self.periodic), (cube[0, 0] + 0.5) % 1, 0)
            prior, cube = replace(prior, seams=seams), (cube - seams) % 1
        if self.sources > 1:
            spacing = np.diff(np.sort(cube[0], axis=0), axis=0).min(axis=0)
            prior = replace(prior, axis=int(np.argmax(spacing)))
        return prior, prior.relabel(cube.reshape(points.shape))

    def _direction(self, cube: Floats) -> Floats:
        at = self.sampled.index("latitude")
        latitude = self.marginals["latitude"].quantile(cube[..., at])
        direction = sky.unit_vector(latitude, 2 * np.pi * cube[..., at + 1])
        return direction if self.frame is None else direction @ self.frame.T

    def _place(self, cube: Floats, direction: Floats) -> Floats:
        latitude, longitude = sky.angles(direction if self.frame is None else direction @ self.frame)
        at, placed = self.sampled.index("latitude"), cube.copy()
        placed[..., at] = self.marginals["latitude"].fraction(latitude)
        placed[..., at + 1] = longitude / (2 * np.pi)
        return placed


@functools.cache
def _frames(tilted: bool) -> Floats:
    """Rotations to choose a chart from. Only an isotropic prior allows the pole to move."""

    def turn(angle: float, first: int, second: int) -> Floats:  # SciPy's rotations are slow to import
        matrix = np.eye(3)
        matrix[[first, second], [first, second]] = math.cos(angle)
        matrix[first, second], matrix[second, first] = -math.sin(angle), math.sin(angle)
        return matrix

    around = np.arange(12) * np.pi / 6
    tilts = itertools.product(around, around[:4]) if tilted else [(0.0, 0.0)]
    return np.array([turn(a, 0, 1) @ turn(b, 0, 2) @ turn(c, 0, 1) for a, b in tilts for c in around])
