"""The one-dimensional proposals of `particles`. Divisions and square roots bound their speed, so they take few.

They use Student's distribution with two degrees of freedom, of density (1 + x²)^(−3/2), whose integral has an inverse.

Importance sampling of one source's amplitudes under the physical prior: a piece of the kernel in `importance`.

A source has two complex amplitudes, of its circular polarizations:

    R = A (1 + cos ι)² exp(i (2ψ − φ0))        L = A (1 − cos ι)² exp(−i (2ψ + φ0))

Each of a few particles draws an orientation, which fixes L / R, and then the one complex factor that is left. The
constants of these proposals affect only the estimate's scatter, never its mean.

All numbers lie in one flat table, in rows with a lane for each walker: loops use SIMD only if their offsets are fixed.
Each loop is a short stage, since the processor overlaps the passes of a short loop and not those of a long one.
"""

import math

import numpy as np

from hpcgaps._instrument.response import LANES
from hpcgaps._jit import inline
from hpcgaps._simd import exp, log1p, turn
from hpcgaps._types import Floats


@inline
def _student_share(x: float) -> float:
    """The integral of the density from 0 to x."""
    return x / math.sqrt(1 + x * x)


@inline
def _student_quantile(share: float) -> float:
    return share / math.sqrt(max((1 - share) * (1 + share), 1e-30))


@inline
def draw_strain(
    precision: float, variance: float, modulus: float, low: float, high: float, log_range: float, uniform: float
) -> tuple[float, float]:
    """Draw A for a likelihood that is Gaussian about `modulus`. Returns A, and the proposal's density in ln A.

    `variance` is 1 / `precision`, and `log_range` is ln(high / low). Amplitudes that the noise hides come from the
    prior, and the others from a Student distribution cut to the limits.
    """
    sigma = math.sqrt(variance)
    hidden = min(log1p(max(1.5 * sigma / low, 1e-6)), log_range)  # both their weight and their range in ln A
    loudness = (0.2 * precision * modulus * modulus) ** 2
    visible = 0.8 * (1 + loudness * loudness)
    choice = uniform * (hidden + visible)

    centre = min(max(modulus, low), high)
    sharpness = 0.8 * precision * (sigma + abs(modulus - centre))
    start, end = _student_share((low - centre) * sharpness), _student_share((high - centre) * sharpness)
    from_prior = low * exp(min(choice, hidden))
    share = start + (end - start) * max(choice - hidden, 0.0) / visible
    from_peak = centre + _student_quantile(share) / sharpness
    amplitude = min(max(from_prior if choice < hidden else from_peak, low), high)

    square = 1 + ((amplitude - centre) * sharpness) ** 2
    density = visible * amplitude * sharpness / (square * math.sqrt(square) * (end - start))
    density += 1.0 if amplitude <= low + max(1.5 * sigma, 1e-6 * low) else 0.0
    return amplitude, density / (hidden + visible)


@inline
def draw_angle(precision: float, uniform: float) -> tuple[float, float]:
    """Draw the phase about its best fit, in cycles, given its `precision` in radians. Returns it, and its density.

    The Student distribution is cut at half a cycle, where x² is `edge`.
    """
    edge, share = (precision + 1e-6) * (math.pi / 1.3) ** 2, 2 * uniform - 1
    square = 1 + edge * (1 - share) * (1 + share)
    root = math.sqrt(square)
    return share / (2 * root), square * root / (1 + edge)


@inline
def face_on_cap(strong: float, pull: float, determinant: float, snr_squared: float) -> tuple[float, float]:
    """The extent in cos ι of the orientations that look face-on from one side, and how much they matter.

    `strong` and `pull` are the precision and the squared data vector of the polarization that dominates there.
    """
    ratio = min(2.5 / math.sqrt(determinant / strong * (pull / (strong * strong) + 1 / strong)), 1.0)
    root = math.sqrt(ratio)
    shortfall = max(snr_squared - pull / strong, 0.0) / 6
    return 2 * root / (1 + root), 1 / (1 + shortfall * shortfall)


_PARTICLES = 16
_LATTICE = (1, 7, 3, 5)  # the generator of the particles' points in the unit cube, which the hash shifts


def _rows(first: int, last: int, step: int = 1) -> range:
    return range(first * LANES, last * LANES, step * LANES)


# Where the table's rows begin, for ln L = vector · x − ½ x · matrix · x with x = (R, L). A complex number takes two.
MATRIX, VECTOR, UNIFORMS, LOG_WEIGHT = (row * LANES for row in (0, 10, 14, 19))
"""What the caller gives and takes: a lower triangle, four numbers, five numbers, and one."""
_RR, _LL, _FLOOR, _DETERMINANT, _SNR_SQUARED = _rows(20, 25)
_RL, _PULL_R, _PULL_L, _MEAN_R, _MEAN_L, _ASIDE_R, _ASIDE_L, _DIRECTION = _rows(25, 41, 2)
_CAP_R, _CAP_L, _SHARE_R, _SHARE_L, _TILT_R, _TILT_L, _CAP_DENSITY_R, _CAP_DENSITY_L = _rows(41, 49)
_SOFTNESS, _FIT_RATE, _FIT_DENSITY, _FALL = _rows(49, 53)
_PRECISION, _VARIANCE, _MODULUS, _STRAIN, _DENSITY, _TOP, _TOTAL = _rows(53, 60)
_R, _L = _rows(60, 64, 2)
_LOG_LIKELIHOOD, _WEIGHT = _rows(64, 66)
_PARTICLE_SIZE = 6 * LANES  # the last six rows are the particle in hand; a copy of them follows for each particle
TABLE_SIZE = _R + (1 + _PARTICLES) * _PARTICLE_SIZE


@inline
def draw_source(table: Floats, known: bool, low: float, high: float) -> None:
    """Draw x in each lane, and leave it in place of the VECTOR.

    LOG_WEIGHT becomes ln of the integral's estimate, less ln L of the draw. With a `known` orientation, L is zero and
    R is A exp(−iφ0). A lies between `low` and `high`.
    """
    log_range = math.log(high / low)
    for w in range(LANES):
        _fit(table, w, high)
    for w in range(LANES):
        _plan_orientations(table, w)
    for particle in range(_PARTICLES):
        for w in range(LANES):
            _draw_orientation(table, w, particle, known)
        for w in range(LANES):
            _weigh_orientation(table, w, known)
        for w in range(LANES):
            precision, variance, modulus = table[_PRECISION + w], table[_VARIANCE + w], table[_MODULUS + w]
            uniform = _lattice_point(table, w, particle, 2)
            table[_STRAIN + w], density = draw_strain(precision, variance, modulus, low, high, log_range, uniform)
            table[_DENSITY + w] *= log_range * density
        for w in range(LANES):
            _complete(table, w, particle)
        for k in range(_PARTICLE_SIZE):
            table[_of(particle, _R) + k] = table[_R + k]
    _pick(table)


@inline
def _get(table: Floats, row: int, w: int) -> complex:
    return complex(table[row + w], table[row + LANES + w])


@inline
def _set(table: Floats, row: int, w: int, value: complex) -> None:
    table[row + w], table[row + LANES + w] = value.real, value.imag


@inline
def _times(factor: float, value: complex) -> complex:
    """numba would make the factor complex first."""
    return complex(factor * value.real, factor * value.imag)


@inline
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inline
def _matrix(table: Floats, w: int, i: int, k: int) -> float:
    return float(table[MATRIX + (i * (i + 1) // 2 + k) * LANES + w])


@inline
def _lattice_point(table: Floats, w: int, particle: int, side: int) -> float:
    value = table[UNIFORMS + side * LANES + w] + particle * (_LATTICE[side] / _PARTICLES)
    return float(value - np.floor(value))


@inline
def _fit(table: Floats, w: int, high: float) -> None:
    """The best R and L. Proposals use the matrix's Hermitian part; gaps leave a little more, which joins the data."""
    n00, n10, n11 = _matrix(table, w, 0, 0), _matrix(table, w, 1, 0), _matrix(table, w, 1, 1)
    n22, n32, n33 = _matrix(table, w, 2, 2), _matrix(table, w, 3, 2), _matrix(table, w, 3, 3)
    n20, n21 = _matrix(table, w, 2, 0), _matrix(table, w, 2, 1)
    n30, n31 = _matrix(table, w, 3, 0), _matrix(table, w, 3, 1)
    floor = 1e-13 * abs(n00 + n22) + 0.01 / (high * high)
    rr, ll = max(n00 + n11, 0.0) / 2 + floor, max(n22 + n33, 0.0) / 2 + floor
    rl = complex((n20 + n31) / 2, (n21 - n30) / 2)
    determinant = max(rr * ll - _power(rl), floor * (rr + ll) / 2)
    twist_r, twist_l = complex((n00 - n11) / 2, n10), complex((n22 - n33) / 2, n32)
    twist_rl = complex((n20 - n31) / 2, (n21 + n30) / 2)
    data_r, data_l = _get(table, VECTOR, w) + 1e-9 * math.sqrt(rr), _get(table, VECTOR + 2 * LANES, w)
    pull_r, pull_l = data_r, data_l
    mean_r = mean_l = 0j
    for _ in range(3):
        pull_r = data_r - twist_r * mean_r.conjugate() - twist_rl * mean_l.conjugate()
        pull_l = data_l - twist_rl * mean_r.conjugate() - twist_l * mean_l.conjugate()
        mean_r = _times(1 / determinant, _times(ll, pull_r) - rl * pull_l)
        mean_l = _times(1 / determinant, _times(rr, pull_l) - rl.conjugate() * pull_r)
    table[_RR + w], table[_LL + w], table[_FLOOR + w], table[_DETERMINANT + w] = rr, ll, floor, determinant
    table[_SNR_SQUARED + w] = max((pull_r.conjugate() * mean_r + pull_l.conjugate() * mean_l).real, 1e-30)
    _set(table, _RL, w, rl)
    _set(table, _PULL_R, w, pull_r)
    _set(table, _PULL_L, w, pull_l)
    _set(table, _MEAN_R, w, mean_r)
    _set(table, _MEAN_L, w, mean_l)


@inline
def _plan_orientations(table: Floats, w: int) -> None:
    """Orientations come from either face-on cap of the prior, or from around the best fit.

    About that, in whitened amplitudes, the likelihood falls as exp(−SNR² t / 2), where t is the angle's squared sine.
    """
    determinant, snr_squared = table[_DETERMINANT + w], table[_SNR_SQUARED + w]
    pull_r, pull_l = _get(table, _PULL_R, w), _get(table, _PULL_L, w)
    cap_r, share_r = face_on_cap(table[_RR + w], _power(pull_r), determinant, snr_squared)
    cap_l, share_l = face_on_cap(table[_LL + w], _power(pull_l), determinant, snr_squared)
    total = 0.7 / max(share_r + share_l, 1.0)
    share_r, share_l = total * share_r + 1e-9, total * share_l + 1e-9
    table[_CAP_R + w], table[_CAP_L + w], table[_SHARE_R + w], table[_SHARE_L + w] = cap_r, cap_l, share_r, share_l
    table[_TILT_R + w], table[_TILT_L + w] = cap_r / share_r, cap_l / share_l
    table[_CAP_DENSITY_R + w], table[_CAP_DENSITY_L + w] = 2 * share_r / cap_r, 2 * share_l / cap_l

    share_fit, steepness = 1 - share_r - share_l, 0.22 * snr_squared + 0.01
    mass = 1 - 1 / (1 + steepness) ** 2
    table[_SOFTNESS + w], table[_FIT_RATE + w] = 1 / steepness, mass / share_fit
    table[_FIT_DENSITY + w] = 32 * share_fit * steepness * determinant / mass
    table[_FALL + w] = steepness * determinant / snr_squared
    _set(table, _ASIDE_R, w, _times(-1 / math.sqrt(determinant), pull_l.conjugate()))
    _set(table, _ASIDE_L, w, _times(1 / math.sqrt(determinant), pull_r.conjugate()))


@inline
def _draw_orientation(table: Floats, w: int, particle: int, known: bool) -> None:
    """R and L, up to a common factor."""
    choice, share_r, share_l = _lattice_point(table, w, particle, 0), table[_SHARE_R + w], table[_SHARE_L + w]
    cosine, sine = turn(_lattice_point(table, w, particle, 1))
    spin = complex(cosine, sine)

    fraction = max(choice - share_r - share_l, 0.0) * table[_FIT_RATE + w]
    t = min((1 / math.sqrt(1 - fraction) - 1) * table[_SOFTNESS + w], 1.0)
    along, across = math.sqrt(1 - t), _times(math.sqrt(max(t, 0.0)), spin)
    right = _times(along, _get(table, _MEAN_R, w)) + across * _get(table, _ASIDE_R, w)
    left = _times(along, _get(table, _MEAN_L, w)) + across * _get(table, _ASIDE_L, w)

    tilt_r, tilt_l = choice * table[_TILT_R + w], (choice - share_r) * table[_TILT_L + w]
    plus, minus = (2 - tilt_r, tilt_r) if choice < share_r else (tilt_l, 2 - tilt_l)
    in_cap = choice < share_r + share_l
    r_re, r_im = (plus * plus, 0.0) if in_cap else (right.real, right.imag)
    l_re, l_im = (minus * minus * cosine, minus * minus * sine) if in_cap else (left.real, left.imag)
    r_re, r_im, l_re, l_im = (4.0, 0.0, 0.0, 0.0) if known else (r_re, r_im, l_re, l_im)
    _set(table, _R, w, complex(r_re, r_im))
    _set(table, _L, w, complex(l_re, l_im))


@inline
def _weigh_orientation(table: Floats, w: int, known: bool) -> None:
    """Scale R and L to A = 1. Find their proposal's density over the prior's, and the fit of the factor left."""
    right, left = _get(table, _R, w), _get(table, _L, w)
    plus, minus = math.sqrt(math.sqrt(_power(right))), math.sqrt(math.sqrt(_power(left)))
    scale = 2 / (plus + minus)
    plus, minus, scale = plus * scale, minus * scale, 0.25 if known else scale * scale  # now 1 ± cos ι
    right, left = _times(scale, right), _times(scale, left)
    precision = table[_RR + w] * _power(right) + table[_LL + w] * _power(left)
    precision = max(precision + 2 * (_get(table, _RL, w) * right.conjugate() * left).real, table[_FLOOR + w])
    variance = 1 / precision

    off = _power(right * _get(table, _MEAN_L, w) - left * _get(table, _MEAN_R, w))
    density = table[_FIT_DENSITY + w] * (plus * minus / (1 + table[_FALL + w] * off * variance)) ** 3 * variance**2
    in_cap_r, in_cap_l = table[_CAP_DENSITY_R + w], table[_CAP_DENSITY_L + w]
    density += in_cap_r if minus <= table[_CAP_R + w] * (1 + 1e-12) else 0.0
    density += in_cap_l if plus <= table[_CAP_L + w] * (1 + 1e-12) else 0.0

    pull = right.conjugate() * _get(table, _PULL_R, w) + left.conjugate() * _get(table, _PULL_L, w)
    length = math.sqrt(_power(pull))
    table[_DENSITY + w] = 1.0 if known else density
    table[_PRECISION + w], table[_VARIANCE + w], table[_MODULUS + w] = precision, variance, length * variance
    _set(table, _DIRECTION, w, _times(1 / length, pull))
    _set(table, _R, w, right)
    _set(table, _L, w, left)


@inline
def _complete(table: Floats, w: int, particle: int) -> None:
    """Draw the phase, and store the particle's amplitudes, its ln L, and the prior's density over the proposal's."""
    amplitude, uniform = table[_STRAIN + w], _lattice_point(table, w, particle, 3)
    cycles, density = draw_angle(table[_PRECISION + w] * table[_MODULUS + w] * amplitude, uniform)
    cosine, sine = turn(cycles)
    factor = complex(amplitude * cosine, amplitude * sine) * _get(table, _DIRECTION, w)
    right, left = factor * _get(table, _R, w), factor * _get(table, _L, w)
    x0, x1, x2, x3 = right.real, right.imag, left.real, left.imag
    y0 = table[VECTOR + w] - 0.5 * _matrix(table, w, 0, 0) * x0
    y1 = table[VECTOR + LANES + w] - 0.5 * _matrix(table, w, 1, 1) * x1 - _matrix(table, w, 1, 0) * x0
    y2 = table[VECTOR + 2 * LANES + w] - 0.5 * _matrix(table, w, 2, 2) * x2 - _matrix(table, w, 2, 1) * x1
    y3 = table[VECTOR + 3 * LANES + w] - 0.5 * _matrix(table, w, 3, 3) * x3 - _matrix(table, w, 3, 2) * x2
    y2 -= _matrix(table, w, 2, 0) * x0
    y3 -= _matrix(table, w, 3, 0) * x0 + _matrix(table, w, 3, 1) * x1
    _set(table, _R, w, right)
    _set(table, _L, w, left)
    table[_LOG_LIKELIHOOD + w] = x0 * y0 + x1 * y1 + x2 * y2 + x3 * y3
    table[_WEIGHT + w] = 1 / (table[_DENSITY + w] * density)


@inline
def _of(particle: int, row: int) -> int:
    """Where a particle's copy of a row begins."""
    return row + (particle + 1) * _PARTICLE_SIZE


@inline
def _pick(table: Floats) -> None:
    """Draw one particle by its weight. Each particle's weight becomes the sum of those up to it."""
    for w in range(LANES):
        table[_TOP + w], table[_TOTAL + w] = -np.inf, 0.0
    for particle in range(_PARTICLES):
        for w in range(LANES):
            table[_TOP + w] = max(table[_TOP + w], table[_of(particle, _LOG_LIKELIHOOD) + w])
    for particle in range(_PARTICLES):
        log_likelihoods, weights = _of(particle, _LOG_LIKELIHOOD), _of(particle, _WEIGHT)
        for w in range(LANES):
            table[_TOTAL + w] += table[weights + w] * exp(table[log_likelihoods + w] - table[_TOP + w])
            table[weights + w] = table[_TOTAL + w]
    for w in range(LANES):
        picked, wanted = 0, table[UNIFORMS + 4 * LANES + w] * table[_TOTAL + w]
        for particle in range(_PARTICLES - 1):
            picked += table[_of(particle, _WEIGHT) + w] < wanted
        for k in range(4):
            table[VECTOR + k * LANES + w] = table[_of(picked, _R) + k * LANES + w]
        mean_weight = math.log(table[_TOTAL + w] / _PARTICLES) + table[_TOP + w]
        table[LOG_WEIGHT + w] = mean_weight - table[_of(picked, _LOG_LIKELIHOOD) + w]
