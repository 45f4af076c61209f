"""The spherical harmonics h_lm of two merging black holes with aligned spins, as splines in time.

Times are in units of the total mass M, from the peak of the 22 mode, and strains in units of M over the distance. So
the modes depend only on the mass ratio and the two spins. Each is written as h_lm = a_lm exp(−i m φ), where the orbital
phase φ is half that of the 22 mode and is 0 at the peak. Both φ and the a_lm are smooth, so few knots hold them.
"""

import functools
import math
import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcgaps._instrument.constants import GM_SUN, LIGHT_SPEED
from hpcgaps._types import Complexes, Floats

PARAMETERS = (
    "chirp_mass",
    "mass_ratio",
    "chi_1",
    "chi_2",
    "time",
    "luminosity_distance",
    "inclination",
    "latitude",
    "longitude",
    "polarization",
    "phase",
)
"""The columns of a merger. Masses are redshifted and in M☉, the mass ratio is at most 1, and the distance is in Mpc.

The time (s) is that at which the peak passes the constellation's centre. The phase is an orbital angle.
"""
CHIRP_MASS, MASS_RATIO, CHI_1, CHI_2, TIME, DISTANCE, INCLINATION, LATITUDE, LONGITUDE, POLARIZATION, PHASE = range(11)
SHAPE = slice(MASS_RATIO, CHI_2 + 1)
"""The columns on which the modes depend."""

HARMONICS = ((2, 2), (2, 1), (3, 3), (4, 4), (5, 5))
ORDERS = np.array([m for _, m in HARMONICS])
SERIES = 12
"""A spline holds φ, an unused series, and the real and imaginary parts of each harmonic's a_lm."""
DEGREE = 5  # of the splines; TDI 2 takes a third derivative, which must still be smooth
RINGDOWN = 260.0
"""The time after the peak at which a signal ends. Even that of the highest spins has by then fallen by 10⁻⁵."""

_EARLIEST = -1e9  # fifteen years, for a total mass of 10⁵ M☉
SOLAR_TIME = GM_SUN / LIGHT_SPEED**3


def total_mass(mergers: Floats) -> Floats:
    """Return the total mass, in M☉, of mergers (…, parameter)."""
    ratio = mergers[..., MASS_RATIO]
    return mergers[..., CHIRP_MASS] * ((1 + ratio) ** 2 / ratio) ** 0.6


def time_unit(mergers: Floats) -> Floats:
    """Return the total mass in seconds, GM / c³."""
    return SOLAR_TIME * total_mass(mergers)


def chirp_mass_of(total: Floats | float, ratio: Floats | float) -> Floats:
    return np.asarray(total * (ratio / (1 + ratio) ** 2) ** 0.6)


def effective_spin(mergers: Floats) -> Floats:
    ratio = mergers[..., MASS_RATIO]
    return (mergers[..., CHI_1] + ratio * mergers[..., CHI_2]) / (1 + ratio)


def _phenom_t(count: int, ratio: float, chi_1: float, chi_2: float, times: Floats) -> tuple[Floats, Complexes]:
    """Return φ (time) and the first `count` harmonics of IMRPhenomTHM (Estellés et al. 2022, PRD 105, 084039)."""
    os.environ.setdefault("NUMBA_USE_PARALLEL", "0")  # each rank has one core
    os.environ.setdefault("PHENOMXPY_CONSTANTS", "hardcoded")  # none is used, and this spares importing any
    from phenomxpy import IMRPhenomTHM

    model = IMRPhenomTHM(
        eta=min(ratio / (1 + ratio) ** 2, 0.25),
        s1=[0, 0, chi_1],
        s2=[0, 0, chi_2],
        mode_array=[list(harmonic) for harmonic in HARMONICS[:count]],
        tref=0,  # puts the zero of the phase at the peak
        tmin=-1.0,  # spares the search for the time of f_min, which is required but plays no other part
        f_min=1e-3,
    )
    modes, dominant = model.compute_hlms(times=times)[0], model.phenT_classes["22"].pPhase
    # Equal masses and spins have no odd modes, which are then left out.
    harmonics = [modes.get(f"{degree}{order}", 0 * times) for degree, order in HARMONICS[:count]]
    return (dominant.imr_phase(times) - dominant.phiref0) / 2, np.array(harmonics)


WAVEFORMS: dict[str, Callable[[float, float, float, Floats], tuple[Floats, Complexes]]] = {
    "IMRPhenomTHM": functools.partial(_phenom_t, len(HARMONICS)),
    "IMRPhenomT": functools.partial(_phenom_t, 1),
}
"""Each family's function of the mass ratio, the spins and rising times. It returns φ and the leading HARMONICS."""


class SplineBasis(NamedTuple):
    """The B-splines that all modes share. On piece i, only splines i to i + DEGREE are other than zero."""

    times: Floats
    """The times at which the waveform is computed."""
    to_coefficients: Floats
    """The matrix (spline, time) that interpolates values at those times."""
    breaks: Floats
    """The ends of the pieces."""
    polynomials: Floats
    """For each piece, those splines as polynomials in the time since its start: (piece, power, spline)."""


@functools.cache
def spline_basis() -> SplineBasis:
    """Space the times by 1.5 M around the peak, and elsewhere by a share of the time from it."""
    from scipy.interpolate import make_interp_spline  # slow to import
    from scipy.special import factorial

    before, after = [0.0], [0.0]
    while before[-1] > _EARLIEST:
        before.append(before[-1] - max(1.5, -before[-1] * (0.1 if before[-1] > -500 else 0.15)))
    while after[-1] < RINGDOWN:
        after.append(after[-1] + max(1.5, 0.07 * after[-1]))
    times = np.array(before[:0:-1] + after)
    splines = make_interp_spline(times, np.eye(len(times)), DEGREE)
    to_coefficients, splines.c = splines.c, np.eye(len(times))
    breaks = splines.t[DEGREE:-DEGREE]
    derivatives = np.array([splines(breaks[:-1], power) / factorial(power) for power in range(DEGREE + 1)])
    polynomials = [derivatives[:, piece, piece : piece + DEGREE + 1] for piece in range(len(breaks) - 1)]
    return SplineBasis(times, to_coefficients, breaks, np.array(polynomials))


def mode_splines(waveform: str, shapes: Floats) -> Floats:
    """Return the coefficients (shape, spline, SERIES) for `shapes` (shape, 3) of mass ratio and spins. 2 ms each."""
    basis = spline_basis()
    values = np.zeros((len(shapes), len(basis.times), SERIES))
    for row, (ratio, chi_1, chi_2) in zip(values, shapes.tolist(), strict=True):
        row[:, 0], modes = WAVEFORMS[waveform](ratio, chi_1, chi_2, basis.times)
        slow = modes.T * np.exp(1j * np.outer(row[:, 0], ORDERS[: len(modes)]))
        row[:, 2 : 2 + 2 * len(modes)] = np.ascontiguousarray(slow).view(float)
    return basis.to_coefficients @ values


def evaluate(coefficients: Floats, times: Floats, derivative: int = 0) -> Floats:
    """Return the splines of some `coefficients` (merger, spline) at `times` (merger, time), or a derivative.

    The coefficients may lack the earliest splines. Beyond its ends, a spline keeps its last value and derivative.
    """
    basis = spline_basis()
    first = len(basis.times) - coefficients.shape[1]
    breaks, polynomials = basis.breaks[first:], basis.polynomials[first:]
    times = times.clip(breaks[0], breaks[-1])
    pieces = (breaks.searchsorted(times, "right") - 1).clip(max=len(polynomials) - 1)
    nearby = np.lib.stride_tricks.sliding_window_view(coefficients, DEGREE + 1, axis=1)
    powers = (polynomials[pieces] @ nearby[np.arange(len(times))[:, None], pieces, :, None])[..., 0]
    offsets, total = times - breaks[pieces], np.zeros(times.shape)
    for power in range(DEGREE, derivative - 1, -1):
        total = total * offsets + math.perm(power, derivative) * powers[..., power]
    return total
