"""The proposals of a tile's chain and their densities, as pieces of compiled kernels.

A step in a source's point is Gaussian, and shaped like its posterior. A signal's phase is linear in the frequency,
fdot, and the two components of its direction in the ecliptic, so one matrix gives the Fisher matrix of every source.

Amplitudes are drawn near their conditional posterior: from the likelihood's Gaussian, but for the weaker polarization.
Isotropic orientations give that one a prior density |a|^(−3/2), whose cusp at zero is a face-on orbit, so a share of
its draws has this shape. If the likelihood peaks under the prior's floor, the Gaussian's centre is lifted to that.

A new source's point is drawn near one of the F-statistic's peaks, or else anywhere in the tile. A jump does the same,
but only to peaks near the source's apparent frequency, among which are its other modes. The peaks are fixed while the
chain runs, so the density of that mixture is known everywhere.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcgaps._blocks.galaxy.directions import density_of_direction, draw_direction
from hpcgaps._blocks.galaxy.fdot_prior import fdot_limits, fdot_settings, ordinary_fdots
from hpcgaps._blocks.galaxy.prior import FDOT, FLOOR_SNR, HELD, HIGH, LOW, allows, usual_fdot_at
from hpcgaps._blocks.galaxy.products import Fit, solve, squared
from hpcgaps._blocks.galaxy.sources import TileGrid
from hpcgaps._instrument.constants import LIGHT_SPEED
from hpcgaps._jit import inline
from hpcgaps._simd import turn
from hpcgaps._types import Floats

APPARENT = 5
STIFF = 1e16
"""The factor on the precision of a parameter that is held. A step then moves it by 1e-8 of its width."""

_ANTENNA = 1.5  # the antenna pattern's rough share of the Fisher matrix on the sky, per rad² at an SNR of 1
_CUSP_RADIUS = 1.5  # in standard deviations of the likelihood, within which that is flat enough for the cusp to rule
_CUSP_SHARE = 0.6  # the share of draws from the cusp if the likelihood is centred on it; the rest cover the tails
# The weight, in peaks, of a point drawn from anywhere. It lets a source far from all peaks come and go.
_BIRTHS_ANYWHERE, _JUMPS_ANYWHERE = 4.0, 0.25
_NARROW, _WIDE = 1.0, 2.0  # the widths of births near a peak, in standard deviations; the wider allows for blends
_OVERRULED = 3.0  # the standard deviations from the usual fdot beyond which a peak stays where the data put it
_USUAL_SHARE = 0.7  # of the draws of fdot; the others are flat, and so reach the prior's tails
_NEGLIGIBLE = 12  # the standard deviations from a peak beyond which its density is below rounding


class TileState(NamedTuple):
    """The arrays that the moves of one tile read and change."""

    geometry: Floats
    links: Floats
    """With the geometry, these are the tables of `Waves`."""
    data: Floats
    """The residual of the current sources, as `packed` lays it out."""
    metric: Floats
    prior: Floats
    """The prior of unnamed sources."""
    priors: Floats
    """That prior, and then those of any named binaries."""
    peaks: Floats
    """Rows of a point, its SNR and its APPARENT frequency, in the order of that."""
    factors: Floats
    """The result (peak, 4, 4) of `fill_factor` for each peak."""
    sources: Floats
    """Rows of a source, its SNR and its OWNER. Only the first `count` are in use."""
    waves: Floats
    """The wave of each of those sources, which is kept since it is most of a move's cost."""
    trial_waves: Floats
    """Room for the waves of two proposed sources."""
    doppler: Floats
    """See `TileGrid.doppler`."""
    jump_reach: float
    """How far, in Hz of apparent frequency, from a source the peaks may lie to which it jumps."""


class _AmplitudeProposal(NamedTuple):
    """The likelihood's Gaussian, as the weaker polarization's marginal times the stronger one's conditional."""

    left_is_weaker: bool
    weak_mean: complex
    strong_mean: complex
    weak_precision: float
    strong_precision: float
    slope: complex
    """How the stronger amplitude's mean follows the weaker amplitude."""
    cusp_share: float


def phase_metric(grid: TileGrid, weight: Floats) -> Floats:
    """Return the Fisher matrix (4, 4) at an SNR of 1, in frequency, fdot, and a direction's x and y.

    It is the covariance, over the weighted times, of the phase's derivatives by those four.
    """
    doppler = grid.carrier / LIGHT_SPEED * grid.positions.mean(axis=1)[:, :2]
    derivatives = 2 * np.pi * np.column_stack([grid.times, grid.times**2 / 2, doppler])
    return np.cov(derivatives.T, aweights=weight.sum(axis=0).clip(0), bias=True)


def scatter_of_points(grid: TileGrid, weight: Floats, point: Floats, count: int, random: np.random.Generator) -> Floats:
    """Draw offsets (count, 4) from a `point` to others whose waveforms overlap it by about a half."""
    factor = _factor_if_flat(phase_metric(grid, weight), ordinary_fdots(point[0], grid.fdots), point, 2.0)
    return np.linalg.solve(factor, random.standard_normal((4, count))).T


def fdot_error_without_prior(metric: Floats, point: Floats, snr: float) -> float:
    """Return the standard deviation, in Hz/s, that the data alone leave to the fdot of a lone source of this SNR."""
    return float(np.linalg.norm(np.linalg.inv(_factor_if_flat(metric, (-1.0, 1.0), point, snr))[1]))


def _factor_if_flat(metric: Floats, fdots: tuple[float, float], point: Floats, snr: float) -> Floats:
    """Return the result of `fill_factor` under a prior that is flat in this range of `fdots`."""
    factor = np.zeros((4, 4))
    fill_factor(metric, np.r_[np.zeros(FDOT), fdot_settings(0.0, fdots)], point, snr, factor)
    return factor


@inline
def fill_factor(metric: Floats, prior: Floats, point: Floats, snr: float, factor: Floats) -> None:
    """Fill `factor` (4, 4) with the upper Cholesky factor of the precision of a source's point, at this SNR.

    The precision is the Fisher matrix, plus the inverse variance of fdot's prior, and 1 in longitude for the poles.
    """
    cos_lat, sin_lat, cos_lon, sin_lon = math.cos(point[2]), math.sin(point[2]), math.cos(point[3]), math.sin(point[3])
    by_lat, by_lon = (-sin_lat * cos_lon, -sin_lat * sin_lon), (-cos_lat * sin_lon, cos_lat * cos_lon)
    for row in range(2):
        factor[row, 0], factor[row, 1] = metric[row, 0], metric[row, 1]
        factor[row, 2] = metric[row, 2] * by_lat[0] + metric[row, 3] * by_lat[1]
        factor[row, 3] = metric[row, 2] * by_lon[0] + metric[row, 3] * by_lon[1]
    factor[2, 2] = _on_the_sky(metric, by_lat, by_lat) + _ANTENNA
    factor[2, 3] = _on_the_sky(metric, by_lat, by_lon)
    factor[3, 3] = _on_the_sky(metric, by_lon, by_lon) + _ANTENNA * cos_lat**2 + 1 / snr**2
    factor[1, 1] += 1 / (snr * fdot_scatter(prior, point, snr)) ** 2
    for row in range(4):
        factor[row, row] *= 1 + STIFF * prior[HELD + row]
        for column in range(row, 4):
            value = snr * snr * factor[row, column]
            for earlier in range(row):
                value -= factor[earlier, row] * factor[earlier, column]
            factor[row, column] = math.sqrt(value) if column == row else value / factor[row, row]


@inline
def fdot_scatter(prior: Floats, point: Floats, snr: float) -> float:
    """Return how far the prior lets the fdot of a source of this SNR move. An unusual fdot is free to move further."""
    middle, scatter = usual_fdot_at(prior, point[0], snr)
    return max(scatter, abs(point[1] - middle) / 2)


@inline
def settle_peak(metric: Floats, prior: Floats, peak: Floats, factor: Floats) -> None:
    """Move a `peak` of the likelihood to about that of the posterior, and fill the `factor` of its precision there.

    Where the data hardly measure fdot, the likelihood peaks far from the fdot that the prior expects.
    """
    snr, fdot, covariances = peak[4], peak[1], np.array([0.0, 1.0, 0.0, 0.0])
    middle, scatter = usual_fdot_at(prior, peak[0], snr)
    peak[1] = middle
    fill_factor(metric, prior, peak, snr, factor)
    _solve(factor, covariances)
    peak[1], pull = fdot, (middle - fdot) / scatter**2
    if pull**2 * (scatter**2 - covariances[1]) < _OVERRULED**2:
        for column in range(4):
            peak[column] += pull * covariances[column]
    fill_factor(metric, prior, peak, snr, factor)


@inline
def _solve(factor: Floats, vector: Floats) -> None:
    """Multiply the `vector`, in place, by the inverse of factorᵀ factor."""
    for row in range(4):
        for earlier in range(row):
            vector[row] -= factor[earlier, row] * vector[earlier]
        vector[row] /= factor[row, row]
    for row in range(3, -1, -1):
        for later in range(row + 1, 4):
            vector[row] -= factor[row, later] * vector[later]
        vector[row] /= factor[row, row]


@inline
def _on_the_sky(metric: Floats, first: tuple[float, float], second: tuple[float, float]) -> float:
    mixed = first[0] * second[1] + first[1] * second[0]
    return metric[2, 2] * first[0] * second[0] + metric[2, 3] * mixed + metric[3, 3] * first[1] * second[1]


@inline
def draw_step(factor: Floats, scale: float, step: Floats, random: np.random.Generator) -> bool:
    """Fill `step` with a Gaussian draw of precision factorᵀ factor / scale².

    Returns whether it goes the short way round in longitude. Any other must be rejected, since `fill_step` would not
    find it again, and its density would be wrong.
    """
    for row in range(3, -1, -1):
        value = scale * random.standard_normal()
        for column in range(row + 1, 4):
            value -= factor[row, column] * step[column]
        step[row] = value / factor[row, row]
    return bool(abs(step[3]) < math.pi)


@inline
def fill_step(start: Floats, end: Floats, step: Floats) -> None:
    """Fill `step` with the difference between two points, the short way round in longitude."""
    for column in range(4):
        step[column] = end[column] - start[column]
    step[3] -= 2 * math.pi * np.rint(step[3] / (2 * math.pi))


@inline
def log_density_of_step(factor: Floats, scale: float, step: Floats) -> float:
    return math.log(_peak_density(factor) / scale**4) - 0.5 * _squared_distance(factor, step) / scale**2


@inline
def _peak_density(factor: Floats) -> float:
    return factor[0, 0] * factor[1, 1] * factor[2, 2] * factor[3, 3] / (2 * math.pi) ** 2


@inline
def _squared_distance(factor: Floats, step: Floats) -> float:
    distance = 0.0
    for row in range(4):
        value = 0.0
        for column in range(row, 4):
            value += factor[row, column] * step[column]
        distance += value * value
    return distance


@inline
def _amplitude_proposal(fit: Fit, floor: float) -> _AmplitudeProposal:
    right, left = solve(fit, fit.b0, fit.b1)
    lift = max(1.0, floor / math.sqrt((squared(right) + squared(left)) / 2 + 1e-300))
    right, left = lift * right, lift * left
    determinant = fit.g00 * fit.g11 - squared(fit.g01)
    left_is_weaker = squared(left) * fit.g11 < squared(right) * fit.g00
    if left_is_weaker:
        weak, strong, conditional, coupling = left, right, fit.g00, fit.g01
    else:
        weak, strong, conditional, coupling = right, left, fit.g11, fit.g01.conjugate()
    marginal = determinant / conditional
    distance = max(math.sqrt(squared(weak) * marginal) - _CUSP_RADIUS / 2, 0.0)
    share = _CUSP_SHARE * math.exp(-0.5 * distance * distance)
    return _AmplitudeProposal(left_is_weaker, weak, strong, marginal, conditional, coupling * (-1 / conditional), share)


@inline
def _normal(precision: float, random: np.random.Generator) -> complex:
    return complex(random.standard_normal(), random.standard_normal()) * (1 / math.sqrt(precision))


@inline
def draw_amplitudes(fit: Fit, floor: float, random: np.random.Generator) -> tuple[complex, complex]:
    """Draw the amplitudes of the right-handed and the left-handed wave, for a prior that ends at this `floor`."""
    proposal = _amplitude_proposal(fit, floor)
    if random.random() < proposal.cusp_share:
        radius = _CUSP_RADIUS / math.sqrt(proposal.weak_precision) * (1 - random.random()) ** 2
        angle = 2 * math.pi * random.random()
        weak = complex(radius * math.cos(angle), radius * math.sin(angle))
    else:
        weak = proposal.weak_mean + _normal(proposal.weak_precision, random)
    mean = proposal.strong_mean + proposal.slope * (weak - proposal.weak_mean)
    strong = mean + _normal(proposal.strong_precision, random)
    return (strong, weak) if proposal.left_is_weaker else (weak, strong)


@inline
def log_density_of_amplitudes(fit: Fit, floor: float, right: complex, left: complex) -> float:
    """Return ln of the density of `draw_amplitudes`."""
    proposal = _amplitude_proposal(fit, floor)
    marginal, conditional, share = proposal.weak_precision, proposal.strong_precision, proposal.cusp_share
    weak, strong = (left, right) if proposal.left_is_weaker else (right, left)
    of_weak = math.log((1 - share) * marginal / (2 * math.pi)) - 0.5 * marginal * squared(weak - proposal.weak_mean)
    radius = math.sqrt(squared(weak) * marginal)
    if radius < _CUSP_RADIUS and share > 0:
        of_cusp = math.log(share * marginal / (4 * math.pi * math.sqrt(_CUSP_RADIUS * radius**3)))
        of_weak = np.logaddexp(of_weak, of_cusp)
    off = strong - proposal.strong_mean - proposal.slope * (weak - proposal.weak_mean)
    return of_weak + math.log(conditional / (2 * math.pi)) - 0.5 * conditional * squared(off)


@inline
def draw_fdot(prior: Floats, frequency: float, snr: float, random: np.random.Generator) -> float:
    """Draw an fdot from roughly its prior at this SNR: near the usual one, or else anywhere in the ordinary range."""
    if random.random() < _USUAL_SHARE:
        middle, scatter = usual_fdot_at(prior, frequency, snr)
        return middle + scatter * random.standard_normal()
    lowest, top, _ = fdot_limits(prior[FDOT:], frequency)
    return lowest + random.random() * (top - lowest)


@inline
def density_of_fdot(prior: Floats, frequency: float, snr: float, fdot: float) -> float:
    """Return the density of `draw_fdot`, at an fdot that the prior allows."""
    middle, scatter = usual_fdot_at(prior, frequency, snr)
    lowest, top, _ = fdot_limits(prior[FDOT:], frequency)
    near_the_usual = math.exp(-0.5 * ((fdot - middle) / scatter) ** 2) / (math.sqrt(2 * math.pi) * scatter)
    return _USUAL_SHARE * near_the_usual + ((1 - _USUAL_SHARE) / (top - lowest) if fdot <= top else 0.0)


@inline
def apparent(tile: TileState, point: Floats) -> float:
    """Return what `TileGrid.apparent_frequencies` does, for one point."""
    (cos_lat, sin_lat), (cos_lon, sin_lon) = turn(point[2] / (2 * math.pi)), turn(point[3] / (2 * math.pi))
    return point[0] + cos_lat * (cos_lon * tile.doppler[0] + sin_lon * tile.doppler[1]) + sin_lat * tile.doppler[2]


@inline
def _peaks_on_offer(tile: TileState, origin: float) -> tuple[int, int, float]:
    """Return the first and the end index of the peaks that a move chooses from, and the weight of all other places.

    `origin` is the apparent frequency of the source that jumps, or NaN for a birth.
    """
    if math.isnan(origin):
        return 0, len(tile.peaks), _BIRTHS_ANYWHERE
    first = end = 0
    for index in range(len(tile.peaks)):
        first += tile.peaks[index, APPARENT] < origin - tile.jump_reach
        end += tile.peaks[index, APPARENT] < origin + tile.jump_reach
    return first, end, _JUMPS_ANYWHERE


@inline
def draw_point(tile: TileState, origin: float, point: Floats, random: np.random.Generator) -> bool:
    """Fill `point` with the place of a birth, or of a jump from an `origin`, and tell whether the prior allows it."""
    first, end, anywhere = _peaks_on_offer(tile, origin)
    chosen = first + int(random.random() * (end - first + anywhere))
    if chosen < end:
        if not draw_step(tile.factors[chosen], _NARROW if random.random() < 0.5 else _WIDE, point, random):
            return False
        for column in range(4):
            point[column] += tile.peaks[chosen, column]
    else:
        point[0] = tile.prior[LOW] + random.random() * (tile.prior[HIGH] - tile.prior[LOW])
        point[1] = draw_fdot(tile.prior, point[0], FLOOR_SNR, random)
        draw_direction(point, random)
    return bool(allows(tile.prior, point))


@inline
def log_density_of_draw(tile: TileState, origin: float, point: Floats) -> float:
    """Return ln of the density of `draw_point`. It can be −∞ in the tail of fdot's prior."""
    first, end, anywhere = _peaks_on_offer(tile, origin)
    of_fdot = density_of_fdot(tile.prior, point[0], FLOOR_SNR, point[1])
    total, step = anywhere * of_fdot * density_of_direction(point) / (tile.prior[HIGH] - tile.prior[LOW]), np.empty(4)
    for index in range(first, end):
        fill_step(tile.peaks[index], point, step)
        distance = _squared_distance(tile.factors[index], step)
        if distance < (_NEGLIGIBLE * _WIDE) ** 2:
            for scale in (_NARROW, _WIDE):
                total += 0.5 * _peak_density(tile.factors[index]) / scale**4 * math.exp(-0.5 * distance / scale**2)
    return np.log(total / (end - first + anywhere))
