"""Several runs in one report."""

import copy
import math

import pytest
from launch import run_hpcgaps

import hpcgaps
from hpcgaps._catalogue.results import Dataset, datasets_of
from hpcgaps._report.sources import matched_sources


@pytest.mark.long
def test_methods_side_by_side(small, windowed, tmp_path, read_page):
    done = run_hpcgaps("report", small, windowed, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    page = read_page(tmp_path / "comparison.html")
    assert set(page.images) == {"psd_X.png", "corner_001_gb_n1.png", "sky_001_gb_n1.png"}
    assert set(page.images) == {path.name for path in (tmp_path / "comparison_figures").iterdir()}
    assert "small: Converged" in page.text["verdict"] and "windowed: Not converged" in page.text["verdict"]
    assert "windowed: Channel X is tapered" in page.text["data"]

    models = [hpcgaps.load(folder).summary["bands"]["gb"]["models"]["1"] for folder in (small, windowed)]
    first, second = (model["sources"][0]["latitude"]["std"] for model in models)
    assert f"width × {second / first:.2f}" in page.row("estimates", "latitude")["windowed"]
    for model, row in zip(models, page.rows["evidence"][1:], strict=True):
        assert float(row[4].split()[0]) == pytest.approx(model["log_evidence"], abs=0.006)


@pytest.mark.long
def test_runs_with_different_bands_channels_and_parameters(small, plain, crowded, report):
    page = report({"_plain": hpcgaps.load(plain), "$small^": hpcgaps.load(small), "crowded": hpcgaps.load(crowded)})
    assert page.failures == 0
    assert {"psd_X.png", "psd_A.png", "psd_E.png", "corner_001_gb_n1.png", "corner_002_burst_n1.png"} <= set(
        page.images
    )
    row = page.row("estimates", "latitude")
    assert row["_plain"] == "–" and "±" in row["$small^"]
    assert "In _plain. Fixed: fdot = 0, latitude = 0.47" in page.text["estimates"]


@pytest.mark.parametrize("truths", [True, False])
def test_runs_in_different_modes_of_the_same_source_are_brought_together(small, truths):
    first = hpcgaps.load(small)
    second = copy.deepcopy(first)
    statistics = second.summary["bands"]["gb"]["models"]["1"]["sources"][0]
    for name, angle in (("polarization", math.pi / 2), ("phase", math.pi)):
        path = f"bands/gb/1/source_1/{name}"
        own = datasets_of(second)[path]
        truth = (own.attributes["truth"] + angle) % (2 * angle) if truths else None
        datasets_of(second)[path] = Dataset((own.values + angle) % (2 * angle), own.attributes | {"truth": truth})
        statistics[name]["median"] = (statistics[name]["median"] + angle) % (2 * angle)
    (found,) = matched_sources({"first": first, "second": second}, "gb", "1")
    for name in ("polarization", "phase"):
        one, other = found["first"][name], found["second"][name]
        assert other.statistics["median"] == pytest.approx(one.statistics["median"])
        assert other.near(other.draws[0, 0], one.draws[0, 0]) == pytest.approx(one.draws[0, 0])
        assert other.truth == (pytest.approx(one.truth) if truths else None)
