"""The report of one run."""

import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from launch import TESTS, run_hpcgaps, start_hpcgaps
from PIL import Image

import hpcgaps
from hpcgaps._catalogue.binary_remarks import binary_remarks
from hpcgaps._catalogue.results import Dataset, datasets_of

FIGURES = {"gaps", "psd_X", "residuals_X", "imputed_X"}
FIGURES |= {f"{kind}_001_gb_n1" for kind in ("corner", "sky", "traces", "ladder")}


def test_a_run_ends_with_its_report(small, read_page):
    page, summary = read_page(small / "report.html"), hpcgaps.load(small).summary
    order = ["verdict", "estimates", "data", "noise", "posteriors", "evidence", "time", "versions"]
    assert list(page.text)[1:] == order
    assert page.text["verdict"].startswith("VerdictConverged")
    assert page.failures == 0

    model = summary["bands"]["gb"]["models"]["1"]
    own, row = model["sources"][0]["frequency"], page.row("estimates", "frequency")
    assert abs(float(row["Median"].removesuffix(" mHz")) * 1e-3 - own["median"]) < own["std"] / 10
    assert float(row["Std"].removesuffix(" nHz")) == pytest.approx(own["std"] * 1e9, rel=0.06)
    assert float(row["Truth"].removesuffix(" mHz")) == 0.2
    assert "Fixed: fdot = 0." in page.text["estimates"]
    assert f"X: {summary['data']['channels']['X']['gaps']} gaps" in page.row("data", "simulation")["Channels"]
    assert page.row("evidence", "gb")["ln Z"].startswith(f"{model['log_evidence']:.2f} ± ")
    assert page.row("evidence", "gb")["Kind"] == "exact"
    assert "coordinator" in page.text["time"]
    assert f"numpy {np.__version__}" in page.text["versions"]
    assert (small / "resolved.toml").read_text() in page.text["versions"]


def test_every_figure_is_in_the_page_and_in_a_file(small, read_page):
    images = read_page(small / "report.html").images
    assert set(images) == {f"{name}.png" for name in FIGURES}
    assert images == {path.name: path.read_bytes() for path in (small / "report_figures").iterdir()}
    for name, content in images.items():
        pixels = np.asarray(Image.open(io.BytesIO(content)).convert("RGB"), int)
        assert np.mean(np.ptp(pixels, axis=-1) > 40) > 0.002, f"{name} has no coloured data"


def test_the_page_refers_to_nothing_outside_itself(small, read_page):
    page = read_page(small / "report.html")
    assert not {tag for tag, _ in page.tags} & {"script", "link", "iframe", "object"}
    assert not re.search(r"url\(|@import|https?:", page.source)
    places = {f"#{attributes.get('id')}" for _, attributes in page.tags}
    for _, attributes in page.tags:
        assert attributes.get("src", "data:").startswith("data:")
        assert "href" not in attributes or attributes["href"] in places


@pytest.mark.long
def test_channels_models_and_awkward_names(crowded, report, tmp_path):
    results = hpcgaps.load(crowded)
    page = report({"crowded": results})
    assert page.failures == 0
    assert {"psd_A.png", "imputed_E.png", "corner_002_n1.png", "corner_002_n2_source2.png"} <= set(page.images)
    assert set(page.images) == {path.name for path in (tmp_path / "report_figures").iterdir()}
    assert all(re.fullmatch(r"[a-z][\w-]*\.png", name, re.ASCII) for name in page.images)
    factor = results.summary["bands"]["..双星"]["log_bayes_factors"]["2/1"]
    assert f"{factor['value']:.2f} ± {factor['error']:.2f} (2 against 1)" in page.text["evidence"]


def test_users_text_is_escaped_everywhere(crowded, words):
    results, markup = hpcgaps.load(crowded), '"></pre></title><script>x</script>&amp;'
    results.configuration += markup
    results.summary["warnings"].append(markup)
    results.summary["data"] |= {"name": markup, "notes": [markup], "orbits": markup}
    for runs in ({markup: results}, {markup: results, "\udcff": results}):
        page = words(runs)
        assert "<script" not in page.source
        assert all(markup in page.text[section] for section in (None, "verdict", "data", "versions"))
        assert "<script>alert(1) & $x^$" in page.text["estimates"]


def test_one_iteration_with_no_gaps_a_fixed_psd_one_temperature_and_a_users_model(plain, report):
    page = report({"plain": hpcgaps.load(plain)})
    assert page.failures == 0
    bands = {f"{kind}_{band}_n1.png" for kind in ("corner", "traces") for band in ("001_gb", "002_burst")}
    assert set(page.images) == {"psd_X.png", "residuals_X.png"} | bands
    assert "is not over: do not use these estimates" in page.text["verdict"]
    assert page.row("estimates", "frequency")["ESS"] == "–"
    assert "latitude = 0.47" in page.text["estimates"] and "$height^{$" in page.text["estimates"]
    assert "no gaps" in page.text["data"]
    assert "held fixed" in page.text["noise"]
    assert "one temperature gives no evidence" in page.text["evidence"]


@pytest.mark.parametrize(
    ("status", "model", "expected"),
    [
        ("completed", {"ess": 25.0}, ["ESS 25.", "Raise sampler.iterations, to 250 or so"]),
        ("capped", {"ess": 25.0}, ["Raise sampler.max_iterations, to 250 or so"]),
        ("capped", {"rhat": 1.4}, ["R-hat 1.400", "The ensembles disagree"]),
        ("stopped", {"ess": None, "rhat": None}, ["too few iterations to measure", "Run the same command again"]),
        ("running", {}, ["only once 24 iterations are kept", "still going"]),
    ],
)
def test_the_verdict_says_what_to_change(small, words, status, model, expected):
    results = hpcgaps.load(small)
    results.summary |= {"status": status, "converged": False, "iterations": 110, "burn_in": 10}
    results.summary["bands"]["gb"]["models"]["1"] |= {"converged": False} | model
    verdict = words({"run": results}).text["verdict"]
    assert verdict.startswith("VerdictNot converged")
    assert [text for text in expected if text not in verdict] == []


def test_a_converged_run_shows_its_warnings(small, words):
    results = hpcgaps.load(small)
    results.summary["warnings"] = ["band gb: widen the range."]
    verdict = words({"run": results}).text["verdict"]
    assert "Converged, with 1 warning" in verdict and "band gb: widen the range." in verdict


@pytest.mark.parametrize("face_on", [True, False])
def test_a_source_that_may_be_face_on_gets_a_note(small, words, face_on):
    results = hpcgaps.load(small)
    band = results.summary["bands"]["gb"]
    band["models"]["1"]["face_on"] = face_on
    band["remarks"] = binary_remarks(band)
    assert ("face-on" in words({"run": results}).text["estimates"]) == face_on


def test_ten_thousand_gaps_make_a_small_figure(small, report):
    results = hpcgaps.load(small)
    starts = np.arange(10_000) * 3000.0
    gaps = np.c_[starts, starts + 400 * np.random.default_rng(0).integers(1, 6, len(starts))]
    datasets_of(results)["data/X/gaps"] = Dataset(gaps, {})

    def only_gaps(render, plots):
        return [render(plot if plot.kind == "gaps" else replace(plot, arguments=())) for plot in plots]

    assert 10_000 < len(report({"run": results}, only_gaps).images["gaps.png"]) < 150_000


@pytest.mark.long
def test_a_running_and_a_killed_job_are_reported_from_the_checkpoint(tmp_path, words, read_page):
    folder = tmp_path / "run"
    settings = "--set", "sampler.iterations=100000", "--set", "checkpoint.every_seconds=0.5"
    with start_hpcgaps(TESTS / "data/small.toml", "--output", folder, *settings) as job:
        job.wait_until(lambda: any(folder.glob("checkpoints/0*/manifest.json")))
        assert "still going" in words({"run": hpcgaps.load(folder)}).text["verdict"]
    assert json.loads((folder / "progress.json").read_text())["status"] == "running"
    done = run_hpcgaps("report", folder)
    assert (done.returncode, done.stderr) == (0, "")
    page = read_page(folder / "report.html")
    assert "stopped early" in page.text["verdict"]
    assert set(page.images) == {f"{name}.png" for name in FIGURES}
