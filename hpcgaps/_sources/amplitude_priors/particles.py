"""Importance sampling of one source's amplitudes under the physical prior: a piece of the kernel in `importance`.

A source has two complex amplitudes, of its circular polarizations:

    R = A (1 + cos ι)² exp(i (2ψ − φ0))        L = A (1 − cos ι)² exp(−i (2ψ + φ0))

Each of a few particles draws an orientation, which fixes L / R, and then the one complex factor that is left. The
constants of these proposals affect only the estimate's scatter, never its mean.
"""

import math

import numpy as np

from hpcgaps._jit import inline
from hpcgaps._simd import exp, log1p, turn
from hpcgaps._types import Floats

_PARTICLES = 16
_LATTICE = (1, 7, 3, 5)  # the generator of the particles' points in the unit cube, which the hash shifts

# Rows of the particles' table. One array at fixed offsets lets the loops over it use SIMD.
# Each loop is a short stage, since the processor overlaps the passes of a short loop and not those of a long one.
_AMPLITUDES, _LOG_LIKELIHOOD, _WEIGHT = 0, 4 * _PARTICLES, 5 * _PARTICLES
_PRECISION, _MODULUS, _PULL_RE, _PULL_IM, _STRAIN = (row * _PARTICLES for row in range(6, 11))
TABLE_SIZE = 11 * _PARTICLES


@inline
def draw_source(
    matrix: Floats, vector: Floats, known: bool, low: float, high: float, uniforms: Floats, table: Floats
) -> float:
    """Draw x = (R, L) for ln L = vector · x − ½ x · matrix · x, from five uniform numbers, and leave it in `vector`.

    Returns ln of the integral's estimate, less ln L of the draw. With a `known` orientation, L is zero and R is
    A exp(−iφ0). A lies between `low` and `high`, and `table` is room to work in.
    """
    _draw_particles(matrix, vector, known, low, high, uniforms, table)
    picked, log_weight = _pick(table, uniforms[4])
    for k in range(4):
        vector[k] = table[_AMPLITUDES + k * _PARTICLES + picked]
    return log_weight


@inline
def _lattice_point(particle: int, side: int, shift: float) -> float:
    value = shift + particle * (_LATTICE[side] / _PARTICLES)
    return float(value - np.floor(value))


@inline
def _student_share(x: float) -> float:
    """The integral from 0 to x of the density (1 + x²)^(−3/2), Student's with two degrees of freedom."""
    return x / math.sqrt(1 + x * x)


@inline
def _student_quantile(share: float) -> float:
    return share / math.sqrt(max((1 - share) * (1 + share), 1e-30))


@inline
def _student_density(x: float) -> float:
    square = 1 + x * x
    return 1 / (square * math.sqrt(square))


@inline
def _amplitudes_of(particles: Floats, i: int) -> tuple[float, float, float, float]:
    at = _AMPLITUDES + i
    return particles[at], particles[at + _PARTICLES], particles[at + 2 * _PARTICLES], particles[at + 3 * _PARTICLES]


@inline
def _set_amplitudes(particles: Floats, i: int, r_re: float, r_im: float, l_re: float, l_im: float) -> None:
    at = _AMPLITUDES + i
    particles[at], particles[at + _PARTICLES] = r_re, r_im
    particles[at + 2 * _PARTICLES], particles[at + 3 * _PARTICLES] = l_re, l_im


@inline
def _draw_strain(
    precision: float, modulus: float, low: float, high: float, log_range: float, first: float
) -> tuple[float, float]:
    """Draw A for a likelihood that is Gaussian about `modulus`, from a uniform number.

    Returns A, and the proposal's density in ln A. `log_range` is ln(high / low). Amplitudes that the noise hides
    come from the prior, and the others from a Student distribution cut to the limits.
    """
    sigma = 1 / math.sqrt(precision)
    hidden = min(log1p(max(1.5 * sigma / low, 1e-6)), log_range)
    loudness = (0.2 * precision * modulus * modulus) ** 2
    hidden_share = hidden / (hidden + 0.8 * (1 + loudness * loudness))

    centre = min(max(modulus, low), high)
    width = 1.25 * sigma * sigma / (sigma + abs(modulus - centre))
    start, end = _student_share((low - centre) / width), _student_share((high - centre) / width)
    from_prior = low * exp(hidden * min(first / hidden_share, 1.0))
    fraction = max(first - hidden_share, 0.0) / (1 - hidden_share)
    from_peak = centre + width * _student_quantile(start + (end - start) * fraction)
    amplitude = min(max(from_prior if first < hidden_share else from_peak, low), high)
    density = (1 - hidden_share) * amplitude * _student_density((amplitude - centre) / width) / (width * (end - start))
    density += hidden_share / hidden if amplitude <= low + max(1.5 * sigma, 1e-6 * low) else 0.0
    return amplitude, density


@inline
def _draw_angle(precision: float, modulus: float, amplitude: float, uniform: float) -> tuple[float, float]:
    """Draw the phase about its best fit, in cycles. Returns it, and the proposal's density."""
    sharpness = math.sqrt(precision * modulus * amplitude + 1e-6) * (2 * math.pi / 1.3)
    reach = _student_share(sharpness / 2)
    angle = _student_quantile(reach * (2 * uniform - 1))
    return angle / sharpness, _student_density(angle) * sharpness / (2 * reach)


@inline
def _cap(strong: float, pull: float, determinant: float, snr_squared: float) -> tuple[float, float]:
    """The extent in cos ι of the orientations that look face-on from one side, and how much they matter.

    `strong` and `pull` are the precision and the squared data vector of the polarization that dominates there.
    """
    ratio = min(2.5 / math.sqrt(determinant / strong * (pull / (strong * strong) + 1 / strong)), 1.0)
    root = math.sqrt(ratio)
    shortfall = max(snr_squared - pull / strong, 0.0) / 6
    return 2 * root / (1 + root), 1 / (1 + shortfall * shortfall)


@inline
def _draw_particles(
    matrix: Floats, vector: Floats, known: bool, low: float, high: float, shifts: Floats, particles: Floats
) -> None:
    """Fill the table for one source, whose ln L is vector · x − ½ x · matrix · x with x = (R, L)."""
    n00, n10, n11, n20, n21 = matrix[0, 0], matrix[1, 0], matrix[1, 1], matrix[2, 0], matrix[2, 1]
    n22, n30, n31, n32, n33 = matrix[2, 2], matrix[3, 0], matrix[3, 1], matrix[3, 2], matrix[3, 3]
    p0, p1, p2, p3 = vector[0], vector[1], vector[2], vector[3]

    # Proposals use the matrix's Hermitian part. Gaps leave a little more, which is moved into the data vector.
    floor = 1e-13 * abs(n00 + n22) + 0.01 / (high * high)
    rr, ll = max(n00 + n11, 0.0) / 2 + floor, max(n22 + n33, 0.0) / 2 + floor
    rl = complex(n20 + n31, n21 - n30) / 2
    determinant = max(rr * ll - (rl.real**2 + rl.imag**2), floor * (rr + ll) / 2)
    twist_r, twist_l = complex((n00 - n11) / 2, n10), complex((n22 - n33) / 2, n32)
    twist_rl = complex(n20 - n31, n21 + n30) / 2
    pull_r, pull_l = complex(p0, p1), complex(p2, p3)
    mean_r = mean_l = 0j
    for _ in range(3):
        pull_r = complex(p0 + 1e-9 * math.sqrt(rr), p1) - twist_r * mean_r.conjugate() - twist_rl * mean_l.conjugate()
        pull_l = complex(p2, p3) - twist_rl * mean_r.conjugate() - twist_l * mean_l.conjugate()
        mean_r = (ll * pull_r - rl * pull_l) * (1 / determinant)
        mean_l = (rr * pull_l - rl.conjugate() * pull_r) * (1 / determinant)
    snr_squared = max((pull_r.conjugate() * mean_r + pull_l.conjugate() * mean_l).real, 1e-30)

    # Orientations come from either face-on cap of the prior, or from around the best fit. About that, in
    # whitened amplitudes, the likelihood falls as exp(−SNR² t / 2), where t is the squared sine of the angle.
    cap_r, share_r = _cap(rr, pull_r.real**2 + pull_r.imag**2, determinant, snr_squared)
    cap_l, share_l = _cap(ll, pull_l.real**2 + pull_l.imag**2, determinant, snr_squared)
    total = 0.7 / max(share_r + share_l, 1.0)
    share_r, share_l = total * share_r + 1e-9, total * share_l + 1e-9
    share_fit = 1 - share_r - share_l
    steepness = 0.22 * snr_squared + 0.01
    mass = 1 - 1 / (1 + steepness) ** 2
    aside_r = -pull_l.conjugate() * (1 / math.sqrt(determinant))
    aside_l = pull_r.conjugate() * (1 / math.sqrt(determinant))
    log_range, first, second, third, fourth = math.log(high / low), shifts[0], shifts[1], shifts[2], shifts[3]

    for i in range(_PARTICLES):
        choice = _lattice_point(i, 0, first)
        cosine, sine = turn(_lattice_point(i, 1, second))
        in_r, in_cap = choice < share_r, choice < share_r + share_l
        tilt = choice * (cap_r / share_r) if in_r else (choice - share_r) * (cap_l / share_l)
        fraction = max(choice - share_r - share_l, 0.0) / share_fit
        t = min((1 / math.sqrt(1 - mass * fraction) - 1) / steepness, 1.0)
        along, across = math.sqrt(1 - t), math.sqrt(max(t, 0.0))
        r_re = along * mean_r.real + across * (cosine * aside_r.real - sine * aside_r.imag)
        r_im = along * mean_r.imag + across * (cosine * aside_r.imag + sine * aside_r.real)
        l_re = along * mean_l.real + across * (cosine * aside_l.real - sine * aside_l.imag)
        l_im = along * mean_l.imag + across * (cosine * aside_l.imag + sine * aside_l.real)
        right, left = ((2 - tilt) ** 2, tilt**2) if in_r else (tilt**2, (2 - tilt) ** 2)
        r_re, r_im = (right, 0.0) if in_cap else (r_re, r_im)
        l_re, l_im = (left * cosine, left * sine) if in_cap else (l_re, l_im)
        r_re, r_im, l_re, l_im = (4.0, 0.0, 0.0, 0.0) if known else (r_re, r_im, l_re, l_im)
        _set_amplitudes(particles, i, r_re, r_im, l_re, l_im)

    for i in range(_PARTICLES):  # scale to A = 1; plus and minus are then 1 ± cos ι
        r_re, r_im, l_re, l_im = _amplitudes_of(particles, i)
        plus = math.sqrt(math.sqrt(r_re * r_re + r_im * r_im))
        minus = math.sqrt(math.sqrt(l_re * l_re + l_im * l_im))
        scale = 2 / (plus + minus)
        plus, minus, scale = plus * scale, minus * scale, 0.25 if known else scale * scale
        r_re, r_im, l_re, l_im = r_re * scale, r_im * scale, l_re * scale, l_im * scale
        precision = rr * (r_re * r_re + r_im * r_im) + ll * (l_re * l_re + l_im * l_im)
        precision += 2 * (rl.real * (r_re * l_re + r_im * l_im) - rl.imag * (r_re * l_im - r_im * l_re))
        precision = max(precision, floor)
        off_re = r_re * mean_l.real - r_im * mean_l.imag - l_re * mean_r.real + l_im * mean_r.imag
        off_im = r_re * mean_l.imag + r_im * mean_l.real - l_re * mean_r.imag - l_im * mean_r.real
        t = (off_re * off_re + off_im * off_im) * (determinant / snr_squared) / precision
        density = (32 * share_fit * steepness * determinant / mass) * (plus * minus / (1 + steepness * t)) ** 3
        density /= precision * precision
        density += 2 * share_r / cap_r if minus <= cap_r * (1 + 1e-12) else 0.0
        density += 2 * share_l / cap_l if plus <= cap_l * (1 + 1e-12) else 0.0

        pull_re = r_re * pull_r.real + r_im * pull_r.imag + l_re * pull_l.real + l_im * pull_l.imag
        pull_im = r_re * pull_r.imag - r_im * pull_r.real + l_re * pull_l.imag - l_im * pull_l.real
        pull = math.sqrt(pull_re * pull_re + pull_im * pull_im)
        _set_amplitudes(particles, i, r_re, r_im, l_re, l_im)
        particles[_WEIGHT + i] = log_range if known else log_range * density
        particles[_PRECISION + i], particles[_MODULUS + i] = precision, pull / precision
        particles[_PULL_RE + i], particles[_PULL_IM + i] = pull_re / pull, pull_im / pull

    for i in range(_PARTICLES):
        precision, modulus = particles[_PRECISION + i], particles[_MODULUS + i]
        amplitude, density = _draw_strain(precision, modulus, low, high, log_range, _lattice_point(i, 2, third))
        particles[_STRAIN + i] = amplitude
        particles[_WEIGHT + i] *= density

    for i in range(_PARTICLES):
        precision, modulus, amplitude = particles[_PRECISION + i], particles[_MODULUS + i], particles[_STRAIN + i]
        cycles, density = _draw_angle(precision, modulus, amplitude, _lattice_point(i, 3, fourth))
        cosine, sine = turn(cycles)
        c_re = amplitude * (cosine * particles[_PULL_RE + i] - sine * particles[_PULL_IM + i])
        c_im = amplitude * (cosine * particles[_PULL_IM + i] + sine * particles[_PULL_RE + i])
        r_re, r_im, l_re, l_im = _amplitudes_of(particles, i)
        x0, x1 = c_re * r_re - c_im * r_im, c_re * r_im + c_im * r_re
        x2, x3 = c_re * l_re - c_im * l_im, c_re * l_im + c_im * l_re
        _set_amplitudes(particles, i, x0, x1, x2, x3)
        particles[_LOG_LIKELIHOOD + i] = (
            x0 * (p0 - 0.5 * n00 * x0)
            + x1 * (p1 - 0.5 * n11 * x1 - n10 * x0)
            + x2 * (p2 - 0.5 * n22 * x2 - n20 * x0 - n21 * x1)
            + x3 * (p3 - 0.5 * n33 * x3 - n30 * x0 - n31 * x1 - n32 * x2)
        )
        particles[_WEIGHT + i] = 1 / (particles[_WEIGHT + i] * density)


@inline
def _pick(particles: Floats, uniform: float) -> tuple[int, float]:
    """A particle, drawn by its weight, and ln of the mean weight less that particle's ln L."""
    top = particles[_LOG_LIKELIHOOD]
    for i in range(_PARTICLES):
        top = max(top, particles[_LOG_LIKELIHOOD + i])
    total = 0.0
    for i in range(_PARTICLES):
        particles[_WEIGHT + i] *= exp(particles[_LOG_LIKELIHOOD + i] - top)
        total += particles[_WEIGHT + i]
    picked, left = 0, uniform * total - particles[_WEIGHT]
    while left > 0 and picked < _PARTICLES - 1:
        picked += 1
        left -= particles[_WEIGHT + picked]
    return picked, math.log(total / _PARTICLES) + top - particles[_LOG_LIKELIHOOD + picked]
