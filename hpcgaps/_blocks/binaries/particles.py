"""Importance sampling of one binary's amplitudes under the physical prior. It is a piece of the kernel in `importance`.

A source has two complex amplitudes, of its circular polarizations:

    R = A (1 + cos ι)² exp(i (2ψ − φ0))        L = A (1 − cos ι)² exp(−i (2ψ + φ0))

Its log-likelihood is pᵀx − ½ xᵀNx, with x = (Re R, Im R, Re L, Im L). The prior is flat in ln A, cos ι, ψ and φ0. Each
of a few particles draws an orientation, which fixes L / R, and then A and the phase. The mean of the particles' weights
estimates the integral, and one particle, picked by its weight, is the draw.

The unnamed numbers in this file set the widths and shares of the proposals, or keep divisions finite. Each proposal's
density enters the weights, so its tuning affects only the estimate's scatter, never its mean. Divisions and square
roots bound the speed, so the proposals take few. Those of A and the phase use the density (1 + x²)^(−3/2), Student's
with two degrees of freedom, whose integral has an inverse.

All numbers lie in one flat table, in rows of LANES walkers with the index w, as loops use SIMD only if their offsets
are fixed. Each loop is a short stage, since the processor overlaps the passes of a short loop and not those of a long
one.
"""

import math

import numpy as np

from hpcgaps._instrument.response import LANES
from hpcgaps._jit import inline
from hpcgaps._simd import exp, log1p, turn
from hpcgaps._types import Floats

_PARTICLES = 16  # for each source; more lower the estimate's scatter, and cost time in proportion
_LATTICE = (1, 7, 3, 5)  # generates a lattice of the particles in four uniform numbers, more even than random points


def _rows(first: int, last: int, step: int = 1) -> range:
    return range(first * LANES, last * LANES, step * LANES)


# These are the offsets of the table's rows. A complex number takes two rows.
# The caller gives the lower triangle of N, p and five uniform numbers, and takes the draw and its log weight.
MATRIX, VECTOR, UNIFORMS, LOG_WEIGHT = (row * LANES for row in (0, 10, 14, 19))
# The Hermitian part H of N has the diagonal RR and LL, which includes a FLOOR, and a DETERMINANT.
_RR, _LL, _FLOOR, _DETERMINANT, _SNR_SQUARED = _rows(20, 25)
# These are complex. RL is H's off-diagonal entry, P the vector, BEST = H⁻¹P the fit, and ORTHO is orthogonal to the fit
# under H, and as long. PHASOR has the best phase for the particle in hand.
_RL, _P_R, _P_L, _BEST_R, _BEST_L, _ORTHO_R, _ORTHO_L, _PHASOR = _rows(25, 41, 2)
# Each face-on CAP has an extent in cos ι, a SHARE of the particles, TILT = CAP / SHARE, and a density over the prior's.
_CAP_R, _CAP_L, _SHARE_R, _SHARE_L, _TILT_R, _TILT_L, _CAP_DENSITY_R, _CAP_DENSITY_L = _rows(41, 49)
# The proposal about the fit has a WIDTH 1 / s in t, and factors for its uniform number, its density, and s t.
_FIT_WIDTH, _FIT_RATE, _FIT_DENSITY, _FIT_FALL = _rows(49, 53)
# At a particle's orientation, A has a PRECISION, its inverse and a best value, MODULUS. DENSITY is the proposal's so
# far, over the prior's. The last two are the highest ln L of all particles, and the sum of their weights.
_PRECISION, _VARIANCE, _MODULUS, _AMPLITUDE, _DENSITY, _HIGHEST, _TOTAL = _rows(53, 60)
# The last six rows are the particle in hand. A copy of them follows for each particle.
_R, _L = _rows(60, 64, 2)
_LOG_LIKELIHOOD, _WEIGHT = _rows(64, 66)
_PARTICLE_SIZE = 6 * LANES
TABLE_SIZE = _R + (1 + _PARTICLES) * _PARTICLE_SIZE


@inline
def _student_integral(x: float) -> float:
    """Return the integral of (1 + x²)^(−3/2) from 0 to x."""
    return x / math.sqrt(1 + x * x)


@inline
def _student_quantile(share: float) -> float:
    """Return the x at which `_student_integral` reaches this `share`, between −1 and 1."""
    return share / math.sqrt(max((1 - share) * (1 + share), 1e-30))


@inline
def _draw_amplitude(
    precision: float, variance: float, modulus: float, low: float, high: float, log_range: float, uniform: float
) -> tuple[float, float]:
    """Return an A between `low` and `high`, and its density in ln A, for a likelihood Gaussian about `modulus`.

    `variance` is 1 / `precision`, and `log_range` is ln(high / low). The proposal is a mixture. Amplitudes that the
    noise hides, up to 1.5 σ above `low`, come from the prior. The rest is a Student distribution cut to the limits,
    whose weight grows steeply with the SNR.
    """
    sigma = math.sqrt(variance)
    hidden = min(log1p(max(1.5 * sigma / low, 1e-6)), log_range)  # this part's weight, and its range in ln A
    loudness = (0.2 * precision * modulus * modulus) ** 2
    visible = 0.8 * (1 + loudness * loudness)
    choice = uniform * (hidden + visible)

    centre = min(max(modulus, low), high)
    sharpness = 0.8 * precision * (sigma + abs(modulus - centre))
    start, end = _student_integral((low - centre) * sharpness), _student_integral((high - centre) * sharpness)
    from_prior = low * exp(min(choice, hidden))
    share = start + (end - start) * max(choice - hidden, 0.0) / visible
    from_peak = centre + _student_quantile(share) / sharpness
    amplitude = min(max(from_prior if choice < hidden else from_peak, low), high)

    square = 1 + ((amplitude - centre) * sharpness) ** 2
    density = visible * amplitude * sharpness / (square * math.sqrt(square) * (end - start))
    density += 1.0 if amplitude <= low + max(1.5 * sigma, 1e-6 * low) else 0.0
    return amplitude, density / (hidden + visible)


@inline
def _draw_phase(precision: float, uniform: float) -> tuple[float, float]:
    """Return a phase about the best fit, in cycles, and its density per cycle, given the `precision` in rad⁻².

    The proposal is a Student distribution cut at half a cycle, where x² is `edge`.
    """
    edge, share = (precision + 1e-6) * (math.pi / 1.3) ** 2, 2 * uniform - 1
    square = 1 + edge * (1 - share) * (1 + share)
    root = math.sqrt(square)
    return share / (2 * root), square * root / (1 + edge)


@inline
def _face_on_cap(precision: float, p_squared: float, determinant: float, snr_squared: float) -> tuple[float, float]:
    """Return the extent in cos ι of the orientations that look face-on from one side, and a weight for them.

    `precision` and `p_squared` belong to the circular polarization that dominates there. The cap ends where the other
    one would stand 2.5 σ out of the noise. The weight falls from 1 with the SNR² that a face-on fit loses.
    """
    mean_square = p_squared / (precision * precision) + 1 / precision
    ratio = min(2.5 / math.sqrt(determinant / precision * mean_square), 1.0)
    root = math.sqrt(ratio)
    shortfall = max(snr_squared - p_squared / precision, 0.0) / 6
    return 2 * root / (1 + root), 1 / (1 + shortfall * shortfall)


@inline
def draw_source(table: Floats, oriented: bool, low: float, high: float) -> None:
    """Draw x for each walker, with A between `low` and `high`, and leave it in place of the VECTOR.

    LOG_WEIGHT becomes ln of the integral's estimate, less the log-likelihood of the draw. If the source is `oriented`,
    its orientation is already part of N and p: L is then zero, and R is A exp(−iφ0).
    """
    log_range = math.log(high / low)
    for w in range(LANES):
        _fit(table, w, high)
    for w in range(LANES):
        _plan_orientations(table, w)
    for particle in range(_PARTICLES):
        for w in range(LANES):
            _draw_orientation(table, w, particle, oriented)
        for w in range(LANES):
            _weigh_orientation(table, w, oriented)
        for w in range(LANES):
            precision, variance, modulus = table[_PRECISION + w], table[_VARIANCE + w], table[_MODULUS + w]
            uniform = _lattice_point(table, w, particle, 2)
            amplitude, density = _draw_amplitude(precision, variance, modulus, low, high, log_range, uniform)
            table[_AMPLITUDE + w] = amplitude
            table[_DENSITY + w] *= log_range * density
        for w in range(LANES):
            _finish_particle(table, w, particle)
        for k in range(_PARTICLE_SIZE):
            table[_row_of(particle, _R) + k] = table[_R + k]
    _pick(table)


@inline
def _get(table: Floats, row: int, w: int) -> complex:
    return complex(table[row + w], table[row + LANES + w])


@inline
def _set(table: Floats, row: int, w: int, value: complex) -> None:
    table[row + w], table[row + LANES + w] = value.real, value.imag


@inline
def _times(factor: float, value: complex) -> complex:
    """Multiply by a real factor, which numba would first make complex."""
    return complex(factor * value.real, factor * value.imag)


@inline
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inline
def _matrix(table: Floats, w: int, i: int, k: int) -> float:
    """Return the entry of N in row i and column k ≤ i."""
    return float(table[MATRIX + (i * (i + 1) // 2 + k) * LANES + w])


@inline
def _lattice_point(table: Floats, w: int, particle: int, axis: int) -> float:
    """Return one of a particle's uniform numbers: its point of the lattice, shifted by the walker's random number."""
    value = table[UNIFORMS + axis * LANES + w] + particle * (_LATTICE[axis] / _PARTICLES)
    return float(value - np.floor(value))


@inline
def _fit(table: Floats, w: int, high: float) -> None:
    """Find the best R and L, and store what the proposals need of N and p.

    The proposals use only N's Hermitian part H. Gaps leave a small "skew" part that couples the amplitudes to their
    complex conjugates. A few iterations move that part's effect at the best fit into p.
    """
    n00, n10, n11 = _matrix(table, w, 0, 0), _matrix(table, w, 1, 0), _matrix(table, w, 1, 1)
    n22, n32, n33 = _matrix(table, w, 2, 2), _matrix(table, w, 3, 2), _matrix(table, w, 3, 3)
    n20, n21 = _matrix(table, w, 2, 0), _matrix(table, w, 2, 1)
    n30, n31 = _matrix(table, w, 3, 0), _matrix(table, w, 3, 1)
    floor = 1e-13 * abs(n00 + n22) + 0.01 / (high * high)
    rr, ll = max(n00 + n11, 0.0) / 2 + floor, max(n22 + n33, 0.0) / 2 + floor
    rl = complex((n20 + n31) / 2, (n21 - n30) / 2)
    determinant = max(rr * ll - _power(rl), floor * (rr + ll) / 2)
    skew_r, skew_l = complex((n00 - n11) / 2, n10), complex((n22 - n33) / 2, n32)
    skew_rl = complex((n20 - n31) / 2, (n21 + n30) / 2)
    data_r, data_l = _get(table, VECTOR, w) + 1e-9 * math.sqrt(rr), _get(table, VECTOR + 2 * LANES, w)
    p_r, p_l = data_r, data_l
    best_r = best_l = 0j
    for _ in range(3):
        p_r = data_r - skew_r * best_r.conjugate() - skew_rl * best_l.conjugate()
        p_l = data_l - skew_rl * best_r.conjugate() - skew_l * best_l.conjugate()
        best_r = _times(1 / determinant, _times(ll, p_r) - rl * p_l)
        best_l = _times(1 / determinant, _times(rr, p_l) - rl.conjugate() * p_r)
    table[_RR + w], table[_LL + w], table[_FLOOR + w], table[_DETERMINANT + w] = rr, ll, floor, determinant
    table[_SNR_SQUARED + w] = max((p_r.conjugate() * best_r + p_l.conjugate() * best_l).real, 1e-30)
    _set(table, _RL, w, rl)
    _set(table, _P_R, w, p_r)
    _set(table, _P_L, w, p_l)
    _set(table, _BEST_R, w, best_r)
    _set(table, _BEST_L, w, best_l)


@inline
def _plan_orientations(table: Floats, w: int) -> None:
    """Set up the proposal of orientations: a mixture of the prior in either face-on cap, and a part about the best fit.

    Let t be the squared sine of the angle from the best fit, in whitened amplitudes. The likelihood falls as
    exp(−SNR² t / 2), and the proposal as (1 + s t)⁻³, with the `steepness` s. The caps get up to 70% of the particles.
    """
    determinant, snr_squared = table[_DETERMINANT + w], table[_SNR_SQUARED + w]
    p_r, p_l = _get(table, _P_R, w), _get(table, _P_L, w)
    cap_r, share_r = _face_on_cap(table[_RR + w], _power(p_r), determinant, snr_squared)
    cap_l, share_l = _face_on_cap(table[_LL + w], _power(p_l), determinant, snr_squared)
    total = 0.7 / max(share_r + share_l, 1.0)
    share_r, share_l = total * share_r + 1e-9, total * share_l + 1e-9
    table[_CAP_R + w], table[_CAP_L + w], table[_SHARE_R + w], table[_SHARE_L + w] = cap_r, cap_l, share_r, share_l
    table[_TILT_R + w], table[_TILT_L + w] = cap_r / share_r, cap_l / share_l
    table[_CAP_DENSITY_R + w], table[_CAP_DENSITY_L + w] = 2 * share_r / cap_r, 2 * share_l / cap_l

    share_fit, steepness = 1 - share_r - share_l, 0.22 * snr_squared + 0.01
    mass = 1 - 1 / (1 + steepness) ** 2
    table[_FIT_WIDTH + w], table[_FIT_RATE + w] = 1 / steepness, mass / share_fit
    table[_FIT_DENSITY + w] = 32 * share_fit * steepness * determinant / mass
    table[_FIT_FALL + w] = steepness * determinant / snr_squared
    _set(table, _ORTHO_R, w, _times(-1 / math.sqrt(determinant), p_l.conjugate()))
    _set(table, _ORTHO_L, w, _times(1 / math.sqrt(determinant), p_r.conjugate()))


@inline
def _draw_orientation(table: Floats, w: int, particle: int, oriented: bool) -> None:
    """Draw a particle's R and L, up to a common complex factor."""
    choice, share_r, share_l = _lattice_point(table, w, particle, 0), table[_SHARE_R + w], table[_SHARE_L + w]
    cosine, sine = turn(_lattice_point(table, w, particle, 1))
    spin = complex(cosine, sine)

    fraction = max(choice - share_r - share_l, 0.0) * table[_FIT_RATE + w]
    t = min((1 / math.sqrt(1 - fraction) - 1) * table[_FIT_WIDTH + w], 1.0)
    along, across = math.sqrt(1 - t), _times(math.sqrt(max(t, 0.0)), spin)
    right = _times(along, _get(table, _BEST_R, w)) + across * _get(table, _ORTHO_R, w)
    left = _times(along, _get(table, _BEST_L, w)) + across * _get(table, _ORTHO_L, w)

    tilt_r, tilt_l = choice * table[_TILT_R + w], (choice - share_r) * table[_TILT_L + w]
    plus, minus = (2 - tilt_r, tilt_r) if choice < share_r else (tilt_l, 2 - tilt_l)
    in_cap = choice < share_r + share_l
    r_re, r_im = (plus * plus, 0.0) if in_cap else (right.real, right.imag)
    l_re, l_im = (minus * minus * cosine, minus * minus * sine) if in_cap else (left.real, left.imag)
    r_re, r_im, l_re, l_im = (4.0, 0.0, 0.0, 0.0) if oriented else (r_re, r_im, l_re, l_im)
    _set(table, _R, w, complex(r_re, r_im))
    _set(table, _L, w, complex(l_re, l_im))


@inline
def _weigh_orientation(table: Floats, w: int, oriented: bool) -> None:
    """Scale R and L to A = 1, store the proposal's density over the prior's, and fit the remaining complex factor."""
    right, left = _get(table, _R, w), _get(table, _L, w)
    plus, minus = math.sqrt(math.sqrt(_power(right))), math.sqrt(math.sqrt(_power(left)))
    scale = 2 / (plus + minus)
    plus, minus, scale = plus * scale, minus * scale, 0.25 if oriented else scale * scale  # now 1 ± cos ι
    right, left = _times(scale, right), _times(scale, left)
    precision = table[_RR + w] * _power(right) + table[_LL + w] * _power(left)
    precision = max(precision + 2 * (_get(table, _RL, w) * right.conjugate() * left).real, table[_FLOOR + w])
    variance = 1 / precision

    misfit = _power(right * _get(table, _BEST_L, w) - left * _get(table, _BEST_R, w))
    fall = 1 + table[_FIT_FALL + w] * misfit * variance  # 1 + s t
    density = table[_FIT_DENSITY + w] * (plus * minus / fall) ** 3 * variance**2
    in_cap_r, in_cap_l = table[_CAP_DENSITY_R + w], table[_CAP_DENSITY_L + w]
    density += in_cap_r if minus <= table[_CAP_R + w] * (1 + 1e-12) else 0.0
    density += in_cap_l if plus <= table[_CAP_L + w] * (1 + 1e-12) else 0.0

    projection = right.conjugate() * _get(table, _P_R, w) + left.conjugate() * _get(table, _P_L, w)
    length = math.sqrt(_power(projection))
    table[_DENSITY + w] = 1.0 if oriented else density
    table[_PRECISION + w], table[_VARIANCE + w], table[_MODULUS + w] = precision, variance, length * variance
    _set(table, _PHASOR, w, _times(1 / length, projection))
    _set(table, _R, w, right)
    _set(table, _L, w, left)


@inline
def _finish_particle(table: Floats, w: int, particle: int) -> None:
    """Draw the phase, and store the particle's R, L and log-likelihood, and the prior's density over the proposal's."""
    amplitude, uniform = table[_AMPLITUDE + w], _lattice_point(table, w, particle, 3)
    cycles, density = _draw_phase(table[_PRECISION + w] * table[_MODULUS + w] * amplitude, uniform)
    cosine, sine = turn(cycles)
    factor = complex(amplitude * cosine, amplitude * sine) * _get(table, _PHASOR, w)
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
def _row_of(particle: int, row: int) -> int:
    """Return the offset of a particle's copy of a row."""
    return row + (particle + 1) * _PARTICLE_SIZE


@inline
def _pick(table: Floats) -> None:
    """Pick one particle by its weight, and store it and LOG_WEIGHT. The particles' weights become cumulative sums."""
    for w in range(LANES):
        table[_HIGHEST + w], table[_TOTAL + w] = -np.inf, 0.0
    for particle in range(_PARTICLES):
        for w in range(LANES):
            table[_HIGHEST + w] = max(table[_HIGHEST + w], table[_row_of(particle, _LOG_LIKELIHOOD) + w])
    for particle in range(_PARTICLES):
        log_likelihoods, weights = _row_of(particle, _LOG_LIKELIHOOD), _row_of(particle, _WEIGHT)
        for w in range(LANES):
            table[_TOTAL + w] += table[weights + w] * exp(table[log_likelihoods + w] - table[_HIGHEST + w])
            table[weights + w] = table[_TOTAL + w]
    for w in range(LANES):
        picked, wanted = 0, table[UNIFORMS + 4 * LANES + w] * table[_TOTAL + w]
        for particle in range(_PARTICLES - 1):
            picked += table[_row_of(particle, _WEIGHT) + w] < wanted
        for k in range(4):
            table[VECTOR + k * LANES + w] = table[_row_of(picked, _R) + k * LANES + w]
        mean_weight = math.log(table[_TOTAL + w] / _PARTICLES) + table[_HIGHEST + w]
        table[LOG_WEIGHT + w] = mean_weight - table[_row_of(picked, _LOG_LIKELIHOOD) + w]
