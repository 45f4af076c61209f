"""The warning of an fdot that was fixed at zero, where the signal turns out loud enough for a drift to show."""

import logging

from hpcgaps._blocks.binaries.band import BinaryBand
from hpcgaps._blocks.binaries.builder import snr_to_show
from hpcgaps._instrument.source import ORDINARY_CHIRP_MASS, radiation_drift
from hpcgaps._problem.problem import Problem
from hpcgaps._residual.signals import Signal

_log = logging.getLogger(__name__)


def warn_of_fixed_fdot(problem: Problem, signals: list[Signal]) -> None:
    for band, entry, signal in zip(problem.bands.bands, problem.entries, signals, strict=True):
        if isinstance(band, BinaryBand) and entry.fdot == 0:
            fdot = radiation_drift(band.basis.carrier, ORDINARY_CHIRP_MASS)
            if (shift := signal.snr / snr_to_show(band, fdot)) > 1:
                _log.warning(
                    "band %s: fdot is fixed at 0, but an ordinary double white dwarf drifts by %.1e Hz/s here, which "
                    "would shift the fit by %.1f standard deviations. Leave fdot out to sample it.",
                    *(band.name, fdot, shift),
                )
