"""The likelihood integrated over isotropic orientations, flat phases and flat ln A, by importance sampling.

The estimate is unbiased, so a chain that keeps it with each walker samples the exact posterior, and its ladder
gives the exact evidence (pseudo-marginal MCMC; Andrieu and Roberts 2009, Ann. Statist. 37, 697). A walker keeps
it without further state: the random numbers are a hash of the walker's coordinates, whose last bits every move
renews.

Each source has two complex amplitudes, R and L, which `particles` draws. Sources take their turn, the faintest
first. Each is conditioned on those drawn before, while those still to come have Gaussian stand-ins for their priors
(Rosenbluth sampling). The stand-ins affect only the estimate's scatter, never its mean.
"""

import numpy as np

from hpcgaps._blocks.binaries.particles import LOG_WEIGHT, MATRIX, TABLE_SIZE, UNIFORMS, VECTOR, draw_source
from hpcgaps._instrument.response import LANES
from hpcgaps._jit import inline, kernel
from hpcgaps._types import Floats

CIRCULAR = np.array([[-1, 0, -1, 0], [0, -1, 0, -1], [0, -1, 0, 1], [1, 0, -1, 0]]) / 2
"""The map from (Re R, Im R, Re L, Im L) to (Re a+, Im a+, Re a×, Im a×)."""
_NO_MAPS = np.empty((0, 0, 4, 4, LANES))


def integrate(
    table: Floats, points: Floats, limits: tuple[float, float], directions: Floats | None = None
) -> tuple[Floats, Floats]:
    """ln of the integral for each walker, and a draw of its amplitudes (walker, source, 4).

    `table` holds the normal equations, as `NormalEquations.in_lanes` gives them, for the walkers at `points`.
    `limits` are those of A. The amplitudes are R and L. If the orientations are known, `directions`
    (walker, source, 4, 4) replace CIRCULAR: their last two columns are zero, and R is then A exp(−iφ0).
    """
    count, sources = len(points), table.shape[2] // 4
    logs, amplitudes = np.empty(count), np.empty((count, sources, 4))
    maps = _NO_MAPS
    if directions is not None:
        padded = np.resize(directions, (len(table), LANES, sources, 4, 4))
        maps = np.ascontiguousarray(np.moveaxis(padded, 1, -1))
    bits = np.ascontiguousarray(points).view(np.uint64)
    _integrate(table, bits, maps, directions is not None, *limits, logs, amplitudes)
    return logs, amplitudes


@inline
def _scramble(state: np.uint64) -> np.uint64:
    """The next state of a hash: the output function of SplitMix64 (Steele et al. 2014)."""
    state += np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


# Below, the last axis of an array runs over the lanes of a block. Equations are a lower triangle, and then the vector
# as a last row. Short loops take their length from an array: with a constant one, they are unrolled and lose SIMD.


@inline
def _to_circular(table: Floats, out: Floats) -> None:
    """What `_transform` gives for the map CIRCULAR, which has two entries in a column."""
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
    """The two linear amplitudes that a circular one enters, and its factors there."""
    column = index % 4
    first, second = column % 2, 3 - column % 2
    return index - column + first, index - column + second, CIRCULAR[first, column], CIRCULAR[second, column]


@inline
def _transform(table: Floats, maps: Floats, half: Floats, out: Floats) -> None:
    """The normal equations in terms of other amplitudes. `maps` has one matrix for each source."""
    size = table.shape[1]
    for column in range(0, size, 4):
        for a in range(column, size + 1):
            for j in range(4):
                for w in range(LANES):
                    total = 0.0
                    for k in range(4):
                        total += table[max(a, column + k), min(a, column + k), w] * maps[column // 4, k, j, w]
                    half[a, j, w] = total
        for j in range(4):
            for w in range(LANES):
                out[size, column + j, w] = half[size, j, w]
            for a in range(column + j, size):
                row = a - a % 4
                for w in range(LANES):
                    total = 0.0
                    for k in range(4):
                        total += maps[a // 4, k, a % 4, w] * half[row + k, j, w]
                    out[a, column + j, w] = total


@inline
def _fit_stand_ins(equations: Floats, fit: Floats, low: float, high: float, stand_ins: Floats, powers: Floats) -> None:
    """For each complex amplitude, the precision of a Gaussian that covers this `fit` and its noise, and its SNR²."""
    for k in range(len(stand_ins)):
        for w in range(LANES):
            precision, power = max(equations[2 * k, 2 * k, w], 0.0), fit[2 * k, w] ** 2 + fit[2 * k + 1, w] ** 2
            stand_ins[k, w] = precision / (precision * (power + 4 * low * low) + 1.5) + 0.01 / (high * high)
            powers[k, w] = precision * power


@inline
def _faintest_first(powers: Floats, order: Floats) -> None:
    for w in range(LANES):
        for source in range(len(order)):
            own, rank = powers[2 * source, w] + powers[2 * source + 1, w], 0
            for other in range(len(order)):
                theirs = powers[2 * other, w] + powers[2 * other + 1, w]
                rank += (theirs < own) | ((theirs == own) & (other < source))
            order[rank, w] = source


@inline
def _reorder(equations: Floats, stand_ins: Floats, order: Floats, out: Floats, ordered_stand_ins: Floats) -> None:
    size = equations.shape[1]
    places = np.empty(size, np.uint64)
    for w in range(LANES):
        for j in range(size):
            places[j] = 4 * order[j // 4, w] + j % 4
            out[size, j, w], ordered_stand_ins[j // 2, w] = equations[size, places[j], w], stand_ins[places[j] >> 1, w]
            for k in range(j + 1):
                out[j, k, w] = equations[max(places[j], places[k]), min(places[j], places[k]), w]


@inline
def _copy(equations: Floats, first: int, last: int, out: Floats) -> None:
    """Some rows, and their entries of the vector."""
    _, size, lanes = equations.shape
    for i in range(first, last):
        for w in range(lanes):
            out[size, i, w] = equations[size, i, w]
        for k in range(i + 1):
            for w in range(lanes):
                out[i, k, w] = equations[i, k, w]


@inline
def _eliminate(work: Floats, stand_ins: Floats, factors: Floats, conditionals: Floats) -> None:
    """Integrate the sources of `work` out from the last, under Gaussians of precision `stand_ins`.

    A source's rows of `conditionals` are its equations with those after it integrated out. `work` is left
    triangular, with the inverses of its pivots, for `_solve`.
    """
    _, size, lanes = work.shape
    for j in range(size - 1, -1, -1):
        if j % 4 == 3:
            _copy(work, j - 3, j + 1, conditionals)
        for w in range(lanes):
            work[j, j, w] = 1 / (max(work[j, j, w], 0.0) + stand_ins[j // 2, w])
        for i in range(j):
            for w in range(lanes):
                factors[w] = work[j, i, w] * work[j, j, w]
            for w in range(lanes):
                work[size, i, w] -= factors[w] * work[size, j, w]
            for k in range(i + 1):
                for w in range(lanes):
                    work[i, k, w] -= factors[w] * work[j, k, w]


@inline
def _solve(work: Floats, out: Floats) -> None:
    lanes = out.shape[1]
    for j in range(len(out)):
        for w in range(lanes):
            out[j, w] = work[len(out), j, w] * work[j, j, w]
        for i in range(j):
            for w in range(lanes):
                out[j, w] -= work[j, i, w] * work[j, j, w] * out[i, w]


@inline
def _add_log_likelihood(equations: Floats, amplitudes: Floats, totals: Floats) -> None:
    _, size, lanes = equations.shape
    for i in range(size):
        for w in range(lanes):
            totals[w] += (equations[size, i, w] - 0.5 * equations[i, i, w] * amplitudes[i, w]) * amplitudes[i, w]
        for k in range(i):
            for w in range(lanes):
                totals[w] -= equations[i, k, w] * amplitudes[k, w] * amplitudes[i, w]


@inline
def _condition(conditionals: Floats, place: int, drawn: Floats, particles: Floats) -> None:
    """Hand `particles` the equations of the source in this `place`, given the amplitudes `drawn` for those before."""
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


@kernel("void(f8[:, :, :, ::1], u8[:, ::1], f8[:, :, :, :, ::1], b1, f8, f8, f8[::1], f8[:, :, ::1])")
def _integrate(
    table: Floats, bits: Floats, maps: Floats, known: bool, low: float, high: float, logs: Floats, amplitudes: Floats
) -> None:
    size = table.shape[2]
    sources, shape = size // 4, (size + 1, size, LANES)
    equations, work, half = np.empty(shape), np.empty(shape), np.empty((size + 1, 4, LANES))
    conditionals = np.empty(shape) if sources > 1 else equations
    stand_ins, powers = np.empty((2 * sources, LANES)), np.empty((2 * sources, LANES))
    order, states = np.zeros((sources, LANES), np.int64), np.empty(LANES, np.uint64)
    fit, drawn, totals = np.empty((size, LANES)), np.empty((size, LANES)), np.empty(LANES)
    particles = np.empty(TABLE_SIZE)
    for block in range(len(table)):
        first = block * LANES
        used = min(LANES, len(logs) - first)
        if known:
            _transform(table[block], maps[block], half, equations)
        else:
            _to_circular(table[block], equations)
        if sources > 1:  # fit each source alone, then all together, and put the faintest first
            for k in range(size):
                for w in range(LANES):
                    fit[k, w] = equations[size, k, w] / (abs(equations[k, k, w]) + 0.01 / (high * high))
            _fit_stand_ins(equations, fit, low, high, stand_ins, powers)
            _copy(equations, 0, size, work)
            _eliminate(work, stand_ins, totals, conditionals)
            _solve(work, fit)
            _fit_stand_ins(equations, fit, low, high, stand_ins, powers)
            _faintest_first(powers, order)
            _reorder(equations, stand_ins, order, work, powers)
            _eliminate(work, powers, totals, conditionals)

        for w in range(LANES):
            states[w], totals[w] = 0, 0.0
        for k in range(bits.shape[1]):
            for w in range(used):
                states[w] = _scramble(states[w] ^ bits[first + w, k])
        for place in range(sources):
            _condition(conditionals, place, fit, particles)
            for k in range(5):
                for w in range(LANES):
                    hashed = _scramble(states[w] ^ np.uint64(8 * place + k))
                    particles[UNIFORMS + k * LANES + w] = (hashed >> np.uint64(11)) * 2.0**-53
            draw_source(particles, known, low, high)
            for w in range(used):
                totals[w] += particles[LOG_WEIGHT + w]
                for k in range(4):
                    fit[4 * place + k, w] = drawn[4 * order[place, w] + k, w] = particles[VECTOR + k * LANES + w]
                    amplitudes[first + w, order[place, w], k] = particles[VECTOR + k * LANES + w]
        _add_log_likelihood(equations, drawn, totals)
        for w in range(used):
            logs[first + w] = totals[w]
