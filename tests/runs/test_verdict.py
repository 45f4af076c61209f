"""Runs whose walkers do not mix must not be called converged, though ESS and R-hat pass them."""

import numpy as np
import pytest
from support import model_of, sample, small

from hpcgaps._inference import verdict
from hpcgaps._inference.summary import Description

POLE = small()["simulation"]["source"][0] | {"frequency": 1e-3, "latitude": np.pi / 2, "snr": 40}


def at_the_pole(**sampler):
    """A source at one pole of the ecliptic looks almost the same from the other."""
    band = {"name": "gb", "frequency": [0.99995e-3, 1.00005e-3]}
    keys = {"simulation": {"source": [POLE], "gaps": None, "gap_duration": None}, "noise": {"model": "instrument"}}
    return small(**keys, band=[band], sampler={"method": "exact", "effective_samples": 100, "rhat": 1.05} | sampler)


@pytest.mark.parametrize("stuck", [0, 1, 10])
def test_walkers_that_stay_in_a_wrong_mode_are_seen(stuck):
    """Some of each ensemble's hundred walkers lie 30 σ off."""
    random, walkers = np.random.default_rng(0), np.tile(np.arange(100), (2, 60))
    table = (random.standard_normal(walkers.shape) + 30 * (walkers < stuck))[..., None]
    description = Description(name="own", columns=["x"], fixed={}, ranges={})
    mixing = verdict.judge((description, verdict.Draws(table, np.repeat(np.arange(60), 100), walkers), False))
    assert mixing.rhat < 1.001
    assert verdict.has_mixed(mixing.memory, None) == (not stuck)


def test_walkers_that_change_modes_pass():
    random, walkers = np.random.default_rng(1), np.tile(np.arange(100), (2, 60))
    table = (random.standard_normal(walkers.shape) + 30 * (random.random(walkers.shape) < 0.1))[..., None]
    description = Description(name="own", columns=["x"], fixed={}, ranges={})
    mixing = verdict.judge((description, verdict.Draws(table, np.repeat(np.arange(60), 100), walkers), False))
    assert verdict.has_mixed(mixing.memory, None)
    assert mixing.ess > 6000


@pytest.mark.long
def test_stretch_moves_alone_cannot_weigh_two_modes(tmp_path):
    stretch = {"temperatures": 1, "moves": "stretch", "walkers": 200, "steps": 40}
    results = sample(tmp_path, at_the_pole(**stretch, effective_samples=20, max_iterations=40))
    model = model_of(results)
    assert (results.summary["status"], model["converged"]) == ("capped", False)
    assert model["ess"] > 20 and model["rhat"] < 1.05  # which would have passed
    assert any("walkers stay where they were" in text for text in results.summary["warnings"])


@pytest.mark.long
def test_the_default_moves_weigh_them_and_each_is_reported(tmp_path, capsys):
    results = sample(tmp_path, at_the_pole(effective_samples=400) | {"output": {"report": True}})
    model, (draws,) = model_of(results), results.samples()
    assert model["converged"]
    (modes,) = model["modes"]
    latitudes = [mode["parameters"]["latitude"] for mode in modes]
    assert sorted(own["mean"] for own in latitudes) == pytest.approx([-np.pi / 2, np.pi / 2], abs=0.08)
    assert modes[0]["weight"] == pytest.approx(np.mean(draws["latitude"] * latitudes[0]["mean"] > 0))
    assert modes[0]["weight"] + modes[1]["weight"] == pytest.approx(1)
    assert model["sources"][0]["latitude"].items() >= latitudes[0].items()
    assert any("2 separate modes, apart in latitude" in text for text in results.summary["warnings"])
    assert "Mode 2 of 2" in capsys.readouterr().out
    assert f"Mode 2, weight {modes[1]['weight']:.1%}" in (tmp_path / "out/report.html").read_text()
    (row,) = np.atleast_1d(np.genfromtxt(tmp_path / "out/catalogue.csv", delimiter=",", names=True))
    assert (row["modes"], row["mode_weight"]) == (2, modes[0]["weight"])
    assert row["latitude_error"] < 0.05


@pytest.mark.long
def test_a_ladder_that_is_cut_is_no_ladder(tmp_path):
    loud = small()["simulation"]["source"][0] | {"snr": 20_000}
    sampler = {"method": "exact", "temperatures": 4, "effective_samples": 100, "rhat": 1.05, "max_iterations": 40}
    results = sample(tmp_path, small(simulation={"source": [loud]}, noise={"model": "instrument"}, sampler=sampler))
    model = model_of(results)
    assert model["ess"] > 100 and model["rhat"] < 1.05
    assert results.summary["status"] == "capped"
    assert any("came down the ladder" in text for text in results.summary["warnings"])
