"""Whole runs with the Gaussian prior, against quadrature of the dense likelihood of the observed samples."""

import functools

import dense
import numpy as np
import pytest
from support import model_of, problem_of, sample, small

from hpcgaps._instrument.noise import instrument_psd

BAND, SCALE = [6.995e-5, 7.005e-5], 1e-18
SOURCE = {"frequency": 7e-5, "latitude": 0.3, "longitude": 0.02, "snr": 17, "inclination": 1.2, "polarization": 0.4}


def keys(heavy, **sampler):
    """A year at 6000 s. Light gaps take 2% of it and heavy ones 20%."""
    gaps = {"gaps": "five-day", "gap_duration": 86_400 if heavy else 9000}
    defaults = {"temperatures": None, "walkers": None, "steps": None}
    return small(
        simulation={"dt": 6000, "source": [SOURCE]} | gaps,
        band=[{"name": "gb", "frequency": BAND, "amplitude_scale": SCALE}],
        noise={"model": "instrument"},
        sampler=defaults | sampler,
    )


@functools.cache
def quadrature(heavy):
    data = problem_of(keys(heavy)).series.channels["X"]
    covariance = dense.autocovariance(lambda f: instrument_psd(f, "X", 1.5), 6000, 2 * len(data))
    return dense.Quadrature(data, 6000, covariance, BAND, SCALE, (80, 48, 96))


@pytest.mark.long
@pytest.mark.parametrize(("method", "heavy"), [("augment", False), ("augment", True), ("exact", True)])
def test_means_and_widths_match_quadrature(tmp_path, method, heavy):
    results = sample(tmp_path, keys(heavy, method=method, effective_samples=400))
    assert results.summary["status"] == "converged"
    (draws,), reference = results.samples(), quadrature(heavy).draws()
    # A light mode lies at the other side of the sky. Its weight is compared apart, as its few draws rule any width.
    near, true_near = (np.cos(each["longitude"]) > 0 for each in (draws, reference))
    weight, ess = 1 - true_near.mean(), model_of(results)["ess"]
    assert 1 - near.mean() == pytest.approx(weight, abs=3 * np.sqrt(weight / ess))
    for name, own in draws.items():
        own, truth = own[near], reference[name][true_near]
        turn = {"longitude": 1, "polarization": 4, "phase": 2}.get(name)
        if turn:  # on the circle over which the parameter is identified
            centre = np.angle(np.exp(1j * turn * truth).mean())
            own, truth = (np.angle(np.exp(1j * (turn * each - centre))) for each in (own, truth))
        assert abs(own.mean() - truth.mean()) < 0.2 * truth.std(), name
        assert own.std() == pytest.approx(truth.std(), rel=0.1), name
    assert not model_of(results)["log_evidence_approximate"]


@pytest.mark.long
@pytest.mark.parametrize("method", ["exact", "augment"])
def test_the_evidence_matches_quadrature_and_its_error_is_honest(tmp_path, method):
    models = []
    for seed in range(5):
        settings = keys(True, method=method, iterations=30) | {"seed": seed}
        settings["simulation"]["seed"] = small()["seed"]
        models.append(model_of(sample(tmp_path / str(seed), settings)))
    for estimate in ("log_evidence", "log_evidence_stepping_stone"):
        misses = np.array([model[estimate] - quadrature(True).log_evidence for model in models])
        errors = np.array([model[f"{estimate}_error"] for model in models])
        assert np.abs(misses).max() < 0.3
        assert np.sqrt(np.mean((misses / errors) ** 2)) < 2
        assert errors.max() < 0.3
