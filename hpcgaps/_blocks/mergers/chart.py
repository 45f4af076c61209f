"""Coordinates in which a merger's posterior is nearly a box, and its modes differ only by a label.

The data fix what the 22 mode leaves in the constellation, which is two complex amplitudes. With λ, b = sin β and ψ the
sky position and the polarization in the constellation's frame, and c = cos ι, those are

    u± = exp(±2iλ − 2i phase) [(1 + c)² (1 ± b)² exp(−2iψ) + (1 − c)² (1 ∓ b)² exp(2iψ)] / distance.

In the six angles and the distance, the posterior is thus a thin, curved sheet. A chart takes their place by the size
and the phase of the amplitudes, the ratio w = u− / u+, the polarization, and an angle that tells how much of |w| is due
to the inclination and how much to the latitude. With x = tan(θ/2), y = tan(ι/2) and θ the colatitude,

    w = exp(−4iλ) (s + p) / (1 + s p),    s = x⁴,    p = y⁴ exp(4iψ).

32 mergers share one point of the chart. A label tells them apart, by their side of the constellation's plane, their
quarter of λ, and their halves of ψ and of the phase. Eight of them have the same signal in all harmonics, but for the
constellation's motion and size (Marsat, Baker and Dal Canton 2021, PRD 103, 083011).
"""

import math
from typing import NamedTuple

import numpy as np

from hpcgaps._blocks.mergers.mode_table import ModeTable
from hpcgaps._blocks.mergers.prior import LOG_INTENSITY
from hpcgaps._instrument import merger_modes as modes
from hpcgaps._instrument import sky
from hpcgaps._instrument.merger_response import Detector
from hpcgaps._types import Complexes, Floats, Ints

# The coordinates, with those first that the data constrain least.
RATIO, CHI_2, ANGLE, POLARIZATION, CHI_EFF, LOG_MASS, TIME, BALANCE, TWIST, LOG_SIZE, PHASE = range(11)
LABELS = (2, 4, 2, 2)
"""The number of sides of the plane, quarters of λ, halves of ψ, and halves of the phase."""

_QUARTER = math.pi / 2
# The limits of the coordinates. Those of the masses, the spins and the size only keep the arithmetic finite.
_LOWEST = np.array([0.01, -2, 0, -_QUARTER / 2, -2, 0, -np.inf, -1, -np.pi, -30, -np.pi])
_HIGHEST = np.array([2, 2, _QUARTER, _QUARTER / 2, 2, 30, np.inf, 1, np.pi, 30, np.pi])
_EDGE = 1e-4


class Frame(NamedTuple):
    """The frame of the constellation at one time, whose z axis is normal to its plane."""

    axes: Floats
    """Its axes as rows, in the ecliptic frame."""

    @classmethod
    def at(cls, detector: Detector, time: float) -> "Frame":
        (craft,) = detector.orbits(np.array([time]))
        normal, along = np.cross(craft[1] - craft[0], craft[2] - craft[0]), craft[1] - craft[0]
        axes = np.array([along, np.cross(normal, along), normal])
        return cls(axes / np.linalg.norm(axes, axis=1, keepdims=True))

    def angles(self, mergers: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the latitude, the longitude and the polarization in this frame."""
        return _turned(self.axes, *mergers[:, modes.LATITUDE : modes.POLARIZATION + 1].T)

    def sky_modes(self, mergers: Floats, pivot: Floats) -> Ints:
        """Return which of the sky's eight modes each merger lies in. Mode 0 is centred on the `pivot`."""
        latitude, longitude, _ = self.angles(np.vstack([pivot, mergers]))
        quarters = np.rint((longitude[1:] - longitude[0]) / _QUARTER).astype(int) % 4
        return quarters + 4 * ((latitude[1:] < 0) != (latitude[0] < 0))


class Charted(NamedTuple):
    points: Floats
    labels: Ints
    """(merger, 4), each below its entry of LABELS."""


class Chart:
    """The chart around a `pivot` (parameter). The mean phase of the 22 mode is taken at the `landmarks` (s)."""

    def __init__(self, detector: Detector, pivot: Floats, landmarks: Floats, table: ModeTable) -> None:
        self._detector, self._pivot, self._landmarks, self._table = detector, pivot, landmarks, table
        self._frame = Frame.at(detector, float(np.median(landmarks)))
        b, c, longitude, polarization, _ = self._folded(pivot[None])
        self._longitude, self._polarization, self._side = longitude[0], polarization[0], int(c[0] < 0)
        amplitudes = _amplitudes(b, c, longitude, polarization)
        self._twist = np.angle(amplitudes[1] / amplitudes[0])[0]
        self._phase = (np.angle(amplitudes[self._side]) - 2 * pivot[modes.PHASE] - self._mean_phase(pivot[None]))[0]
        self._centre = self.of(pivot[None]).points

    def of(self, mergers: Floats) -> Charted:
        """Return the points (merger, coordinate) and the labels of `mergers` (merger, parameter)."""
        b, c, longitude, polarization, mirrored = self._folded(mergers)
        amplitudes, points = _amplitudes(b, c, longitude, polarization), np.empty(mergers.shape)
        points[:, RATIO], points[:, CHI_2] = mergers[:, modes.MASS_RATIO], mergers[:, modes.CHI_2]
        points[:, CHI_EFF], points[:, LOG_MASS] = modes.effective_spin(mergers), np.log(mergers[:, modes.CHIRP_MASS])
        points[:, TIME] = mergers[:, modes.TIME] - self._pivot[modes.TIME]
        points[:, ANGLE] = np.arctan2(_half_tangent(np.abs(c)), _half_tangent(b))
        halves, points[:, POLARIZATION] = _sectors(polarization - self._polarization, _QUARTER)
        sizes = np.abs(amplitudes)
        points[:, BALANCE] = (sizes[0] - sizes[1]) / sizes.max(axis=0)
        points[:, TWIST] = _sectors(np.angle(amplitudes[1] / amplitudes[0]) - self._twist, 2 * np.pi)[1]
        points[:, LOG_SIZE] = np.log(np.hypot(*sizes) / mergers[:, modes.DISTANCE])
        seen = np.angle(amplitudes[self._side]) - 2 * mergers[:, modes.PHASE] - self._mean_phase(mergers)
        points[:, PHASE] = _sectors(seen - self._phase, 2 * np.pi)[1]
        quarters = _sectors(longitude - self._longitude, _QUARTER)[0]
        turns = _sectors(mergers[:, modes.PHASE] - self._pivot[modes.PHASE], np.pi)[0]
        return Charted(points, np.column_stack([mirrored, quarters, halves, turns]) % LABELS)

    def mergers(self, points: Floats, labels: Ints) -> Floats:
        """Return the mergers at these `points` with these `labels`. A point beyond the chart gives the pivot."""
        points = np.where(self._holds(points)[:, None], points, self._centre)
        mergers, ratio = np.empty(points.shape), points[:, RATIO]
        mergers[:, modes.MASS_RATIO], mergers[:, modes.CHI_2] = ratio, points[:, CHI_2]
        mergers[:, modes.CHI_1] = (1 + ratio) * points[:, CHI_EFF] - ratio * points[:, CHI_2]
        mergers[:, modes.CHIRP_MASS] = np.exp(points[:, LOG_MASS])
        mergers[:, modes.TIME] = points[:, TIME] + self._pivot[modes.TIME]
        x, y, _ = self._tangents(points)
        b, c = (1 - x * x) / (1 + x * x), np.copysign((1 - y * y) / (1 + y * y), points[:, BALANCE])
        polarization = self._polarization + points[:, POLARIZATION] + _QUARTER * labels[:, 2]
        unturned = _amplitudes(b, c, 0.0, polarization)
        longitude = (np.angle(unturned[1] / unturned[0]) - self._twist - points[:, TWIST]) / 4
        longitude = self._longitude + _sectors(longitude - self._longitude, _QUARTER)[1] + _QUARTER * labels[:, 1]
        sign = 1 - 2 * labels[:, 0]
        angles = _turned(self._frame.axes.T, np.arcsin(sign * b), longitude, sign * polarization)
        mergers[:, modes.LATITUDE], mergers[:, modes.LONGITUDE], mergers[:, modes.POLARIZATION] = angles
        mergers[:, modes.INCLINATION] = np.arccos(sign * c)
        mergers[:, modes.DISTANCE] = np.hypot(*np.abs(unturned)) * np.exp(-points[:, LOG_SIZE])
        seen = np.angle(unturned[self._side]) + (2 - 4 * self._side) * longitude - self._mean_phase(mergers)
        offset = _sectors((seen - self._phase - points[:, PHASE]) / 2 - self._pivot[modes.PHASE], np.pi)[1]
        mergers[:, modes.PHASE] = (self._pivot[modes.PHASE] + offset + np.pi * labels[:, 3]) % (2 * np.pi)
        return mergers

    def log_intensity(self, points: Floats) -> Floats:
        """Return ln of the mergers that the prior expects in a unit of the coordinates, for any one label.

        That is −∞ beyond the chart. The prior's limits on the masses, the spins and the distance are not applied.
        """
        inside, values = self._holds(points), np.full(len(points), -np.inf)
        points = points[inside]
        x, y, product = self._tangents(points)
        sphere = 16 * x * y / ((1 + x * x) * (1 + y * y)) ** 2  # db dc over dx dy
        steepness = 4 * (1 - np.abs(product) ** 2) / np.abs(1 + product) ** 2  # d ln|w| over d ln √(x² + y²)
        density = sphere * (x * x + y * y) / ((1 - np.abs(points[:, BALANCE])) * steepness)
        values[inside] = LOG_INTENSITY + np.log(density * (1 + points[:, RATIO]) / (4 * 2))  # for λ, and the phase
        return values

    def clipped(self, points: Floats) -> Floats:
        """Return the nearest points that are well within the chart."""
        return points.clip(_LOWEST + _EDGE, _HIGHEST - _EDGE)

    def _holds(self, points: Floats) -> np.ndarray:
        return np.asarray(((points > _LOWEST) & (points < _HIGHEST)).all(axis=1) & (points[:, BALANCE] != 0))

    def _tangents(self, points: Floats) -> tuple[Floats, Floats, Complexes]:
        """Return x, the lesser of y and 1 / y, and s p. The square of |w| is a quadratic equation in (x² + y²)⁴."""
        cos, sin = np.cos(points[:, ANGLE]), np.sin(points[:, ANGLE])
        s, p = cos**4, sin**4 * np.exp(4j * (points[:, POLARIZATION] + self._polarization))
        squared = (1 - np.abs(points[:, BALANCE])) ** 2
        half = np.abs(s + p) ** 2 / 2 - squared * s * p.real
        scale = squared / (half + np.sqrt((half**2 - np.abs(squared * s * p) ** 2).clip(0)))
        return scale**0.125 * cos, scale**0.125 * sin, scale * s * p

    def _folded(self, mergers: Floats) -> tuple[Floats, Floats, Floats, Floats, np.ndarray]:
        """Return b, c, λ and ψ, mirrored into the frame's northern half, and which were mirrored."""
        latitude, longitude, polarization = self._frame.angles(mergers)
        sign = np.where(latitude < 0, -1, 1)
        cosine = np.cos(mergers[:, modes.INCLINATION])
        return sign * np.sin(latitude), sign * cosine, longitude, sign * polarization, latitude < 0

    def _mean_phase(self, mergers: Floats) -> Floats:
        times = self._detector.waveform_times(mergers, self._landmarks[1::3])
        return 2 * modes.evaluate(self._table.phases(mergers), times).mean(axis=1)


def _amplitudes(b: Floats, c: Floats, longitude: Floats | float, polarization: Floats) -> Complexes:
    """Return u+ and u−, for a phase of 0 and a distance of 1."""
    right, left = (1 + c) ** 2 * np.exp(-2j * polarization), (1 - c) ** 2 * np.exp(2j * polarization)
    north, south, turn = (1 + b) ** 2, (1 - b) ** 2, np.exp(2j * longitude)
    return np.array([(right * north + left * south) * turn, (right * south + left * north) / turn])


def _half_tangent(cosine: Floats) -> Floats:
    return np.sqrt((1 - cosine) / (1 + cosine))


def _sectors(angles: Floats, width: float) -> tuple[Ints, Floats]:
    """Return the nearest multiples of `width`, as numbers, and what is left of the `angles`."""
    numbers = np.rint(angles / width)
    return numbers.astype(int), angles - width * numbers


def _turned(axes: Floats, latitude: Floats, longitude: Floats, polarization: Floats) -> tuple[Floats, Floats, Floats]:
    """Return a sky position and a polarization in the frame of these `axes`."""
    direction, u, v = sky.wave_axes(latitude, longitude)
    along = (np.cos(polarization)[:, None] * u + np.sin(polarization)[:, None] * v) @ axes.T
    latitude, longitude = sky.angles(-direction @ axes.T)
    _, u, v = sky.wave_axes(latitude, longitude)
    return latitude, longitude, np.arctan2(np.vecdot(along, v), np.vecdot(along, u)) % np.pi
