"""A small version of validation/calibration.py."""

import numpy as np
import pytest

from validation import calibration


@pytest.mark.parametrize("gaps", calibration.GAPS)
def test_truths_rank_uniformly_and_augment_is_as_wide_as_exact(gaps):
    rows = {}
    for method in ("augment", "exact"):
        for number in range(8):
            keys = calibration.configuration(number, gaps, method)
            keys["simulation"]["dt"] = 800
            keys["sampler"] |= {"effective_samples": 80, "rhat": 1.05, "temperatures": 4, "walkers": 32}
            rows.setdefault(method, []).append(calibration.measure(keys))
        assert min(calibration.p_values(rows[method])) > 0.001
    assert np.mean(calibration.width_ratios(rows["augment"], rows["exact"])) == pytest.approx(1, abs=0.05)
    assert np.abs(np.subtract(*([row["rank"] for row in own] for own in rows.values()))).mean() < 0.05
