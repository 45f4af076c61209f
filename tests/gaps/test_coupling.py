"""The coupling that the mask's spectrum gives, against sums over the observed samples."""

import numpy as np
import pytest

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._gaps.coupling import Coupling

SIZE, DT = 40_000, 100.0
BIN = 1 / (SIZE * DT)


def largest_overlap(missing, first, second):
    """Return the largest overlap over tones from the two ranges, and over their phases."""
    times = DT * np.flatnonzero(~missing)
    left, right = (np.exp(2j * np.pi * np.outer(np.linspace(*limits, 49), times)) for limits in (first, second))
    return max(np.abs(left @ right.conj().T).max(), np.abs(left @ right.T).max()) / len(times)


@pytest.mark.parametrize("pattern", ["none", "regular", "random"])
@pytest.mark.parametrize(
    ("first", "second"), [(1e-3, 1e-3 + 30 * BIN), (1e-3, 1.1e-3), (4.3e-4, 5.7e-4), (1e-3, 2.73e-3)]
)
def test_the_coupling_is_the_largest_overlap_of_two_tones(pattern, first, second):
    index = np.arange(SIZE)
    missing = {
        "none": index < 0,
        "regular": index % 100 < 6,
        "random": np.random.default_rng(0).random(SIZE // 10).repeat(10) < 0.2,
    }[pattern]
    ranges = [centre + 4 * BIN * np.array([-1, 1]) for centre in (first, second)]
    found = Coupling([missing], PaddedGrid.around(SIZE, DT)).between(*ranges)
    wider = [limits + 2 * BIN * np.array([-1, 1]) for limits in ranges]  # offsets are taken four bins at a time
    assert 0.8 * largest_overlap(missing, *ranges) < found < 1.05 * largest_overlap(missing, *wider)


def test_a_copy_in_the_middle_of_a_wide_range_counts():
    """Two samples in twenty are missing, which copies a line at 10 mHz to 5 mHz."""
    missing = np.arange(400_000) % 20 < 2
    coupling = Coupling([missing], PaddedGrid.around(len(missing), 10.0))
    ranges = np.array([[4.9e-3, 5.1e-3], [1e-3, 9e-3], [6e-3, 9e-3]])
    copy = np.sin(np.pi / 10) / np.sin(np.pi / 20) / 18
    np.testing.assert_allclose(coupling.between(ranges, np.array([0.00999, 0.01001])), [copy, copy, 0], atol=0.01)
