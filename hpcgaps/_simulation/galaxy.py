"""The summed signal of very many binaries.

Binaries of nearly one frequency and drift form a cell, and share its basis. So their node values are added, and only
the sum is taken to the Fourier domain.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from hpcgaps._config.simulation import Simulation
from hpcgaps._data.circle import Circle
from hpcgaps._gaps.band_map import BandMap
from hpcgaps._gaps.bins import fade_duration
from hpcgaps._gaps.reduction import to_real
from hpcgaps._lisa.basis import Basis, modulation_width, nodes_needed
from hpcgaps._lisa.orbits import Orbits
from hpcgaps._lisa.response import Response, by_walker
from hpcgaps._lisa.source import EXTRINSIC, INTRINSIC, Binaries, complex_amplitudes
from hpcgaps._parallel import stop
from hpcgaps._types import Floats

_CELL_BINS = 64
_WIDEST_CELL = 2e-5  # Hz, since the response is expanded about a cell's carrier
_CELLS_AT_A_TIME, _BINARIES_AT_A_TIME = 256, 128


def galaxy_signals(binaries: Binaries, settings: Simulation, size: int, orbits: Orbits) -> dict[str, Floats]:
    """Each channel's series."""
    lowest = float(binaries["frequency"].min())
    circle = Circle.around(size, settings.dt, lowest)
    cells = list(_cells(binaries, settings, circle, fade_duration(size * settings.dt, lowest)))
    spectra = np.zeros((len(settings.channels), circle.bins), complex)
    for start in range(0, len(cells), _CELLS_AT_A_TIME):
        batch = cells[start : start + _CELLS_AT_A_TIME]
        band_map = BandMap([basis for basis, _ in batch], circle, float)
        values = np.hstack([_node_values(members, basis, settings, orbits) for basis, members in batch])
        for spectrum, signals in zip(spectra[:, band_map.bins], values, strict=True):
            for cell, bins in band_map.to_bins(list(range(len(batch))), signals).items():
                spectrum[band_map.places[cell]] += bins
    return dict(zip(settings.channels, fft.irfft(spectra, circle.length)[:, :size], strict=True))


def _cells(binaries: Binaries, settings: Simulation, circle: Circle, margin: float) -> Iterator[tuple[Basis, Binaries]]:
    duration = circle.size * circle.dt
    span = duration + 2 * margin
    width = max(1, min(_CELL_BINS, int(_WIDEST_CELL / circle.resolution))) * circle.resolution
    drift_width = width / span
    at_middle = binaries["frequency"] + binaries["fdot"] * (settings.t0 + duration / 2 - settings.epoch)
    steps = np.round([at_middle / width, binaries["fdot"] / drift_width])
    order = np.lexsort(steps[::-1])
    firsts = np.flatnonzero(np.diff(steps[:, order], prepend=np.nan).any(axis=0))
    for members in np.split(order, firsts[1:]):
        carrier, drift = steps[:, members[0]] * [width, drift_width]
        half_width = width / 2 + drift_width * span / 4 + modulation_width(carrier)
        reach = half_width + abs(drift) * span / 2
        if carrier < 0.5 / circle.dt:
            nodes = nodes_needed(half_width, span)
            yield Basis(settings.t0, duration, margin, carrier, nodes, settings.tdi, drift, reach), binaries[members]


def _node_values(binaries: Binaries, basis: Basis, settings: Simulation, orbits: Orbits) -> Floats:
    """The sum (channel, 2K) of the binaries' envelopes."""
    response = Response(basis, orbits(basis.nodes()), settings.channels, settings.epoch)
    total = np.zeros((len(settings.channels), basis.size), complex)
    for start in range(0, len(binaries), _BINARIES_AT_A_TIME):
        stop.check()
        some = binaries[start : start + _BINARIES_AT_A_TIME]
        envelopes = response.envelopes(np.column_stack([some[name] for name in INTRINSIC])[:, None])
        amplitudes = complex_amplitudes(*(some[name] for name in EXTRINSIC))
        total += np.tensordot(amplitudes, by_walker(envelopes, len(some)), 2)
    return to_real(total)
