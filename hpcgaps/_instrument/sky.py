"""Directions on the sky. Latitudes and longitudes are in radians."""

import numpy as np

from hpcgaps._instrument.constants import OBLIQUITY
from hpcgaps._types import Floats

_COS, _SIN = np.cos(OBLIQUITY), np.sin(OBLIQUITY)
EQUATORIAL_TO_ECLIPTIC = np.array([[1, 0, 0], [0, _COS, _SIN], [0, -_SIN, _COS]])


def _galactic_axes() -> Floats:
    """From the IAU's north galactic pole and the longitude of the celestial pole, at J2000."""
    right_ascension, declination, longitude = np.radians([192.85948, 27.12825, 122.93192])
    pole = np.cos(declination) * np.array([np.cos(right_ascension), np.sin(right_ascension), np.tan(declination)])
    north = (np.array([0, 0, 1]) - pole[2] * pole) / np.cos(declination)
    beyond = np.cross(pole, north)
    cos, sin = np.cos(longitude), np.sin(longitude)
    return np.column_stack([cos * north - sin * beyond, sin * north + cos * beyond, pole])


GALACTIC_TO_EQUATORIAL = _galactic_axes()


def unit_vector(latitude: Floats, longitude: Floats) -> Floats:
    """The direction of a sky position, with the axis last."""
    level = np.cos(latitude)
    vector = np.empty((*level.shape, 3))
    vector[..., 0], vector[..., 1] = level * np.cos(longitude), level * np.sin(longitude)
    vector[..., 2] = np.sin(latitude)
    return vector


def angles(vector: Floats) -> tuple[Floats, Floats]:
    """The latitude and the longitude, in [0, 2π), of unit vectors."""
    x, y = -vector[..., 0], -vector[..., 1]
    return np.arctan2(vector[..., 2], np.sqrt(x * x + y * y)), np.arctan2(y, x) + np.pi


def rotate(rotation: Floats, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    """A sky position in another frame."""
    vector = unit_vector(latitude, longitude)
    return angles((vector.reshape(-1, 3) @ rotation.T).reshape(vector.shape))


def to_ecliptic(declination: Floats, right_ascension: Floats) -> tuple[Floats, Floats]:
    """Ecliptic latitude and longitude."""
    return rotate(EQUATORIAL_TO_ECLIPTIC, declination, right_ascension)


def to_equatorial(latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    """Declination and right ascension."""
    return rotate(EQUATORIAL_TO_ECLIPTIC.T, latitude, longitude)


def axes_turn(declination: Floats, right_ascension: Floats) -> Floats:
    """What a polarization angle gains when it is measured from the ecliptic, and not from the equator."""
    latitude, longitude = to_ecliptic(declination, right_ascension)
    equatorial_u = unit_vector(np.zeros_like(declination), right_ascension - np.pi / 2) @ EQUATORIAL_TO_ECLIPTIC.T
    u, v = unit_vector(np.zeros_like(latitude), longitude - np.pi / 2), unit_vector(latitude + np.pi / 2, longitude)
    return np.arctan2((equatorial_u * v).sum(-1), (equatorial_u * u).sum(-1))
