"""What a run does about its gaps and its ladders if nothing is said."""

import numpy as np
import pytest
from support import assert_identical, command, model_of, problem_of, sample, small, write_config

from hpcgaps._job.record import RunRecord
from hpcgaps._storage import checkpoint

UNSAID = dict.fromkeys(("method", "steps", "temperatures", "walkers"))


@pytest.mark.parametrize(
    ("tables", "method"),
    [
        ({}, "exact"),
        ({"simulation": {"gap_duration": 800}}, "augment"),
        ({"simulation": {"duration": 4e6}}, "augment"),
        ({"simulation": {"gaps": "daily-regular", "gap_duration": 50_000}}, "augment"),
        ({"simulation": {"gap_duration": 800, "duration": 4e6}, "noise": {"model": "instrument"}}, "exact"),
        ({"search": {"frequency": [3e-4, 3.01e-4]}}, "augment"),
        ({"sampler": {"method": "augment"}}, "augment"),
    ],
    ids=["3% missing", "1% missing", "800 cycles", "58% missing", "a fixed PSD", "a search", "asked for"],
)
def test_the_default_integrates_the_gaps_out_only_where_that_is_quicker_and_as_good(tables, method):
    assert problem_of(small(**{"sampler": UNSAID} | tables)).treatment(None).name == method


@pytest.mark.long
def test_with_a_sixth_missing_the_default_has_the_posterior_of_augment_in_far_fewer_iterations(tmp_path):
    year = {"gaps": "mission", "gap_duration": None}
    chosen, asked = (
        sample(tmp_path / str(method), small(simulation=year, sampler=UNSAID | {"method": method})).summary
        for method in (None, "augment")
    )
    assert [(own["method"], own["converged"]) for own in (chosen, asked)] == [("exact", True), ("augment", True)]
    assert chosen["iterations"] < asked["iterations"] / 4
    ours, theirs = (own["bands"]["gb"]["models"]["1"] for own in (chosen, asked))
    for name in ("frequency", "latitude", "longitude", "amplitude", "inclination"):
        one, other = ours["sources"][0][name], theirs["sources"][0][name]
        assert one["mean"] == pytest.approx(other["mean"], abs=0.15 * other["std"])
        assert one["std"] == pytest.approx(other["std"], rel=0.1)
    error = np.hypot(ours["log_evidence_error"], theirs["log_evidence_error"])
    assert ours["log_evidence"] == pytest.approx(theirs["log_evidence"], abs=3 * error)


@pytest.mark.long
def test_a_default_run_goes_on_as_if_undisturbed_from_any_phase(tmp_path):
    for iterations in (3, 9, 14, 20):
        sample(tmp_path / "stopped", small(sampler=UNSAID | {"iterations": iterations}))
    sample(tmp_path / "whole", small(sampler=UNSAID | {"iterations": 20}))
    assert_identical(tmp_path / "stopped/out", tmp_path / "whole/out")


@pytest.mark.long
def test_a_run_does_not_change_its_method_on_the_way(tmp_path, capsys):
    sample(tmp_path, small(sampler={"iterations": 2}))
    config = write_config(tmp_path, small(sampler={"iterations": 3, "method": None}))
    assert command(config, "--output", tmp_path / "out") == 2
    assert "sampler.method was augment and is now auto" in capsys.readouterr().err


@pytest.mark.long
def test_walkers_that_do_not_come_down_get_the_whole_ladder_at_every_step(tmp_path):
    def outcome(snr, **ladder):
        """Whether the model counts as hard, and whether enough walkers came down in the end."""
        source = small()["simulation"]["source"][0] | {"snr": snr}
        folder = tmp_path / str(ladder.get("temperatures"))
        results = sample(folder, small(simulation={"source": [source]}, sampler=UNSAID | {"iterations": 70} | ladder))
        (model,) = RunRecord.load(checkpoint.load(folder / "out", pytest.fail)).state.blocks["narrow bands"].models
        return model.hard, model_of(results)["descents"] >= 10

    assert outcome(46) == (False, True)
    assert outcome(1000, ensembles=1, walkers=16, temperatures=15) == (True, True)
    assert outcome(1000, ensembles=1, walkers=16, temperatures=4) == (True, False)
