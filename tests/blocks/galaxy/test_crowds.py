"""Named sources among unnamed ones."""

import numpy as np
import pytest
from support import model_of, pulls, sample

from hpcgaps._config.simulation import Simulation
from hpcgaps._simulation.simulate import true_sources
from validation.ideal import Ideal

BIN = 1 / 31_558_149.76
YEAR = {"dt": 300, "channels": ["A", "E"], "gaps": "daily"}
OWN = {"frequency": 1e-3, "latitude": 0.5, "longitude": 4.0, "inclination": 1.0, "polarization": 0.3, "phase": 1.0}
BAND = {"name": "gb", "frequency": [1e-3 - BIN, 1e-3 + BIN], "fdot": 0}
LIGHT = {"temperatures": 4, "ensembles": 1, "effective_samples": 50, "rhat": 1.05}


def neighbour(bins, snr, **changed):
    place = {"latitude": np.sin(3 * bins), "longitude": 2.4 * bins % 6, "phase": bins % 6, "inclination": 1.2}
    return place | {"frequency": 1e-3 + bins * BIN, "snr": snr} | changed


def fit(folder, others, band=BAND, **sampler):
    simulation = YEAR | {"source": [OWN | {"snr": 40}, *others]}
    sampler = {key: value for key, value in (LIGHT | sampler).items() if value is not None}
    keys = {"seed": 2, "simulation": simulation, "band": [band], "sampler": sampler}
    return sample(folder, keys | {"output": {"report": False}})


@pytest.mark.long
def test_a_source_in_a_crowd_keeps_its_snr_and_has_honest_errors(tmp_path):
    crowd = [neighbour(bins, 25 + bins % 40) for bins in (-61, -47, -30, -19, -9, -3.5, 4, 11, 23, 34, 50, 66)]
    results = fit(tmp_path, crowd)
    model, ideal = model_of(results), Ideal(Simulation.model_validate(YEAR), 2)
    assert results.summary["converged"] and not results.summary["warnings"]
    assert model["snr"] == pytest.approx(40, rel=0.12)
    assert np.abs(pulls(model["sources"][0], OWN)).max() < 3.5
    sources = true_sources(Simulation.model_validate(YEAR | {"source": [OWN | {"snr": 40}, *crowd]}))
    for name, width in ideal.widths(*sources).items():
        assert model["sources"][0][name]["std"] == pytest.approx(width, rel=0.2)
    assert ideal.widths(*sources)["frequency"] > 1.3 * ideal.widths(sources[0])["frequency"]
    listed = [round((own["frequency"] - 1e-3) / BIN * 2) / 2 for own in results.summary["bands"]["gb"]["neighbours"]]
    assert {-3.5, 4} <= set(listed)
    assert [row["name"] for row in results.catalogue()] == ["gb"] and "search" not in results.summary

    blind = fit(tmp_path / "blind", crowd, crowd=False, iterations=20)
    assert np.abs(pulls(model_of(blind)["sources"][0], OWN)).max() > 3.5


@pytest.mark.long
def test_a_second_source_in_the_band_makes_its_identity_doubtful(tmp_path):
    results = fit(tmp_path, [neighbour(0.5, 25, latitude=-0.9, longitude=1.0)], iterations=30, effective_samples=None)
    targets = results.summary["targets"]
    assert (targets["effective_samples"], targets["max_iterations"]) == (200, 1000)
    assert np.abs(pulls(model_of(results)["sources"][0], OWN)).max() < 3.5
    assert any(text.startswith("band gb: its identity is doubtful") for text in results.summary["warnings"])


@pytest.mark.long
def test_a_position_picks_the_source_beside_a_louder_one_and_their_blend_is_named(tmp_path):
    band = BAND | {"latitude": 0.5, "longitude": 4.0}
    results = fit(tmp_path, [neighbour(0.5, 80, latitude=0.55, longitude=4.15, inclination=1.0)], band, iterations=30)
    assert model_of(results)["snr"] == pytest.approx(40, rel=0.25)
    assert any(text.startswith("band gb: it is blended") for text in results.summary["warnings"])


def test_a_method_that_cannot_fit_neighbours_warns_of_them(tmp_path):
    results = fit(tmp_path, [neighbour(4, 40)], method="exact", iterations=2)
    assert any("unnamed sources around the bands" in text for text in results.summary["warnings"])


def test_a_lone_source_starts_no_search(tmp_path):
    results = fit(tmp_path, [], iterations=2)
    assert "neighbours" not in results.summary["bands"]["gb"]
    assert "Greedy" not in (tmp_path / "out/run.log").read_text()


def test_a_faint_band_beside_a_loud_one_starts_no_search(tmp_path):
    sources = [OWN | {"snr": 600}, neighbour(6, 15)]
    bands = [BAND, {"name": "faint", "frequency": [1e-3 + 3 * BIN, 1e-3 + 9 * BIN], "fdot": 0}]
    simulation = YEAR | {"gap_duration": 2500, "source": sources}
    sample(tmp_path, {"simulation": simulation, "band": bands, "sampler": LIGHT | {"iterations": 1}})
    assert "Greedy" not in (tmp_path / "out/run.log").read_text()


@pytest.mark.long
@pytest.mark.parametrize(("place", "taken"), [((0.15, 4.0), True), ((0.5, 1.0), False)], ids=["alike", "far off"])
def test_a_band_takes_a_source_off_its_catalogue_position_only_if_the_signals_are_alike(tmp_path, place, taken):
    (tmp_path / "known.csv").write_text("name,frequency,latitude,longitude\ngb,1e-3,{},{}\n".format(*place))
    simulation = YEAR | {"source": [OWN | {"snr": 200}, neighbour(9, 40)]}
    keys = {"simulation": simulation, "catalogue": {"file": "known.csv"}, "sampler": LIGHT | {"iterations": 14}}
    results = sample(tmp_path, keys | {"output": {"report": False}})
    assert (model_of(results)["snr"] > 160) == taken
    assert any("not at the catalogue's position" in text for text in results.summary["warnings"]) or not taken


@pytest.mark.long
def test_a_band_beside_a_search_is_listed_once(tmp_path):
    simulation = YEAR | {"source": [OWN | {"snr": 40}, neighbour(5, 30)]}
    keys = {"simulation": simulation, "band": [BAND], "search": {"frequency": [0.999e-3, 1.001e-3], "draws": 80}}
    results = sample(tmp_path, keys | {"sampler": LIGHT})
    own, other = (row for row in results.catalogue() if row["probability"] > 0.1)  # below that lie peaks of the noise
    assert (own["name"], round((other["frequency"] - 1e-3) / BIN)) == ("gb", 5)
    assert min(own["probability"], other["probability"]) > 0.99
    assert "could not" not in (tmp_path / "out/report.html").read_text()
