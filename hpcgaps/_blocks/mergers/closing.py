"""What the gaps cost a merger, and its picture for the report, which are computed once its sampling is over."""

import numpy as np
from scipy import signal

from hpcgaps._blocks.mergers.basis import Basis
from hpcgaps._blocks.mergers.mode_table import whole_table
from hpcgaps._blocks.mergers.nodes import Reference, Survey
from hpcgaps._blocks.mergers.prior import LIMITS
from hpcgaps._blocks.mergers.results import Closing
from hpcgaps._blocks.mergers.stretch import Stretch
from hpcgaps._instrument import merger_modes as modes
from hpcgaps._instrument.constants import DAY
from hpcgaps._instrument.merger_modes import PARAMETERS
from hpcgaps._types import Floats

_TOLERANCE = 0.3  # the SNR of the early inspiral that the Fisher matrices leave out
_NUDGE = 1e-6  # of the central differences: in the logarithms of mass and distance, in the time in 100 M, or as it is
_SHOWN_SHARE = 0.97  # of the observed SNR², which the picture holds
_MOST_POINTS = 4000  # in the picture, which is low-pass filtered to so many


def close(task: tuple[Stretch, Stretch, Floats, Floats]) -> Closing:
    """Return the closing of the `best` draw, from the residual of the `present` one and a stretch without gaps."""
    residual, complete, present, best = task
    fit, data = residual.white(residual.signal(best)), residual.white(residual.values + residual.signal(present))
    reference, table = Reference.of(residual.setting, best), whole_table(residual.setting.waveform)
    basis = Basis(reference, Survey(reference, complete).nodes(best[None], table, _TOLERANCE, whole=True))
    gapped, whole = (_widths(basis, stretch.between(*basis.span)) for stretch in (residual, complete))
    columns = {"snr": float(np.linalg.norm(fit))}
    columns["snr_without_gaps"] = float(np.linalg.norm(complete.white(complete.signal(best))))
    columns |= {f"{name}_widening": gapped[name] / whole[name] for name in gapped}
    return Closing(columns, _picture(residual, best, data, fit))


def without_gaps(stretch: Stretch, first: int, end: int, segments: np.ndarray) -> Stretch:
    """Return an empty stretch of the samples from `first` to `end`, all observed, with this stretch's noise."""
    shape = len(stretch.values), end - first
    return Stretch.of(
        stretch.setting, first, np.zeros(shape, np.float32), np.zeros(shape, bool), stretch.taps, segments
    )


def _widths(basis: Basis, stretch: Stretch) -> dict[str, float]:
    """Return some standard deviations by the Fisher matrix, in which the prior counts as a Gaussian of its variance."""
    merger, units = basis.reference.merger, np.ones(len(PARAMETERS))
    units[[modes.CHIRP_MASS, modes.DISTANCE]] = merger[[modes.CHIRP_MASS, modes.DISTANCE]]
    units[modes.TIME], ranges = 100 * basis.reference.unit, LIMITS[1] - LIMITS[0]
    merger = np.where(np.arange(len(merger)) == modes.MASS_RATIO, merger.clip(max=1 - 2 * _NUDGE), merger)
    nudged = np.vstack([merger + sign * _NUDGE * np.diag(units) for sign in (1, -1)])
    above, below = np.split(basis.vectors(nudged, stretch.setting.splines(nudged)).swapaxes(0, 1), 2, axis=1)
    derivatives = (above - below) / (2 * _NUDGE)
    ranges[[modes.CHIRP_MASS, modes.DISTANCE, modes.TIME]] = 10, 10, 10 * DAY / units[modes.TIME]
    fisher = (derivatives @ basis.gram(stretch) @ derivatives.mT).sum(axis=0) + np.diag(12 / ranges**2)
    spins = (modes.effective_spin(nudged[: len(merger)]) - modes.effective_spin(nudged[len(merger) :])) / (2 * _NUDGE)
    names = ("time", "chirp_mass", "mass_ratio", "luminosity_distance")
    directions = {name: np.eye(len(merger))[PARAMETERS.index(name)] for name in names} | {"chi_eff": spins}
    return {name: float(np.sqrt(along @ np.linalg.solve(fisher, along))) for name, along in directions.items()}


def _picture(stretch: Stretch, merger: Floats, data: Floats, fit: Floats) -> dict[str, Floats]:
    """Return the whitened data and fit, with NaN in the gaps, from where the SNR begins to gather to the ringdown."""
    gathered, dt = np.square(fit).sum(axis=0).cumsum(), stretch.setting.sampling.dt
    first = int(gathered.searchsorted((1 - _SHOWN_SHARE) * gathered[-1]))
    peak = (merger[modes.TIME] - stretch.time_of(0)) / dt
    end = int(peak + max(0.1 * (peak - first), 80 * modes.time_unit(merger) / dt, 16))
    factor, beyond = 1 + (end - first) // _MOST_POINTS, ((0, 0), (0, max(end - stretch.size, 0)))
    series = {"time": stretch.time_of(first) + dt * np.arange(0, end - first, factor)}
    missing = np.pad(stretch.missing, beyond, constant_values=True)[:, first:end:factor]
    for kind, values in (("data", data), ("fit", fit)):
        shown = signal.resample_poly(np.pad(values, beyond)[:, first:end], 1, factor, axis=1) * np.sqrt(factor)
        channels = zip(stretch.setting.detector.channels, np.where(missing, np.nan, shown), strict=True)
        series |= {f"{name}/{kind}": row for name, row in channels}
    return series
