"""This module gives the low-frequency waveform of Baghi et al. 2019, Appendix B, as a series in harmonics of a year.

An arm that is short beside the wavelength sees the wave at the centre of the constellation. Its antenna pattern then
has four harmonics, and the Doppler phase of the centre has Bessel functions for coefficients.
"""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hpcgaps._errors import InputError
from hpcgaps._instrument.basis import Basis, tdi_factor
from hpcgaps._instrument.constants import (
    ARM_LENGTH,
    ARM_TIME,
    ASTRONOMICAL_UNIT,
    CHANNELS,
    LIGHT_SPEED,
    ORBITAL_RATE,
    YEAR,
)
from hpcgaps._instrument.orbits import equal_arm
from hpcgaps._instrument.response import LANES, Response
from hpcgaps._instrument.sky import wave_axes
from hpcgaps._instrument.source import complex_amplitudes
from hpcgaps._types import Complexes, Floats

VALID_BELOW = 1e-3  # Hz; up to here, a year of the series is within 2% of the full response
_HIGHEST_FREQUENCY = 0.03  # Hz, the first null of TDI 2; a higher value is probably in mHz
_PATTERN_ORDER = 4  # the highest harmonic of a year in the antenna pattern of equal-arm orbits
_ORBIT_TIME = ASTRONOMICAL_UNIT / LIGHT_SPEED  # the orbit's radius, in light seconds
_NEGLIGIBLE_CHIRP = 1e-10  # rad; ignoring less than this costs less than rounding does in the error function


def fourier_bessel(
    frequencies: ArrayLike,
    *,
    duration: float,
    frequency: float,
    latitude: float,
    longitude: float,
    amplitude: float,
    inclination: float,
    polarization: float,
    phase: float,
    fdot: float = 0.0,
    channel: str = "X",
    tdi: float = 1.5,
) -> Complexes:
    """Return the Fourier transform of a galactic binary's TDI signal, at low frequencies and on equal-arm orbits.

    The source is given at t = 0, in the conventions of the LISA Data Challenge. The error grows in proportion to
    `frequency`, and over a year stays under 2% up to 1 mHz.

    Parameters
    ----------
    frequencies : array
        Where to evaluate the transform, in Hz.
    duration : float
        The signal runs from t = 0 for this many seconds.
    frequency, fdot : float
        The wave's frequency in Hz, and its derivative in Hz/s.
    latitude, longitude : float
        The source's position in the barycentric ecliptic frame, in radians.
    amplitude : float
        The strain amplitude.
    inclination, polarization, phase : float
        In radians. The polarization angle is that of the ecliptic frame.
    channel : {"X", "Y", "Z", "A", "E"}
    tdi : {1.5, 2}
        The TDI generation.

    Returns
    -------
    ndarray of complex, of the shape of `frequencies`
        ∫ s(t) exp(−2πi f t) dt, in fractional frequency per Hz, like ``dt * numpy.fft.rfft(s)``.

    Raises
    ------
    InputError
        If an argument cannot be used.
    """
    grid = _real_array(frequencies)
    angles = {"longitude": longitude, "inclination": inclination, "polarization": polarization, "phase": phase}
    scalars = {"duration": duration, "frequency": frequency, "fdot": fdot, "amplitude": amplitude, "latitude": latitude}
    for name, value in (scalars | angles).items():
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise InputError(f"{name} = {value!r}: it must be one finite real number.")
    duration, frequency, fdot = float(duration), float(frequency), float(fdot)  # phases need double precision
    _check_ranges(duration, frequency, fdot, latitude, amplitude)
    if not isinstance(channel, str) or channel not in CHANNELS or channel == "T":
        raise InputError(f"channel = {channel!r}: use X, Y, Z, A or E. T has no signal in the low-frequency limit.")
    if not isinstance(tdi, numbers.Real) or tdi not in (1.5, 2):
        raise InputError(f"tdi = {tdi!r}: the TDI generation is 1.5 or 2.")

    middle = np.array([frequency + fdot * duration / 2])
    orders = _orders(middle[0])
    series = _harmonics(middle, np.array([latitude]), np.array([longitude]), _patterns((channel,)), orders)[0, :, 0]
    weights = complex_amplitudes(amplitude, inclination, polarization, phase) @ series
    weights *= tdi_factor(middle + orders / YEAR, tdi)
    total: Complexes = np.zeros(grid.shape, complex)
    for weight, line in zip(weights / 2, frequency + orders / YEAR, strict=True):
        total += weight * _chirp_integral(line - grid, fdot, duration)
        total += np.conj(weight * _chirp_integral(line + grid, fdot, duration))
    return total


class SeriesResponse(Response):
    """This `Response` sums the Fourier–Bessel series at the nodes. It assumes equal-arm orbits, and is zero in T."""

    def __init__(
        self, basis: Basis, positions: Floats, channels: tuple[str, ...], epoch: float, scale: float = 1.0
    ) -> None:
        nodes = basis.nodes()
        offsets = nodes - basis.origin
        self._times, self._middle = nodes - epoch, basis.origin + basis.duration / 2 - epoch
        self._patterns = scale * _patterns(channels)
        self._orders = _orders(basis.carrier + basis.half_width)
        # The basis supplies the carrier with its drift, and what the TDI delays do to the envelope.
        carrier = np.exp(2j * np.pi * basis.carrier * offsets) * basis.chirp(offsets)
        self._phasors = np.exp(1j * ORBITAL_RATE * np.outer(self._orders, nodes))
        self._phasors *= tdi_factor(np.asarray(basis.carrier_at(nodes)), basis.tdi) / carrier

    def envelopes(self, walkers: Floats) -> Floats:
        count, sources = walkers.shape[:2]
        blocks = -(-count // LANES)
        padded = walkers[np.minimum(np.arange(blocks * LANES), count - 1)]
        frequency, fdot, latitude, longitude = padded.reshape(-1, 4).T
        series = _harmonics(frequency + fdot * self._middle, latitude, longitude, self._patterns, self._orders)
        cycles = np.outer(frequency, self._times) + np.outer(fdot, self._times**2 / 2)
        values = np.tensordot(series, self._phasors, 1) * np.exp(2j * np.pi * (cycles % 1))[:, None, None]
        values = values.reshape(blocks, LANES, 2 * sources, *values.shape[2:]).transpose(3, 4, 0, 2, 1)
        return np.ascontiguousarray(np.concatenate([values.real, values.imag], axis=1))


def _orders(frequency: float) -> Floats:
    """Return the orders −N … N of the harmonics to keep at this frequency (Hz). Beyond them, Jₙ is under 1e-8."""
    modulation_index = 2 * math.pi * frequency * _ORBIT_TIME
    last = math.ceil(modulation_index + 6 * modulation_index ** (1 / 3)) + 2 + _PATTERN_ORDER
    return np.arange(-last, last + 1.0)


def _patterns(channels: tuple[str, ...]) -> Complexes:
    """Return the harmonics (channel, order, 3, 3) of each channel's detector tensor, from nine times of the year."""
    count = 2 * _PATTERN_ORDER + 1
    positions = equal_arm(YEAR * np.arange(count) / count)
    arms = (positions - np.roll(positions, -1, axis=1)) / ARM_LENGTH
    squares = arms[..., :, None] * arms[..., None, :]
    michelson = np.roll(squares, 1, axis=1) - squares
    tensors = np.einsum("cv,tvij->ctij", [CHANNELS[name] for name in channels], michelson)
    return np.fft.fftshift(np.fft.fft(tensors, axis=1), axes=1) / count


def _harmonics(
    frequency: Floats, latitude: Floats, longitude: Floats, patterns: Complexes, orders: Floats
) -> Complexes:
    """Return the coefficients (source, polarization, channel, order) of exp(2πi order t / year), without TDI delays."""
    _, u, v = wave_axes(latitude, longitude)
    circular = (u + 1j * v)[:, :, None] * (u + 1j * v)[:, None, :]
    antenna = np.tensordot(np.stack([circular.real, circular.imag], axis=1), patterns, ((2, 3), (2, 3)))

    # The Doppler phasor is Σ iⁿ Jₙ(modulation_index) exp(i n (Ω t − longitude)), and iⁿ Jₙ is even in n.
    doppler_orders = orders[_PATTERN_ORDER:-_PATTERN_ORDER]
    modulation_index = 2 * np.pi * _ORBIT_TIME * frequency * np.cos(latitude)
    bessel = special.jv(doppler_orders[doppler_orders >= 0], modulation_index[:, None])[
        :, np.abs(doppler_orders).astype(int)
    ]
    doppler = bessel * np.exp(1j * (np.pi / 2 * np.abs(doppler_orders) - np.outer(longitude, doppler_orders)))

    # A link measures the strain's rate of change, half way along its arm.
    half_arm = np.pi * frequency * ARM_TIME
    doppler *= (-1j * half_arm * np.exp(-1j * half_arm))[:, None]
    series = np.zeros((*antenna.shape[:3], len(orders)), complex)
    for shift in range(antenna.shape[3]):
        series[..., shift : shift + len(doppler_orders)] += antenna[..., shift, None] * doppler[:, None, None]
    return series


def _chirp_integral(offsets: Floats, fdot: float, duration: float) -> Complexes:
    """Return ∫ exp(2πi offset t + πi fdot t²) dt over [0, duration], for each of the `offsets` (Hz).

    The paper's erfi is multiplied by a phase that diverges as fdot tends to 0. Scaled error functions absorb that
    phase, which is left only where the chirp sweeps through the frequency, and is small there.
    """
    linear, quadratic = 2 * np.pi * duration * offsets, math.pi * fdot * duration**2
    if abs(quadratic) < _NEGLIGIBLE_CHIRP:
        return duration * np.exp(0.5j * linear) * np.sinc(duration * offsets)
    root = np.sqrt(-1j * quadratic)
    start = -0.5j * linear / root
    first, last = (np.where(end.real < 0, -1, 1) for end in (start, start + root))
    ends = first * special.erfcx(first * start)
    ends -= last * special.erfcx(last * (start + root)) * np.exp(1j * (linear + quadratic))
    swept = (last - first) * np.exp(-0.25j * np.where(first == last, 0, linear) ** 2 / quadratic)
    return duration * math.sqrt(math.pi) / (2 * root) * (ends + swept)


def _real_array(frequencies: ArrayLike) -> Floats:
    fault = InputError("frequencies must be an array of finite real numbers, in Hz.")
    try:
        grid = np.asarray(frequencies)
    except ValueError:
        raise fault from None
    if grid.dtype.kind not in "fiu" or not np.isfinite(grid).all():
        raise fault
    return grid.astype(float)


def _check_ranges(duration: float, frequency: float, fdot: float, latitude: float, amplitude: float) -> None:
    if duration <= 0:
        raise InputError(f"duration = {duration:g}: it must be positive, in seconds.")
    if not 0 < frequency < _HIGHEST_FREQUENCY:
        raise InputError(
            f"frequency = {frequency:g}: it must lie between 0 and {_HIGHEST_FREQUENCY:g} Hz (mHz typed for Hz?)."
        )
    if not 0 < frequency + fdot * duration < _HIGHEST_FREQUENCY:
        raise InputError(f"fdot = {fdot:g}: in Hz/s, it takes the frequency to {frequency + fdot * duration:g} Hz.")
    if abs(latitude) > math.pi / 2:
        raise InputError(f"latitude = {latitude:g}: it must lie between -π/2 and π/2; angles are in radians.")
    if amplitude < 0:
        raise InputError(f"amplitude = {amplitude:g}: it cannot be negative.")
