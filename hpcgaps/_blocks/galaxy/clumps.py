"""Mark the entries that lie in a clump, where more sources pile up than chance allows.

The prior has only circular binaries of steady drift. Anything else is fitted by several of those, side by side: an
eccentric or triple system, a drift beyond the prior, or a binary seen through the wrong orbits.
"""

import numpy as np
from scipy import special

from hpcgaps._blocks.galaxy.prior import DISTINCT_SNR
from hpcgaps._blocks.galaxy.sources import SNR
from hpcgaps._blocks.galaxy.state import Search
from hpcgaps._instrument.basis import modulation_width
from hpcgaps._types import Floats

_SURROUNDINGS = 2000  # bins to either side, which give the density of sources; it changes little over so many
_CHANCE = 1e-3  # that an ordinary source has so many neighbours, and so the share of entries that are marked wrongly


def clump_sizes(search: Search, frequencies: Floats, duration: float) -> Floats:
    """Return, for each frequency, the mean number of distinct sources within a signal's width if that is a clump, or 0.

    If sources fall at random, each of those in the surroundings lies that near with the chance p of the two widths'
    ratio. So k or more of k + m do with the binomial chance I_p(k, m + 1). The source itself is not counted in k.
    """
    drawn = np.sort(np.concatenate([rows[rows[:, SNR] > DISTINCT_SNR, 0] for rows in search.draws]))

    def count_and_width(reach: Floats) -> tuple[Floats, Floats]:
        ends = np.stack([frequencies - reach, frequencies + reach])
        within_windows = np.diff(np.clip(np.array(search.windows)[..., None], *ends), axis=1).sum(axis=(0, 1))
        return np.diff(drawn.searchsorted(ends), axis=0)[0] / search.kept, within_windows

    reach = np.array([modulation_width(frequency) for frequency in frequencies])
    (near, near_width), (around, width) = count_and_width(reach), count_and_width(reach + _SURROUNDINGS / duration)
    chances = special.betainc(np.maximum(near - 1, 1e-3), around - near + 1, near_width / width)
    return np.where(chances < _CHANCE, np.rint(near), 0)
