"""What the tests of imputation share: masks, a spectrum, and ways to see a draw's distribution."""

import numpy as np

from hpcgaps._instrument.noise import NULL_FLOOR, instrument_psd
from hpcgaps._intervals import run_indices

SIZE = 1500
MASKS = {
    "one gap": [(700, 760)],
    "single samples": [(300, 301), (302, 303), (900, 901)],
    "both ends": [(0, 40), (1470, 1500)],
    "near the ends": [(2, 30), (1400, 1499)],
    "adjacent": [(600, 650), (651, 700), (710, 720)],
    "adjacent and long": [(300, 600), (601, 900), (905, 910)],
    "everywhere": [(i, i + 3) for i in range(5, SIZE - 5, 37)],
}


def lisa(f, channel="X", tdi=1.5):
    return instrument_psd(f, channel, tdi, NULL_FLOOR)


def mask_of(gaps, size=SIZE):
    missing = np.zeros(size, bool)
    missing[run_indices(np.array(gaps))] = True
    return missing


def assert_standard_normal(whitened):
    """Rows are draws. The extreme eigenvalues of a sample covariance are known (Marchenko–Pastur)."""
    count, size = whitened.shape
    assert np.abs(whitened.mean(axis=0)).max() < 4.8 / np.sqrt(count)
    spread = np.sqrt(np.linalg.eigvalsh(whitened.T @ whitened / count))
    assert np.abs(spread - 1).max() < (np.sqrt(size) + 3) / np.sqrt(count)
    assert abs(np.mean(whitened**2) - 1) < 0.003 + 4 * np.sqrt(2 / whitened.size)


class Unit:
    """In place of a generator: noise that is zero but for one entry."""

    def __init__(self, index):
        self.index = index

    def standard_normal(self, size):
        return (np.arange(size) == self.index).astype(float)
