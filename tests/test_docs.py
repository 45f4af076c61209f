"""The commands and code in the README and the manual are run as they stand."""

import os
import re
import shutil
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from launch import Job
from support import ROOT, model_of, pulls

import hpcgaps
from validation.scoring import score, simulated_binaries

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def shell(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with Job(["bash", "-euc", script], cwd=folder, env={"PATH": path}, timeout=580) as job:
        done = job.finish()
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def checkout(tmp_path):
    shutil.copytree(ROOT / "input", tmp_path / "input", ignore=shutil.ignore_patterns("*.h5"))
    return tmp_path


@pytest.mark.long
def test_the_tutorial_ends_in_a_catalogue(checkout):
    printed = shell("".join(blocks("docs/tutorial.md", "sh")), checkout)
    assert printed.count("Converged after") == 3
    assert re.search(r"^GB012(60|59)\d+,,0\.0012", printed, re.MULTILINE)
    assert re.search(r"^third,third,0\.00194(39|40)", printed, re.MULTILINE)
    assert {"comparison.html", "filled_2.h5"} <= {path.name for path in (checkout / "output").iterdir()}
    assert blocks("docs/tutorial.md", "toml") == [(ROOT / "input/tutorial/analysis.toml").read_text()]


@pytest.mark.long
def test_the_python_page_runs(checkout, monkeypatch):
    monkeypatch.chdir(checkout)
    for block in blocks("docs/python.md", "python"):
        exec(block, {})
    assert (checkout / "output/from-python/summary.json").exists()
    assert "chirp, 1 source" in shell("".join(blocks("docs/python.md", "sh")), checkout)
    assert blocks("docs/python.md", "toml")[0] in (ROOT / "input/chirp.toml").read_text()


@pytest.mark.long
def test_the_example_with_all_hazards_converges_on_the_truth(tmp_path):
    results = hpcgaps.run(ROOT / "input/hazards.toml", tmp_path)
    assert (results.summary["status"], results.summary["warnings"]) == ("converged", [])
    assert (
        np.abs(pulls(model_of(results)["sources"][0], {"frequency": 6e-4, "latitude": 0.47, "longitude": 4.19})).max()
        < 3.5
    )


@pytest.mark.long
def test_the_example_of_a_merger_in_a_gap_converges_on_the_truth(tmp_path):
    (truth,) = tomllib.loads((ROOT / "input/merger.toml").read_text())["simulation"]["merger"]
    results = hpcgaps.run(ROOT / "input/merger.toml", tmp_path)
    (entry,) = (row for row in results.catalogue("mergers") if row["probability"] > 0.9)
    assert (results.summary["status"], results.summary["warnings"]) == ("converged", [])
    assert entry["snr"] < entry["snr_without_gaps"] / 3
    assert all(abs(entry[name] - truth[name]) < 4 * entry[f"{name}_error"] for name in truth if name != "mass")


@pytest.mark.long
def test_the_readme_s_commands_run(checkout):
    first, own_data, examples = blocks("README.md", "sh")
    run, test = (line.partition("#")[0].strip() for line in first.splitlines())
    assert test in (ROOT / ".ci/run").read_text().splitlines()  # it is the command that is running now
    assert "Converged after" in shell(f"{run} ARGS='--output {checkout}/example'", ROOT)
    assert "Converged after" in shell(own_data, checkout)
    search = examples.splitlines()[0].removesuffix("'")
    assert "Converged after" in shell(f"{search} --output {checkout}/search'", ROOT)
    results = hpcgaps.load(checkout / "search")
    found = score(results, simulated_binaries(results))
    for part, whole in (found.found(15), found.real_among()):
        assert part >= 0.85 * whole > 5


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert not [target for target in targets if not (page.parent / target).exists()]
    assert page.name in (ROOT / "README.md").read_text() or page.name == "README.md"
