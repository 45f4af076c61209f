"""Whole runs with [mergers]."""

import csv

import numpy as np
import pytest
from launch import run_hpcgaps
from support import assert_identical, command, model_of, problem_of, pulls, sample, write_config

import hpcgaps
from hpcgaps._config.simulation import Simulation
from hpcgaps._errors import InputError
from hpcgaps._simulation.glitches import Glitch, add_glitch
from hpcgaps._simulation.simulate import simulate

DT = 60.0
NOISE = {"duration": 1e6, "dt": DT, "channels": ["A", "E"], "tdi": 2, "gaps": "daily"}
LOUD = {"time": 6e5, "snr": 400, "mass": 6e6, "mass_ratio": 0.4, "chi_1": 0.5, "inclination": 1.0, "latitude": 0.4}
QUIET = {"time": 6.3e5, "snr": 40, "mass": 3e6, "mass_ratio": 0.7, "chi_2": -0.4, "inclination": 2.5, "longitude": 3.0}
BINARY = {"frequency": 1.5e-3, "latitude": 0.47, "longitude": 4.19, "snr": 40}
BRIEF = {"iterations": 4, "burn_in": 2, "steps": 4, "temperatures": 1, "ensembles": 2}


def keys_of(simulation, **tables):
    return {"seed": 2, "simulation": NOISE | simulation, "mergers": {}, "output": {"report": False}} | tables


def is_masked(results, time):
    return any(own["start"] <= time < own["start"] + own["length"] for own in results.summary["data"]["transients"])


@pytest.mark.long
def test_two_that_overlap_are_fitted_beside_a_binary_while_a_glitch_and_a_burst_stay_masked(tmp_path):
    channels = simulate(Simulation(**NOISE, merger=[LOUD, QUIET], source=[BINARY]), 2).channels
    times, scale = DT * np.arange(len(channels["A"])), np.nanstd(channels["A"][:3000])
    for name, values in channels.items():
        add_glitch(values, Glitch(5.95e5, 5.0, 3e-12, 0, 1), DT, name, 2)
        values += (
            8 * scale * np.random.default_rng(ord(name)).standard_normal(len(times)) * (np.abs(times - 2e5) < 3000)
        )
    keys = {"data": {"tdi": 2, "orbits": "equal-arm", "ae_convention": "ldc"}, "mergers": {}}
    keys |= {"band": [{"name": "gb", "frequency": [1.495e-3, 1.505e-3]}], "sampler": {"iterations": 14, "steps": 8}}
    results = hpcgaps.run(keys, tmp_path, data={"t": times} | channels)

    with open(tmp_path / "mergers.csv") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == ["MBH1", "MBH2"]
    for row, truth in zip(rows, (LOUD, QUIET), strict=True):
        truth = truth | {"mass_1": truth["mass"] / (1 + truth["mass_ratio"])}
        assert float(row["probability"]) > 0.99
        assert float(row["snr_without_gaps"]) == pytest.approx(truth["snr"], rel=0.15)
        for name in ("time", "mass_1", "mass_ratio"):
            assert abs(float(row[name]) - truth[name]) < 4 * float(row[f"{name}_error"])
        assert float(row["source_mass_1"]) == pytest.approx(
            float(row["mass_1"]) / (1 + float(row["redshift"])), rel=0.1
        )
    assert [is_masked(results, time) for time in (2e5, 5.95e5 + DT, 6e5, 6.3e5)] == [True, True, False, False]
    assert np.abs(pulls(model_of(results)["sources"][0], BINARY, ["frequency"])).max() < 4
    assert [row["name"] for row in results.catalogue()] == ["gb"]
    assert np.median(hpcgaps.load(tmp_path).samples("MBH2")[0]["time"]) == float(rows[1]["time"])
    page = (tmp_path / "report.html").read_text()
    assert "could not be" not in page
    assert all(words in page for words in ("The whitened data around MBH2", "MBH1 on the sky", "What the gaps cost"))


@pytest.mark.long
def test_ranks_and_restarts_change_nothing(tmp_path):
    keys = keys_of({"duration": 4e5, "merger": [QUIET | {"time": 3e5, "snr": 20}]}, sampler=BRIEF)
    assert len(sample(tmp_path / "whole", keys).catalogue("mergers")) == 1
    config = write_config(tmp_path, keys)
    assert run_hpcgaps(config, "--output", tmp_path / "out", "--set", "sampler.iterations=3", ranks=3).returncode == 0
    sample(tmp_path, keys)
    assert_identical(tmp_path / "whole/out", tmp_path / "out")
    without = write_config(
        tmp_path,
        {name: table for name, table in keys.items() if name != "mergers"} | {"band": [{"frequency": [1e-3, 1.01e-3]}]},
    )
    assert command(without, "--output", tmp_path / "out") == 2
    assert command(without, "--output", tmp_path / "out", "--overwrite") == 0
    assert not (tmp_path / "out/mergers.csv").exists()


@pytest.mark.long
def test_glitches_are_no_mergers(tmp_path):
    results = sample(tmp_path, keys_of({"duration": 5e5, "glitches_per_day": 20}, sampler=BRIEF))
    assert len(results.summary["data"]["transients"]) > 15
    assert sum(entry["probability"] for entry in results.catalogue("mergers")) < 0.1


@pytest.mark.long
def test_noise_alone_gives_an_empty_table(tmp_path):
    results = sample(tmp_path, keys_of({"duration": 3e5}, output={"report": True}))
    assert (results.summary["status"], results.summary["warnings"]) == ("converged", [])
    assert (tmp_path / "out/mergers.csv").read_text().split() == ["name"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (keys_of({"channels": ["T"]}), "T alone"),
        (keys_of({"duration": 1e5}), "2 days"),
        (keys_of({}, mergers={"upper_frequency": 20}), "Nyquist"),
        (keys_of({}, mergers={"waveform": "PhenomD"}), "IMRPhenomTHM"),
        (keys_of({}, sampler={"method": "exact"}), "augment"),
    ],
)
def test_what_cannot_be_searched_is_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        problem_of(keys)
