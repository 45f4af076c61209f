"""The linear space that holds the differences between a merger's plausible signals, and the inner product on it.

A vector z holds the real and imaginary parts of each harmonic's spline coefficients. With B the signals of the splines,
a residual r gives a change δ of z the log-likelihood bᵀδ − ½ δᵀGδ, where b = BᵀQr and G = BᵀQB.

All gaps are integrated out. Near the peak, G comes from the whitened samples. Earlier the signal is a slow chirp, and G
is an integral over the observed time of one over the PSD at its frequency. That misses what the edges of those earlier
gaps take, so G is then made exact for the few combinations of splines in which the posterior's early inspirals differ.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from hpcgaps._blocks.mergers.nodes import Nodes, Reference
from hpcgaps._blocks.mergers.stretch import Stretch
from hpcgaps._instrument.merger_modes import DEGREE, ORDERS, TIME
from hpcgaps._instrument.merger_signal import Piece, add_at, cut_into_pieces
from hpcgaps._parallel import stop
from hpcgaps._types import Complexes, Floats

# G comes from the samples for this much observed time before the peak, in seconds or in masses. What is earlier has
# tens of cycles in a node's spacing, or too little of the SNR to matter.
_NEAR_SECONDS, _NEAR_MASSES = 1e5, 400.0
_MOST_DIRECTIONS, _LEFT_OVER = 16, 0.02  # of the early inspiral that are made exact, and the SNR² that may remain
_POINTS_FOR_A_NODE = 16  # of the integral over the earlier time


_Sampled = tuple[Piece, Any, Complexes]


class Basis:
    def __init__(self, reference: Reference, nodes: Nodes) -> None:
        self.reference, self.nodes = reference, nodes
        splines = make_interp_spline(nodes.times, np.eye(len(nodes.times)), DEGREE)
        self._knots, self._to_coefficients = splines.t, splines.c.T.copy()
        self._response, self._kept = reference.response(nodes.times), np.flatnonzero(nodes.kept)
        harmonics, splines, parts = np.nonzero(nodes.kept[..., None].repeat(2, axis=2))
        self._entries = (2 * harmonics + parts) * len(nodes.times) + splines

    @property
    def span(self) -> tuple[float, float]:
        return self.nodes.times[0], self.nodes.times[-1]

    def vectors(self, mergers: Floats, splines: Floats) -> Floats:
        """Return z (merger, channel, 2K), for `mergers` whose modes have these `splines`."""
        envelopes = self._response.envelopes(mergers, splines)
        coefficients = envelopes.reshape(-1, envelopes.shape[-1]) @ self._to_coefficients
        return coefficients.reshape(*envelopes.shape[:2], -1).take(self._entries, axis=2)

    def _near_starts(self, stretch: Stretch) -> list[int]:
        """Return each channel's sample of the stretch from which G comes from the samples."""
        peak, unit = stretch.index_of(np.array(self.reference.merger[TIME])), self.reference.unit
        wanted = int(max(_NEAR_SECONDS, _NEAR_MASSES * unit) / stretch.setting.sampling.dt)
        observed = [np.flatnonzero(~missing[:peak]) for missing in stretch.missing]
        return [int(samples[-wanted]) if len(samples) > wanted else 0 for samples in observed]

    def slopes(self, stretch: Stretch) -> Floats:
        """Return b (channel, 2K), for the stretch as the residual."""
        return self._products(stretch, stretch.values, list(self._pieces()))

    def gram(self, stretch: Stretch, changes: Floats | None = None) -> Floats:
        """Return G (channel, 2K, 2K). It is made exact for `changes` (merger, channel, 2K) that span the posterior."""
        starts = self._near_starts(stretch)
        early = self._early_gram(stretch, starts)
        gram = early + self._near_gram(stretch, starts)
        if changes is None:
            return gram
        # The combinations of the changes are their principal components, as the early inspiral measures them.
        by_channel, pieces = changes.swapaxes(0, 1), list(self._pieces())
        variances, mixtures = np.linalg.eigh(by_channel @ early @ by_channel.mT / len(changes))
        count = min(int(np.sum(variances.sum(axis=0).cumsum() > _LEFT_OVER)), _MOST_DIRECTIONS)
        if not count:
            return gram
        directions = by_channel.mT @ mixtures[..., -count:]
        exact = [
            self._products(stretch, self._signal(stretch, column, pieces), pieces)
            for column in np.moveaxis(directions, 2, 0)
        ]
        errors, measured = np.stack(exact, axis=2) - gram @ directions, early @ directions
        duals = measured @ np.linalg.pinv(directions.mT @ measured, hermitian=True)
        return gram + errors @ duals.mT + duals @ errors.mT - duals @ (directions.mT @ errors) @ duals.mT

    def _products(self, stretch: Stretch, values: Floats, pieces: list[_Sampled]) -> Floats:
        """Return BᵀQ `values`, of shape (channel, 2K)."""
        weighted = stretch.weigh(stretch.white(values))
        total = np.zeros((len(weighted), *self.nodes.kept.shape), complex)
        for piece, design, carriers in pieces:
            on_piece = np.zeros((len(weighted), len(piece.samples)))
            add_at(on_piece, piece.samples.start, weighted, stretch.first)
            for channel, weights in enumerate(piece.from_samples(on_piece, self.reference.transfer)):
                total[channel] += (weights * carriers) @ design
        return total.reshape(len(total), -1).take(self._kept, axis=1).view(float)

    def _signal(self, stretch: Stretch, vector: Floats, pieces: list[_Sampled]) -> Floats:
        """Return B `vector` in the stretch's samples, for a vector (channel, 2K)."""
        coefficients, signal = np.zeros((len(vector), *self.nodes.kept.shape), complex), np.zeros(stretch.values.shape)
        coefficients[:, self.nodes.kept] = vector[:, ::2] + 1j * vector[:, 1::2]
        for piece, design, carriers in pieces:
            values = np.array([((own @ design.T) * carriers.conj()).real.sum(axis=0) for own in coefficients])
            add_at(signal, stretch.first, piece.to_samples(values, self.reference.transfer), piece.samples.start)
        return signal

    def _near_gram(self, stretch: Stretch, starts: list[int]) -> Floats:
        signals = self._signals(range(stretch.first + min(starts) - stretch.order, stretch.first + stretch.size))
        used = np.flatnonzero(signals.any(axis=1))
        gram, signals = np.zeros((len(starts), len(signals), len(signals))), signals[used]
        for channel, start in enumerate(starts):
            own = signals[:, start - min(starts) :]
            gram[channel][np.ix_(used, used)] = stretch.gram(channel, own, start)
        return gram

    def _early_gram(self, stretch: Stretch, ends: list[int]) -> Floats:
        places = np.linspace(0, len(self.nodes.times) - 1, _POINTS_FOR_A_NODE * len(self.nodes.times))
        edges = np.interp(places, np.arange(len(self.nodes.times)), self.nodes.times)
        times = (edges[1:] + edges[:-1]) / 2
        lengths = np.array([np.diff(edges.clip(stretch.span[0], stretch.time_of(end))) for end in ends])
        observed = lengths.clip(0) * stretch.observed_shares(edges)
        return self._integral(times, self.reference.weights(stretch, times) * observed[:, None])

    def inverse_psd(self, stretch: Stretch) -> Floats:
        """Return one over the PSD (channel, 2K) at the time and the frequency of each entry of z."""
        frequencies = self.reference.frequencies(self.nodes.times).clip(max=0.5 / stretch.setting.sampling.dt)
        values = stretch.inverse_psd(frequencies, self.nodes.times)
        return values.reshape(len(values), -1)[:, self._kept].repeat(2, axis=1)

    def _integral(self, times: Floats, weights: Floats) -> Floats:
        """Return G for the `weights` (channel, harmonic, time) of a sum over `times`. Harmonics are orthogonal."""
        design = self._design(times).toarray()
        by_harmonic = design.T @ (weights[..., None] * design)
        harmonics, splines = np.nonzero(self.nodes.kept)
        blocks = by_harmonic[:, harmonics[:, None], splines[:, None], splines] * (harmonics[:, None] == harmonics)
        return np.kron(blocks, np.eye(2))

    def _signals(self, samples: range) -> Floats:
        """Return B (2K, sample) in these samples of the data."""
        signals, (harmonics, splines) = np.zeros((len(self._kept), 2, len(samples))), np.nonzero(self.nodes.kept)
        for piece, design, carriers in self._pieces(samples.start):
            touched = np.isin(splines, design.indices)
            for harmonic, carrier in enumerate(carriers):
                stop.check()
                if len(rows := np.flatnonzero(touched & (harmonics == harmonic))):
                    values = design[:, splines[rows]].T.toarray()[:, None] * np.array([carrier.real, carrier.imag])
                    sampled = piece.to_samples(values, self.reference.transfer)
                    add_at(signals[rows[0] : rows[-1] + 1], samples.start, sampled, piece.samples.start)
        return signals.reshape(-1, len(samples))

    def _pieces(self, first: float = -np.inf) -> Iterator[_Sampled]:
        """Yield each piece that reaches the sample `first`, with the splines and exp(i m φ) at its times."""
        reference, corners = self.reference, self.nodes.corners(self.reference)
        for piece in cut_into_pieces(reference.merger, reference.splines, reference.setting.sampling, corners):
            if piece.samples.stop > first:
                yield piece, self._design(piece.times), np.exp(1j * reference.phase(piece.times)) ** ORDERS[:, None]

    def _design(self, times: Floats) -> Any:
        """Return the splines as a sparse matrix (time, spline)."""
        return BSpline.design_matrix(times.clip(*self.span), self._knots, DEGREE)
