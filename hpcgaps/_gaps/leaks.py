"""Warnings of loud sources that no band accounts for, and that leak into one."""

import logging
from collections.abc import Sequence

import numpy as np

from hpcgaps._gaps.coupling import Coupling
from hpcgaps._lisa.basis import Basis, modulation_width

_log = logging.getLogger(__name__)

_HARMFUL_SNR = 1.0  # which can shift a fit by as many standard deviations


def warn_of_leaks(bands: dict[str, Basis], sources: Sequence[Sequence[float]], coupling: Coupling) -> None:
    """`sources` are the frequency and the SNR of each loud line that is left when the bands are subtracted."""
    if not bands or not len(sources):
        return
    frequencies, snrs = np.transpose(sources)
    ranges = np.array([basis.frequencies for basis in bands.values()])
    unclaimed = ~((ranges[:, :1] < frequencies) & (frequencies < ranges[:, 1:])).any(axis=0)
    lines = frequencies[:, None] + np.outer([modulation_width(frequency) for frequency in frequencies], [-1, 1])
    for name, own in zip(bands, ranges, strict=True):
        leaks = unclaimed * snrs * coupling.between(own, lines)
        loudest = leaks.argmax()
        if leaks[loudest] > _HARMFUL_SNR:
            _log.warning(
                "band %s: a source of SNR %.0f near %.6g Hz, in no band, leaks into this one through the gaps or "
                "the ends of the data, with an SNR of about %.0f. That biases a source here, and a signal no "
                "louder is only its copy, and no detection; give that source a band of its own.",
                *(name, snrs[loudest], frequencies[loudest], leaks[loudest]),
            )
