"""Whole searches of small simulated years."""

import csv
import json
import shutil
import tomllib
from dataclasses import replace

import h5py
import numpy as np
import pytest
from cluster.runs import checkpoints, complete, saved
from cluster.runs import command as arguments
from launch import run_hpcgaps, start_hpcgaps
from support import DATA, assert_identical, command, model_of, sample, write_config

import hpcgaps
from hpcgaps._catalogue.results import datasets_of
from hpcgaps._config.simulation import Simulation
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._instrument.source import BINARY
from hpcgaps._report.page import write_report
from hpcgaps._simulation.simulate import simulate
from validation.scoring import score, simulated_binaries

SEARCH = DATA / "search.toml"
KEYS = tomllib.loads(SEARCH.read_text())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("search")
    sample(folder, KEYS | {"output": {"residual": True}})
    return folder / "out"


@pytest.fixture(scope="module")
def results(folder):
    return hpcgaps.load(folder)


@pytest.mark.long
def test_each_source_is_found_once_and_no_copy_glitch_or_source_outside_the_range(results):
    found = score(results, simulated_binaries(results))
    assert results.summary["converged"] and not results.summary["warnings"]
    assert len(results.summary["data"]["transients"]) > 20
    assert found.real_among(0.9) == found.real_among(0.1) == (4, 4)  # a peak of the noise may be listed below that
    snrs = [row["snr"] for row in results.catalogue() if row["probability"] > 0.9]
    assert snrs == pytest.approx(found.true_snrs, abs=3.5, rel=0.02)
    assert results.summary["search"]["count"]["median"] == 4


def test_the_table_has_each_entry_with_its_draws(folder, results):
    with (folder / "catalogue.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == [row["name"] for row in results.catalogue()]
    assert sum(float(row["probability"]) > 0.9 for row in rows) == 4
    for row in rows:
        (draws,) = results.samples(row["name"])
        assert float(row["frequency"]) == np.median(draws["frequency"])
        for name in BINARY.names:
            assert float(row[f"{name}_q05"]) < float(row[name]) < float(row[f"{name}_q95"])
            assert np.isclose(draws[name], float(row[f"best_{name}"]), rtol=1e-6, atol=0).any()


@pytest.mark.long
def test_an_entry_has_the_posterior_of_a_band_with_the_gaps_integrated_out(results, tmp_path):
    """The band's likelihood and sampler are others, and are tested against dense algebra and quadrature."""
    source = KEYS["simulation"]["source"][2]
    (row,) = (row for row in results.catalogue() if abs(row["frequency"] - source["frequency"]) < 1e-7)
    band = {"name": "gb", "frequency": [1.2029e-3, 1.2031e-3], "fdot": [-1e-17, 1e-17]}
    keys = {"seed": KEYS["seed"], "band": [band], "sampler": {"method": "exact"}, "output": {"report": False}}
    named = sample(tmp_path, keys | {"simulation": KEYS["simulation"] | {"source": [source]}})
    for name, own in model_of(named)["sources"][0].items():
        if name != "fdot":
            period = {"polarization": np.pi / 2, "phase": np.pi}.get(name, 4 * np.pi)
            offset = row[name] - own["median"]
            assert abs(offset - period * round(offset / period)) < 0.4 * own["std"], name
            assert row[f"{name}_error"] == pytest.approx(own["std"], rel=0.2), name


def test_the_residual_is_whole_and_holds_noise_where_the_sources_were(folder):
    assert command("check", folder / "residual.h5", "--set", 'data.channels=["A", "E"]') == 0
    with h5py.File(folder / "residual.h5") as file:
        values = file["obs/tdi"]["A"].ravel()
    assert np.isfinite(values).all()
    frequencies, power = np.fft.rfftfreq(len(values), 250), 2 * 250 / len(values) * np.abs(np.fft.rfft(values)) ** 2
    near = np.abs(frequencies - 1.2e-3) < 3e-7
    beside = np.abs(frequencies - 1.25e-3) < 3e-5
    assert power[near].mean() < 2 * power[beside].mean() < 100 * instrument_psd(frequencies[near], "A", 1.5).mean()


def test_the_report_shows_the_search_and_stays_small_with_ten_thousand_entries(folder, results, tmp_path):
    page = (folder / "report.html").read_text()
    assert all(f'alt="{name}.png"' in page for name in ("catalogue", "subtraction", "count"))
    assert "could not" not in page and results.catalogue()[0]["name"] in page

    random, datasets = np.random.default_rng(0), dict(datasets_of(results))
    for path, own in datasets.items():
        if path.startswith("search/catalogue/"):
            values = own.values.repeat(2500)
            if values.dtype == float:
                values *= random.uniform(0.2, 1.5, len(values))
            datasets[path] = replace(own, values=values)
    summary = results.summary | {"search": results.summary["search"] | {"entries": 10_000}}
    write_report({"many": hpcgaps.Results(summary, "", datasets), "few": results}, tmp_path / "both.html")
    write_report({"many": hpcgaps.Results(summary, "", datasets)}, tmp_path / "many.html")
    for page in (path.read_text() for path in tmp_path.glob("*.html")):
        assert len(page) < 3e6 and page.count("<tr>") < 100 and "could not" not in page


def test_more_draws_extend_a_finished_search(folder, tmp_path, capsys):
    copy = shutil.copytree(folder.parent, tmp_path / "copy")
    assert command(copy / "run.toml", "--output", copy / "out", "--set", "search.draws=336") == 0
    old, new = (
        hpcgaps.load(own).samples(hpcgaps.load(own).catalogue()[0]["name"])[0] for own in (folder, copy / "out")
    )
    assert new["frequency"].shape == (1, 336) and np.isin(old["frequency"], new["frequency"]).sum() >= 320
    assert command("status", copy / "out") == 0
    assert "4 sources, 336 of 336 draws" in capsys.readouterr().out


@pytest.mark.long
def test_a_search_that_is_killed_goes_on_on_other_ranks_with_the_same_result(tmp_path):
    """Once in its greedy stage, and once in its chain."""
    run, settings = (
        tmp_path / "run",
        ("sampler.ensembles=2", "output.report=false", "search.frequency=[1.199e-3, 1.204e-3]"),
    )
    words = arguments(run, 13, *settings, config=SEARCH)
    with start_hpcgaps(*words, ranks=3) as job:
        job.wait_until(lambda: checkpoints(run))
    assert json.loads((run / "progress.json").read_text())["search"]["greedy_rounds"] < 6
    with start_hpcgaps(*words) as job:
        job.wait_until(lambda: saved(run) >= 3)
    assert "Resuming" in complete(run, 13, *settings, config=SEARCH, ranks=4).stdout
    complete(tmp_path / "undisturbed", 13, *settings, "checkpoint.every_seconds=1000", config=SEARCH)
    assert_identical(run, tmp_path / "undisturbed")
    assert len(hpcgaps.load(run).catalogue()) == 3


def test_a_search_that_is_stopped_in_its_greedy_stage_has_a_status_and_a_report(tmp_path, capsys):
    config = write_config(tmp_path, KEYS | {"checkpoint": {"wall_time": 1e-3}})
    assert run_hpcgaps(config, "--output", tmp_path / "out").returncode == 75
    assert command("status", tmp_path / "out") == command("report", tmp_path / "out") == 0
    assert "greedy round 1, 1 source" in capsys.readouterr().out
    assert "could not" not in (tmp_path / "out/report.html").read_text()


def test_filled_gaps_hold_the_sources_that_were_found(tmp_path):
    loud = KEYS["simulation"]["source"][0] | {"snr": 3000}
    simulation = {"dt": 300, "gaps": "daily", "gap_duration": 20_000, "source": [loud]}
    config = write_config(tmp_path, {"simulation": simulation, "search": {"frequency": [1.199e-3, 1.201e-3]}})
    assert command("fill", config, "--output", tmp_path / "filled.h5") == 0
    gapped, signal = (
        simulate(Simulation.model_validate(simulation | keys), 0).channels["X"]
        for keys in ({}, {"noise": False, "gaps": "none", "gap_duration": None})
    )
    with h5py.File(tmp_path / "filled.h5") as file:
        drawn, signal = file["obs/tdi"]["X"].ravel()[np.isnan(gapped)], signal[np.isnan(gapped)]
    assert drawn @ signal / (signal @ signal) == pytest.approx(1, abs=0.02)


@pytest.mark.long
@pytest.mark.parametrize("place", [1.0005e-3, 1.01e-3], ids=["inside", "outside"])
def test_the_mission_s_gaps_make_no_sources_of_a_very_loud_one(tmp_path, place):
    faint = KEYS["simulation"]["source"][1] | {"frequency": 1e-3}
    loud = KEYS["simulation"]["source"][0] | {"frequency": place, "snr": 10_000}
    simulation = {"dt": 300, "channels": ["A", "E"], "gaps": "mission", "source": [faint, loud]}
    search = {"frequency": [0.999e-3, 1.001e-3], "draws": 48}
    results = sample(tmp_path, {"simulation": simulation, "search": search, "output": {"report": False}})
    assert score(results, simulated_binaries(results)).real == [True] * (1 + (place < 1.001e-3))


def test_noise_alone_leaves_an_empty_catalogue(tmp_path, capsys):
    simulation = {"dt": 400, "duration": 1e7, "gaps": "mission"}
    results = sample(
        tmp_path, {"seed": 1, "simulation": simulation, "search": {"frequency": [6e-4, 7e-4], "draws": 80}}
    )
    assert results.summary["converged"] and results.summary["search"]["confident"] == 0
    assert "could not" not in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"search": {"frequency": [1.2, 1.3]}}, "mHz typed for Hz"),
        ({"search": {"frequency": [1e-3, 3e-3]}}, "these data end at"),
        ({"search": {"frequency": [1e-6, 1e-3]}}, "needs 600 cycles"),
        ({"search": {"frequency": [2e-3, 1e-3]}}, "search.frequency"),
        ({"sampler": {"method": "exact"}}, 'needs method = "augment"'),
        ({"simulation": {"duration": 1e5, "dt": 250}, "search": {}}, "too short"),
    ],
)
def test_a_search_that_cannot_be_done_is_refused(tmp_path, capsys, changed, cause):
    keys = {"simulation": {"dt": 250}, "search": KEYS["search"]} | changed
    assert command(write_config(tmp_path, keys), "--output", tmp_path / "out") == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "out/checkpoints").exists()
