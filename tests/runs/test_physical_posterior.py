"""Whole runs with the default prior, against quadrature of the dense likelihood of the observed samples."""

import dense
import numpy as np
import pytest
from dense_physical import PhysicalQuadrature, compare
from support import model_of, problem_of, sample, small

from hpcgaps._instrument.noise import instrument_psd

DEFAULTS = dict.fromkeys(("temperatures", "walkers", "steps"))
FACE_ON, BETWEEN, EDGE_ON = 0.1, 2.2, 1.57
CASES = [
    (8, BETWEEN, "X", "exact"),
    (8, FACE_ON, "AE", "augment"),
    (46, FACE_ON, "X", "augment"),
    (300, EDGE_ON, "X", "exact"),
    (300, FACE_ON, "AE", "exact"),
]


def check(folder, keys, points):
    results = sample(folder, keys)
    assert results.summary["status"] == "converged"
    series, band = problem_of(keys).series, results.summary["bands"]["gb"]
    assert band["amplitude_prior"] == "physical"
    covariances = {
        name: dense.autocovariance(lambda f, name=name: instrument_psd(f, name, 1.5), series.dt, 2 * series.size)
        for name in series.channels
    }
    frequencies = keys["band"][0]["frequency"]
    reference = PhysicalQuadrature(
        series.channels, series.dt, covariances, frequencies, band["amplitude_range"], points
    )
    assert reference.effective_points > 3000

    found, model = compare(results.samples()[0], reference.draws), model_of(results)
    miss = model["log_evidence"] - reference.log_evidence
    shifts, ratios = np.transpose(list(found.values()))
    print(f"means {np.abs(shifts).max():.2f} σ, widths {np.abs(ratios - 1).max():.1%}, ln Z {miss:+.2f}", end=" ")
    print(f"± {model['log_evidence_error']:.2f} of {model['log_evidence']:.0f}")
    assert len(found) == 7
    for name, (shift, ratio) in found.items():
        assert abs(shift) < 0.2, name
        assert ratio == pytest.approx(1, abs=0.1), name
    assert abs(miss) < 0.1 + 3 * model["log_evidence_error"] + 1e-4 * model["log_evidence"]  # the response is to 1e-4
    assert model["log_evidence_error"] < 0.5
    assert not model["log_evidence_approximate"]


@pytest.mark.long
@pytest.mark.parametrize(("snr", "inclination", "channels", "method"), CASES)
def test_a_year(tmp_path, snr, inclination, channels, method):
    source = {"frequency": 7e-5, "latitude": 0.5, "longitude": 2.5, "polarization": 0.4, "phase": 1.0}
    year = {"dt": 6000, "gaps": "five-day", "gap_duration": 20_000, "channels": list(channels)}
    keys = small(
        simulation=year | {"source": [source | {"snr": snr, "inclination": inclination}]},
        band=[{"name": "gb", "frequency": [6.997e-5, 7.003e-5]}],
        noise={"model": "instrument"},
        sampler=DEFAULTS | {"method": method, "effective_samples": 2000 if snr == 8 else 500},
    )
    check(tmp_path, keys, (48, 28, 40))


@pytest.mark.long
def test_a_week(tmp_path):
    """The two polarizations look alike, so the prior decides much. The Gaussian one made the amplitude far too high."""
    source = small()["simulation"]["source"][0] | {"frequency": 6e-4}
    keys = small(
        simulation={"duration": 604_800, "source": [source]},
        band=[{"name": "gb", "frequency": [5.95e-4, 6.05e-4]}],
        noise={"model": "instrument"},
        sampler=DEFAULTS,
    )
    check(tmp_path, keys, (48, 40, 64))
