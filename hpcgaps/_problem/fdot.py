"""What the loudness of a band's signal, once it is found, means for its fdot."""

import logging

from hpcgaps._lisa.drift import ORDINARY_CHIRP_MASS, radiation_drift
from hpcgaps._problem.bands import snr_to_show
from hpcgaps._problem.problem import Problem
from hpcgaps._sources.band import Signal
from hpcgaps._sources.binaries import BinaryBand

_log = logging.getLogger(__name__)


def loud_enough_to_drift(problem: Problem, signals: list[Signal]) -> list[int]:
    """The bands whose fdot, so far held at zero, must be sampled."""
    drifting = []
    for index, (band, signal) in enumerate(zip(problem.bands, signals, strict=True)):
        if isinstance(band, BinaryBand) and band.possible_drift and signal.snr > band.possible_drift.snr:
            _log.info("Band %s: at an SNR of %.0f a drift would show, so fdot is sampled.", band.name, signal.snr)
            drifting.append(index)
    return drifting


def warn_of_fixed_fdot(problem: Problem, signals: list[Signal]) -> None:
    for band, entry, signal in zip(problem.bands, problem.entries, signals, strict=True):
        if isinstance(band, BinaryBand) and entry.fdot == 0:
            fdot = radiation_drift(band.basis.carrier, ORDINARY_CHIRP_MASS)
            if (shift := signal.snr / snr_to_show(band, fdot)) > 1:
                _log.warning(
                    "band %s: fdot is fixed at 0, but an ordinary double white dwarf drifts by %.1e Hz/s here, which "
                    "would shift the fit by %.1f standard deviations. Leave fdot out to sample it.",
                    *(band.name, fdot, shift),
                )
