"""This module converts sky positions between the ecliptic, equatorial and galactic frames. Angles are in radians."""

import numpy as np

from hpcgaps._instrument.constants import OBLIQUITY
from hpcgaps._types import Floats

_COS, _SIN = np.cos(OBLIQUITY), np.sin(OBLIQUITY)
EQUATORIAL_TO_ECLIPTIC = np.array([[1, 0, 0], [0, _COS, _SIN], [0, -_SIN, _COS]])


def _galactic_axes() -> Floats:
    """Return the galactic axes as columns, from the IAU's galactic pole and longitude of the celestial pole (J2000)."""
    right_ascension, declination, longitude = np.radians([192.85948, 27.12825, 122.93192])
    pole = np.cos(declination) * np.array([np.cos(right_ascension), np.sin(right_ascension), np.tan(declination)])
    north = (np.array([0, 0, 1]) - pole[2] * pole) / np.cos(declination)
    sideways = np.cross(pole, north)
    cos, sin = np.cos(longitude), np.sin(longitude)
    return np.column_stack([cos * north - sin * sideways, sin * north + cos * sideways, pole])


GALACTIC_TO_EQUATORIAL = _galactic_axes()


def unit_vector(latitude: Floats, longitude: Floats) -> Floats:
    """Return the unit vectors (…, 3) that point to these sky positions."""
    cos_latitude = np.cos(latitude)
    vector = np.empty((*cos_latitude.shape, 3))
    vector[..., 0], vector[..., 1] = cos_latitude * np.cos(longitude), cos_latitude * np.sin(longitude)
    vector[..., 2] = np.sin(latitude)
    return vector


def wave_axes(latitude: Floats | float, longitude: Floats | float) -> tuple[Floats, Floats, Floats]:
    """Return the unit vectors (…, 3) k, along which a source's wave travels, and u and v, the axes of its h+."""
    sin_lat, cos_lat, sin_lon, cos_lon = np.sin(latitude), np.cos(latitude), np.sin(longitude), np.cos(longitude)
    k = -np.stack([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat], axis=-1)
    u = np.stack([sin_lon, -cos_lon, np.zeros_like(sin_lon)], axis=-1)
    return k, u, np.stack([-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat], axis=-1)


def angles(vector: Floats) -> tuple[Floats, Floats]:
    """Return the latitude and the longitude, from 0 to 2π, of unit vectors (…, 3)."""
    x, y = -vector[..., 0], -vector[..., 1]
    return np.arctan2(vector[..., 2], np.sqrt(x * x + y * y)), np.arctan2(y, x) + np.pi


def rotate(rotation: Floats, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    """Return the latitude and the longitude in the frame to which the matrix `rotation` takes vectors."""
    vector = unit_vector(latitude, longitude)
    return angles((vector.reshape(-1, 3) @ rotation.T).reshape(vector.shape))


def to_ecliptic(declination: Floats, right_ascension: Floats) -> tuple[Floats, Floats]:
    """Return the ecliptic latitude and longitude."""
    return rotate(EQUATORIAL_TO_ECLIPTIC, declination, right_ascension)


def to_equatorial(latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    """Return the declination and the right ascension of an ecliptic position."""
    return rotate(EQUATORIAL_TO_ECLIPTIC.T, latitude, longitude)


def polarization_offset(declination: Floats, right_ascension: Floats) -> Floats:
    """Return what to add to a polarization angle of the equatorial frame to get that of the ecliptic frame."""
    latitude, longitude = to_ecliptic(declination, right_ascension)
    equatorial_u = unit_vector(np.zeros_like(declination), right_ascension - np.pi / 2) @ EQUATORIAL_TO_ECLIPTIC.T
    u, v = unit_vector(np.zeros_like(latitude), longitude - np.pi / 2), unit_vector(latitude + np.pi / 2, longitude)
    return np.arctan2((equatorial_u * v).sum(-1), (equatorial_u * u).sum(-1))
