"""The templates of the search, in frequency: the 22 modes of mergers, and the glitches that can pass for them.

The bank is coarse, since a merger need only stand out of the noise in some template. Its fit does the rest.
"""

import functools
import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy import fft, spatial

from hpcgaps._instrument import merger_modes as modes
from hpcgaps._instrument.constants import ARM_TIME, DAY
from hpcgaps._instrument.noise import NULL_FLOOR, instrument_psd
from hpcgaps._types import Floats

MASSES = (1e5, 1e8)
"""The range of the redshifted total mass that is searched, in M☉."""
LONGEST = 30 * DAY
"""The most of an inspiral that a template holds."""
ALL_INSPIRAL = 6e5
"""The total mass, in M☉, below which a merger's peak lies above the frequencies that hold most of its SNR."""

_RATIOS, _SPINS = (0.1, 0.14, 0.2, 0.3, 0.5, 1.0), np.linspace(-0.9, 0.9, 9)
_RADIUS = 0.9  # radians of phase, as a root mean square, within which one template stands for another: a match of 2/3
_FINER_RADIUS = 0.3  # a match of 0.95, from which a fit's climb leads to the highest peak
# Other shapes and the coarse bank's spacing move the best chirp mass by up to this share at this mass (M☉). That share
# grows as one over the number of cycles.
_CHIRP_MASS_REACH, _TYPICAL_CHIRP_MASS = 0.03, 4e4
_MASS_STEP = 1.25  # the factor in chirp mass over which templates share the weights of their phases
_WEIGHTED_SHARES = np.linspace(0.2, 0.95, 16)  # of the SNR²; the phase counts where it is gathered, but for the tails
_RINGDOWN_WEIGHT = 6.0  # radians for a unit of ln M, in a signal that is all merger, whose mass may then be 15% off
_GROUPS_IN_A_FOLD = 12  # of the chirp mass by e
_STATIONARY_UNTIL = -1200.0  # masses from the peak; the approximation of stationary phase errs by 0.02 rad there
_LATE_TIMES = np.arange(-4096.0, 4096)  # in masses, for the FFT that takes over from it
_DAMPING_TIMES = np.geomspace(2, 5e4, 20)  # seconds, as LISA Pathfinder's glitches had


@dataclass(frozen=True)
class _Spectrum:
    """The Fourier transform of one shape's 22 mode, in units of the mass."""

    shape: tuple[float, float, float]
    logs: Floats
    """ln of the frequencies."""
    amplitudes: Floats
    phases: Floats
    """The phases times the frequencies to the power of 5/3, which vary slowly."""
    waits: Floats
    """The time from each frequency to the peak, or zero where there is no such time."""

    def phases_at(self, logs: Floats) -> Floats:
        """Return the phases at the frequencies of these logarithms."""
        return np.interp(logs, self.logs, self.phases) * np.exp(-5 / 3 * logs)


@dataclass(frozen=True)
class MergerTemplate:
    spectrum: _Spectrum
    mass: float
    """The total mass, in M☉."""

    def merger(self, time: float) -> Floats:
        """Return the template's parameters, with an arbitrary place and orientation."""
        ratio, chi_1, chi_2 = self.spectrum.shape
        return np.array([modes.chirp_mass_of(self.mass, ratio), ratio, chi_1, chi_2, time, 1e4, 0.5, 0.3, 1, 0, 0])

    def lowest(self, duration: float) -> float:
        """Return the frequency (Hz) that the signal has so long before its peak."""
        unit, spectrum = modes.SOLAR_TIME * self.mass, self.spectrum
        return math.exp(np.interp(-duration / unit, -spectrum.waits, spectrum.logs)) / unit

    @property
    def group(self) -> Hashable:
        """Templates of one group have about the same amplitudes, and the same power at each time."""
        chirp_mass = modes.chirp_mass_of(self.mass, self.spectrum.shape[0])
        return (
            int(_GROUPS_IN_A_FOLD * math.log(chirp_mass))
            if self.mass < ALL_INSPIRAL
            else (self.mass, self.spectrum.shape)
        )

    def amplitudes(self, frequencies: Floats, tdi: float) -> Floats:
        """Return the moduli of the Fourier coefficients, on any scale, with the sign of TDI's response."""
        logs = np.log(modes.SOLAR_TIME * self.mass * frequencies)
        return np.interp(logs, self.spectrum.logs, self.spectrum.amplitudes, 0, 0) * _mean_response(frequencies, tdi)

    def phases(self, logs: Floats) -> Floats:
        """Return their phases, at the frequencies (Hz) of these logarithms, if the peak is at time 0."""
        return self.spectrum.phases_at(logs + math.log(modes.SOLAR_TIME * self.mass))


@dataclass(frozen=True)
class GlitchTemplate:
    """A kick of one test mass, whose acceleration has so many `poles` at this `damping` time (s)."""

    damping: float
    poles: int

    def lowest(self, duration: float) -> float:
        return 0.0

    @property
    def group(self) -> Hashable:
        return self

    def amplitudes(self, frequencies: Floats, tdi: float) -> Floats:
        response = np.sin(4 * np.pi * ARM_TIME * frequencies) ** (2 if tdi == 2 else 1) / frequencies
        return response / np.hypot(1, 2 * np.pi * self.damping * frequencies) ** self.poles

    def phases(self, logs: Floats) -> Floats:
        """Return those of a glitch that begins at time 0."""
        return -self.poles * np.arctan(2 * np.pi * self.damping * np.exp(logs))


Template = MergerTemplate | GlitchTemplate
GLITCHES = [GlitchTemplate(damping, poles) for damping in _DAMPING_TIMES.tolist() for poles in (1, 2)]


def _mean_response(frequencies: Floats, tdi: float) -> Floats:
    """Return about the size of a channel's response to a strain, in an average direction."""
    angle = 2 * np.pi * ARM_TIME * frequencies
    return angle * np.sin(angle) * (np.sin(2 * angle) if tdi == 2 else 1) / np.sqrt(1 + 0.6 * angle**2)


def _spectrum_of(shape: tuple[float, float, float], splines: Floats) -> _Spectrum:
    def series(times: Floats, row: int, derivative: int = 0) -> Floats:
        return modes.evaluate(splines[None, :, row], times[None], derivative)[0]

    early = -np.geomspace(2 * LONGEST / (modes.SOLAR_TIME * MASSES[0]), -_STATIONARY_UNTIL, 200)
    frequencies, amplitudes = series(early, 0, 1) / np.pi, series(early, 2) * np.sqrt(np.pi / series(early, 0, 2))
    phases = 2 * series(early, 0) - 2 * np.pi * frequencies * early + np.pi / 4

    window = np.sin(np.pi / 2 * ((_LATE_TIMES - _LATE_TIMES[0]) / 1500).clip(max=1)) ** 2 * (
        _LATE_TIMES < modes.RINGDOWN
    )
    late = fft.fft(fft.ifftshift(window * series(_LATE_TIMES, 2) * np.exp(2j * series(_LATE_TIMES, 0))))
    bins = np.arange(math.ceil(frequencies[-1] * len(late)) + 1, int(0.18 * len(late)))  # beyond any ringdown
    unwrapped = np.unwrap(np.angle(late[bins]))
    expected = phases[-1] - 2 * np.pi * early[-1] * (bins[0] / len(late) - frequencies[-1])
    unwrapped += 2 * np.pi * np.rint((expected - unwrapped[0]) / (2 * np.pi))
    frequencies, phases = np.r_[frequencies, bins / len(late)], np.r_[phases, unwrapped]
    amplitudes, waits = np.r_[amplitudes, np.abs(late[bins])], np.r_[-early, np.zeros(len(bins))]
    return _Spectrum(shape, np.log(frequencies), amplitudes, phases * frequencies ** (5 / 3), waits)


@functools.cache
def merger_bank(waveform: str, highest: float) -> list[MergerTemplate]:
    """Return templates for data that reach this `highest` frequency (Hz), placed against the instrument's noise."""
    lightest, heaviest = modes.chirp_mass_of(np.array(MASSES), np.array(_RATIOS)[[0, -1]])
    edges = lightest * _MASS_STEP ** np.arange(math.ceil(math.log(heaviest / lightest, _MASS_STEP)) + 1)
    return [template for ends in itertools.pairwise(edges) for template in _placed(waveform, ends, highest, _RADIUS)]


def finer_bank(waveform: str, highest: float, chirp_mass: float) -> list[MergerTemplate]:
    """Return closely spaced templates of all shapes, for the mergers that a template of this chirp mass can match."""
    reach = min(1 + _CHIRP_MASS_REACH * (chirp_mass / _TYPICAL_CHIRP_MASS) ** (5 / 3), _MASS_STEP)
    return _placed(waveform, (chirp_mass / reach, chirp_mass * reach), highest, _FINER_RADIUS)


@functools.cache
def _spectra(waveform: str) -> list[_Spectrum]:
    shapes = [(ratio, spin, spin) for ratio, spin in itertools.product(_RATIOS, _SPINS.tolist())]
    return list(map(_spectrum_of, shapes, modes.mode_splines(waveform, np.array(shapes))))


def _placed(waveform: str, chirp_masses: tuple[float, float], highest: float, radius: float) -> list[MergerTemplate]:
    """Return templates for a narrow range of chirp mass.

    A candidate is a point: its phases at some frequencies, less their best line, which a change of time and phase
    takes up. Candidates are taken in turn, unless one that was taken lies within the `radius` (rad).
    """
    spectra = _spectra(waveform)
    typical = MergerTemplate(
        spectra[len(spectra) // 2], chirp_masses[0] / float(modes.chirp_mass_of(1, spectra[len(spectra) // 2].shape[0]))
    )
    grid = np.geomspace(min(typical.lowest(LONGEST), highest / 2), highest, 500)
    gathered = np.cumsum(typical.amplitudes(grid, 1.5) ** 2 * grid / instrument_psd(grid, "A", 1.5, NULL_FLOOR))
    if not gathered[-1]:
        return []
    frequencies = np.interp(_WEIGHTED_SHARES * gathered[-1], gathered, grid)
    line = np.linalg.qr(np.vander(frequencies / frequencies[-1], 2))[0]
    of_merger = math.sqrt(np.mean(frequencies > typical.lowest(0.5)))

    def points_of(spectrum: _Spectrum, masses: Floats) -> Floats:
        phases = spectrum.phases_at(np.log(np.outer(modes.SOLAR_TIME * masses, frequencies))) / math.sqrt(
            len(frequencies)
        )
        return np.column_stack([phases - phases @ line @ line.T, _RINGDOWN_WEIGHT * of_merger * np.log(masses)])

    candidates, points = list[MergerTemplate](), list[Floats]()
    for spectrum in spectra:
        ends = (np.array(chirp_masses) / modes.chirp_mass_of(1, spectrum.shape[0])).clip(*MASSES)
        if ends[0] < ends[1]:
            masses = np.geomspace(
                ends[0], ends[1], 2 + int(2 * np.linalg.norm(np.diff(points_of(spectrum, ends), axis=0)) / radius)
            )
            candidates += [MergerTemplate(spectrum, mass) for mass in masses.tolist()]
            points.append(points_of(spectrum, masses))
    tree, covered, taken = spatial.KDTree(np.vstack(points)), np.zeros(len(candidates), bool), []
    for index in np.argsort(tree.data[:, 0]):
        if not covered[index]:
            # Of the candidates that cover this one, the furthest on covers most that are still open.
            near = np.array(tree.query_ball_point(tree.data[index], radius))
            chosen = near[tree.data[near, 0].argmax()]
            covered[tree.query_ball_point(tree.data[chosen], radius)] = True
            taken.append(candidates[chosen])
    return sorted(taken, key=lambda own: (own.mass >= ALL_INSPIRAL, own.merger(0)[modes.CHIRP_MASS]))
