"""This module does the imputation step: it draws the noise in the gaps, given the noise around them.

The noise x is an autoregression of order P with the inverse covariance Q = AᵀA, where row t of A is the whitening
filter of the segment that holds sample t. With m the missing samples and o the observed ones, x_m is Gaussian with the
mean −Q_mm⁻¹ Q_mo x_o and the covariance Q_mm⁻¹. Series are in the data's units, and a filter's taps in their inverse.

Gaps are drawn in independent parcels (`parcels.py`), each from a vector that holds its gaps and their neighbours.
`GapFiller` draws all parcels of a series on one process, and `Share` those that one rank has been dealt.
"""

import itertools
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import fft

from hpcgaps._errors import InputError, Interrupted
from hpcgaps._gaps.parcels import Parcel, pack
from hpcgaps._gaps.solvers import GapSolver, correlate_at, factorise_single
from hpcgaps._intervals import run_indices
from hpcgaps._noise.segments import Segments
from hpcgaps._parallel import stop
from hpcgaps._random import stream
from hpcgaps._types import Floats, Ints

_CONVERGED = 1e-9  # the χ² of the error left by conjugate gradients, or about 3e-5 standard deviations of the draw
_MOST_ITERATIONS = 5000  # of conjugate gradients; a problem that rounding keeps from converging ends in an error


class _StationaryFilter:
    """This applies A by FFT to vectors of `size` samples that have one filter, of these `taps` (P + 1).

    The FFT wraps around. That is right for a `closed` vector, and the gaps of any other lie too far inside to feel it.
    """

    def __init__(self, taps: Floats, size: int, closed: bool) -> None:
        self.length = size if closed else fft.next_fast_len(size, real=True)
        self._transfer = fft.rfft(taps, self.length)
        self._power = np.abs(self._transfer) ** 2

    def gradient(self, vector: Floats, noise: Floats | None) -> Floats:
        """Return Aᵀ (noise − A vector), the gradient of −½ |A vector − noise|², of shape (length)."""
        excess = -self._transfer * fft.rfft(vector, self.length)
        if noise is not None:
            excess += fft.rfft(noise)
        return fft.irfft(self._transfer.conj() * excess, self.length)

    def precision_times(self, vector: Floats) -> Floats:
        """Return AᵀA vector, for a vector of shape (length)."""
        return fft.irfft(self._power * fft.rfft(vector), self.length)


class _PiecewiseFilter:
    """This applies A to periodic vectors of `size` samples, whose `taps` (piece, P + 1) change at the `cuts`."""

    def __init__(self, taps: Floats, cuts: Ints, size: int) -> None:
        self.length, self._order = size, taps.shape[1] - 1
        self._pieces = list(itertools.pairwise([*cuts.tolist(), size]))
        self._fft_sizes = [fft.next_fast_len(end - start + self._order, real=True) for start, end in self._pieces]
        self._transfers = list(map(fft.rfft, taps, self._fft_sizes))

    def gradient(self, vector: Floats, noise: Floats | None) -> Floats:
        """Return Aᵀ (noise − A vector), the gradient of −½ |A vector − noise|², of shape (length)."""
        order = self._order
        wrapped, total = np.concatenate([vector[-order:], vector]), np.zeros(self.length + order)
        for (start, end), size, transfer in zip(self._pieces, self._fft_sizes, self._transfers, strict=True):
            excess = -fft.irfft(transfer * fft.rfft(wrapped[start : end + order], size), size)
            excess[:order] = excess[end - start + order :] = 0
            if noise is not None:
                excess[order : end - start + order] += noise[start:end]
            total[start : end + order] += fft.irfft(transfer.conj() * fft.rfft(excess), size)[: end - start + order]
        total[-order:] += total[:order]
        return total[order:]

    def precision_times(self, vector: Floats) -> Floats:
        """Return AᵀA vector, for a vector of shape (length)."""
        return -self.gradient(vector, None)


class Conditional:
    """This is the conditional distribution of the gaps of some `parcels`, given `order` neighbours to either side."""

    def __init__(self, parcels: list[Parcel], order: int) -> None:
        self._samplers = [_ParcelSampler(parcel, order) for parcel in parcels]
        self._solvers_by_segment: dict[int, list[GapSolver]] = {}
        for sampler in self._samplers:
            for segment, solver, _ in sampler.solvers:
                self._solvers_by_segment.setdefault(segment, []).append(solver)
        self._taps: Floats = np.empty(0)

    def prepare(self, taps: Floats) -> None:
        """Factorise Q_mm for the noise that these `taps` (segment, P + 1) whiten, unless that is already done."""
        if np.array_equal(taps, self._taps):
            return
        self._taps = np.empty(0)  # a request to stop may leave the factors half made
        for segment, solvers in self._solvers_by_segment.items():
            segment_taps = taps[segment]
            precision = np.correlate(segment_taps, segment_taps, "full")[len(segment_taps) - 1 :]
            shared = factorise_single(max(solver.longest_single for solver in solvers), precision)
            for solver in solvers:
                stop.check()
                solver.prepare(segment_taps, precision, shared)
        self._taps = taps

    def draw(self, vectors: list[Floats], streams: list[np.random.Generator] | None) -> list[Floats]:
        """Return a draw of each parcel's `missing()` samples, given its vector, or their mean without `streams`."""
        return [
            sampler.draw(vector.astype(float), self._taps, streams[i] if streams else None)
            for i, (sampler, vector) in enumerate(zip(self._samplers, vectors, strict=True))
        ]


class _ParcelSampler:
    """This draws the gaps of one parcel, with a solver for each segment of the noise in which some of them end."""

    def __init__(self, parcel: Parcel, order: int) -> None:
        self._parcel, self._order, self._missing = parcel, order, parcel.missing()
        kinds = parcel.single, parcel.joint, parcel.long
        pieces_by_kind = [parcel.cuts.searchsorted(gaps[:, 1]) - 1 for gaps in kinds]
        piece_of_sample = np.repeat(np.concatenate(pieces_by_kind), np.diff(np.concatenate(kinds)).ravel())
        self.solvers: list[tuple[int, GapSolver, Ints]] = []
        """An entry holds a segment's number, its solver, and the places of its samples among the missing ones."""
        for piece in np.unique(piece_of_sample):
            single, joint, long = (gaps[pieces == piece] for gaps, pieces in zip(kinds, pieces_by_kind, strict=True))
            solver = GapSolver(single, joint, long, order)
            self.solvers.append((int(parcel.segments[piece]), solver, np.flatnonzero(piece_of_sample == piece)))

    def draw(self, vector: Floats, taps: Floats, random: np.random.Generator | None) -> Floats:
        """Return a draw of the missing samples, or their mean without `random`. This zeroes them in `vector`."""
        stop.check()
        vector[self._missing] = 0
        if self._parcel.coupled:
            return self._draw_iteratively(vector, taps, random)
        solver, order = self.solvers[0][1], self._order
        if solver.long:  # such a gap is alone in its parcel
            noise = random.standard_normal(len(vector) - order) if random else np.zeros(len(vector) - order)
            return solver.long[0].draw(vector[:order], vector[-order:], noise)
        from_observed = correlate_at(vector, self._missing - order, solver.precision_row)  # Q_mo x_o
        return solver.solve(-from_observed, random.standard_normal(len(from_observed)) if random else None)

    def _draw_iteratively(self, vector: Floats, taps: Floats, random: np.random.Generator | None) -> Floats:
        """Draw by minimising |A x − n|² over x_m, for unit white noise n: solve Q_mm x_m = [Aᵀ (n − A x_o)]_m."""
        parcel = self._parcel
        whitening = (
            _StationaryFilter(taps[parcel.segments[0]], len(vector), parcel.closed)
            if len(parcel.segments) == 1
            else _PiecewiseFilter(taps[parcel.segments], parcel.cuts, len(vector))
        )
        gradient = whitening.gradient(vector, random.standard_normal(whitening.length) if random else None)
        scratch = np.zeros(whitening.length)

        def multiply(values: Floats) -> Floats:
            scratch[self._missing] = values
            return whitening.precision_times(scratch)[self._missing]

        return _conjugate_gradients(multiply, self._precondition, gradient[self._missing])

    def _precondition(self, vector: Floats) -> Floats:
        """Return about Q_mm⁻¹ vector, by treating the gaps of different factors as independent."""
        solution = np.empty(len(vector))
        for _, solver, places in self.solvers:
            solution[places] = solver.solve(vector[places])
        return solution


def _conjugate_gradients(
    multiply: Callable[[Floats], Floats], precondition: Callable[[Floats], Floats], residual: Floats
) -> Floats:
    """Solve multiply(x) = `residual` by preconditioned conjugate gradients.

    This stops on rᵀ precondition(r), about the χ² of the error. SciPy stops on |r|, which a few frequencies dominate.
    """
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
        preconditioned = precondition(residual)
        previous, error = error, residual @ preconditioned
        direction = preconditioned + error / previous * direction
    raise InputError(
        "the gaps cannot be filled, because the noise spectrum spans too many decades. That happens if a filter has "
        "taken some frequencies out of the data: use the unfiltered series, or leave those out with data.decimation."
    )


class GapFiller:
    """This fills the `gaps` (start, stop) of the padded grid with noise that `taps` (segment, P + 1) whiten."""

    def __init__(self, gaps: Ints, segments: Segments, taps: Floats) -> None:
        order = taps.shape[1] - 1
        parcels = pack(gaps, segments, order) if len(gaps) else []
        self._sources = [run_indices(parcel.spans) % segments.length for parcel in parcels]
        self._targets = [source[parcel.missing()] for source, parcel in zip(self._sources, parcels, strict=True)]
        self._conditional = Conditional(parcels, order)
        self._conditional.prepare(taps)

    def fill(self, series: Floats, random: np.random.Generator | None = None) -> None:
        """Write a draw into the gaps of `series`, or their conditional mean without `random`."""
        vectors: list[Floats] = [series[source] for source in self._sources]
        draws = self._conditional.draw(vectors, [random] * len(vectors) if random else None)
        for target, values in zip(self._targets, draws, strict=True):
            series[target] = values


class Share:
    """This is one rank's share of the imputation step: for each of the `channels`, some parcels and the order P."""

    def __init__(self, channels: list[tuple[list[Parcel], int]]) -> None:
        self._parcels = [parcels for parcels, _ in channels]
        self._conditionals = [Conditional(parcels, order) for parcels, order in channels]
        self._observed = [[parcel.observed() for parcel in parcels] for parcels in self._parcels]

    def factorise_ahead(self, taps: list[Floats]) -> None:
        """Factorise for each channel's `taps` (segment, P + 1), while no other rank waits for this one.

        A request to stop only cuts this short, since the checkpoint still needs the rank.
        """
        with suppress(Interrupted):
            for conditional, channel_taps in zip(self._conditionals, taps, strict=True):
                conditional.prepare(channel_taps)

    def draw(self, taps: list[Floats], residuals: list[Floats], key: tuple[int, ...] | None) -> list[Floats]:
        """Return each channel's missing samples, given its observed ones in `residuals`, both parcel after parcel.

        A parcel's random stream depends on the `key`, the channel and its number. Without a key, return the mean.
        """
        draws = []
        for channel, (conditional, residual) in enumerate(zip(self._conditionals, residuals, strict=True)):
            conditional.prepare(taps[channel])
            vectors: list[Floats] = [np.zeros(len(observed)) for observed in self._observed[channel]]
            end = 0
            for vector, observed in zip(vectors, self._observed[channel], strict=True):
                start, end = end, end + int(np.count_nonzero(observed))
                vector[observed] = residual[start:end]
            streams = [stream(*key, channel, parcel.number) for parcel in self._parcels[channel]] if key else None
            draws.append(np.concatenate([[], *conditional.draw(vectors, streams)], dtype=residual.dtype))
        return draws
