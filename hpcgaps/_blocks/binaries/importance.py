"""The likelihood integrated over isotropic orientations, flat phases and flat ln A, by importance sampling.

The estimate is unbiased, so a chain that keeps it with each walker samples the exact posterior, and its ladder gives
the exact evidence (pseudo-marginal MCMC; Andrieu and Roberts 2009, Ann. Statist. 37, 697). A walker keeps it without
further state: the random numbers are a hash of the walker's coordinates, whose last bits every move renews.

Each source has two complex amplitudes, R and L, of its circular polarizations, which the module `particles` draws. The
sources are drawn in turn, the faintest first. Each is conditioned on those drawn before, while those still to come are
integrated out under Gaussian surrogates of their priors (Rosenbluth sampling). The surrogates affect only the
estimate's scatter, never its mean.

The kernel takes a group of LANES walkers at a time, which lie along the last axis of each array and have the index w.
"Equations" (n + 1, n, LANES) stand for ln L = pᵀa − ½ aᵀNa in n = 4 × sources amplitudes: they hold the lower triangle
of N, and then p as a last row. Short loops take their length from an array, as a constant length would be unrolled and
lose SIMD.
"""

import numpy as np

from hpcgaps._blocks.binaries.particles import LOG_WEIGHT, MATRIX, TABLE_SIZE, UNIFORMS, VECTOR, draw_source
from hpcgaps._instrument.response import LANES
from hpcgaps._jit import inline, kernel
from hpcgaps._types import Floats

CIRCULAR = np.array([[-1, 0, -1, 0], [0, -1, 0, -1], [0, -1, 0, 1], [1, 0, -1, 0]]) / 2
"""The map from (Re R, Im R, Re L, Im L) to (Re a+, Im a+, Re a×, Im a×)."""
# The least precision of an amplitude, times the square of the upper limit of A. It keeps the equations regular, and is
# too weak to move a fit within the limits.
_LEAST_PRECISION = 0.01


def integrate(
    table: Floats, points: Floats, limits: tuple[float, float], directions: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return ln of the integral for each walker, and a draw of its amplitudes R and L (walker, source, 4).

    `table` holds the normal equations, as `NormalEquations.in_lanes` gives them, for the walkers at `points`. `limits`
    are those of A, in the unit of the linear amplitudes. If the orientations are known, `directions` (walker, source,
    4, 4) replace CIRCULAR: their last two columns are zero, and R is then A exp(−iφ0).
    """
    count, sources = len(points), table.shape[2] // 4
    logs, amplitudes = np.empty(count), np.empty((count, sources, 4))
    maps = np.empty((0, 0, 4, 4, LANES))
    if directions is not None:
        padded = np.resize(directions, (len(table), LANES, sources, 4, 4))
        maps = np.ascontiguousarray(np.moveaxis(padded, 1, -1))
    bits = np.ascontiguousarray(points).view(np.uint64)
    _integrate(table, bits, maps, *limits, logs, amplitudes)
    return logs, amplitudes


@inline
def _scramble(state: np.uint64) -> np.uint64:
    """Return the next state of a hash, by the output function of SplitMix64 (Steele et al. 2014)."""
    state += np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inline
def _to_circular(table: Floats, out: Floats) -> None:
    """Write the equations in terms of R and L to `out`.

    This is `_transform` for the map CIRCULAR, but quicker, as that map has only two entries in a column.
    """
    _, size, lanes = table.shape
    for i in range(size):
        i1, i2, left1, left2 = _circular_terms(i)
        for w in range(lanes):
            out[size, i, w] = left1 * table[size, i1, w] + left2 * table[size, i2, w]
        for j in range(i + 1):
            j1, j2, right1, right2 = _circular_terms(j)
            for w in range(lanes):
                first = right1 * table[max(i1, j1), min(i1, j1), w] + right2 * table[max(i1, j2), min(i1, j2), w]
                second = right1 * table[max(i2, j1), min(i2, j1), w] + right2 * table[max(i2, j2), min(i2, j2), w]
                out[i, j, w] = left1 * first + left2 * second


@inline
def _circular_terms(index: int) -> tuple[int, int, float, float]:
    """Return the indices of the two linear amplitudes that a circular one enters, and its two factors there."""
    column = index % 4
    first, second = column % 2, 3 - column % 2
    return index - column + first, index - column + second, CIRCULAR[first, column], CIRCULAR[second, column]


@inline
def _transform(table: Floats, maps: Floats, scratch: Floats, out: Floats) -> None:
    """Write the equations MᵀNM and Mᵀp to `out`, where M has the `maps` (source, 4, 4, LANES) on its diagonal."""
    size = table.shape[1]
    for column in range(0, size, 4):
        for a in range(column, size + 1):
            for j in range(4):
                for w in range(LANES):
                    total = 0.0
                    for k in range(4):
                        total += table[max(a, column + k), min(a, column + k), w] * maps[column // 4, k, j, w]
                    scratch[a, j, w] = total
        for j in range(4):
            for w in range(LANES):
                out[size, column + j, w] = scratch[size, j, w]
            for a in range(column + j, size):
                row = a - a % 4
                for w in range(LANES):
                    total = 0.0
                    for k in range(4):
                        total += maps[a // 4, k, a % 4, w] * scratch[row + k, j, w]
                    out[a, column + j, w] = total


@inline
def _fit_surrogates(equations: Floats, fit: Floats, low: float, high: float, out: Floats, powers: Floats) -> None:
    """Choose each complex amplitude's surrogate: a Gaussian about zero that covers its `fit`, its noise and `low`.

    `out` gets the Gaussians' precisions, and `powers` the amplitudes' SNR². Both have the shape (2 × source, LANES).
    """
    for k in range(len(out)):
        for w in range(LANES):
            precision, power = max(equations[2 * k, 2 * k, w], 0.0), fit[2 * k, w] ** 2 + fit[2 * k + 1, w] ** 2
            out[k, w] = precision / (precision * (power + 4 * low * low) + 1.5) + _LEAST_PRECISION / (high * high)
            powers[k, w] = precision * power


@inline
def _faintest_first(powers: Floats, order: Floats) -> None:
    """Fill `order` (place, LANES) with the sources by rising SNR², given that of each complex amplitude."""
    for w in range(LANES):
        for source in range(len(order)):
            power, rank = powers[2 * source, w] + powers[2 * source + 1, w], 0
            for other in range(len(order)):
                other_power = powers[2 * other, w] + powers[2 * other + 1, w]
                rank += (other_power < power) | ((other_power == power) & (other < source))
            order[rank, w] = source


@inline
def _reorder(equations: Floats, surrogates: Floats, order: Floats, out: Floats, out_surrogates: Floats) -> None:
    """Copy the equations and the surrogates' precisions, with the sources in this `order`."""
    size = equations.shape[1]
    places = np.empty(size, np.uint64)
    for w in range(LANES):
        for j in range(size):
            places[j] = 4 * order[j // 4, w] + j % 4
            out[size, j, w], out_surrogates[j // 2, w] = equations[size, places[j], w], surrogates[places[j] >> 1, w]
            for k in range(j + 1):
                out[j, k, w] = equations[max(places[j], places[k]), min(places[j], places[k]), w]


@inline
def _copy(equations: Floats, first: int, last: int, out: Floats) -> None:
    """Copy the rows of N and the entries of p from `first` up to, but without, `last`."""
    _, size, lanes = equations.shape
    for i in range(first, last):
        for w in range(lanes):
            out[size, i, w] = equations[size, i, w]
        for k in range(i + 1):
            for w in range(lanes):
                out[i, k, w] = equations[i, k, w]


@inline
def _eliminate(work: Floats, surrogates: Floats, scratch: Floats, conditionals: Floats) -> None:
    """Integrate the sources out of the equations `work`, from the last, under Gaussians of precision `surrogates`.

    A source's rows of `conditionals` get its equations with the sources after it integrated out. `work` is left
    triangular, with the inverses of its pivots, for `_solve`.
    """
    _, size, lanes = work.shape
    for j in range(size - 1, -1, -1):
        if j % 4 == 3:
            _copy(work, j - 3, j + 1, conditionals)
        for w in range(lanes):
            work[j, j, w] = 1 / (max(work[j, j, w], 0.0) + surrogates[j // 2, w])
        for i in range(j):
            for w in range(lanes):
                scratch[w] = work[j, i, w] * work[j, j, w]
            for w in range(lanes):
                work[size, i, w] -= scratch[w] * work[size, j, w]
            for k in range(i + 1):
                for w in range(lanes):
                    work[i, k, w] -= scratch[w] * work[j, k, w]


@inline
def _solve(work: Floats, out: Floats) -> None:
    """Write the best-fitting amplitudes to `out` (n, LANES), from the triangular equations that `_eliminate` left."""
    lanes = out.shape[1]
    for j in range(len(out)):
        for w in range(lanes):
            out[j, w] = work[len(out), j, w] * work[j, j, w]
        for i in range(j):
            for w in range(lanes):
                out[j, w] -= work[j, i, w] * work[j, j, w] * out[i, w]


@inline
def _add_log_likelihood(equations: Floats, amplitudes: Floats, totals: Floats) -> None:
    """Add pᵀa − ½ aᵀNa of the `amplitudes` (n, LANES) to the `totals`."""
    _, size, lanes = equations.shape
    for i in range(size):
        for w in range(lanes):
            totals[w] += (equations[size, i, w] - 0.5 * equations[i, i, w] * amplitudes[i, w]) * amplitudes[i, w]
        for k in range(i):
            for w in range(lanes):
                totals[w] -= equations[i, k, w] * amplitudes[k, w] * amplitudes[i, w]


@inline
def _condition(conditionals: Floats, place: int, drawn: Floats, particles: Floats) -> None:
    """Write the equations of the source in this `place` to `particles`, given the amplitudes `drawn` before it."""
    lanes = drawn.shape[1]
    for i in range(4):
        row = 4 * place + i
        for w in range(lanes):
            particles[VECTOR + i * LANES + w] = conditionals[-1, row, w]
        for k in range(4 * place):
            for w in range(lanes):
                particles[VECTOR + i * LANES + w] -= conditionals[row, k, w] * drawn[k, w]
        for k in range(i + 1):
            for w in range(lanes):
                particles[MATRIX + (i * (i + 1) // 2 + k) * LANES + w] = conditionals[row, 4 * place + k, w]


@kernel("void(f8[:, :, :, ::1], u8[:, ::1], f8[:, :, :, :, ::1], f8, f8, f8[::1], f8[:, :, ::1])")
def _integrate(
    table: Floats, bits: Floats, maps: Floats, low: float, high: float, logs: Floats, amplitudes: Floats
) -> None:
    """Fill `logs` and `amplitudes` for `integrate`. `bits` are the walkers' coordinates, and `maps` may be empty."""
    size, oriented = table.shape[2], len(maps) > 0
    sources, shape = size // 4, (size + 1, size, LANES)
    equations, work, scratch = np.empty(shape), np.empty(shape), np.empty((size + 1, 4, LANES))
    conditionals = np.empty(shape) if sources > 1 else equations
    surrogates, powers = np.empty((2 * sources, LANES)), np.empty((2 * sources, LANES))
    order, states = np.zeros((sources, LANES), np.int64), np.empty(LANES, np.uint64)
    fit, drawn, totals = np.empty((size, LANES)), np.empty((size, LANES)), np.empty(LANES)
    ordered_surrogates, ordered_draws, factors = np.empty_like(surrogates), np.empty_like(drawn), np.empty(LANES)
    particles = np.empty(TABLE_SIZE)
    for group in range(len(table)):
        first = group * LANES
        used = min(LANES, len(logs) - first)
        if oriented:
            _transform(table[group], maps[group], scratch, equations)
        else:
            _to_circular(table[group], equations)
        if sources > 1:  # fit each source alone, then all together, and put the faintest first
            for k in range(size):
                for w in range(LANES):
                    fit[k, w] = equations[size, k, w] / (abs(equations[k, k, w]) + _LEAST_PRECISION / (high * high))
            _fit_surrogates(equations, fit, low, high, surrogates, powers)
            _copy(equations, 0, size, work)
            _eliminate(work, surrogates, factors, conditionals)
            _solve(work, fit)
            _fit_surrogates(equations, fit, low, high, surrogates, powers)
            _faintest_first(powers, order)
            _reorder(equations, surrogates, order, work, ordered_surrogates)
            _eliminate(work, ordered_surrogates, factors, conditionals)

        for w in range(LANES):
            states[w], totals[w] = 0, 0.0
        for k in range(bits.shape[1]):
            for w in range(used):
                states[w] = _scramble(states[w] ^ bits[first + w, k])
        for place in range(sources):
            _condition(conditionals, place, ordered_draws, particles)
            for k in range(5):
                for w in range(LANES):
                    hashed = _scramble(states[w] ^ np.uint64(8 * place + k))
                    particles[UNIFORMS + k * LANES + w] = (hashed >> np.uint64(11)) * 2.0**-53  # from 0 to 1
            draw_source(particles, oriented, low, high)
            for w in range(used):
                totals[w] += particles[LOG_WEIGHT + w]
                for k in range(4):
                    source, value = order[place, w], particles[VECTOR + k * LANES + w]
                    ordered_draws[4 * place + k, w] = drawn[4 * source + k, w] = value
                    amplitudes[first + w, source, k] = value
        _add_log_likelihood(equations, drawn, totals)
        for w in range(used):
            logs[first + w] = totals[w]
