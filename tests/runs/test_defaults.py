"""Ordinary runs that once ended confident and wrong."""

import re

import numpy as np
import pytest
from support import arrays_of, command, model_of, problem_of, pulls, sample, small, write_config

import hpcgaps
from hpcgaps._catalogue.results import datasets_of

SOURCE = small()["simulation"]["source"][0]
BAND = small()["band"][0]
KNOWN = {"model": "instrument"}
QUICK = {"method": "exact", "iterations": 18, "ensembles": 1}


def around(frequency, **more):
    return {"name": "gb", "frequency": [frequency - 1e-7, frequency + 1e-7]} | more


def warned(results, pattern):
    return [text for text in results.summary["warnings"] if re.search(pattern, text)]


def drifting(frequency, snr, true_fdot, **band):
    source = SOURCE | {"frequency": frequency, "fdot": true_fdot, "snr": snr}
    year = {"dt": 100, "gap_duration": 600, "source": [source]}
    return small(simulation=year, band=[around(frequency, **band)], noise=KNOWN, sampler=QUICK), source


@pytest.mark.long
@pytest.mark.parametrize(("frequency", "snr", "fdot"), [(4e-3, 100, 1.6e-16), (6e-4, 8000, 8e-19)])
def test_a_drift_that_would_show_is_sampled(tmp_path, frequency, snr, fdot):
    keys, truth = drifting(frequency, snr, fdot)
    results = sample(tmp_path, keys)
    assert np.abs(pulls(model_of(results)["sources"][0], truth, ("frequency", "fdot", "longitude"))).max() < 3
    assert not warned(results, "fdot")
    keys["sampler"]["iterations"] += 1  # a restart samples the same parameters
    assert "fdot" in sample(tmp_path, keys).samples()[0]


def test_a_drift_that_cannot_show_is_not(tmp_path):
    assert sample(tmp_path, drifting(6e-4, 30, 8e-19)[0]).summary["bands"]["gb"]["fixed"] == {"fdot": 0}


@pytest.mark.long
@pytest.mark.parametrize(("frequency", "doubtful"), [(4e-3, True), (6e-4, False)])
def test_a_given_zero_holds_and_is_doubted_where_binaries_drift(tmp_path, frequency, doubtful):
    results = sample(tmp_path, drifting(frequency, 100, 0, fdot=0)[0])
    assert results.summary["bands"]["gb"]["fixed"] == {"fdot": 0}
    assert bool(warned(results, "band gb: fdot is fixed at 0")) == doubtful


def test_walkers_that_were_enough_without_a_drift_still_run(tmp_path):
    keys, _ = drifting(4e-3, 30, 0)
    keys["sampler"] |= {"walkers": 8, "iterations": 1}
    assert sample(tmp_path, keys).samples()[0]["fdot"].size % 10 == 0


def test_a_far_epoch_makes_a_drift_show_sooner():
    near, far = (problem_of(small(simulation={"t0": t0})).bands[0].possible_drift.snr for t0 in (0, 9.5e7))
    assert near / far == pytest.approx(6.8, abs=0.2)


def ghost(method, *more_bands):
    """An empty band, one cycle a day above a loud source."""
    year = {"gaps": "daily-regular", "gap_duration": 3600, "source": [SOURCE | {"frequency": 1e-3, "snr": 500}]}
    bands = [around(1e-3 + 1 / 86_400, sources=[0, 1]), *more_bands]
    return small(simulation=year, band=bands, noise=KNOWN, sampler=QUICK | {"method": method})


@pytest.mark.long
@pytest.mark.parametrize("method", ["augment", "exact", "window"])
def test_a_parent_without_a_band_is_notched_and_leaves_no_copy(tmp_path, method):
    results = sample(tmp_path, ghost(method))
    assert results.summary["bands"]["gb"]["best"] == 0
    assert not warned(results, "in no band")
    assert any(low < 1e-3 < high for low, high in results.summary["data"]["notches"]["X"])


@pytest.mark.long
@pytest.mark.parametrize("method", ["augment", "exact", "window"])
def test_a_parent_too_near_to_notch_is_named(tmp_path, method):
    keys = ghost(method) | {"band": [around(1.00127e-3, sources=[0, 1])]}
    keys["sampler"] |= {"crowd": False}
    (warning,) = warned(sample(tmp_path, keys), "band gb: .* in no band")
    assert float(re.search(r"near (\S+) Hz", warning)[1]) == pytest.approx(1e-3, abs=2e-7)


@pytest.mark.long
def test_by_default_such_a_parent_is_fitted_and_leaves_no_copy(tmp_path):
    results = sample(tmp_path, ghost("augment") | {"band": [around(1.00127e-3, sources=[0, 1])]})
    assert results.summary["bands"]["gb"]["best"] == 0
    assert not warned(results, "in no band")


@pytest.mark.long
@pytest.mark.parametrize("method", ["augment", "exact"])
def test_a_parent_with_a_band_leaves_no_copy(tmp_path, method):
    keys = ghost(method, around(1e-3, name="parent", fdot=0))
    assert problem_of(keys).blocks[0].bands.coupled == [[1], [0]]
    results = sample(tmp_path, keys)
    assert results.summary["bands"]["gb"]["best"] == 0
    assert not warned(results, "in no band")


def test_random_gaps_make_no_copy_and_no_neighbour(tmp_path):
    keys = ghost("exact")
    keys["simulation"] |= {"gaps": "daily", "gap_duration": 600}
    results = sample(tmp_path, keys)
    assert results.summary["bands"]["gb"]["best"] == 0
    assert not warned(results, "in no band")
    assert problem_of(keys | {"band": [*keys["band"], around(1e-3, name="parent")]}).blocks[0].bands.coupled == [[], []]


@pytest.mark.long
def test_sources_at_one_frequency_are_told_apart_by_the_sky(tmp_path):
    truths = [
        SOURCE | {"snr": 46, "inclination": 0.18},
        SOURCE | {"frequency": 2.000001e-4, "latitude": -1.0, "longitude": 5.5, "snr": 46, "inclination": 0.1},
    ]
    sampler = QUICK | {"temperatures": 6, "walkers": 64, "steps": 16}
    keys = small(simulation={"source": truths}, band=[BAND | {"sources": [2]}], noise=KNOWN, sampler=sampler)
    results = sample(tmp_path, keys)
    first, second = results.samples()
    assert 0.02 < np.mean(first["frequency"] > second["frequency"]) < 0.5  # sorting would mix them
    for number, source in enumerate(model_of(results, sources=2)["sources"], 1):
        truth = truths[source["latitude"]["median"] < 0]
        assert source["latitude"]["std"] < 0.12
        assert np.abs(pulls(source, truth)).max() < 3.5
        stored = datasets_of(results)[f"bands/gb/2/source_{number}/latitude"]
        assert stored.attributes["truth"] == truth["latitude"]


@pytest.mark.long
def test_noise_alone_can_win_and_gives_an_upper_limit(tmp_path, capsys):
    keys = small(simulation={"source": []}, band=[BAND | {"sources": [0, 1]}], noise=KNOWN, output={"report": True})
    results = sample(tmp_path, keys)
    band = results.summary["bands"]["gb"]
    assert (results.summary["status"], results.summary["warnings"], band["best"]) == ("converged", [], 0)
    assert band["log_bayes_factors"]["1/0"]["value"] == model_of(results)["log_evidence"] < 0
    assert results.samples() == []
    with pytest.raises(hpcgaps.InputError, match="sources=1"):
        results.to_pandas()
    assert (tmp_path / "out/catalogue.csv").read_text().split() == ["name,band"]
    limit = band["amplitude_upper_limit"]
    assert f"below {limit:.2g}" in capsys.readouterr().out
    report = (tmp_path / "out/report.html").read_text()
    assert f"below {limit:.2g}" in report and 'class="failure"' not in report

    # The limit is where a source would begin to show, and does not follow the prior's lower end.
    per_snr = problem_of(small()).series.truths[0]["amplitude"] / SOURCE["snr"]
    assert 3 < limit / per_snr < 10
    keys["band"][0]["amplitude_range"] = [band["amplitude_range"][0] / 10, band["amplitude_range"][1]]
    lower = sample(tmp_path / "lower", keys | {"output": {"report": False}}).summary["bands"]["gb"]
    assert lower["amplitude_upper_limit"] == pytest.approx(limit, rel=0.15)


@pytest.mark.long
def test_a_source_beats_noise_alone(tmp_path):
    band = sample(tmp_path, small(band=[BAND | {"sources": [0, 1]}], sampler=QUICK)).summary["bands"]["gb"]
    assert (band["best"], band["amplitude_upper_limit"]) == (1, None)
    assert band["log_bayes_factors"]["1/0"]["value"] > 300


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, ("physical", [8.9e-22, 8.9e-17], None)),
        ({"amplitude_range": [1e-21, 1e-19]}, ("physical", [1e-21, 1e-19], None)),
        ({"phase": [1, 3]}, ("physical", [8.9e-22, 8.9e-17], None)),
        ({"amplitude_prior": "gaussian"}, ("gaussian", None, 4.8e-19)),
        ({"amplitude_scale": 1e-19}, ("gaussian", None, 1e-19)),
        ({"amplitude": [1e-21, 1e-19]}, ("given", None, None)),
    ],
)
def test_the_results_name_the_prior(tmp_path, keys, expected):
    band = sample(tmp_path, small(band=[BAND | keys], sampler={"iterations": 1})).summary["bands"]["gb"]
    assert (band["amplitude_prior"], band["amplitude_range"], band["amplitude_scale"]) == expected


@pytest.mark.long
def test_an_isotropic_inclination_is_the_default_and_costs_no_dimension(tmp_path):
    for name, keys in (("default", {}), ("spelt out", {"inclination": [0, 3.1416]})):
        sample(tmp_path / name, small(band=[BAND | keys], sampler={"iterations": 2}))
    first, second = (arrays_of(tmp_path / name / "out") for name in ("default", "spelt out"))
    np.testing.assert_array_equal(first["bands/gb/1/source_1/amplitude"], second["bands/gb/1/source_1/amplitude"])


@pytest.mark.long
def test_a_source_beyond_the_amplitude_s_range_is_named(tmp_path):
    results = sample(tmp_path, small(band=[BAND | {"amplitude_range": [1e-21, 1e-20]}], sampler=QUICK))
    assert warned(results, "widen amplitude_range")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sources": [0]}, "not 0 alone"),
        ({"amplitude_range": [-24, -19]}, "not their logarithms"),
        ({"amplitude_range": [1e-24, 1e-19], "amplitude_scale": 1e-20}, "selects the Gaussian prior"),
        ({"amplitude_range": [1e-24, 1e-19], "amplitude_prior": "gaussian"}, "belongs to the physical prior"),
        ({"amplitude_range": [1e-24, 1e-19], "amplitude": 1e-20}, "not both"),
        ({"periodic": ["phase"]}, "its own `model`"),
    ],
)
def test_priors_that_contradict_each_other_are_refused(tmp_path, capsys, keys, message):
    assert command(write_config(tmp_path, small(band=[BAND | keys])), "--output", tmp_path / "out") == 2
    assert message in capsys.readouterr().err
