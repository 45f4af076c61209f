"""This module tests whether named binaries lie in a crowd of unnamed ones, which must then be fitted too.

It looks for excess power in the residual around each band: a clump that overlaps the band, or so many clumps further
away that they raise its PSD.
"""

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

_REACH = 2048  # bins to either side of a band that are tested; more would find crowds too far away to raise its PSD
_BLOCK = 8  # bins whose power is summed first, about the least over which a year's orbit spreads a source
_STRETCHES = 64  # of time, each scaled to the same power; in a year, each is short beside the seasons of the noise
_TAPERED_PARTS = 8  # the outer eighth of the reach is tapered, and not tested
_CHANCE = 1e-6  # that noise alone stands out at one place; low, since each band has hundreds of places
_TOLERANCE = 1.1  # a factor on the threshold, which allows for a PSD that is 10% off
_MANY = 4  # clumps of power within the reach make a crowd even if none is near the band; fewer may be lines
_CLIMBING_ERROR = 0.01  # the share of a band's SNR that its first fit may leave in the residual
_HARMLESS_SNR = 2  # what is left of a band's signal cannot stand out of the noise below this
_FIRST_PASS = 10  # numbers the random streams of the new fits, clear of those of the bands' start
_MOST_PASSES = 6  # each shrinks what a band's signal lacks by a factor of the missing share


def has_crowd(survey: Survey, signals: list[BandSignal], residual: Residual, noise: Floats) -> bool:
    """Return whether unnamed sources stand out around any band, once the bands' `signals` are subtracted.

    A first fit is too faint by the share of the data that is missing, and coupled bands take some of each other's
    signal. What that leaves looks like a neighbour, so the `survey` fits doubtful bands again. This replaces the last
    imputation.
    """
    bands, signals, lacking = survey.bands, list(signals), np.full(len(signals), residual.missing_share)
    suspects = [index for index, band in enumerate(bands.bands) if is_searchable(band.basis)]
    for number in range(_FIRST_PASS, _FIRST_PASS + _MOST_PASSES):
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
    """Return the bands whose own errors, of about `lacking_snrs`, could be what is seen around the `suspects`."""
    coupled = {index for suspect in suspects if bands.coupled[suspect] for index in (suspect, *bands.coupled[suspect])}
    return (coupled | set(np.flatnonzero(lacking_snrs >= _HARMLESS_SNR).tolist())) if suspects else set()


def is_searchable(basis: Basis) -> bool:
    """Return whether the data hold enough cycles of a band for the search to fit its neighbours."""
    return basis.carrier * basis.duration >= FEWEST_CYCLES


def _power_around(channel: Channel, noise: Floats, bases: list[Basis]) -> list[Floats | None]:
    """Return the whitened power in blocks of bins around each band, or None where the channel is of no use.

    Any change of the noise's level in time is divided out, and the power's unit is arbitrary.
    """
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
        white = channel.spectrum[bins] * channel.root_precision_at(bins, noise) * taper
        series = fft.ifft(white).reshape(_STRETCHES, -1)
        series /= np.linalg.norm(series, axis=1, keepdims=True)
        power = np.square(np.abs(fft.fft(series.ravel())))[edge:-edge]
        powers.append(power.reshape(-1, _BLOCK).sum(axis=1))
    return powers


def _is_crowded(basis: Basis, by_channel: tuple[Floats | None, ...], snr: float) -> bool:
    """Return whether power stands out near a band of this `snr`, or at many places around it.

    The power is scaled by its median and summed over the width of a source. For noise alone, a sum over n bins and
    channels then has a gamma distribution of shape n.
    """
    if not (powers := [power for power in by_channel if power is not None]):
        return False
    blocks = max(3, round(1.5 * modulation_width(basis.carrier) * basis.duration / _BLOCK))
    power, count = np.sum(powers, axis=0), _BLOCK * len(powers)
    power *= special.gammainccinv(count, 0.5) / np.median(power)
    sums = np.convolve(power, np.ones(blocks), "same")
    stands_out = sums > _TOLERANCE * special.gammainccinv(count * blocks, _CHANCE) + (_CLIMBING_ERROR * snr) ** 2 / 2
    offsets = _BLOCK * np.abs(np.arange(len(sums)) - len(sums) / 2)
    near = offsets < (basis.half_width + modulation_width(basis.carrier)) * basis.duration + CLEARANCE
    return bool(stands_out[near].any()) or len(find_runs(stands_out)) >= _MANY
