"""What a released version stored must open whole. Add a folder for each new format, and change none."""

import json
import shutil

import h5py
import numpy as np
import pytest
from support import DATA, arrays_of, command, model_of

import hpcgaps
from hpcgaps._blocks.galaxy import greedy_stage
from hpcgaps._blocks.galaxy.greedy import Greedy
from hpcgaps._blocks.galaxy.tasks import Round

AS_IN_FORMAT_1 = ("--set", "band.amplitude_prior=gaussian", "--set", "band.fdot=0")
WITH_RESULTS = ["format1", "format1-window", "format2", "format2-changing", "format2-search", "format3", "format4"]
WITH_RESULTS += ["format5"]


def witness(name, tmp_path):
    return shutil.copytree(DATA / name, tmp_path / name)


def go_on(folder, iterations, *words):
    return command(folder / "run.toml", "--output", folder / "out", "--set", f"sampler.iterations={iterations}", *words)


@pytest.fixture(params=WITH_RESULTS)
def stored(request, tmp_path):
    return witness(request.param, tmp_path)


@pytest.mark.long
def test_the_posterior_opens(stored):
    results = hpcgaps.load(stored / "out/posterior.h5")
    assert results.summary["iterations"] == json.loads((stored / "out/summary.json").read_text())["iterations"]
    with h5py.File(stored / "out/posterior.h5") as file:
        for number, source in enumerate(results.samples("gb", 1), 1):
            assert source.keys() == file[f"bands/gb/1/source_{number}"].keys()
            np.testing.assert_array_equal(source["frequency"], file[f"bands/gb/1/source_{number}/frequency"])
        np.testing.assert_array_equal(results.psd()[1], file["noise/X/psd"])
    assert command("report", stored / "out") == 0
    assert "<img" in (stored / "out/report.html").read_text()


@pytest.mark.parametrize("name", [*WITH_RESULTS, "format2-model"])
def test_the_checkpoint_gives_back_the_results_and_the_run_goes_on_from_its_draws(tmp_path, name):
    stored = witness(name, tmp_path)
    before = arrays_of(stored / "out")
    (stored / "out/posterior.h5").unlink()
    assert go_on(stored, 16) == 0
    rebuilt = arrays_of(stored / "out")
    for path, values in before.items():
        if values.dtype.kind == "S":
            np.testing.assert_array_equal(rebuilt[path], values)
        else:
            tolerance = 1e-6 if values.dtype == "f4" else 1e-12
            np.testing.assert_allclose(rebuilt[path], values, rtol=tolerance, err_msg=path)

    assert go_on(stored, 20, *AS_IN_FORMAT_1 * name.startswith("format1")) == 0
    if name in ("format2-search", "format3"):  # the prior of their searches is no longer today's
        assert "the prior of unnamed binaries was isotropic" in (stored / "out/run.log").read_text()
        with h5py.File(stored / "out/earlier_posterior.h5") as file:
            for path in ("bands/gb/1/source_1/frequency", "search/draws/frequency"):
                np.testing.assert_array_equal(file[path], before[path])
        return
    path = "bands/tone/1/source_1/amplitude" if name == "format2-model" else "bands/gb/1/source_1/frequency"
    old, new = np.split(arrays_of(stored / "out")[path], [before[path].shape[1]], axis=1)
    np.testing.assert_array_equal(old, before[path])
    assert abs(np.median(new) - np.median(old)) < old.std()
    assert not (stored / "out/earlier_posterior.h5").exists()


def test_a_half_done_search_opens_and_goes_on(tmp_path):
    stored = witness("format2-greedy", tmp_path)
    results = hpcgaps.load(stored / "out")
    assert (results.summary["status"], results.summary["converged"], results.catalogue()) == ("stopped", False, [])
    assert command("report", stored / "out") == 0
    assert "could not" not in (stored / "out/report.html").read_text()
    assert go_on(stored, 16) == 0
    log = (stored / "out/run.log").read_text()
    assert "Resuming" in log and "Greedy round 1:" not in log and "Greedy round 2:" in log
    expected = hpcgaps.load(DATA / "format2-search/out").catalogue()
    for row, released in zip(hpcgaps.load(stored / "out").catalogue(), expected, strict=True):
        assert row["frequency"] == pytest.approx(released["frequency"], abs=released["frequency_error"])


@pytest.mark.long
def test_a_run_with_the_priors_of_format_1_starts_again_with_todays(tmp_path, capsys):
    """Today its band gets the physical prior and a range of fdot. It was stopped in its burn-in."""
    stored = witness("format1-stopped", tmp_path)
    assert go_on(stored, 40, "--set", "seed=13") == 2
    assert "seed was 12 and is now 13" in capsys.readouterr().err
    for iterations in (10, 40):  # the second time, it comes from a checkpoint of today's format
        assert go_on(stored, iterations) == 0
    results, earlier = hpcgaps.load(stored / "out"), hpcgaps.load(stored / "out/earlier_posterior.h5")
    assert (earlier.summary["iterations"], earlier.summary["bands"]["gb"]["amplitude_prior"]) == (1, "gaussian")
    (warning,) = (text for text in results.summary["warnings"] if "earlier_posterior.h5" in text)
    assert "fdot was 0.0 and is now not set" in warning
    assert model_of(results)["descents"] > 0 and not model_of(results)["log_evidence_approximate"]

    assert command(stored / "run.toml", "--output", tmp_path / "today", "--set", "sampler.iterations=40") == 0
    (again,), (fresh,) = results.samples(), hpcgaps.load(tmp_path / "today").samples()
    for name in ("frequency", "fdot", "inclination", "amplitude"):
        assert again[name].mean() == pytest.approx(fresh[name].mean(), abs=0.3 * fresh[name].std())


@pytest.mark.parametrize(
    ("name", "change", "now"),
    [("format1-tdi2", "tdi was 1.5 and is now 2", "data.npy, TDI 2"), ("format2-guessed", "fdot", "Channel E")],
)
def test_data_that_are_now_read_differently_start_the_run_again(tmp_path, name, change, now):
    """The one file is now known for TDI 2. The other now gives A and E, and its catalogue's errors widen the band."""
    stored = witness(name, tmp_path)
    before = hpcgaps.load(stored / "out").samples()
    assert go_on(stored, 3) == 0  # it is finished, and stays as it is
    assert not (stored / "out/earlier_posterior.h5").exists()
    for iterations in (4, 5):
        assert go_on(stored, iterations) == 0
    log = (stored / "out/run.log").read_text()
    assert "starts again from its stored sources" in log and change in log and now in log
    assert (log.count("Resuming"), log.count("from iteration 4")) == (1, 1)
    np.testing.assert_equal(hpcgaps.load(stored / "out/earlier_posterior.h5").samples(), before)


def test_a_run_that_starts_again_is_offered_its_stored_sources(tmp_path, monkeypatch):
    """The first greedy fit is blinded, and must still hold them. The second fit starts from nothing by design."""
    stored = witness("format2-search", tmp_path)
    expected = hpcgaps.load(stored / "out").catalogue()
    monkeypatch.setattr("hpcgaps._job.job.changes_of_model", lambda *arguments: "a change")
    grow, later_round = Greedy.grow, greedy_stage._later_round

    def with_sight(*arguments):
        monkeypatch.setattr(Greedy, "grow", grow)
        return later_round(*arguments)

    monkeypatch.setattr(Greedy, "grow", lambda *arguments, **options: None)
    monkeypatch.setattr(greedy_stage, "_later_round", with_sight)
    monkeypatch.setattr(greedy_stage, "_FIRST_ROUNDS", [Round(threshold=7)] * 2)
    assert go_on(stored, 17) == 0
    for row, released in zip(hpcgaps.load(stored / "out").catalogue(), expected, strict=True):
        assert row["frequency"] == pytest.approx(released["frequency"], abs=released["frequency_error"])
    assert "Greedy round 1: 1 sources" in (stored / "out/run.log").read_text()

    stored = witness("format1", tmp_path)
    (expected,) = hpcgaps.load(stored / "out").catalogue()

    def blinded(likelihood, prior, random):
        return np.full((1, prior.dimensions), 0.01), np.full(prior.dimensions, 0.01)

    monkeypatch.setattr("hpcgaps._blocks.binaries.survey.find_binaries", blinded)
    assert go_on(stored, 17, "--set", "checkpoint.wall_time=0.001") == 75
    (row,) = hpcgaps.load(stored / "out").catalogue()
    assert row["frequency"] == pytest.approx(expected["frequency"], abs=2 * expected["frequency_error"])


def test_a_users_model_keeps_the_empty_column_of_the_upper_limit(tmp_path):
    stored = witness("format2-model", tmp_path)
    assert [row["amplitude_upper_limit"] for row in hpcgaps.load(stored / "out").catalogue()] == [None]
    assert go_on(stored, 17) == 0
    assert "amplitude_upper_limit" in (stored / "out/catalogue.csv").read_text()
