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

from hpcgaps._jit import inline, kernel
from hpcgaps._lisa.response import LANES
from hpcgaps._sources.amplitude_priors.particles import TABLE_SIZE, draw_source
from hpcgaps._types import Floats

CIRCULAR = np.array([[-1, 0, -1, 0], [0, -1, 0, -1], [0, -1, 0, 1], [1, 0, -1, 0]]) / 2
"""The map from (Re R, Im R, Re L, Im L) to (Re a+, Im a+, Re a×, Im a×)."""
_CIRCULAR_IN_LANES = np.repeat(CIRCULAR[None, None, ..., None], LANES, axis=-1)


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
    maps = _CIRCULAR_IN_LANES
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
# as a last row.


@inline
def _transform(table: Floats, maps: Floats, half: Floats, out: Floats) -> None:
    """The normal equations in terms of R and L. `maps` has one matrix for each source, or one for all."""
    size = table.shape[1]
    for column in range(0, size, 4):
        right = min(column // 4, len(maps) - 1)
        for a in range(column, size + 1):
            for j in range(4):
                for w in range(LANES):
                    total = 0.0
                    for k in range(4):
                        total += table[max(a, column + k), min(a, column + k), w] * maps[right, k, j, w]
                    half[a, j, w] = total
        for j in range(4):
            for w in range(LANES):
                out[size, column + j, w] = half[size, j, w]
            for a in range(column + j, size):
                left, row = min(a // 4, len(maps) - 1), a - a % 4
                for w in range(LANES):
                    total = 0.0
                    for k in range(4):
                        total += maps[left, k, a % 4, w] * half[row + k, j, w]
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
    for j in range(size):
        for w in range(LANES):
            b = 4 * order[j // 4, w] + j % 4
            out[size, j, w], ordered_stand_ins[j // 2, w] = equations[size, b, w], stand_ins[b // 2, w]
        for i in range(j, size):
            for w in range(LANES):
                a, b = 4 * order[i // 4, w] + i % 4, 4 * order[j // 4, w] + j % 4
                out[i, j, w] = equations[max(a, b), min(a, b), w]


@inline
def _copy(equations: Floats, first: int, last: int, out: Floats) -> None:
    """Some rows, and their entries of the vector."""
    size = equations.shape[1]
    for i in range(first, last):
        for w in range(LANES):
            out[size, i, w] = equations[size, i, w]
        for k in range(i + 1):
            for w in range(LANES):
                out[i, k, w] = equations[i, k, w]


@inline
def _eliminate(work: Floats, stand_ins: Floats, factors: Floats, conditionals: Floats) -> None:
    """Integrate the sources of `work` out from the last, under Gaussians of precision `stand_ins`.

    A source's rows of `conditionals` are its equations with those after it integrated out. `work` is left
    triangular, with the inverses of its pivots, for `_solve`.
    """
    size = work.shape[1]
    for j in range(size - 1, -1, -1):
        if j % 4 == 3:
            _copy(work, j - 3, j + 1, conditionals)
        for w in range(LANES):
            work[j, j, w] = 1 / (max(work[j, j, w], 0.0) + stand_ins[j // 2, w])
        for i in range(j):
            for w in range(LANES):
                factors[w] = work[j, i, w] * work[j, j, w]
            for w in range(LANES):
                work[size, i, w] -= factors[w] * work[size, j, w]
            for k in range(i + 1):
                for w in range(LANES):
                    work[i, k, w] -= factors[w] * work[j, k, w]


@inline
def _solve(work: Floats, out: Floats) -> None:
    for j in range(len(out)):
        for w in range(LANES):
            out[j, w] = work[len(out), j, w] * work[j, j, w]
        for i in range(j):
            for w in range(LANES):
                out[j, w] -= work[j, i, w] * work[j, j, w] * out[i, w]


@inline
def _add_log_likelihood(equations: Floats, amplitudes: Floats, totals: Floats) -> None:
    size = equations.shape[1]
    for i in range(size):
        for w in range(LANES):
            totals[w] += (equations[size, i, w] - 0.5 * equations[i, i, w] * amplitudes[i, w]) * amplitudes[i, w]
        for k in range(i):
            for w in range(LANES):
                totals[w] -= equations[i, k, w] * amplitudes[k, w] * amplitudes[i, w]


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
    matrix, vector, uniforms, particles = np.empty((4, 4)), np.empty(4), np.empty(5), np.empty(TABLE_SIZE)
    for block in range(len(table)):
        first = block * LANES
        used = min(LANES, len(logs) - first)
        _transform(table[block], maps[min(block, len(maps) - 1)], half, equations)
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

        for w in range(used):
            states[w], totals[w] = 0, 0.0
            for k in range(bits.shape[1]):
                states[w] = _scramble(states[w] ^ bits[first + w, k])
        for place in range(sources):
            for w in range(used):
                for i in range(4):
                    pull = conditionals[size, 4 * place + i, w]
                    for k in range(4 * place):
                        pull -= conditionals[4 * place + i, k, w] * fit[k, w]
                    vector[i] = pull
                    for k in range(i + 1):
                        matrix[i, k] = conditionals[4 * place + i, 4 * place + k, w]
                for k in range(5):
                    uniforms[k] = (_scramble(states[w] ^ np.uint64(8 * place + k)) >> np.uint64(11)) * 2.0**-53
                totals[w] += draw_source(matrix, vector, known, low, high, uniforms, particles)
                for k in range(4):
                    fit[4 * place + k, w] = drawn[4 * order[place, w] + k, w] = vector[k]
                    amplitudes[first + w, order[place, w], k] = vector[k]
        _add_log_likelihood(equations, drawn, totals)
        for w in range(used):
            logs[first + w] = totals[w]
