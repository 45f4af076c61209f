"""Figures as tasks: their scales, where they run, and what happens when they fail."""

import logging
import pickle
import shutil

import numpy as np
import pytest
from launch import run_python
from matplotlib.figure import Figure

import hpcgaps
from hpcgaps._catalogue.results import Dataset, datasets_of
from hpcgaps._report.figures import canvas, posterior
from hpcgaps._report.figures.posterior import SIDE, scale_of
from hpcgaps._report.sources import Parameter

NORMAL = np.random.default_rng(1).standard_normal((2, 2000))

ELSEWHERE = """
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import hpcgaps
from hpcgaps._report.page import write_report

def leftovers():
    return "arviz" in sys.modules, "matplotlib.pyplot" in sys.modules

def mapper(function, tasks):
    assert tasks[0].kind == "corner"
    with ProcessPoolExecutor(1) as pool:
        images = list(pool.map(function, tasks))
        assert pool.submit(leftovers).result() == (False, False)
    return images

write_report({"small": hpcgaps.load(sys.argv[1])}, Path("report.html"), mapper)
assert "matplotlib" not in sys.modules
"""


def parameter(draws, median, unit, period=None, truth=None):
    return Parameter(draws, {"median": median}, unit, period, truth)


def test_a_narrow_frequency_is_shown_as_an_offset_in_nanohertz():
    scale = scale_of("frequency", [parameter(3.1234e-3 + 2e-9 * NORMAL, 3.1234e-3, "Hz")])
    assert scale.label == "frequency\n− 3.1234 mHz\n(nHz)"
    assert len(scale.ticks()) >= 2
    for place, text in scale.ticks().items():
        assert place == pytest.approx(scale.place(3.1234e-3 + 1e-9 * float(text.replace("−", "-"))))


def test_an_angle_that_straddles_its_period_stays_one_peak():
    turn = 2 * np.pi
    runs = [parameter((mean + 0.02 * NORMAL) % turn, mean % turn, "rad", turn, 0.001) for mean in (-0.01, 0.01)]
    scale = scale_of("longitude", runs)
    assert scale.high - scale.low < 0.2
    for own in runs:
        assert 0.3 * SIDE < np.median(scale.draws(own)) < 0.7 * SIDE
        assert 0.4 * SIDE < scale.truth(own) < 0.6 * SIDE


@pytest.mark.parametrize("limits", [(6e-24, 5e-22), (1e-44, 1e-38), (2e-4, 1e-2), (2e4, 6e5)])
def test_an_axis_label_stays_clear_of_logarithmic_ticks_and_inside_the_figure(limits):
    figure = None

    def draw():
        nonlocal figure
        figure = Figure((4, 3))
        axes = canvas.frame(figure, (0.8, 0.5, 3, 2.4), y="amplitude")
        axes.set_ylim(limits)
        canvas.logarithmic(axes, "y")
        return figure

    canvas.to_png(draw, ())
    axis = figure.axes[0].yaxis
    shown = [tick for tick in axis.get_ticklabels() if limits[0] <= tick.get_position()[1] <= limits[1]]
    label = axis.label.get_window_extent()
    assert 0 <= label.x0 < label.x1 < min(tick.get_window_extent().x0 for tick in shown)


@pytest.mark.long
def test_walkers_that_never_moved_and_many_parameters_can_be_drawn(plain, report):
    results = hpcgaps.load(plain)
    del results.summary["bands"]["gb"]
    (source,) = results.summary["bands"]["burst"]["models"]["1"]["sources"]
    datasets = datasets_of(results)
    stuck = datasets["bands/burst/1/source_1/latitude"]
    stuck.values[:] = 0
    source["latitude"] |= dict.fromkeys(("mean", "std", "median", "q05", "q95"), 0.0)
    for index in range(10):
        source[f"p{index}"], datasets[f"bands/burst/1/source_1/p{index}"] = source["latitude"], stuck
    page = report({"run": results})
    assert page.failures == 0
    assert {"corner_001_burst_n1.png", "corner_001_burst_n1_from12.png"} <= set(page.images)


@pytest.mark.long
def test_other_processes_draw_the_same_without_a_home_or_the_users_style(small, tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nfigure.facecolor: black\nbackend: TkAgg\n")
    nowhere = dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "XDG_CACHE_HOME", "MPLCONFIGDIR"), tmp_path / "file/home")
    done = run_python("-c", ELSEWHERE, small, cwd=tmp_path, env=nowhere)
    assert (done.returncode, done.stderr) == (0, "")
    assert (tmp_path / "report.html").read_bytes() == (small / "report.html").read_bytes()


def test_tasks_stay_small_however_long_the_run(small, report):
    results, sizes = hpcgaps.load(small), []
    for path, dataset in datasets_of(results).items():
        if path.startswith("bands/") or path.endswith("/iteration"):
            datasets_of(results)[path] = Dataset(dataset.values.repeat(200, axis=-1), dataset.attributes)
    report({"run": results}, lambda _, plots: [str(sizes.append(len(pickle.dumps(plot)))) for plot in plots])
    assert len(sizes) == 8 and max(sizes) < 600_000


def test_a_failed_figure_leaves_a_line_and_a_warning_and_loses_nothing(small, tmp_path, report, monkeypatch, caplog):
    shutil.copytree(small, tmp_path, dirs_exist_ok=True)
    (tmp_path / "report_figures/mine.png").write_bytes(b"mine")
    results = {name: (tmp_path / name).read_bytes() for name in ("posterior.h5", "summary.json", "catalogue.csv")}

    def broken(*arguments):
        raise RuntimeError("no <ink>")

    monkeypatch.setattr(posterior, "draw_traces", broken)
    with caplog.at_level(logging.WARNING, "hpcgaps"):
        page = report({"run": hpcgaps.load(tmp_path)})
    line = "figure traces_001_gb_n1.png could not be drawn (RuntimeError: no <ink>)."
    assert page.failures == 1 and line in page.text["posteriors"] and line in caplog.text
    assert len(page.images) == 7
    assert {path.name for path in (tmp_path / "report_figures").iterdir()} == {*page.images, "mine.png"}
    assert results == {name: (tmp_path / name).read_bytes() for name in results}


def test_a_failed_section_and_an_unwritable_figure_folder_keep_the_page(small, tmp_path, words, caplog):
    results = hpcgaps.load(small)
    del results.summary["timing"]
    (tmp_path / "report_figures").touch()
    page = words({"run": results})
    assert page.failures == 1 and "could not be completed" in page.text["time"]
    assert len(page.images) == 8
    assert "figures were not saved" in caplog.text
