"""This module simulates the Galaxy, as the summed signal of its binaries or as a Gaussian foreground.

Binaries of nearly the same frequency and fdot form a cell, and share one narrow-band basis. Their envelopes are added
at its nodes, and only the sum is taken to the Fourier domain. The foreground stands for the unresolved binaries. Its
power changes with the seasons, as the antenna pattern sweeps over the Galaxy.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from hpcgaps._config.simulation import Simulation
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._gaps.band_map import BandMap
from hpcgaps._gaps.likelihood import to_real
from hpcgaps._gaps.whittle import fade_duration
from hpcgaps._instrument import tdi
from hpcgaps._instrument.basis import Basis, modulation_width, nodes_needed
from hpcgaps._instrument.constants import ARM_TIME, DAY, YEAR
from hpcgaps._instrument.orbits import Orbits
from hpcgaps._instrument.response import Response, by_walker
from hpcgaps._instrument.source import EXTRINSIC, INTRINSIC, Binaries, Source, complex_amplitudes
from hpcgaps._parallel import stop
from hpcgaps._simulation.population import draw_positions, ecliptic_angles
from hpcgaps._types import Floats

_CELL_BINS = 64  # a cell's width in frequency bins; wider cells are fewer, but every binary then needs more nodes
_WIDEST_CELL = 2e-5  # Hz; this limits the width for short data, since the response is expanded about a cell's carrier
_CELLS_AT_A_TIME, _BINARIES_AT_A_TIME = 256, 128  # larger batches take more memory, and smaller ones more calls

_STARS = 100_000  # drawn to map the foreground's power on the sky; more give a smoother map
_DIRECTIONS = 96  # that stand for this map; the time that `seasons` takes is in proportion
_NEAREST = 3.0  # kpc; a nearer binary is no louder in the foreground, since the loud ones are resolved
_LOW_FREQUENCY = 1e-4  # Hz, at which the antenna pattern is taken; the wave is then far longer than an arm


def galaxy_signals(binaries: Binaries, settings: Simulation, size: int, orbits: Orbits) -> dict[str, Floats]:
    """Return, for each channel, the `size` samples of the binaries' summed signal."""
    lowest = float(binaries["frequency"].min())
    padded_grid = PaddedGrid.around(size, settings.dt, lowest)
    cells = list(_cells(binaries, settings, padded_grid, fade_duration(size * settings.dt, lowest)))
    spectra = np.zeros((len(settings.channels), padded_grid.bins), complex)
    for start in range(0, len(cells), _CELLS_AT_A_TIME):
        batch = cells[start : start + _CELLS_AT_A_TIME]
        band_map = BandMap([basis for basis, _ in batch], padded_grid, float)
        values = np.hstack([_node_values(members, basis, settings, orbits) for basis, members in batch])
        for spectrum, signals in zip(spectra[:, band_map.bins], values, strict=True):
            for cell, bins in band_map.to_bins(list(range(len(batch))), signals).items():
                spectrum[band_map.places[cell]] += bins
    return dict(zip(settings.channels, fft.irfft(spectra, padded_grid.length)[:, :size], strict=True))


def _cells(
    binaries: Binaries, settings: Simulation, padded_grid: PaddedGrid, margin: float
) -> Iterator[tuple[Basis, Binaries]]:
    """Yield the basis and the binaries of each cell below the Nyquist frequency. `margin` is the bases', in seconds."""
    duration = padded_grid.size * padded_grid.dt
    span = duration + 2 * margin
    width = max(1, min(_CELL_BINS, int(_WIDEST_CELL / padded_grid.resolution))) * padded_grid.resolution
    drift_width = width / span
    at_middle = binaries["frequency"] + binaries["fdot"] * (settings.t0 + duration / 2 - settings.epoch)
    cell_indices = np.round([at_middle / width, binaries["fdot"] / drift_width])
    order = np.lexsort(cell_indices[::-1])
    firsts = np.flatnonzero(np.diff(cell_indices[:, order], prepend=np.nan).any(axis=0))
    for members in np.split(order, firsts[1:]):
        carrier, drift = cell_indices[:, members[0]] * [width, drift_width]
        half_width = width / 2 + drift_width * span / 4 + modulation_width(carrier)
        half_range = half_width + abs(drift) * span / 2
        if carrier < 0.5 / padded_grid.dt:
            nodes = nodes_needed(half_width, span)
            basis = Basis(settings.t0, duration, margin, carrier, nodes, settings.tdi, drift, half_range)
            yield basis, binaries[members]


def _node_values(binaries: Binaries, basis: Basis, settings: Simulation, orbits: Orbits) -> Floats:
    """Return the sum (channel, 2K) of the binaries' envelopes at the K nodes, as real numbers."""
    response = Response(basis, orbits(basis.nodes()), settings.channels, settings.epoch)
    total = np.zeros((len(settings.channels), basis.size), complex)
    for start in range(0, len(binaries), _BINARIES_AT_A_TIME):
        stop.check()
        batch = binaries[start : start + _BINARIES_AT_A_TIME]
        envelopes = response.envelopes(np.column_stack([batch[name] for name in INTRINSIC])[:, None])
        amplitudes = complex_amplitudes(*(batch[name] for name in EXTRINSIC))
        total += np.tensordot(amplitudes, by_walker(envelopes, len(batch)), 2)
    return to_real(total)


def foreground_psd(frequency: Floats, channel: str, generation: float, duration: float) -> Floats:
    """Return the foreground's one-sided PSD in a TDI channel, in 1/Hz, averaged over the seasons.

    The strain PSD is the fit of Karnesis et al. 2021 to the binaries that `duration` seconds of data leave unresolved.
    It is multiplied by the sky-averaged response of that TDI `generation` at low frequency.
    """
    decades = np.log10(duration / YEAR)
    fall, knee = 10 ** (-0.15 * decades - 2.72), 10 ** (-0.37 * decades - 2.49)
    strain = 1.15e-44 / 2 * frequency ** (-7 / 3) * np.exp(-((frequency / fall) ** 1.56))
    strain *= 1 + np.tanh((knee - frequency) / 6.7e-4)
    x = 2 * np.pi * ARM_TIME * frequency
    response = {"A": 6, "E": 6, "T": 0}.get(channel, 4) * (x * np.sin(x)) ** 2
    return strain * response * (4 * np.sin(2 * x) ** 2 if generation == 2 else 1)


def seasons(times: Floats, channel: str, orbits: Orbits) -> Floats:
    """Return the factor on `foreground_psd` at these increasing times (s). Its mean over them and over A and E is 1."""
    from scipy.interpolate import CubicSpline  # slow to import

    knots = np.linspace(times[0], times[-1], 8 + int((times[-1] - times[0]) / (5 * DAY)))
    # A face-on binary has both polarizations alike, as the mean over orientations does.
    sources = [Source(_LOW_FREQUENCY, *direction, 1.0, 0.0, 0.0, 0.0) for direction in _directions()]
    powers = {
        name: np.mean([np.abs(tdi.envelope(source, orbits, knots, name, 1.5)) ** 2 for source in sources], axis=0)
        for name in {"A", "E", channel}
    }
    power = powers[channel] / np.mean([powers["A"], powers["E"]])
    # X, Y and Z have 2/3 of the power of A and E, which `foreground_psd` allows for already.
    return CubicSpline(knots, power * (1.5 if channel in "XYZ" else 1))(times)


def _directions() -> list[tuple[float, float]]:
    """Return fixed ecliptic (latitude, longitude) pairs that stand for equal shares of the foreground's power."""
    stars = draw_positions(_STARS, np.random.default_rng(0))
    stars = stars[np.argsort(np.arctan2(stars[:, 1], stars[:, 0]))]
    distances = np.linalg.norm(stars, axis=1)
    power = np.cumsum(np.maximum(distances, _NEAREST) ** -2.0)
    chosen = power.searchsorted(power[-1] * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS)
    latitudes, longitudes = ecliptic_angles(stars[chosen])
    return list(zip(latitudes.tolist(), longitudes.tolist(), strict=True))
