"""The TDI response to merging black holes, compiled, with each delay applied to the waveform itself.

A channel is a weighted sum of h+ and h× at the events of its beams: the times and spacecraft at which they are emitted,
reflected and received. tdi.py has the formula. The constellation's shape is frozen half-way through each round
trip, while its centre moves on.

TDI is X = (1 − ab) [(1 − a) r_b − (1 − b) r_a], for round trips r and their delays a and b, without the first factor in
TDI 1.5. Those factors are nearly the same `outer_filter` for all sources and channels. The inner response leaves that
filter out, and so has a quarter of the events. It is exact for equal arms. If they differ by a share ε, it errs by
about ε (2π f L)² of a signal, so it serves for small differences between signals.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from hpcgaps._instrument import merger_modes as modes
from hpcgaps._instrument.constants import ARM_TIME, CHANNELS, LIGHT_SPEED, PARSEC
from hpcgaps._instrument.merger_modes import DEGREE, HARMONICS, ORDERS, SERIES
from hpcgaps._instrument.orbits import Orbits
from hpcgaps._instrument.sky import wave_axes
from hpcgaps._jit import inline, kernel
from hpcgaps._simd import turn
from hpcgaps._types import Complexes, Floats, Ints

_LANES = 32  # times that the kernel computes side by side
_MODES = len(HARMONICS)
_TRIPS = {1.5: [0, 1], 2: [0, 1, 1, 0]}  # a beam's round trips, along its first or second arm, the latest first
_NO_LINK = 6  # the links are numbered 2 × arm + way, where arm a joins spacecraft a and a + 1, and way 0 arrives at a
# An event's row holds its spacecraft, the links that it sends and receives, and then three numbers for each of these:
# the arms' lengths that make its delay, and the arms' relative excesses that add to its weight. Then come its weights.
_CRAFT, _SENT, _RECEIVED, _DELAY, _EXCESS, _WEIGHTS = 0, 1, 2, 3, 6, 9


@dataclass(frozen=True, kw_only=True)
class Detector:
    """What a merger's signal depends on besides the merger."""

    orbits: Orbits
    channels: tuple[str, ...]
    tdi: float

    @property
    def lag(self) -> float:
        """The seconds by which the middle of a beam's flight comes before its sample."""
        return (4 if self.tdi == 2 else 2) * ARM_TIME

    def centre(self, times: Floats) -> Floats:
        """Return the constellation's centre (time, axis), in light seconds."""
        return self.orbits(times).mean(axis=1) / LIGHT_SPEED

    def waveform_times(self, mergers: Floats, times: Floats) -> Floats:
        """Return the times (merger, time), in masses from the peak, of the waves that samples at `times` hold."""
        direction = wave_axes(mergers[:, modes.LATITUDE], mergers[:, modes.LONGITUDE])[0]
        peaks = mergers[:, modes.TIME]
        at_barycentre = peaks - np.vecdot(direction, self.centre(peaks))
        since = times - self.lag - at_barycentre[:, None] - direction @ self.centre(times - self.lag).T
        return since / modes.time_unit(mergers)[:, None]

    def mean_arm(self, time: float) -> float:
        """Return the mean light time of the arms, in seconds."""
        (positions,) = self.orbits(np.array([time])) / LIGHT_SPEED
        return float(np.linalg.norm(positions - np.roll(positions, 1, axis=0), axis=1).mean())

    def outer_filter(self, frequencies: Floats, arm: float) -> Complexes:
        """Return the transfer function that turns the inner response into TDI, for this mean `arm` (s)."""
        angle = 2 * np.pi * arm * frequencies
        return 2j * np.sin(angle) * (2j * np.sin(2 * angle) if self.tdi == 2 else 1)


class MergerResponse:
    """The response at fixed `times` (s). With a mean `arm` (s), it is the inner response.

    The signal is Re Σ z exp(−i m carrier), over the harmonics. A `carrier` (time) that follows the orbital phase makes
    their envelopes z vary slowly.
    """

    def __init__(self, detector: Detector, times: Floats, carrier: Floats | None = None, arm: float = 0.0) -> None:
        self._detector, self._count = detector, len(times)
        carrier = 0 * times if carrier is None else carrier
        trips = [None] if arm else range(len(_TRIPS[detector.tdi]))
        lags = [detector.lag if trip is None else (2 * trip + 1) * ARM_TIME for trip in trips]
        self._parts = [
            (_geometry(detector, times, lag, carrier, arm), _events(detector, trip))
            for trip, lag in zip(trips, lags, strict=True)
        ]

    def envelopes(self, mergers: Floats, splines: Floats) -> Floats:
        """Return z (merger, channel, harmonic, part, time), for `mergers` (merger, parameter) and their `mode_splines`.

        The parts are the real and the imaginary one. The splines may lack early coefficients that no time needs.
        """
        basis, detector = modes.spline_basis(), self._detector
        direction, u, v = wave_axes(mergers[:, modes.LATITUDE], mergers[:, modes.LONGITUDE])
        cos, sin = (turned(mergers[:, [modes.POLARIZATION]]) for turned in (np.cos, np.sin))
        peaks, unit = mergers[:, modes.TIME], modes.time_unit(mergers)
        at_barycentre = peaks - np.vecdot(direction, detector.centre(peaks))
        strain = unit * LIGHT_SPEED / (1e6 * PARSEC * mergers[:, modes.DISTANCE])
        plus, cross = _inclination_factors(mergers[:, modes.INCLINATION]) * strain[:, None]
        axes, azimuth = [direction, cos * u + sin * v, cos * v - sin * u], np.pi / 2 - mergers[:, modes.PHASE]
        sources = np.column_stack([*axes, at_barycentre, 1 / unit, azimuth, plus, cross])
        first = len(basis.times) - splines.shape[1]
        blocks = len(self._parts[0][0])
        out = np.zeros((len(mergers), len(detector.channels), _MODES, 2, blocks * _LANES))
        pieces = basis.breaks[first:], np.moveaxis(basis.polynomials[first:], 0, 2).copy()
        for geometry, events in self._parts:
            _respond(sources, np.ascontiguousarray(splines), *pieces, geometry, events, out)
        return out[..., : self._count]


def _inclination_factors(inclinations: Floats) -> Floats:
    """Return the factors (2, merger, harmonic) with which Re h_lm enters h+, and Re(i h_lm) enters h×.

    They are d_lm ± (−1)^l d_l,−m, where d is the spin-weighted harmonic of weight −2 at zero azimuth.
    """
    cos, sin = np.cos(inclinations / 2)[:, None], np.sin(inclinations / 2)[:, None]
    norms = np.sqrt(np.array([5 / 4, 5, 21 / 2, 63, 330]) / np.pi) * [1, 1, -1, 1, -1]
    direct = norms * cos ** (ORDERS + 2) * sin ** np.abs(ORDERS - 2)
    mirrored = norms * sin ** (ORDERS + 2) * cos ** np.abs(ORDERS - 2)
    return np.array([direct + mirrored, direct - mirrored])


def _geometry(detector: Detector, times: Floats, lag: float, carrier: Floats, arm: float) -> Floats:
    """Return the table that `_respond` describes, for the constellation's shape `lag` seconds before the `times`."""
    positions = detector.orbits(times - lag) / LIGHT_SPEED
    velocities = (detector.centre(times) - positions.mean(axis=1)) / lag
    arms = positions - np.roll(positions, -1, axis=1)
    lengths, moved_on = np.linalg.norm(arms, axis=2), positions + lag * velocities[:, None]
    columns = [times, carrier, lengths, lengths / (arm or 1) - 1, moved_on.reshape(-1, 9)]
    table = np.column_stack([*columns, (arms / lengths[..., None]).reshape(-1, 9), velocities])
    table = np.pad(table, ((0, -len(table) % _LANES), (0, 0)), mode="edge")
    return table.reshape(-1, _LANES, table.shape[1]).mT.copy()


def _events(detector: Detector, trip: int | None) -> Floats:
    """Return a row for each event in one round trip of each beam. The `trip` is None for the inner response.

    They are in order of time, so that the next one is often in the same piece of the splines.
    """
    rows, arms, sides = [], np.eye(3), _TRIPS[detector.tdi]
    for vertex, sign in itertools.product(range(3), (1, -1)):
        weights = [sign * CHANNELS[name][vertex] for name in detector.channels]
        if not any(weights):
            continue
        ends = [(vertex + 2) % 3, (vertex + 1) % 3][::sign]
        along = np.array([arms[_link(vertex, end) // 2] for end in ends])
        if (
            trip is None
        ):  # each factor 1 − D of the outer filter is in proportion to its delay D, and lags by half of it
            both = along.sum(axis=0) * (detector.tdi == 2)
            side, delay, excess = 0, along[1] + both, along[1] + both / 2
        else:
            side, delay, excess = sides[trip], 2 * along[sides[:trip]].sum(axis=0), np.zeros(3)
        links = _NO_LINK, _link(vertex, ends[side]), _link(ends[side], vertex), _NO_LINK
        for step, craft in enumerate((vertex, ends[side], vertex)):
            rows.append([craft, links[step], links[step + 1], *(delay + step * along[side]), *excess, *weights])
    return np.array(sorted(rows, key=lambda row: (sum(row[_DELAY:_EXCESS]), row[_CRAFT])))


def _link(receiver: int, emitter: int) -> int:
    return 2 * receiver if emitter == (receiver + 1) % 3 else 2 * emitter + 1


@inline
def _fill_polynomials(splines: Floats, polynomials: Floats, column: Floats, out: Floats) -> None:
    """Write the coefficients (power × SERIES, piece), from `polynomials` (power, spline, piece), via a `column`."""
    for series in range(SERIES):
        for spline in range(len(splines)):
            column[spline] = splines[spline, series]
        for power in range(DEGREE + 1):
            factors, row = polynomials[power], out[power * SERIES + series]
            for piece in range(polynomials.shape[2]):
                total = 0.0
                for spline in range(DEGREE + 1):
                    total += factors[spline, piece] * column[piece + spline]
                row[piece] = total


@inline
def _fill_patterns(source: Floats, geometry: Floats, patterns: Floats, leads: Floats) -> None:
    """Write each link's response to h+ and h× (link, 2 × lanes), and the wave's lead at each spacecraft (s).

    A fourth row of `leads` gets the Doppler factor, by which the wave's time runs faster than the constellation's.
    """
    n = _LANES
    for w in range(n):
        leads[3, w] = 1 - (source[0] * geometry[26, w] + source[1] * geometry[27, w] + source[2] * geometry[28, w])
    for arm in range(3):
        for w in range(n):
            x, y, z = geometry[8 + 3 * arm, w], geometry[9 + 3 * arm, w], geometry[10 + 3 * arm, w]
            leads[arm, w] = -(source[0] * x + source[1] * y + source[2] * z)
        for w in range(n):
            x, y, z = geometry[17 + 3 * arm, w], geometry[18 + 3 * arm, w], geometry[19 + 3 * arm, w]
            nk = source[0] * x + source[1] * y + source[2] * z
            nu, nv = source[3] * x + source[4] * y + source[5] * z, source[6] * x + source[7] * y + source[8] * z
            norm = 0.5 / (nu * nu + nv * nv + 1e-300)  # finite for a wave along the arm
            plus, cross = (nu * nu - nv * nv) * norm, 2 * nu * nv * norm
            patterns[2 * arm, w], patterns[2 * arm, n + w] = (1 + nk) * plus, (1 + nk) * cross
            patterns[2 * arm + 1, w], patterns[2 * arm + 1, n + w] = (1 - nk) * plus, (1 - nk) * cross


@inline
def _fetch_pieces(coefficients: Floats, breaks: Floats, times: Floats, pieces: Ints, fetched: Floats) -> None:
    """Give each lane the coefficients of the piece that holds its time, and make the `times` relative to that piece.

    A lane's piece seldom changes from one event to the next. It is −1 at first.
    """
    for w in range(_LANES):
        time, piece = max(times[w], breaks[0]), pieces[w] if pieces[w] >= 0 else max(pieces[w - 1], 0)
        while time < breaks[piece]:
            piece -= 1
        while piece < len(breaks) - 1 and time >= breaks[piece + 1]:
            piece += 1
        if piece != pieces[w]:
            for row in range((DEGREE + 1) * SERIES):
                fetched[row * _LANES + w] = coefficients[row, piece]
        times[w], pieces[w] = time - breaks[piece], piece


@inline
def _fill_modes(fetched: Floats, times: Floats, values: Floats) -> None:
    """Write the series (SERIES × lanes), by Horner's rule."""
    n, power = _LANES, SERIES * _LANES
    for series in range(SERIES):
        for w in range(n):
            x, at = times[w], series * n + w
            high = fetched[3 * power + at] + x * (fetched[4 * power + at] + x * fetched[5 * power + at])
            values[at] = fetched[at] + x * (fetched[power + at] + x * (fetched[2 * power + at] + x * high))


@inline
def _turn_modes(values: Floats, carriers: Floats, azimuth: float) -> None:
    """Multiply each a_lm in `values` by exp(−i m (φ − carrier − azimuth))."""
    n = _LANES
    for w in range(n):
        c1, s1 = turn((carriers[w] + azimuth - values[w]) / (2 * math.pi))
        c2, s2 = c1 * c1 - s1 * s1, 2 * c1 * s1
        c3, s3, c4, s4 = c2 * c1 - s2 * s1, c2 * s1 + s2 * c1, c2 * c2 - s2 * s2, 2 * c2 * s2
        _multiply(values, 2 * n + w, c2, s2)
        _multiply(values, 4 * n + w, c1, s1)
        _multiply(values, 6 * n + w, c3, s3)
        _multiply(values, 8 * n + w, c4, s4)
        _multiply(values, 10 * n + w, c4 * c1 - s4 * s1, c4 * s1 + s4 * c1)


@inline
def _multiply(values: Floats, at: int, cos: float, sin: float) -> None:
    real, imaginary = values[at], values[at + _LANES]
    values[at], values[at + _LANES] = real * cos - imaginary * sin, real * sin + imaginary * cos


@inline
def _add_event(share: float, weights: Floats, values: Floats, sums: Floats) -> None:
    """Add the turned modes to one channel's `sums` (2 × 2 × harmonics × lanes), first for h+ and then for h×."""
    n, rows = _LANES, 2 * _MODES
    for row in range(rows):
        for w in range(n):
            value = share * values[(2 + row) * n + w]
            sums[row * n + w] += weights[w] * value
            sums[(rows + row) * n + w] += weights[n + w] * value


@inline
def _combine(source: Floats, sums: Floats, out: Floats, start: int) -> None:
    """Add to one channel's envelopes (harmonic, part, time) from `start` on the sums for h+, and i times h×'s."""
    n, rows = _LANES, 2 * _MODES
    for mode in range(_MODES):
        plus, cross, at = source[12 + mode], source[12 + _MODES + mode], 2 * mode * n
        for w in range(n):
            out[mode, 0, start + w] += plus * sums[at + w] - cross * sums[at + (rows + 1) * n + w]
            out[mode, 1, start + w] += plus * sums[at + n + w] + cross * sums[at + rows * n + w]


@kernel("void(f8[:, ::1], f8[:, :, ::1], f8[::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, :, :, :, ::1])")
def _respond(
    sources: Floats,
    splines: Floats,
    breaks: Floats,
    polynomials: Floats,
    geometry: Floats,
    events: Floats,
    out: Floats,
) -> None:
    """Add to `out` as `MergerResponse.envelopes` describes.

    A source's row holds the wave's axes k, u and v, the peak's time at the barycentre, one over the time unit, the
    azimuth, and the harmonics' factors for h+ and for h×. The `geometry` (block, row, lane) has rows for the time, the
    carrier, the arms' lengths (3) and excesses (3), the spacecraft's positions (9), the arms' directions (9) and the
    centre's velocity (3).
    """
    n, channels = _LANES, out.shape[1]
    coefficients = np.zeros(((DEGREE + 1) * SERIES, len(breaks)))  # a last piece, of zeros, follows the signal's end
    column = np.empty(splines.shape[1])
    fetched, pieces = np.empty((DEGREE + 1) * SERIES * n), np.empty(n, np.int64)
    patterns, leads, times = np.zeros((_NO_LINK + 1, 2 * n)), np.empty((4, n)), np.empty(n)
    values, weights, sums = np.empty(SERIES * n), np.empty(2 * n), np.empty((channels, 4 * _MODES * n))
    for index in range(len(sources)):
        source = sources[index]
        _fill_polynomials(splines[index], polynomials, column, coefficients)
        for block in range(len(geometry)):
            rows = geometry[block]
            _fill_patterns(source, rows, patterns, leads)
            sums[:], pieces[:] = 0, -1
            for event in events:
                craft, sent, received = int(event[_CRAFT]), int(event[_SENT]), int(event[_RECEIVED])
                d0, d1, d2 = event[_DELAY], event[_DELAY + 1], event[_DELAY + 2]
                e0, e1, e2 = event[_EXCESS], event[_EXCESS + 1], event[_EXCESS + 2]
                for w in range(n):
                    delay = d0 * rows[2, w] + d1 * rows[3, w] + d2 * rows[4, w]
                    times[w] = (rows[0, w] - source[9] + leads[craft, w] - delay * leads[3, w]) * source[10]
                for w in range(n):
                    scale = 1 + e0 * rows[5, w] + e1 * rows[6, w] + e2 * rows[7, w]
                    weights[w] = scale * (patterns[sent, w] - patterns[received, w])
                    weights[n + w] = scale * (patterns[sent, n + w] - patterns[received, n + w])
                _fetch_pieces(coefficients, breaks, times, pieces, fetched)
                _fill_modes(fetched, times, values)
                _turn_modes(values, rows[1], source[11])
                for channel in range(channels):
                    if event[_WEIGHTS + channel]:
                        _add_event(event[_WEIGHTS + channel], weights, values, sums[channel])
            for channel in range(channels):
                _combine(source, sums[channel], out[index, channel], block * n)
