"""Tables of entries from blocks that the package has never seen."""

import csv
import json

import numpy as np
import pytest
from support import DATA

import hpcgaps
from hpcgaps._catalogue.closing_table import closing_table
from hpcgaps._catalogue.entries import entry_of, entry_table
from hpcgaps._catalogue.folder import write_results
from hpcgaps._catalogue.results import Dataset, datasets_of

NORMAL = np.random.default_rng(0).standard_normal(400)


def table(key, entries, **words):
    words = {"title": "Toy", "converged": True, "verdict": "The toy is steady."} | words
    summary, arrays = entry_table(key, entries, **words)
    return {key: summary}, arrays


def results_with(*tables, **changes):
    """A stored run's data and noise, with no bands and these tables."""
    stored = hpcgaps.load(DATA / "format2/out/posterior.h5")
    summary = stored.summary | {"bands": {}, "entry_tables": [], "warnings": [], "converged": True} | changes
    datasets = {path: array for path, array in datasets_of(stored).items() if path.startswith(("data/", "noise/"))}
    for described, arrays in tables:
        summary |= described | {"entry_tables": [*summary["entry_tables"], *described]}
        datasets |= arrays
    return hpcgaps.Results(summary, "", datasets)


def offset():
    return table("toy", [entry_of("offset", {"level": 3 + 0.1 * NORMAL})], units={"level": "m"})


def test_an_entry_has_the_statistics_of_the_draws_that_hold_it():
    draws = {"x": np.r_[np.nan, NORMAL]}
    entries = [entry_of("é", draws, probability=0.5), entry_of("b", {"y": np.full(401, np.nan)}, probability=0.95)]
    described, arrays = table("toy", entries, units={"x": "s"})
    assert list(draws) == ["x"]
    assert [described["toy"][key] for key in ("draws", "entries", "confident")] == [401, 2, 1]
    assert {arrays[f"toy/{path}"].attributes["units"] for path in ("catalogue/x_q05", "draws/x")} == {"s"}
    results = results_with((described, arrays))
    first, second = results.catalogue()
    expected = ["é", np.median(NORMAL), NORMAL.std(), *np.quantile(NORMAL, [0.05, 0.95])]
    assert [first[key] for key in ("name", "x", "x_error", "x_q05", "x_q95")] == pytest.approx(expected)
    assert np.isnan([first["y"], second["x"], second["y"]]).all()
    np.testing.assert_array_equal(results.samples("é")[0]["x"], NORMAL[None])


def test_a_toy_table_goes_through_the_files_and_the_closing_table(tmp_path):
    write_results(tmp_path, results_with(offset()))
    results = hpcgaps.load(tmp_path / "posterior.h5")
    assert "0 band(s), 1 found" in repr(results) and results.summary["toy"]["confident"] == 1
    assert "Toy: 1 entry in catalogue.csv." in closing_table(results.summary)
    np.testing.assert_array_equal(results.samples("offset")[0]["level"], [3 + 0.1 * NORMAL])
    with (tmp_path / "catalogue.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert (row["name"], float(row["level"])) == ("offset", pytest.approx(3, abs=0.02))


def test_a_toy_table_without_bands_gives_a_whole_page(report):
    page = report({"run": results_with(offset())})
    assert page.failures == 0
    assert list(page.text)[1:] == ["verdict", "toy", "data", "noise", "time", "versions"]
    assert "The toy is steady." in page.text["verdict"] and "search" not in "".join(page.text.values()).lower()
    estimate = f"{3 + 0.1 * np.median(NORMAL):.3f} ± {0.1 * NORMAL.std():.3f}"
    assert page.rows["toy"] == [["Entries"], ["1"], ["Entry", "level (m)"], ["offset", estimate]]
    assert "corner_toy_1_offset.png" in page.images and "catalogue.png" not in page.images


def test_figures_go_by_what_each_table_holds(report):
    def on_the_sky(key):
        draws = {"latitude": 0.1 * NORMAL, "longitude": 1 + 0.1 * NORMAL}
        described, arrays = table(key, [entry_of(f"{key}{index}", draws, snr=index) for index in range(25)])
        return described, arrays | {f"{key}/count": Dataset(np.full(500, 25), {})}

    undrawn = table("early", [entry_of("none", {"level": np.empty(0)})])
    results = results_with(on_the_sky("a"), on_the_sky("b"), table("empty", []), undrawn)
    page = report({"run": results})
    assert page.failures == 0
    assert {"catalogue.png", "count.png", "catalogue_b.png", "count_b.png"} <= set(page.images)
    assert not [name for name in page.images if name.startswith("corner")]
    assert page.rows["b"][3][0] == "b24" and "the loudest 20 of 25" in page.text["b"]
    overlay = report({"one": results, "other": results_with(offset())})
    assert overlay.failures == 0 and {"a", "b", "toy"} <= set(overlay.text)


@pytest.mark.parametrize(("advice", "expected"), [(None, "Raise sampler.iterations"), ("Oil it.", "Oil it.")])
def test_the_verdict_gives_a_table_s_own_words(report, advice, expected):
    toy = table("toy", [], converged=False, verdict="The toy squeaks.", advice=advice)
    verdict = report({"run": results_with(toy, converged=False)}, lambda _, plots: ["" for _ in plots]).text["verdict"]
    assert "The toy squeaks." in verdict and expected in verdict and ("Raise" in verdict) == (advice is None)


@pytest.mark.parametrize("folder", sorted(path.parents[1].name for path in DATA.glob("format*/out/posterior.h5")))
def test_an_earlier_format_keeps_all_that_it_stored(folder, report):
    def assert_within(old, new):
        if isinstance(old, dict):
            for key in old:
                assert_within(old[key], new[key])
        else:
            assert old == new

    results = hpcgaps.load(DATA / folder / "out/posterior.h5")
    summary, stored = results.summary, json.loads((DATA / folder / "out/summary.json").read_text())
    assert (summary["format_version"], summary.get("stored_format_version", 5)) == (5, stored.pop("format_version"))
    assert_within(stored, summary)
    assert "onverged after" in closing_table(summary)
    with (DATA / folder / "out/catalogue.csv").open() as file:
        for old, new in zip(csv.DictReader(file), results.catalogue(), strict=True):
            assert all(str(new[column]) == cell for column, cell in old.items() if cell)
    page = report({"run": results}, lambda _, plots: ["not drawn" for _ in plots])
    assert "could not be completed" not in page.source
