"""A small version of validation/calibration.py."""

import numpy as np
import pytest

from validation import calibration


@pytest.mark.long
def test_truths_rank_uniformly_and_the_default_is_as_wide_as_an_ideal_analysis():
    """The injections at 0.2 mHz, with 1% and 20% missing in turn."""
    sampler = {"effective_samples": 80, "rhat": 1.05, "temperatures": 6, "walkers": 32}
    found, ideal = (
        [calibration.measure(number, method, dt=800, **sampler) for number in range(0, 28, 2)]
        for method in ("augment", "ideal")
    )
    for name in found[0]["rank"]:
        assert calibration.p_value(found, name) > 0.001
        assert np.median(calibration.width_ratios(found, ideal, name)) == pytest.approx(1, abs=0.06)
        assert np.abs(calibration.ranks(found, name) - calibration.ranks(ideal, name)).mean() < 0.05
