"""The first fit of the noise, made before anything is sampled: its PSD, its loud lines, and its changes with time."""

import functools
import logging
import math
from dataclasses import dataclass, field, replace

import numpy as np

from hpcgaps._instrument.noise import NULL_FLOOR, instrument_psd
from hpcgaps._noise.periodogram import loud_lines
from hpcgaps._parallel import stop
from hpcgaps._random import Purpose
from hpcgaps._residual.changes import Changes, find_changes, most_probable_noise
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.notches import Notches, fit_notches, place_notches
from hpcgaps._residual.residual import Residual
from hpcgaps._types import Floats, Ints

_log = logging.getLogger(__name__)

_PILOT_NEIGHBOURS_SECONDS = 2560  # one period of 0.4 mHz, below which LISA's noise turns red
_FEWEST_PILOT_NEIGHBOURS, _MOST_PILOT_NEIGHBOURS = 64, 1024  # enough to follow a PSD's shape, and still quick
_MOST_PILOT_PASSES = 25  # each shrinks the error by the missing share, so these suffice for 80% missing
_SETTLED = 0.05  # the change in ln PSD from one pass to the next, which is below a knot's own error
_SETTLED_KNOTS = 0.7  # the share of knots that must have settled; the lowest have too few bins ever to do so


@dataclass(frozen=True, kw_only=True)
class NoiseFit:
    """All that describes the noise of a run. Sampling changes only its `values`."""

    values: Floats
    """The values (channel, value) of the noise models."""
    lines: list[list[list[int]]]
    """For each channel, the runs (start, stop) of Fourier bins that the noise model ignores."""
    loud_sources: list[list[float]] = field(default_factory=list)
    """The frequency (Hz) and the SNR of each loud line that no block fits and no notch takes out."""
    notches: Notches = field(default_factory=Notches)
    changes: Changes | None = None
    """None if the noise is stationary."""
    modelled_bins: list[list[int]] | None = None
    """If the data have been flattened outside some runs of bins, those runs. Only there is the residual plain noise."""

    def apply(self, residual: Residual) -> None:
        """Give a newly made residual these notches and changes."""
        self.notches.apply(residual)
        if self.changes:
            self.changes.apply(residual)


def pilot(residual: Residual, order: int | None, seed: int) -> Floats:
    """Return first values of the noise models: impute and fit in turn, from the instrument's PSD, until they settle."""
    grid = residual.padded_grid
    most = min(_MOST_PILOT_NEIGHBOURS, grid.size // 2)
    order = order or int(np.clip(_PILOT_NEIGHBOURS_SECONDS / grid.dt, _FEWEST_PILOT_NEIGHBOURS, most))
    residual.scatter([order] * len(residual.names))
    noise = np.array(residual.channels.call(_guess))
    for count in range(_MOST_PILOT_PASSES):
        stop.check()
        residual.impute(noise, (seed, Purpose.PILOT, count))
        before, noise = noise, fit_noise(residual).values
        if not noise.size or np.quantile(np.abs(noise - before), _SETTLED_KNOTS) < _SETTLED:
            break
    return noise


def fit_noise(residual: Residual) -> NoiseFit:
    """Return the most probable stationary PSD of the last imputation. Its loud lines are ignored from now on."""
    values, lines, peaks = zip(*residual.channels.call(_fit), strict=True)
    # The other channels see a source about as well, whether or not it stands out there.
    sources = np.concatenate(peaks) * [1, math.sqrt(len(values))]
    return NoiseFit(values=np.array(values), lines=[runs.tolist() for runs in lines], loud_sources=sources.tolist())


def clean(residual: Residual, noise: NoiseFit, key: tuple[int, ...]) -> NoiseFit:
    """Notch the loud lines of a stationary fit, and let the PSD change with time, where the data ask for either."""
    if residual.options.notches and (notches := place_notches(residual, noise.lines)).runs:
        counts = ", ".join(f"{len(runs)} in {name}" for name, runs in zip(residual.names, notches.runs, strict=True))
        _log.info("Loud lines that lie in no band are taken out of the data: %s.", counts)
        left = [source for source in noise.loud_sources if not notches.hold(source[0], residual.padded_grid.resolution)]
        noise = refit(residual, replace(noise, loud_sources=left, notches=notches), key)
    if residual.options.changes and (found := find_changes(residual, noise.values, key)):
        return replace(noise, changes=found[0], values=found[1])
    return noise


def refit(residual: Residual, noise: NoiseFit, key: tuple[int, ...]) -> NoiseFit:
    """Fit the lines and the PSD to what the present signals leave, with the same notches and segments."""
    notches = fit_notches(noise.notches, residual, noise.values) if noise.notches.runs else noise.notches
    residual.impute(noise.values, key)
    return replace(noise, values=most_probable_noise(residual), notches=notches)


def _guess(channel: Channel) -> Floats:
    instrument = functools.partial(instrument_psd, channel=channel.name, tdi=channel.tdi, floor=NULL_FLOOR)
    return channel.noise_model.guess(instrument)


def _fit(channel: Channel) -> tuple[Floats, Ints, Floats]:
    power = channel.power()
    lines, peaks = loud_lines(power, channel.padded_grid.resolution)
    channel.ignore(lines)
    return channel.noise_model.fit(channel.binning.periodogram(power)), lines, peaks
