"""A named source is looked for wherever it may be, and its row says what was and what was not measured."""

import csv

import dense
import numpy as np
import pytest
from data_files.made_up import save_text
from support import AS_SIMULATED, command, model_of, problem_of, pulls, sample, small, write_config

import hpcgaps
from hpcgaps._config.simulation import Simulation
from hpcgaps._instrument import tdi
from hpcgaps._instrument.constants import YEAR
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._instrument.orbits import equal_arm
from hpcgaps._instrument.source import physical_range
from hpcgaps._simulation.simulate import simulate, true_sources

SOURCE = small()["simulation"]["source"][0]
KNOWN = {"model": "instrument"}
LIGHT = {"temperatures": 4, "ensembles": 1, "effective_samples": 50, "rhat": 1.05}
COMPLETE = {"gaps": None, "gap_duration": None}


def rows_of(folder):
    with open(folder / "catalogue.csv", newline="") as stream:
        return list(csv.DictReader(stream))


def test_a_band_reaches_five_of_its_row_s_errors(tmp_path):
    text = "name,frequency,frequency_error,fdot,fdot_error\nloose,6e-4,1e-7,1e-17,2e-15\ntight,9e-4,1e-10,1e-16,1e-18\n"
    loose, tight = problem_of(
        small(band=None, catalogue={"file": str(save_text(tmp_path / "a.csv", text))})
    ).band_settings
    np.testing.assert_allclose(loose.frequency, [6e-4 - 5e-7, 6e-4 + 5e-7], rtol=1e-12)
    np.testing.assert_allclose(loose.fdot, [1e-17 - 1e-14, 1e-17 + 1e-14], rtol=1e-12)
    np.testing.assert_allclose(np.diff([tight.frequency, tight.fdot]), [[6 / YEAR], [4 / YEAR**2]], rtol=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("with_errors", [True, False])
def test_a_source_five_bins_from_its_row(tmp_path, with_errors):
    """That is one of the row's errors. Without them the band misses the source, and must not rule it out."""
    source = SOURCE | {"frequency": 1e-3, "snr": 30}
    save_text(tmp_path / "a.csv", f"name,frequency,frequency_error\ngb,{1e-3 + 5 / YEAR},{5 / YEAR * with_errors}\n")
    keys = small(simulation={"dt": 300, "source": [source]}, band=None, catalogue={"file": "a.csv"}, noise=KNOWN)
    results = sample(tmp_path, keys | {"sampler": LIGHT | {"max_iterations": 40}})
    assert results.summary["bands"]["gb"]["amplitude_upper_limit"] is None
    if with_errors:
        assert np.abs(pulls(model_of(results)["sources"][0], source)).max() < 3
    else:
        assert any("gets no upper limit" in text for text in results.summary["warnings"])


@pytest.mark.long
@pytest.mark.parametrize("present", [False, True])
def test_a_row_has_an_amplitude_or_an_upper_limit(tmp_path, present):
    keys = small(simulation={"source": [SOURCE] * present}, noise=KNOWN) | {"sampler": LIGHT}
    band = sample(tmp_path, keys).summary["bands"]["gb"]
    (row,) = rows_of(tmp_path / "out")
    assert {bool(row[f"amplitude{end}"]) for end in ("", "_error", "_q05", "_q95")} == {present}
    assert row["amplitude_upper_limit"] == ("" if present else str(band["amplitude_upper_limit"]))


def test_a_finished_run_takes_another_frame_and_keeps_its_draws(tmp_path):
    keys = small(sampler={"iterations": 4, "temperatures": 1}, output={"residual": True})
    before = sample(tmp_path, keys).samples()[0]["frequency"]
    keys["output"]["frame"] = "equatorial"
    after, fresh = sample(tmp_path, keys), sample(tmp_path / "fresh", keys)
    assert rows_of(tmp_path / "out") == rows_of(tmp_path / "fresh/out")
    np.testing.assert_array_equal(after.samples()[0]["declination"], fresh.samples()[0]["declination"])
    np.testing.assert_array_equal(after.samples()[0]["frequency"], before)
    assert (tmp_path / "out/residual.h5").exists()


@pytest.mark.long
@pytest.mark.parametrize("outages", [[(0, 0.2), (0.8, 1)], [(0.37, 0.74)]], ids=["at the ends", "in the middle"])
def test_months_without_data_do_not_misplace_the_start(tmp_path, outages):
    source = SOURCE | {"frequency": 6e-4, "snr": 100}
    values = simulate(Simulation(dt=200, source=[source]), 4).channels["X"]
    for start, stop in outages:
        values[round(start * len(values)) : round(stop * len(values))] = np.nan
    band = {"name": "gb", "frequency": [5.999e-4, 6.001e-4]}
    keys = small(simulation=None, data={"dt": 200} | AS_SIMULATED, band=[band])
    results = hpcgaps.run(keys | {"sampler": LIGHT}, tmp_path, data={"X": values})
    assert (results.summary["method"], results.summary["warnings"]) == ("exact", [])
    assert np.abs(pulls(model_of(results)["sources"][0], source)).max() < 3


def at_22_mhz(sources, **band):
    simulation = COMPLETE | {"dt": 15, "source": sources}
    bands = [{"name": "gb", "frequency": [22e-3 - 1e-7, 22e-3 + 1e-7]} | band]
    return small(simulation=simulation, band=bands, noise=KNOWN) | {"sampler": LIGHT | {"temperatures": 8}}


@pytest.mark.long
def test_the_drift_is_sampled_at_22_mhz_and_the_evidence_pays_for_its_whole_range(tmp_path):
    """A prior that is flat over a range k times wider has a k times lower evidence, if both hold the posterior."""
    source, reach = SOURCE | {"frequency": 22e-3, "fdot": 8.4e-14, "snr": 25}, 10 / YEAR**2
    free = model_of(sample(tmp_path / "free", at_22_mhz([source])))
    given = model_of(sample(tmp_path / "given", at_22_mhz([source], fdot=[8.4e-14 - reach, 8.4e-14 + reach])))
    assert np.abs(pulls(free["sources"][0], source, ("frequency", "fdot", "latitude", "longitude"))).max() < 3
    assert free["sources"][0]["fdot"]["std"] == pytest.approx(given["sources"][0]["fdot"]["std"], rel=0.25)
    wider = np.diff(physical_range(22e-3)).item() / (2 * reach)
    evidence = "log_evidence_stepping_stone"  # which has no error from so short a ladder
    error = np.hypot(free[f"{evidence}_error"], given[f"{evidence}_error"])
    assert given[evidence] - free[evidence] == pytest.approx(np.log(wider), abs=3 * error)
    assert 3 * error < np.log(wider) / 2


@pytest.mark.long
def test_a_drift_that_cannot_be_located_is_asked_for(tmp_path, capsys):
    assert command("check", write_config(tmp_path, at_22_mhz([]))) == 2
    assert "give a narrower range of fdot" in capsys.readouterr().err


@pytest.mark.long
def test_bands_and_the_search_give_the_snr_of_the_observed_samples(tmp_path):
    """A fifth of three weeks is missing. The reference is dense algebra."""
    dt, size, frequency = 200.0, 9000, 1e-3
    source = SOURCE | {"frequency": frequency, "snr": 150}
    simulation = {"dt": dt, "duration": dt * size, "source": [source]}
    values = problem_of(small(simulation=simulation | COMPLETE, band=[{"frequency": frequency}])).series.channels["X"]
    index = np.arange(size)
    missing = (index % 1000 > 900) | (np.random.default_rng(1).random(size // 3) < 0.1).repeat(3)
    (truth,) = true_sources(Simulation.model_validate(simulation))
    wave = (tdi.envelope(truth, equal_arm, dt * index, "X", 1.5) * np.exp(2j * np.pi * frequency * dt * index)).real
    covariance = dense.autocovariance(lambda f: instrument_psd(f, "X", 1.5), dt, 2 * size)
    expected = np.linalg.norm(dense.whitener(covariance, missing)(wave))
    assert expected < 0.9 * 150

    common = {"data": {"dt": dt, "tdi": 1.5, "orbits": "equal-arm"}, "noise": KNOWN, "output": {"report": False}}
    band = [{"frequency": [frequency - 1e-6, frequency + 1e-6], "fdot": 0}]
    for name, keys in {
        "augment": {"band": band, "sampler": {"method": "augment", "iterations": 40, "temperatures": 1}},
        "exact": {"band": band, "sampler": {"method": "exact", "iterations": 20, "temperatures": 1}},
        "search": {"search": {"frequency": [0.98e-3, 1.02e-3], "draws": 80}},
    }.items():
        results = hpcgaps.run(common | keys, tmp_path / name, data={"X": np.where(missing, np.nan, values)})
        snr = max(row["snr"] for row in results.catalogue())
        assert snr == pytest.approx(expected, abs=3), name  # a measured SNR scatters by 1


@pytest.mark.long
def test_short_gaps_which_a_search_fills_do_not_count_in_its_snr(tmp_path):
    """Of the observed samples' SNR, `exact` has the likelihood itself."""
    source = SOURCE | {"frequency": 1e-3, "snr": 100}
    year = {"dt": 200, "gap_interval": 2400, "gap_duration": 400, "source": [source]}
    band = {"frequency": [0.9999e-3, 1.0001e-3], "fdot": 0}
    exact = small(simulation=year, noise=KNOWN, band=[band], sampler={"method": "exact", "iterations": 16})
    search = small(simulation=year, noise=KNOWN, band=None, sampler=None, search={"frequency": [0.999e-3, 1.001e-3]})
    expected, found = (
        max(row["snr"] for row in sample(tmp_path / name, keys).catalogue())
        for name, keys in (("exact", exact), ("search", search))
    )
    assert expected < 95
    assert found == pytest.approx(expected, abs=3)
