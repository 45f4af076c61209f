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


def integrate(
    table: Floats, points: Floats, limits: tuple[float, float], directions: Floats | None = None
) -> tuple[Floats, Floats]:
    """ln of the integral for each walker, and a draw of its amplitudes (walker, source, 4).

    `table` holds the normal equations, as `NormalEquations.in_lanes` gives them, for the walkers at `points`.
    `limits` are those of A. The amplitudes are R and L. If the orientations are known, `directions`
    (walker, source, 4, 4) replace CIRCULAR: their last two columns are zero, and R is then A exp(−iφ0).
    """
    logs, amplitudes = np.empty(len(points)), np.empty((len(points), table.shape[2] // 4, 4))
    maps = CIRCULAR[None, None] if directions is None else directions
    bits = np.ascontiguousarray(points).view(np.uint64)
    _integrate(table, bits, np.ascontiguousarray(maps), directions is not None, *limits, logs, amplitudes)
    return logs, amplitudes


@inline
def _scramble(state: np.uint64) -> np.uint64:
    """The next state of a hash: the output function of SplitMix64 (Steele et al. 2014)."""
    state += np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inline
def _transform(table: Floats, walker: int, maps: Floats, half: Floats, out: Floats) -> None:
    """One walker's normal equations in terms of R and L: the lower triangle, then the vector as a last row."""
    block, lane, size = walker // LANES, walker % LANES, table.shape[2]
    own = min(walker, len(maps) - 1)
    for column in range(size // 4):
        right = maps[own, min(column, maps.shape[1] - 1)]
        for j in range(4):
            total = 0.0
            for k in range(4):
                total += table[block, size, 4 * column + k, lane] * right[k, j]
            out[size, 4 * column + j] = total
        for row in range(column, size // 4):
            left = maps[own, min(row, maps.shape[1] - 1)]
            for i in range(4):
                for j in range(4):
                    total = 0.0
                    for k in range(4):
                        a, b = 4 * row + i, 4 * column + k
                        total += table[block, max(a, b), min(a, b), lane] * right[k, j]
                    half[i, j] = total
            for i in range(4):
                for j in range(4):
                    total = 0.0
                    for k in range(4):
                        total += left[k, i] * half[k, j]
                    out[4 * row + i, 4 * column + j] = total


@inline
def _eliminate(equations: Floats, order: Floats, stand_ins: Floats, work: Floats, conditionals: Floats) -> None:
    """Put the sources in `order`, and integrate them out from the last, under Gaussians of precision `stand_ins`.

    A source's rows of `conditionals` are its equations with those after it integrated out; the last column is the
    vector. `work` is left triangular, for `_solve`.
    """
    size = equations.shape[1]
    for i in range(size):
        a = 4 * order[i // 4] + i % 4
        work[i, size] = equations[size, a]
        for j in range(i + 1):
            b = 4 * order[j // 4] + j % 4
            work[i, j] = equations[max(a, b), min(a, b)]
    for j in range(size - 1, -1, -1):
        if j % 4 == 3:
            for i in range(j - 3, j + 1):
                for k in range(size + 1):
                    conditionals[i, k] = work[i, k]
        work[j, j] = max(work[j, j], 0.0) + stand_ins[2 * order[j // 4] + j % 4 // 2]
        for i in range(j):
            factor = work[j, i] / work[j, j]
            work[i, size] -= factor * work[j, size]
            for k in range(i + 1):
                work[i, k] -= factor * work[j, k]


@inline
def _solve(work: Floats, out: Floats) -> None:
    for j in range(len(out)):
        total = work[j, len(out)]
        for i in range(j):
            total -= work[j, i] * out[i]
        out[j] = total / work[j, j]


@inline
def _fit_stand_ins(equations: Floats, fit: Floats, low: float, high: float, stand_ins: Floats, snrs: Floats) -> None:
    """For each complex amplitude, the precision of a Gaussian that covers this `fit` and its noise."""
    for source in range(len(snrs)):
        snrs[source] = 0.0
        for k in range(2 * source, 2 * source + 2):
            precision, power = max(equations[2 * k, 2 * k], 0.0), fit[2 * k] ** 2 + fit[2 * k + 1] ** 2
            stand_ins[k] = precision / (precision * (power + 4 * low * low) + 1.5) + 0.01 / (high * high)
            snrs[source] += precision * power


@kernel("void(f8[:, :, :, ::1], u8[:, ::1], f8[:, :, :, ::1], b1, f8, f8, f8[::1], f8[:, :, ::1])")
def _integrate(
    table: Floats, bits: Floats, maps: Floats, known: bool, low: float, high: float, logs: Floats, amplitudes: Floats
) -> None:
    size = table.shape[2]
    sources = size // 4
    equations, work, conditionals = np.empty((size + 1, size)), np.empty((size, size + 1)), np.empty((size, size + 1))
    matrix, vector, uniforms, particles = np.empty((4, 4)), np.empty(4), np.empty(5), np.empty(TABLE_SIZE)
    stand_ins, snrs, drawn = np.empty(2 * sources), np.empty(sources), np.empty(size)
    order = np.empty(sources, np.int64)
    for walker in range(len(logs)):
        state = np.uint64(0)
        for k in range(bits.shape[1]):
            state = _scramble(state ^ bits[walker, k])
        _transform(table, walker, maps, matrix, equations)

        # Fit each source alone, then all together, and put the faintest first.
        for k in range(size):
            order[k // 4] = k // 4
            drawn[k] = equations[size, k] / (abs(equations[k, k]) + 0.01 / (high * high))
        for i in range(4):  # all that a lone source needs
            conditionals[i, size] = equations[size, i]
            for k in range(i + 1):
                conditionals[i, k] = equations[i, k]
        for sweep in range(2 if sources > 1 else 0):
            _fit_stand_ins(equations, drawn, low, high, stand_ins, snrs)
            for source in range(sources * sweep):
                rank = 0
                for other in range(sources):
                    rank += snrs[other] < snrs[source] or (snrs[other] == snrs[source] and other < source)
                order[rank] = source
            _eliminate(equations, order, stand_ins, work, conditionals)
            _solve(work, drawn)

        total = 0.0
        for place in range(sources):
            for i in range(4):
                vector[i] = conditionals[4 * place + i, size]
                for k in range(4 * place):
                    vector[i] -= conditionals[4 * place + i, k] * drawn[k]
                for k in range(i + 1):
                    matrix[i, k] = conditionals[4 * place + i, 4 * place + k]
            for k in range(5):
                state = _scramble(state)
                uniforms[k] = (state >> np.uint64(11)) * 2.0**-53
            total += draw_source(matrix, vector, known, low, high, uniforms, particles)
            for k in range(4):
                drawn[4 * place + k] = amplitudes[walker, order[place], k] = vector[k]

        for i in range(size):
            pull = equations[size, i] - 0.5 * equations[i, i] * amplitudes[walker, i // 4, i % 4]
            for k in range(i):
                pull -= equations[i, k] * amplitudes[walker, k // 4, k % 4]
            total += pull * amplitudes[walker, i // 4, i % 4]
        logs[walker] = total
