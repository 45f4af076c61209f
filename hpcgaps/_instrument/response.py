"""This module holds the compiled TDI response to galactic binaries, which the samplers use.

A link of direction n and light time L shifts the light's frequency by ½ (1 + k·n) [H(emitter, t − L) − H(receiver, t)],
where H = h+ cos 2χ + h× sin 2χ is the wave of direction k projected on the link, as in tdi.py. For a narrow-band signal
the delays are phasors, so a channel is a weighted sum of the six links. The weights hold TDI's delays at the carrier's
frequency only; `Basis.tdi_filter` supplies the rest.

`Response` computes many walkers side by side at the nodes of a basis. `Waves` and `fill_wave` compute one source at
many times side by side, for a sampler that moves one source at a time.
"""

import math

import numpy as np

from hpcgaps._instrument.basis import Basis
from hpcgaps._instrument.constants import CHANNELS, LIGHT_SPEED
from hpcgaps._jit import inline, kernel
from hpcgaps._simd import turn
from hpcgaps._types import Complexes, Floats

# The kernels' inner loops run over this many walkers or times. More lanes spread a loop's overhead; fewer waste less
# on a batch that does not fill them.
LANES = 32

# These are the first rows of each quantity in the geometry table: the time (1 row), the spacecraft's positions (9), and
# the arms' directions (9), lengths (3) and delay phasors at the carrier (3 real parts, 3 imaginary), and the carrier's
# frequency (1). Lengths are in light seconds. Arm a runs to spacecraft a from spacecraft a + 1.
TIME, POSITION, DIRECTION, LENGTH, DELAY, CARRIER = 0, 1, 10, 19, 22, 28


def _geometry_and_weights(
    times: Floats, positions: Floats, carrier: Floats, channels: tuple[str, ...], tdi: float
) -> tuple[Floats, Complexes]:
    """Return the geometry table (row, time), and each link's weight (channel, arm, way, time) in the channels.

    `positions` (time, spacecraft, axis) are in metres, and `carrier` (time,) in Hz. Way 0 is the link that arrives at
    spacecraft `arm`, and way 1 the link back.
    """
    seconds = positions / LIGHT_SPEED
    arms = seconds - np.roll(seconds, -1, axis=1)
    lengths = np.linalg.norm(arms, axis=2)
    delays = np.exp(-2j * np.pi * carrier * lengths.T)
    directions = arms / lengths[..., None]
    rows = [times, seconds.reshape(-1, 9).T, directions.reshape(-1, 9).T, lengths.T, delays.real, delays.imag]
    michelson = np.zeros((3, 3, 2, len(times)), complex)
    for vertex in range(3):
        ahead, behind = delays[vertex], delays[vertex - 1]
        tdi_2_factor = 1 - (ahead * behind) ** 2 if tdi == 2 else 1
        michelson[vertex, vertex] = -tdi_2_factor * (1 - behind**2) * np.array([ahead**0, ahead])
        michelson[vertex, vertex - 1] = tdi_2_factor * (1 - ahead**2) * np.array([behind, behind**0])
    return np.vstack([*rows, carrier]), np.tensordot([CHANNELS[name] for name in channels], michelson, 1)


class Response:
    """A response turns binaries' parameters into their TDI envelopes at the K nodes of a basis."""

    def __init__(
        self, basis: Basis, positions: Floats, channels: tuple[str, ...], epoch: float, scale: float = 1.0
    ) -> None:
        """`positions` (K, 3, 3) are the orbits at the nodes, and `scale` is the unit of strain."""
        nodes = basis.nodes()
        carrier = np.asarray(basis.carrier_at(nodes))
        geometry, weights = _geometry_and_weights(nodes - epoch, positions, carrier, channels, basis.tdi)
        self._carrier = (float(basis.carrier_at(epoch)), float(basis.drift))
        self._geometry = geometry.T.copy()
        weights *= scale * np.exp(2j * np.pi * (basis.carrier * (basis.origin - epoch) % 1))
        weights /= basis.chirp(np.array(epoch - basis.origin))
        self._weights = np.stack([weights.real, weights.imag], axis=3).reshape(len(channels), 12, -1)
        self._weights = self._weights.transpose(2, 0, 1).copy()

    def envelopes(self, walkers: Floats) -> Floats:
        """Return the node values for walkers (walker, source, 4) of frequency, fdot, latitude and longitude.

        The result has the shape (channel, 2K, block, 2 × source, LANES). Its second axis is K real parts and then K
        imaginary parts. Its fourth has a+ = 1 and then a× = 1 for each source. Walker w is lane w % LANES of block
        w // LANES, and the last walker fills the spare lanes.
        """
        size, channels = self._weights.shape[:2]
        out = np.empty((channels, 2 * size, -(-len(walkers) // LANES), 2 * walkers.shape[1], LANES))
        _envelopes(np.ascontiguousarray(walkers), *self._carrier, self._geometry, self._weights, out)
        return out


def by_walker(envelopes: Floats, count: int) -> Complexes:
    """Return the first `count` walkers of `Response.envelopes` as complex values (walker, 2 × source, channel, K)."""
    channels, rows, _, columns, _ = envelopes.shape
    values = envelopes.transpose(2, 4, 3, 0, 1).reshape(-1, columns, channels, rows)[:count]
    return values[..., : rows // 2] + 1j * values[..., rows // 2 :]


@inline
def _fill_arm(
    work: Floats,
    at: int,
    near: int,
    far: int,
    sky: tuple[float, ...],
    direction: tuple[float, ...],
    lag: tuple[float, ...],
    extra: float,
) -> None:
    """Write six rows of `work` from `at`: an arm's two complex links, and its antenna pattern ½ (cos 2χ, sin 2χ).

    `near` and `far` are the indices in `work` of the wave at the arm's ends. `sky` has the cosine and the sine of the
    latitude and of the longitude. `lag` is the arm's delay phasor at the carrier, and `extra` the phase (rad) that the
    source's offset from the carrier adds to it.
    """
    n = LANES
    cos_lat, sin_lat, cos_lon, sin_lon = sky
    x, y, z = direction
    planar = cos_lon * x + sin_lon * y
    nu, nv = sin_lon * x - cos_lon * y, cos_lat * z - sin_lat * planar
    nk = -cos_lat * planar - sin_lat * z
    norm = 0.5 / (nu * nu + nv * nv + 1e-300)  # finite for a wave along the arm
    # The delay at the source's frequency is d = lag × exp(−i extra), to second order in `extra`.
    cos_extra = 1 - 0.5 * extra * extra
    d_re, d_im = cos_extra * lag[0] + extra * lag[1], cos_extra * lag[1] - extra * lag[0]
    near_re, near_im = work[near], work[near + 3 * n]
    far_re, far_im = work[far], work[far + 3 * n]
    work[at] = (1 + nk) * (far_re * d_re - far_im * d_im - near_re)
    work[at + n] = (1 + nk) * (far_re * d_im + far_im * d_re - near_im)
    work[at + 2 * n] = (1 - nk) * (near_re * d_re - near_im * d_im - far_re)
    work[at + 3 * n] = (1 - nk) * (near_re * d_im + near_im * d_re - far_im)
    work[at + 4 * n] = (nu * nu - nv * nv) * norm
    work[at + 5 * n] = 2 * nu * nv * norm


@inline
def _arm_share(work: Floats, at: int, weight: tuple[float, ...]) -> tuple[float, ...]:
    """Return an arm's term of a channel, from the rows of `_fill_arm`: real and imaginary parts for +, then for ×."""
    in_re, in_im, out_re, out_im = work[at], work[at + LANES], work[at + 2 * LANES], work[at + 3 * LANES]
    real = weight[0] * in_re - weight[1] * in_im + weight[2] * out_re - weight[3] * out_im
    imaginary = weight[0] * in_im + weight[1] * in_re + weight[2] * out_im + weight[3] * out_re
    plus, cross = work[at + 4 * LANES], work[at + 5 * LANES]
    return plus * real, plus * imaginary, cross * real, cross * imaginary


@kernel("void(f8[:, :, ::1], f8, f8, f8[:, ::1], f8[:, :, ::1], f8[:, :, :, :, ::1])")
def _envelopes(walkers: Floats, carrier: float, drift: float, geometry: Floats, weights: Floats, out: Floats) -> None:
    """Fill `out` as `Response.envelopes` describes, from the geometry (K, row) and the weights (K, channel, 12)."""
    size, n = geometry.shape[0], LANES
    # One scratch array at fixed offsets lets every loop over the lanes use SIMD. Its rows are the source's frequency
    # and fdot less the carrier's, its sky position (4), the wave at the spacecraft (6) and the links (6 for each arm).
    offset_row, fdot_row, wave, link = 0, n, 6 * n, 12 * n
    cos_lat, sin_lat, cos_lon, sin_lon = 2 * n, 3 * n, 4 * n, 5 * n
    work = np.empty(30 * n)
    for block in range(out.shape[2]):
        for source in range(walkers.shape[1]):
            for w in range(n):
                row = walkers[min(block * n + w, len(walkers) - 1), source]
                work[offset_row + w], work[fdot_row + w] = row[0] - carrier, row[1] - drift
                work[cos_lat + w], work[cos_lon + w] = row[2], row[3]
            for at in (cos_lat, cos_lon):
                for w in range(n):
                    work[at + w], work[at + n + w] = turn(work[at + w] / (2 * math.pi))

            for j in range(size):
                time, centre = geometry[j, TIME], geometry[j, CARRIER]
                for craft in range(3):
                    at = POSITION + 3 * craft
                    x, y, z = geometry[j, at], geometry[j, at + 1], geometry[j, at + 2]
                    for w in range(n):
                        offset, fdot = work[offset_row + w], work[fdot_row + w]
                        planar = work[cos_lon + w] * x + work[sin_lon + w] * y
                        lead = work[cos_lat + w] * planar + work[sin_lat + w] * z
                        cycles = (offset + 0.5 * fdot * time) * time + (centre + offset + fdot * time) * lead
                        work[wave + craft * n + w], work[wave + (3 + craft) * n + w] = turn(cycles)

                for arm in range(3):
                    at = DIRECTION + 3 * arm
                    x, y, z = geometry[j, at], geometry[j, at + 1], geometry[j, at + 2]
                    length = 2 * math.pi * geometry[j, LENGTH + arm]
                    lag_re, lag_im = geometry[j, DELAY + arm], geometry[j, DELAY + 3 + arm]
                    near, far, to = wave + arm * n, wave + (arm + 1) % 3 * n, link + 6 * arm * n
                    for w in range(n):
                        sky = (work[cos_lat + w], work[sin_lat + w], work[cos_lon + w], work[sin_lon + w])
                        extra = (work[offset_row + w] + work[fdot_row + w] * time) * length
                        _fill_arm(work, to + w, near + w, far + w, sky, (x, y, z), (lag_re, lag_im), extra)

                for channel in range(weights.shape[1]):
                    real, imaginary = out[channel, j, block], out[channel, size + j, block]
                    link_weights = weights[j, channel]
                    first = (link_weights[0], link_weights[1], link_weights[2], link_weights[3])
                    second = (link_weights[4], link_weights[5], link_weights[6], link_weights[7])
                    third = (link_weights[8], link_weights[9], link_weights[10], link_weights[11])
                    for w in range(n):
                        a = _arm_share(work, link + w, first)
                        b = _arm_share(work, link + 6 * n + w, second)
                        c = _arm_share(work, link + 12 * n + w, third)
                        real[2 * source, w] = a[0] + b[0] + c[0]
                        imaginary[2 * source, w] = a[1] + b[1] + c[1]
                        real[2 * source + 1, w] = a[2] + b[2] + c[2]
                        imaginary[2 * source + 1, w] = a[3] + b[3] + c[3]


def in_blocks(rows: Floats) -> Floats:
    """Rearrange an array (…, row, time) into (block, …, row × LANES), where a block holds LANES times."""
    split = np.moveaxis(rows.reshape(*rows.shape[:-1], -1, LANES), -2, 0)
    return np.ascontiguousarray(split).reshape(*split.shape[:-2], -1)


class Waves:
    """This response gives the envelopes of both circular polarizations, about a carrier of zero phase at t = 0."""

    def __init__(self, times: Floats, positions: Floats, carrier: float, channels: tuple[str, ...], tdi: float) -> None:
        """The number of `times` must be a multiple of LANES. The sources' frequencies and phases hold at t = 0."""
        geometry, links = _geometry_and_weights(times, positions, np.full(len(times), carrier), channels, tdi)
        self.geometry = in_blocks(geometry)
        self.links = in_blocks(np.stack([links.real, links.imag], axis=3).reshape(len(channels), 12, -1))

    def __call__(self, points: Floats) -> Complexes:
        """Return (point, polarization, channel, time) for points (point, 4) of frequency, fdot, latitude, longitude."""
        blocks, channels = self.links.shape[:2]
        out = np.empty((len(points), 2, channels, blocks * LANES), complex)
        _fill_waves(self.geometry, self.links, np.ascontiguousarray(points), out)
        return out


@inline
def fill_wave(geometry: Floats, links: Floats, point: Floats, out: Floats) -> None:
    """Write the envelopes of one `point` (frequency, fdot, latitude, longitude), from the tables of a `Waves`.

    `out` (block, channel, 4 × LANES) gets the real and imaginary rows of the right-handed wave, then the left-handed.
    """
    n = LANES
    frequency, fdot = point[0], point[1]
    offset = frequency - geometry[0, CARRIER * n]
    cos_lat, sin_lat = turn(point[2] / (2 * math.pi))
    cos_lon, sin_lon = turn(point[3] / (2 * math.pi))
    work, link = np.empty(24 * n), 6 * n
    for block in range(geometry.shape[0]):
        for craft in range(3):
            at = (POSITION + 3 * craft) * n
            for w in range(n):
                time = geometry[block, TIME * n + w]
                planar = cos_lon * geometry[block, at + w] + sin_lon * geometry[block, at + n + w]
                lead = cos_lat * planar + sin_lat * geometry[block, at + 2 * n + w]
                cycles = (offset + 0.5 * fdot * time) * time + (frequency + fdot * time) * lead
                work[craft * n + w], work[(3 + craft) * n + w] = turn(cycles)

        for arm in range(3):
            at, near, far, to = (DIRECTION + 3 * arm) * n, arm * n, (arm + 1) % 3 * n, link + 6 * arm * n
            for w in range(n):
                direction = (geometry[block, at + w], geometry[block, at + n + w], geometry[block, at + 2 * n + w])
                lag = (geometry[block, (DELAY + arm) * n + w], geometry[block, (DELAY + 3 + arm) * n + w])
                extra = (offset + fdot * geometry[block, TIME * n + w]) * geometry[block, (LENGTH + arm) * n + w]
                sky = (cos_lat, sin_lat, cos_lon, sin_lon)
                _fill_arm(work, to + w, near + w, far + w, sky, direction, lag, 2 * math.pi * extra)

        for channel in range(links.shape[1]):
            for w in range(n):
                plus_re = plus_im = cross_re = cross_im = 0.0
                for arm in range(3):
                    at = 4 * arm * n + w
                    weight = (
                        links[block, channel, at],
                        links[block, channel, at + n],
                        links[block, channel, at + 2 * n],
                        links[block, channel, at + 3 * n],
                    )
                    share = _arm_share(work, link + 6 * arm * n + w, weight)
                    plus_re, plus_im = plus_re + share[0], plus_im + share[1]
                    cross_re, cross_im = cross_re + share[2], cross_im + share[3]
                out[block, channel, w] = 0.5 * (plus_re + cross_im)
                out[block, channel, n + w] = 0.5 * (plus_im - cross_re)
                out[block, channel, 2 * n + w] = 0.5 * (plus_re - cross_im)
                out[block, channel, 3 * n + w] = 0.5 * (plus_im + cross_re)


@kernel("void(f8[:, ::1], f8[:, :, ::1], f8[:, ::1], c16[:, :, :, ::1])")
def _fill_waves(geometry: Floats, links: Floats, points: Floats, out: Complexes) -> None:
    n = LANES
    wave = np.empty((links.shape[0], links.shape[1], 4 * n))
    for index in range(len(points)):
        fill_wave(geometry, links, points[index], wave)
        for hand in range(2):
            for channel in range(wave.shape[1]):
                for block in range(wave.shape[0]):
                    for w in range(n):
                        real = wave[block, channel, 2 * hand * n + w]
                        imaginary = wave[block, channel, (2 * hand + 1) * n + w]
                        out[index, hand, channel, block * n + w] = complex(real, imaginary)
