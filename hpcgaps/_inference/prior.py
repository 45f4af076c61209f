"""Priors, as maps to the physical parameters from a unit cube in which the prior is flat and the walkers move.

The cube has no periodic sides, so a periodic parameter has a seam, which walkers cannot step across. `Prior.centred`
moves each seam away from the posterior. For a free sky it turns the frame, so that longitude 0 and the ecliptic poles
are ordinary places.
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

_GAUSSIAN_REACH = 5  # standard deviations at which a Gaussian prior is cut, which loses under 1e-6 of it
_MARGIN = 1e-9  # between a clipped point and the cube's faces: far above rounding, and far below a posterior's width
# The reflections under which a source's signal is nearly unchanged: through the ecliptic, the Sun, or both.
_MIRRORS = np.array([[1, 1, -1], [-1, -1, -1], [-1, -1, 1]])


@dataclass(frozen=True)
class ParameterPrior:
    """The prior of one parameter, between `low` and `high`.

    The shapes "log", "sine" and "cosine" are flat in those functions of the parameter. "gaussian" has the mean `centre`
    and the standard deviation `width`, and "rayleigh" has the scale `width`.
    """

    shape: Shape
    low: float
    high: float
    centre: float = 0.0
    width: float = 1.0

    @classmethod
    def of(
        cls,
        setting: "float | tuple[float, float] | Gaussian",
        shape: Shape = "flat",
        limits: tuple[float, float] = (-math.inf, math.inf),
    ) -> "ParameterPrior":
        """Return the prior for a configured value, Gaussian or range, cut to the `limits`. Ranges get the `shape`."""
        if not isinstance(setting, float | int | tuple):
            reach = _GAUSSIAN_REACH * setting.std
            low, high = np.clip([setting.mean - reach, setting.mean + reach], *limits).tolist()
            return cls("gaussian", low, high, setting.mean, setting.std)
        if isinstance(setting, tuple):
            return cls(shape, *np.clip(setting, *limits).tolist())
        value = float(np.clip(setting, *limits))
        return cls("fixed", value, value)

    def quantile(self, fraction: Floats) -> Floats:
        """Return the value below which this `fraction` of the prior lies."""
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
        """Return the fraction of the prior that lies below this `value`."""
        low, high = self._ends
        return (self._flatten(value) - low) / (high - low)

    @functools.cached_property
    def _ends(self) -> list[float]:
        return self._flatten(np.array([self.low, self.high])).tolist()

    def _flatten(self, value: Floats) -> Floats:
        """Return the function of the value in which the distribution is flat."""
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


@dataclass(frozen=True)
class Prior:
    """The prior of a number of interchangeable `sources`, each with these independent `marginals`.

    A point of the cube holds the sampled coordinates of one source after another. Of the n! labellings of n sources,
    the prior keeps the one that rises along `axis`, and so has the density n! there.
    """

    marginals: dict[str, ParameterPrior]
    sources: int = 1
    frame: Floats | None = None
    """The rotation from the frame of the marginals "latitude" and "longitude" to the ecliptic."""
    free_sky: bool = False
    """Whether the prior covers the whole sky, so that its frame may be turned and its sources mirrored."""
    axis: int = 0
    """The coordinate, among one source's, by which the sources are ordered."""
    periodic: tuple[str, ...] = ()
    """The names of the flat marginals whose range is one period."""
    seams: Floats | None = None
    """The fraction of each sampled marginal that lies at the cube's coordinate 0. Only periodic ones are shifted."""

    @functools.cached_property
    def sampled(self) -> list[str]:
        """The names of the marginals that are not fixed, in the order of a source's coordinates."""
        return [name for name, marginal in self.marginals.items() if marginal.shape != "fixed"]

    @property
    def width(self) -> int:
        """The number of coordinates of one source. With nothing to sample there is an idle one, for ptemcee."""
        return max(1, len(self.sampled))

    @property
    def dimensions(self) -> int:
        return self.sources * self.width

    @property
    def log_density(self) -> float:
        return math.lgamma(self.sources + 1)

    def by_source(self, points: Floats) -> Floats:
        """Reshape points (…, dimension) to (…, source, width)."""
        return points.reshape(*points.shape[:-1], self.sources, self.width)

    def contains(self, points: Floats) -> Bools:
        """Return whether each point (…, dimension) lies inside the cube, with its sources in order."""
        inside = np.asarray(((points > 0) & (points < 1)).all(axis=-1))
        if self.sources > 1:
            inside &= (np.diff(points[..., self.axis :: self.width]) > 0).all(axis=-1)
        return inside

    def relabel(self, points: Floats) -> Floats:
        """Return the points (…, dimension) with their sources sorted along `axis`."""
        if self.sources == 1:
            return points
        order = np.argsort(points[..., self.axis :: self.width])
        return np.take_along_axis(self.by_source(points), order[..., None], -2).reshape(points.shape)

    def draw(self, shape: tuple[int, ...], random: np.random.Generator) -> Floats:
        """Return random points (*shape, dimension) of the prior."""
        return self.relabel(random.random((*shape, self.dimensions)))

    def physical(self, points: Floats) -> Floats:
        """Return the parameters (point, source, marginal) at `points` of the cube, with an ecliptic sky position."""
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
        """Apply the reflection `which`, 0 to 2, to single sources (…, width). Each keeps volume and undoes itself."""
        return self._place(cube, self._direction(cube) * _MIRRORS[which])

    def centred(self, points: Floats) -> tuple["Prior", Floats]:
        """Return the same prior in coordinates that suit the first of the `points`, and the `points` in those.

        The seams and poles then lie far from that point's sources, and `axis` is the coordinate that separates them
        best.
        """
        prior, cube = self, self.by_source(points)
        if self.free_sky:
            directions = self._direction(cube)
            frames = _frames(self.marginals["latitude"].shape == "sine")
            # Mirror images count too, since walkers visit them, but less than the sources themselves.
            seen = np.concatenate([directions[0], *(directions[0] * mirror for mirror in _MIRRORS)]) @ frames
            # The seam is the meridian of longitude 0, from pole to pole.
            from_seam = np.hypot(seen[..., 1], np.minimum(seen[..., 0], 0))
            from_seam[:, self.sources :] += 0.5
            prior = replace(self, frame=frames[np.argmax(from_seam.min(axis=1))])
            cube = prior._place(cube, directions)
        if self.periodic:
            seams = np.where(np.isin(self.sampled, self.periodic), (cube[0, 0] + 0.5) % 1, 0)
            prior, cube = replace(prior, seams=seams), (cube - seams) % 1
        if self.sources > 1:
            spacing = np.diff(np.sort(cube[0], axis=0), axis=0).min(axis=0)
            prior = replace(prior, axis=int(np.argmax(spacing)))
        return prior, prior.relabel(cube.reshape(points.shape))

    def _direction(self, cube: Floats) -> Floats:
        """Return the ecliptic unit vectors (…, 3) towards single sources (…, width) of a free sky."""
        at = self.sampled.index("latitude")
        latitude = self.marginals["latitude"].quantile(cube[..., at])
        direction = sky.unit_vector(latitude, 2 * np.pi * cube[..., at + 1])
        return direction if self.frame is None else direction @ self.frame.T

    def _place(self, cube: Floats, direction: Floats) -> Floats:
        """Return single sources (…, width) of a free sky, moved to the ecliptic unit vectors `direction`."""
        latitude, longitude = sky.angles(direction if self.frame is None else direction @ self.frame)
        at, placed = self.sampled.index("latitude"), cube.copy()
        placed[..., at] = self.marginals["latitude"].fraction(latitude)
        placed[..., at + 1] = longitude / (2 * np.pi)
        return placed


@functools.cache
def _frames(tilted: bool) -> Floats:
    """Return rotations (frame, 3, 3), in steps of 30°, to choose a frame from.

    Only `tilted` ones move the pole, which only an isotropic prior allows.
    """

    def turn(angle: float, first: int, second: int) -> Floats:  # SciPy's rotations are slow to import
        matrix = np.eye(3)
        matrix[[first, second], [first, second]] = math.cos(angle)
        matrix[first, second], matrix[second, first] = -math.sin(angle), math.sin(angle)
        return matrix

    around = np.arange(12) * np.pi / 6
    tilts = itertools.product(around, around[:4]) if tilted else [(0.0, 0.0)]
    return np.array([turn(a, 0, 1) @ turn(b, 0, 2) @ turn(c, 0, 1) for a, b in tilts for c in around])
