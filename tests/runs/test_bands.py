"""Several sources, several bands, catalogues, and what is known beforehand."""

import csv
import re

import numpy as np
import pytest
from support import DATA, arrays_of, command, model_of, problem_of, pulls, sample, small, write_config

from hpcgaps._data.catalogue import read_catalogue
from hpcgaps._instrument import sky

SOURCE = small()["simulation"]["source"][0]
BAND = small()["band"][0]
QUICK = {"iterations": 16, "ensembles": 1}


def at(frequency, **more):
    return SOURCE | {"frequency": frequency} | more


@pytest.mark.long
@pytest.mark.parametrize("present", [1, 2])
@pytest.mark.parametrize("prior", ["physical", "gaussian"])
def test_bayes_factors_count_the_sources(tmp_path, present, prior):
    sources = [SOURCE, at(2.0004e-4, latitude=-0.8, longitude=1.0, snr=20)][:present]
    sampler = {"method": "exact", "iterations": 17, "ensembles": 1, "temperatures": 12}
    results = sample(
        tmp_path,
        small(
            simulation={"source": sources},
            band=[BAND | {"sources": [1, 2], "amplitude_prior": prior}],
            noise={"model": "instrument"},
            sampler=sampler,
        ),
    )
    band = results.summary["bands"]["gb"]
    assert band["best"] == present
    factor = band["log_bayes_factors"]["2/1"]["value"]
    if present == 2:
        assert factor > 8
    else:  # the physical prior leaves room for a second source too faint to see
        assert factor < (-8 if prior == "gaussian" else 0)
    first, second = results.samples(sources=2)
    assert np.median(first["frequency"]) <= np.median(second["frequency"])
    for source, truth in zip(model_of(results, sources=present)["sources"], sources, strict=True):
        assert np.abs(pulls(source, truth)).max() < 4


@pytest.mark.long
@pytest.mark.parametrize(
    "faint", [{"amplitude_range": [1e-28, 1e-26]}, {"amplitude_scale": 1e-27, "inclination": [0, np.pi]}]
)
def test_with_nothing_to_see_the_posterior_is_the_prior_and_the_evidence_is_one(tmp_path, faint):
    """This pins the n! of the ordered prior, and the priors on the sky and the inclination."""
    band = BAND | {"sources": [3]} | faint
    sampler = QUICK | {"burn_in": 1, "walkers": 96, "temperatures": 4, "crowd": False}
    results = sample(tmp_path, small(band=[band], noise={"model": "instrument"}, sampler=sampler))
    assert model_of(results, sources=3)["log_evidence"] == pytest.approx(
        0, abs=0.01 if "amplitude_range" in faint else 1e-3
    )
    sources = results.samples()
    frequencies = np.sort([source["frequency"].ravel() for source in sources], axis=0)
    assert (frequencies.mean(axis=1) - 1.999e-4) / 2e-7 == pytest.approx([0.25, 0.5, 0.75], abs=0.03)
    for values in (np.sin([s["latitude"] for s in sources]), np.cos([s["inclination"] for s in sources])):
        assert np.mean(values**2) == pytest.approx(1 / 3, abs=0.02)
    assert any("more power is left" in warning for warning in results.summary["warnings"])


@pytest.mark.long
@pytest.mark.parametrize("method", ["augment", "exact", "window"])
def test_a_bright_neighbour_does_not_bias_a_band(tmp_path, method):
    bright = at(2.006e-4, snr=3000, latitude=-0.2)
    keys = small(noise={"model": "instrument"}, sampler={"method": method, "iterations": 34, "smoothing": 8000})
    alone = model_of(sample(tmp_path / "alone", keys))["sources"][0]
    keys["simulation"]["source"].append(bright)
    keys["band"].append({"name": "bright", "frequency": [2.005e-4, 2.007e-4]})
    results = sample(tmp_path / "both", keys)
    assert np.abs(pulls(model_of(results, "bright")["sources"][0], bright)).max() < 4
    for name in ("frequency", "latitude", "longitude", "amplitude"):
        own = model_of(results)["sources"][0][name]
        assert abs(own["median"] - alone[name]["median"]) < 0.35 * own["std"]
        assert own["std"] == pytest.approx(alone[name]["std"], rel=0.15)


@pytest.mark.long
@pytest.mark.parametrize("crowd", [True, False])
def test_a_loud_source_in_no_band_is_fitted_or_reported_and_leaves_the_psd_alone(tmp_path, crowd):
    keys = small(simulation={"source": [SOURCE, at(2.02e-4, snr=500)]}, sampler={"iterations": 6, "crowd": crowd})
    results = sample(tmp_path / "loud", keys)
    assert any(re.search(r"0\.00020(2|19)\d* Hz, in no band", text) for text in results.summary["warnings"]) != crowd
    quiet = sample(tmp_path / "quiet", small(sampler={"iterations": 6}))
    assert np.interp(2e-4, *results.psd()) < 3 * np.interp(2e-4, *quiet.psd())  # counted as noise, it would give 100


@pytest.mark.long
def test_a_catalogue_of_tdi_2_sources_comes_back_as_a_catalogue(tmp_path):
    orbits = str(DATA / "keplerian_orbits.h5")
    truths = [
        at(1e-3, snr=60, longitude=0.001),
        at(3e-3, snr=40, fdot=2e-16, latitude=1.52),
        at(3e-3 + 5e-8, latitude=-0.5),
    ]
    year = {
        "dt": 100,
        "t0": 1e5,
        "duration": 3.1e7,
        "channels": ["A", "E"],
        "tdi": 2,
        "orbits": orbits,
        "gap_duration": 900,
    }
    assert (
        command(
            "simulate", write_config(tmp_path, small(simulation=year | {"source": truths})), "-o", tmp_path / "year.h5"
        )
        == 0
    )
    (tmp_path / "list.csv").write_text(
        "Name,Frequency,FrequencyDerivative\n=1+1,1e-3,0\npole,3e-3,2e-16\nclose,3.00005e-3,0\n"
    )
    keys = small(
        simulation=None, band=None, data={"file": "year.h5", "channels": ["A", "E"]}, catalogue={"file": "list.csv"}
    )
    results = sample(
        tmp_path,
        keys | {"sampler": QUICK | {"temperatures": 6, "steps": 8}, "output": {"report": False, "frame": "equatorial"}},
    )

    assert list(results.summary["bands"]) == ["=1+1", "pole+close"]
    found = model_of(results, "=1+1")["sources"] + model_of(results, "pole+close", 2)["sources"]
    for source, truth in zip(found, truths, strict=True):
        assert np.abs(pulls(source, truth)).max() < 4
    equatorial = dict(
        zip(("declination", "right_ascension"), sky.to_equatorial(np.array(0.47), np.array(0.001)), strict=True)
    )
    assert np.abs(pulls(found[0], equatorial, equatorial)).max() < 4
    with (tmp_path / "out/catalogue.csv").open() as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["'=1+1", "pole+close_1", "pole+close_2"]
    again = read_catalogue(tmp_path / "out/catalogue.csv")
    assert (again[0].name, again[0].values["frequency"]) == ("=1+1", found[0]["frequency"]["median"])


@pytest.mark.long
def test_a_chirping_source_at_25_mhz_is_found_in_a_late_month(tmp_path):
    truth = at(0.025, fdot=2.4e-13, snr=60)
    month = {
        "dt": 10,
        "t0": 9.8e7,
        "epoch": 9.8e7,
        "duration": 2.6e6,
        "tdi": 2,
        "orbits": "keplerian",
        "channels": ["A", "E", "T"],
    }
    band = {
        "name": "gb",
        "frequency": [0.025 - 1e-6, 0.025 + 1e-6],
        "fdot": [0, 5e-13],
        "latitude": 0.47,
        "longitude": 4.19,
    }
    results = sample(
        tmp_path, small(simulation=month | {"source": [truth], "gap_duration": 600}, band=[band], sampler=QUICK)
    )
    assert np.abs(pulls(model_of(results)["sources"][0], truth, ("frequency", "fdot"))).max() < 4
    assert model_of(results)["snr"] == pytest.approx(60, abs=4)
    assert not [warning for warning in results.summary["warnings"] if "too few" not in warning]


@pytest.mark.long
def test_a_converged_band_stops_while_another_goes_on(tmp_path):
    """Two sources that can hardly be told apart, in bands that take turns, mix slowly."""
    known = {"latitude": 0.47, "longitude": 4.19}
    slow = [{"name": name, "frequency": f} | known for name, f in (("a", 4e-4), ("b", 4e-4 + 1e-9))]
    sampler = {"effective_samples": 200, "max_iterations": 45, "temperatures": 1}
    results = sample(tmp_path, small(simulation={"source": [SOURCE, at(4e-4)]}, band=[BAND, *slow], sampler=sampler))
    assert [model_of(results, name)["converged"] for name in ("gb", "a")] == [True, False]
    arrays = arrays_of(tmp_path / "out")
    assert arrays["chains/gb/1/iteration"].max() < 40 < arrays["chains/a/1/iteration"].max()


def test_overlapping_bands_merge_unless_something_tells_them_apart():
    other = {"name": "other", "frequency": [2e-4, 2.003e-4]}
    (merged,) = problem_of(small(band=[BAND, other])).band_settings
    assert (merged.name, merged.frequency, merged.sources) == ("gb+other", (1.999e-4, 2.003e-4), (1, 2))
    assert problem_of(small(band=[BAND, other | {"latitude": 0.1}])).blocks[0].bands.turns == [[0], [1]]


def test_priors_that_a_merge_drops_are_named(caplog):
    problem_of(small(band=[BAND, {"name": "other", "frequency": [2e-4, 2.003e-4], "amplitude_range": [1e-21, 1e-19]}]))
    assert "differ in amplitude_range, and all its sources get those of gb" in caplog.text


@pytest.mark.long
@pytest.mark.parametrize("method", ["augment", "exact", "window"])
def test_five_sources_in_one_band(tmp_path, method):
    """They share one known position, which keeps the run short."""
    tilts = {-9: 2.9, -4: 1.5, 0: 0.2, 3: 1.0, 8: 2.2}
    truths = [at(2e-4 + 3.2e-8 * offset, inclination=tilt, snr=60) for offset, tilt in tilts.items()]
    band = {"name": "gb", "frequency": [1.9965e-4, 2.003e-4], "sources": [5], "latitude": 0.47, "longitude": 4.19}
    sampler = {"method": method, "iterations": 8, "burn_in": 1, "ensembles": 1, "temperatures": 1, "walkers": 32}
    keys = small(simulation={"source": truths}, band=[band], noise={"model": "instrument"}, sampler=sampler)
    found = model_of(sample(tmp_path, keys), sources=5)["sources"]
    for source, truth in zip(found, problem_of(keys).series.truths, strict=True):
        assert np.abs(pulls(source, truth, ("frequency", "amplitude", "inclination"))).max() < 4


def test_lone_bands_fill_a_short_turn_and_neighbours_never_share_one():
    centres = [2e-4, 2.003e-4, 2.006e-4, *np.linspace(2.2e-4, 1.1e-3, 300).tolist()]
    problem = problem_of(small(band=[{"frequency": [f - 1e-7, f + 1e-7]} for f in centres]))
    assert sorted(band for turn in problem.blocks[0].bands.turns for band in turn) == list(range(303))
    assert not [
        band
        for turn in problem.blocks[0].bands.turns
        for band in turn
        if set(problem.blocks[0].bands.coupled[band]) & set(turn)
    ]
    assert len(problem.blocks[0].bands.turns[1]) > 40


def test_a_catalogue_gives_its_rows_what_is_known_of_them(tmp_path):
    (tmp_path / "list.csv").write_text("name,frequency,ra,dec,dec_error\na,2e-4,1.0,0.5,0.01\nb,2.0001e-4,2.0,0.1,0\n")
    catalogue = {"file": str(tmp_path / "list.csv"), "inclination": [0, 3.1416], "amplitude_range": [1e-21, 1e-19]}
    (merged,) = problem_of(small(band=None, catalogue=catalogue)).bands
    assert (merged.counts, merged.amplitude_prior.limits) == ((2,), (1e-21, 1e-19))
    first, second = problem_of(small(band=None, catalogue=catalogue | {"known": ["sky"]})).bands
    assert (first.prior.marginals["latitude"].width, first.fixed()["right_ascension"]) == (0.01, 1.0)
    assert second.fixed()["declination"] == 0.1


@pytest.mark.long
def test_the_default_prior_recovers_a_face_on_source_that_the_gaussian_one_does_not(tmp_path):
    keys = small(simulation={"source": [at(2e-4, inclination=0.3)]}, sampler={"method": "exact", "iterations": 30})
    truth = problem_of(keys).series.truths[0]["amplitude"]
    gaussian = sample(tmp_path / "gaussian", keys | {"band": [BAND | {"amplitude_prior": "gaussian"}]})
    assert model_of(gaussian)["face_on"]
    assert np.quantile(gaussian.samples()[0]["amplitude"], 0.01) > truth
    default = sample(tmp_path / "default", keys)
    assert not model_of(default)["face_on"]
    assert (
        np.quantile(default.samples()[0]["amplitude"], 0.01)
        < truth
        < np.quantile(default.samples()[0]["amplitude"], 0.99)
    )


@pytest.mark.long
def test_what_telescopes_know_narrows_the_posterior_as_it_should(tmp_path):
    """A prior is a reweighting, so each constrained run can be predicted from the free one."""
    keys = small(noise={"model": "instrument"}, sampler={"method": "exact", "iterations": 40})
    (free,) = sample(tmp_path / "free", keys).samples()
    mean, std = free["latitude"].mean() + 0.03, 0.03
    (known,) = sample(tmp_path / "prior", keys | {"band": [BAND | {"latitude": {"mean": mean, "std": std}}]}).samples()
    weights = np.exp(-0.5 * ((free["latitude"] - mean) / std) ** 2) / np.cos(free["latitude"])
    for name in ("latitude", "frequency"):
        centre = np.average(free[name], weights=weights)
        width = np.sqrt(np.average((free[name] - centre) ** 2, weights=weights))
        assert known[name].mean() == pytest.approx(centre, abs=0.2 * width)
        assert known[name].std() == pytest.approx(width, rel=0.1)

    declination, right_ascension = map(float, sky.to_equatorial(np.array(0.47), np.array(4.19)))
    position = {"declination": declination, "right_ascension": right_ascension, "inclination": 1.0}
    truth = problem_of(keys).series.truths[0]
    for label, extra in (("position", {}), ("distance", {"amplitude": {"mean": truth["amplitude"], "std": 1e-22}})):
        results = sample(tmp_path / label, keys | {"band": [BAND | position | extra]})
        assert results.summary["bands"]["gb"]["fixed"]["longitude"] == pytest.approx(4.19)
        (source,) = model_of(results)["sources"]
        assert set(source) == {"frequency", "amplitude", "polarization", "phase"}
        assert np.abs(pulls(source, truth, source)).max() < 4
        assert source["amplitude"]["std"] < 0.6 * free["amplitude"].std()


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"simulation": {"source": []}}, "no detection"),
        ({"band": [BAND | {"frequency": [2.00003e-4, 2.002e-4]}]}, "frequency presses against the edge"),
        ({"sampler": {"iterations": None, "max_iterations": 12}}, "max_iterations = 12"),
    ],
)
def test_doubtful_results_carry_a_warning(tmp_path, capsys, changes, warning):
    results = sample(tmp_path, small(**{"sampler": QUICK} | changes))
    assert any(warning in text for text in results.summary["warnings"])
    assert warning in capsys.readouterr().err
