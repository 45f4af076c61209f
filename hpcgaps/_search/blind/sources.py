"""A source as the search holds it: a row of eight numbers, which hold at the middle of the data.

They are the frequency, fdot, the latitude and the longitude, which make its point, and then the real and imaginary
parts of the strain in its right-handed and in its left-handed wave. The signal is linear in those four.
"""

import numpy as np

from hpcgaps._lisa.source import complex_amplitudes, extrinsic_parameters
from hpcgaps._types import Complexes, Floats

COLUMNS = 8
SNR, RECORD = COLUMNS, COLUMNS + 1
"""The further columns of a source in a draw."""


def amplitudes_of(sources: Floats) -> Complexes:
    """(source, polarization)."""
    return sources[:, 4:COLUMNS:2] + 1j * sources[:, 5:COLUMNS:2]


def with_amplitudes(points: Floats, amplitudes: Complexes) -> Floats:
    return np.hstack([points, np.ascontiguousarray(amplitudes).view(float).reshape(-1, 4)])


def strengths(sources: Floats) -> Floats:
    """√(|a+|² + |a×|²), which sets the SNR but for the sky position."""
    return np.sqrt(np.square(sources[:, 4:COLUMNS]).sum(axis=1) / 2)


def strain_amplitudes(sources: Floats) -> Floats:
    """The parameter A."""
    return np.square(np.sqrt(np.abs(amplitudes_of(sources))).sum(axis=1)) / 4


def in_order(sources: Floats) -> Floats:
    return sources[np.argsort(sources[:, 0], kind="stable")]


def between(sources: Floats, low: float, high: float) -> Floats:
    """Of rows that are `in_order`."""
    return sources[slice(*np.searchsorted(sources[:, 0], [low, high]))]


def at_epoch(sources: Floats, lead: float) -> Floats:
    """The INTRINSIC and EXTRINSIC parameters, at an epoch that lies `lead` seconds before the middle."""
    frequency = sources[:, 0] - sources[:, 1] * lead
    cycles = (frequency + sources[:, 1] * lead / 2) * lead
    right, left = amplitudes_of(sources).T * np.exp(-2j * np.pi * (cycles % 1))
    extrinsic = extrinsic_parameters(np.stack([(right + left) / 2, (right - left) / 2j], axis=-1))
    return np.column_stack([frequency, sources[:, 1:3], sources[:, 3] % (2 * np.pi), extrinsic])


def from_epoch(parameters: Floats, lead: float) -> Floats:
    """The inverse of `at_epoch`."""
    frequency, fdot = parameters[:, 0], parameters[:, 1]
    plus, cross = complex_amplitudes(*parameters[:, 4:].T).T
    turned = np.exp(2j * np.pi * ((frequency + fdot * lead / 2) * lead % 1))
    points = np.column_stack([frequency + fdot * lead, parameters[:, 1:4]])
    return with_amplitudes(points, np.column_stack([plus + 1j * cross, plus - 1j * cross]) * turned[:, None])
