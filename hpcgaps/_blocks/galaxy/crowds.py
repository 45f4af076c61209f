"""Whether the bands have neighbours that matter: one that overlaps a band, or so many that they raise its noise."""

import numpy as np
from scipy import fft, special

from hpcgaps._blocks.bands.band import BandSet
from hpcgaps._blocks.binaries.survey import Survey
from hpcgaps._blocks.galaxy.tiles import FEWEST_CYCLES
from hpcgaps._instrument.basis import Basis, modulation_width
from hpcgaps._intervals import find_runs
from hpcgaps._random import Purpose
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.narrow_bands import subtract_bands
from hpcgaps._residual.notches import CLEARANCE
from hpcgaps._residual.residual import Residual
from hpcgaps._residual.signals import BandSignal
from hpcgaps._types import Floats

_REACH = 2048  # bins to either side
_BLOCK = 8  # bins
_STRETCHES = 64  # of time, each with its own level
_TAPERED_PARTS = 8  # the outer eighth of that reach is tapered, and not looked at
_CHANCE = 1e-6
_TOLERANCE = 1.1  # in the noise's level
_MANY = 4  # clumps of power
_CLIMBING_ERROR = 0.01  # of a band's SNR, which its search may leave
_HARMLESS_SNR = 2
_FIRST_SWEEP, _MOST_SWEEPS = 10, 6


def has_crowd(survey: Survey, signals: list[BandSignal], residual: Residual, noise: Floats) -> bool:
    """Return whether unnamed sources stand out around any band, once the bands' `signals` are subtracted.

    Those signals lack the missing share of themselves, and coupled bands have taken some of each other's. Both look
    like a neighbour, so doubtful bands are fitted again, with a new `survey` that replaces the last imputation.
    """
    bands, signals, lacking = survey.bands, list(signals), np.full(len(signals), residual.missing_share)
    suspects = [index for index, band in enumerate(bands.bands) if is_searchable(band.basis)]
    for number in range(_FIRST_SWEEP, _FIRST_SWEEP + _MOST_SWEEPS):
        bases = [bands[index].basis for index in suspects]
        powers = zip(*residual.channels.call(_power_around, list(noise), [bases] * len(noise)), strict=True)
        tested = zip(suspects, bases, powers, strict=True)
        suspects = [index for index, basis, power in tested if _is_crowded(basis, power, signals[index].snr)]
        if not (doubtful := _ill_fitted(bands, suspects, lacking * [signal.snr for signal in signals])):
            break
        survey.search(number, doubtful)
        for index in doubtful:
            signals[index] = survey.peaks[index][-1].signal
            lacking[index] *= residual.missing_share
        subtract_bands(residual, signals)
        residual.impute(noise, (survey.seed, Purpose.SEARCH, number))
    return bool(suspects)


def _ill_fitted(bands: BandSet, suspects: list[int], lacking_snrs: Floats) -> set[int]:
    """The bands whose own errors could be what is seen around the `suspects`."""
    coupled = {index for suspect in suspects if bands.coupled[suspect] for index in (suspect, *bands.coupled[suspect])}
    return coupled | set(np.flatnonzero(lacking_snrs >= _HARMLESS_SNR).tolist()) if suspects else set()


def is_searchable(basis: Basis) -> bool:
    return basis.carrier * basis.duration >= FEWEST_CYCLES


def _power_around(channel: Channel, values: Floats, bases: list[Basis]) -> list[Floats | None]:
    """For each band, the whitened power in blocks of bins, with any change of the noise's level in time taken out."""
    powers: list[Floats | None] = []
    for basis in bases:
        centre = round(basis.carrier / channel.padded_grid.resolution)
        reach = min(_REACH, centre // 2, channel.padded_grid.bins - centre) // _STRETCHES * _STRETCHES
        if basis.carrier < channel.lowest_of_use or not reach:
            powers.append(None)
            continue
        bins = slice(centre - reach, centre + reach)
        # Sharp edges would let a loud transient ring on at their frequencies, and pass for two sources there.
        edge = reach // _TAPERED_PARTS // _BLOCK * _BLOCK
        rise = np.sin(np.pi / 2 * (np.arange(edge) + 0.5) / edge) ** 2
        taper = np.r_[rise, np.ones(2 * (reach - edge)), rise[::-1]]
        white = channel.spectrum[bins] * channel.root_precision_at(bins, values) * taper
        series = fft.ifft(white).reshape(_STRETCHES, -1)
        series /= np.linalg.norm(series, axis=1, keepdims=True)
        power = np.square(np.abs(fft.fft(series.ravel())))[edge:-edge]
        powers.append(power.reshape(-1, _BLOCK).sum(axis=1))
    return powers


def _is_crowded(basis: Basis, by_channel: tuple[Floats | None, ...], snr: float) -> bool:
    if not (seen := [power for power in by_channel if power is not None]):
        return False
    blocks = max(3, round(1.5 * modulation_width(basis.carrier) * basis.duration / _BLOCK))
    power, count = np.sum(seen, axis=0), _BLOCK * len(seen)
    power *= special.gammainccinv(count, 0.5) / np.median(power)
    sums = np.convolve(power, np.ones(blocks), "same")
    stands_out = sums > _TOLERANCE * special.gammainccinv(count * blocks, _CHANCE) + (_CLIMBING_ERROR * snr) ** 2 / 2
    offsets = _BLOCK * np.abs(np.arange(len(sums)) - len(sums) / 2)
    near = offsets < (basis.half_width + modulation_width(basis.carrier)) * basis.duration + CLEARANCE
    return bool(stands_out[near].any()) or len(find_runs(stands_out)) >= _MANY
