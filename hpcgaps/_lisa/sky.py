"""Directions on the sky. Latitudes and longitudes are in radians."""

import numpy as np

from hpcgaps._lisa.constants import OBLIQUITY
from hpcgaps._types import Floats

_COS, _SIN = np.cos(OBLIQUITY), np.sin(OBLIQUITY)
EQUATORIAL_TO_ECLIPTIC = np.array([[1, 0, 0], [0, _COS, _SIN], [0, -_SIN, _COS]])


def unit_vector(latitude: Floats, longitude: Floats) -> Floats:
    """The direction of a sky position, with the axis last."""
    level = np.cos(latitude)
    return np.stack([level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)], axis=-1)


def angles(vector: Floats) -> tuple[Floats, Floats]:
    """The latitude and the longitude, in [0, 2π), of unit vectors."""
    return np.arcsin(np.clip(vector[..., 2], -1, 1)), np.arctan2(-vector[..., 1], -vector[..., 0]) + np.pi


def rotate(rotation: Floats, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    """A sky position in another frame."""
    return angles(unit_vector(latitude, longitude) @ rotation.T)


def to_ecliptic(declination: Floats, right_ascension: Floats) -> tuple[Floats, Floats]:
    """Ecliptic latitude and longitude."""
    return rotate(EQUATORIAL_TO_ECLIPTIC, declination, right_ascension)


def to_equatorial(latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    """Declination and right ascension."""
    return rotate(EQUATORIAL_TO_ECLIPTIC.T, latitude, longitude)
