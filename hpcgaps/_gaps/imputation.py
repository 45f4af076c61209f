"""The whitening filter A on a parcel's vector, by FFT. It wraps around, which no gap of an open vector feels.

The I-step: draws of the missing noise, given the noise around it.

With Q the inverse covariance, m the missing samples and o the others, the conditional is Gaussian with
covariance Q_mm⁻¹ and mean −Q_mm⁻¹ Q_mo x_o. Q is AᵀA, where row t of A is the whitening filter of t's segment.

Filling all gaps of one series on one process.

A gap rank's share of the I-step. It keeps its parcels and their factors between calls.
"""

import itertools
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import fft

from hpcgaps._errors import InputError, Interrupted
from hpcgaps._gaps.parcels import Parcel, pack
from hpcgaps._gaps.solvers import Solver, correlate_at, factorise_single
from hpcgaps._intervals import run_indices
from hpcgaps._noise.segments import Segments
from hpcgaps._parallel import stop
from hpcgaps._random import stream
from hpcgaps._types import Floats, Ints


class SteadyFilter:
    """The same taps throughout."""

    def __init__(self, taps: Floats, size: int, closed: bool) -> None:
        self.length = size if closed else fft.next_fast_len(size, real=True)
        self._transfer = fft.rfft(taps, self.length)
        self._power = np.abs(self._transfer) ** 2

    def pull(self, vector: Floats, noise: Floats | None) -> Floats:
        """Aᵀ (noise − A vector)."""
        excess = -self._transfer * fft.rfft(vector, self.length)
        if noise is not None:
            excess += fft.rfft(noise)
        return fft.irfft(self._transfer.conj() * excess, self.length)

    def precision_times(self, vector: Floats) -> Floats:
        return fft.irfft(self._power * fft.rfft(vector), self.length)


class PiecewiseFilter:
    """From each of the `cuts` on, the rows have other `taps` (piece, tap)."""

    def __init__(self, taps: Floats, cuts: Ints, size: int) -> None:
        self.length, self._order = size, taps.shape[1] - 1
        self._pieces = list(itertools.pairwise([*cuts.tolist(), size]))
        self._padded = [fft.next_fast_len(stop - start + self._order, real=True) for start, stop in self._pieces]
        self._transfers = [fft.rfft(own, padded) for own, padded in zip(taps, self._padded, strict=True)]

    def pull(self, vector: Floats, noise: Floats | None) -> Floats:
        """Aᵀ (noise − A vector)."""
        order = self._order
        wrapped, total = np.concatenate([vector[-order:], vector]), np.zeros(self.length + order)
        for (start, end), padded, transfer in zip(self._pieces, self._padded, self._transfers, strict=True):
            rows = -fft.irfft(transfer * fft.rfft(wrapped[start : end + order], padded), padded)
            rows[:order] = rows[end - start + order :] = 0
            if noise is not None:
                rows[order : end - start + order] += noise[start:end]
            total[start : end + order] += fft.irfft(transfer.conj() * fft.rfft(rows), padded)[: end - start + order]
        total[-order:] += total[:order]
        return total[order:]

    def precision_times(self, vector: Floats) -> Floats:
        return -self.pull(vector, None)


_CONVERGED = 1e-9  # χ² of the preconditioned residual
_MOST_ITERATIONS = 5000


class Conditional:
    """The conditional distribution of the gaps of some parcels."""

    def __init__(self, parcels: list[Parcel], order: int) -> None:
        self._pieces = [_Piece(parcel, order) for parcel in parcels]
        self._solvers: dict[int, list[Solver]] = {}
        for piece in self._pieces:
            for segment, solver, _ in piece.solvers:
                self._solvers.setdefault(segment, []).append(solver)
        self._taps: Floats = np.empty(0)

    def prepare(self, taps: Floats) -> None:
        """Factorise for the noise with these whitening `taps` (segment, tap), unless that is already done."""
        if np.array_equal(taps, self._taps):
            return
        self._taps = np.empty(0)  # a stop may leave the factors half made
        for segment, solvers in self._solvers.items():
            own = taps[segment]
            precision = np.correlate(own, own, "full")[len(own) - 1 :]
            shared = factorise_single(max(solver.longest_single for solver in solvers), precision)
            for solver in solvers:
                stop.check()
                solver.prepare(own, precision, shared)
        self._taps = taps

    def draw(self, vectors: list[Floats], streams: list[np.random.Generator] | None) -> list[Floats]:
        """Values for each parcel's `missing()`, given its vector; without `streams`, the mean."""
        return [
            piece.draw(vector.astype(float), self._taps, streams[i] if streams else None)
            for i, (piece, vector) in enumerate(zip(self._pieces, vectors, strict=True))
        ]


class _Piece:
    """One parcel with its factors."""

    def __init__(self, parcel: Parcel, order: int) -> None:
        self._parcel, self._order = parcel, order
        self._missing = parcel.missing()
        kinds = parcel.single, parcel.joint, parcel.long
        places = [parcel.cuts.searchsorted(gaps[:, 1]) - 1 for gaps in kinds]
        of_missing = np.repeat(np.concatenate(places), np.diff(np.concatenate(kinds)).ravel())
        self.solvers: list[tuple[int, Solver, Ints]] = []
        """For each segment in which gaps end: its number, their solver, and their place among the missing samples."""
        for place in np.unique(of_missing):
            single, joint, long = (gaps[own == place] for gaps, own in zip(kinds, places, strict=True))
            solver = Solver(single, joint, long, order)
            self.solvers.append((int(parcel.segments[place]), solver, np.flatnonzero(of_missing == place)))

    def draw(self, vector: Floats, taps: Floats, stream: np.random.Generator | None) -> Floats:
        stop.check()
        vector[self._missing] = 0
        if self._parcel.coupled:
            return self._draw_by_perturbation(vector, taps, stream)
        solver, order = self.solvers[0][1], self._order
        if solver.long:  # then it is alone in its parcel
            noise = stream.standard_normal(len(vector) - order) if stream else np.zeros(len(vector) - order)
            return solver.long[0].draw(vector[:order], vector[-order:], noise)
        pull = correlate_at(vector, self._missing - order, solver.symmetric)
        return solver.solve(-pull, stream.standard_normal(len(pull)) if stream else None)

    def _draw_by_perturbation(self, vector: Floats, taps: Floats, stream: np.random.Generator | None) -> Floats:
        """Minimising |A x − white noise|² over the missing samples draws them, and takes only solves."""
        parcel = self._parcel
        whitening: SteadyFilter | PiecewiseFilter
        if len(parcel.segments) == 1:
            whitening = SteadyFilter(taps[parcel.segments[0]], len(vector), parcel.closed)
        else:
            whitening = PiecewiseFilter(taps[parcel.segments], parcel.cuts, len(vector))
        pull = whitening.pull(vector, stream.standard_normal(whitening.length) if stream else None)[self._missing]
        scratch = np.zeros(whitening.length)

        def multiply(values: Floats) -> Floats:
            scratch[self._missing] = values
            return whitening.precision_times(scratch)[self._missing]

        return _conjugate_gradients(multiply, self._solve_apart, pull)

    def _solve_apart(self, vector: Floats) -> Floats:
        solution = np.empty(len(vector))
        for _, solver, place in self.solvers:
            solution[place] = solver.solve(vector[place])
        return solution


def _conjugate_gradients(
    multiply: Callable[[Floats], Floats], precondition: Callable[[Floats], Floats], residual: Floats
) -> Floats:
    """SciPy's solver stops on the plain norm, which the loudest frequencies fill; this one stops on χ²."""
    solution = np.zeros(len(residual))
    direction = precondition(residual)
    error = residual @ direction
    for _ in range(_MOST_ITERATIONS):
        if error < _CONVERGED:
            return solution
        stop.check()
        image = multiply(direction)
        step = error / (direction @ image)
        solution += step * direction
        residual = residual - step * image
        improved = precondition(residual)
        previous, error = error, residual @ improved
        direction = improved + error / previous * direction
    raise InputError(
        "the gaps cannot be filled, because the noise spectrum spans too many decades. That happens if a filter has "
        "taken some frequencies out of the data: use the unfiltered series, or leave those out with data.decimation."
    )


class Filler:
    def __init__(self, gaps: Ints, segments: Segments, taps: Floats) -> None:
        """`gaps` are (start, stop) on the circle, and `taps` (segment, tap) whiten its noise."""
        order = taps.shape[1] - 1
        parcels = pack(gaps, segments, order) if len(gaps) else []
        self._sources = [run_indices(parcel.spans) % segments.length for parcel in parcels]
        self._targets = [source[parcel.missing()] for source, parcel in zip(self._sources, parcels, strict=True)]
        self._conditional = Conditional(parcels, order)
        self._conditional.prepare(taps)

    def fill(self, series: Floats, random: np.random.Generator | None = None) -> None:
        """Put a draw into the gaps of `series`; without `random`, the conditional mean."""
        vectors: list[Floats] = [series[source] for source in self._sources]
        draws = self._conditional.draw(vectors, [random] * len(vectors) if random else None)
        for target, values in zip(self._targets, draws, strict=True):
            series[target] = values


class Share:
    def __init__(self, channels: list[tuple[list[Parcel], int]]) -> None:
        """Each channel has some parcels, and the order of its autoregression."""
        self._parcels = [parcels for parcels, _ in channels]
        self._conditionals = [Conditional(parcels, order) for parcels, order in channels]
        self._observed = [[parcel.observed() for parcel in parcels] for parcels in self._parcels]

    def factorise(self, taps: list[Floats]) -> None:
        """Prepare for each channel's whitening filters."""
        for conditional, own in zip(self._conditionals, taps, strict=True):
            conditional.prepare(own)

    def factorise_ahead(self, taps: list[Floats]) -> None:
        """The same while nobody waits. A stop only cuts it short, since the checkpoint still needs this rank."""
        with suppress(Interrupted):
            self.factorise(taps)

    def draw(self, taps: list[Floats], residuals: list[Floats], key: tuple[int, ...] | None) -> list[Floats]:
        """For each channel, its parcels' missing samples end to end, given their observed ones end to end."""
        self.factorise(taps)
        return [self._draw(channel, residual, key) for channel, residual in enumerate(residuals)]

    def _draw(self, channel: int, residual: Floats, key: tuple[int, ...] | None) -> Floats:
        vectors: list[Floats] = []
        start = 0
        for observed in self._observed[channel]:
            vector, stop = np.zeros(len(observed)), start + int(np.count_nonzero(observed))
            vector[observed] = residual[start:stop]
            vectors.append(vector)
            start = stop
        streams = [stream(*key, channel, parcel.number) for parcel in self._parcels[channel]] if key else None
        return np.concatenate([[], *self._conditionals[channel].draw(vectors, streams)], dtype=residual.dtype)
