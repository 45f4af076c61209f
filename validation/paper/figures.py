"""The paper's figures, from our runs."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from hpcgaps._catalogue.results import datasets_of
from hpcgaps._instrument.constants import DAY
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._report.plots import Plot, render
from hpcgaps._report.sources import matched_sources
from validation.paper.inputs import CASES, FIRST, FREQUENCIES, METHODS, PATTERNS, SEPARATIONS, pair_name, single_name
from validation.paper.leakage import SMOOTHINGS, Curves
from validation.paper.tables import Runs

_COLOURS = {"complete": "black", "window": "tab:orange", "augment": "tab:blue", "exact": "tab:green"}
_LINES = {"complete": "-", "window": ":", "augment": "--", "exact": "-."}
_Z99 = 2.576


def draw_all(runs: Runs, curves: Curves, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    figures = {"effective_snr": effective_snr(curves)}
    figures |= {
        each.__name__: each(runs) for each in (gap_patterns, posteriors, psds, imputed_gap, two_sources, bayes_factors)
    }
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=80)
    (folder / "methods.png").write_bytes(methods(runs))


def methods(runs: Runs) -> bytes:
    """The report's overlay of the example, cut to frequency and sky."""
    chosen = {method: runs[single_name(0.2, "daily", method)] for method in ("augment", "exact", "window")}
    (source,) = matched_sources(chosen, "gb", "1")
    cut = {
        method: {name: own[name] for name in ("frequency", "latitude", "longitude")} for method, own in source.items()
    }
    image = render(Plot("corner", (), "", (cut, list(chosen))))
    assert isinstance(image, bytes), image
    return image


def _grid(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    figure = Figure((11, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def _treatments(pattern: str) -> dict[str, tuple[str, str]]:
    return {"complete": CASES[0]} | {method: (pattern, method) for method in METHODS}


def _density(axes: Any, draws: Any, label: str) -> None:
    grid = np.linspace(*np.quantile(draws, [0.001, 0.999]), 200)
    axes.plot(grid, stats.gaussian_kde(draws)(grid), _LINES[label], color=_COLOURS[label], label=label)
    axes.set_yticks([])


def gap_patterns(runs: Runs) -> Figure:
    figure, axes = _grid(1, 1, 2)
    for row, pattern in enumerate(PATTERNS):
        gaps = datasets_of(runs[single_name(0.2, pattern, "augment")])["data/X/gaps"].values / DAY
        axes.broken_barh(
            np.column_stack([gaps[:, 0], np.diff(gaps)]), (row - 0.35, 0.7), color=f"C{row}", linewidth=0.5
        )
    axes.set(xlim=(0, 30), xlabel="time (days); the first month's gaps", yticks=[0, 1], yticklabels=PATTERNS)
    return figure


def effective_snr(curves: Curves) -> Figure:
    figure, panels = _grid(1, 2, 3.5, sharey=True)
    for axes, (pattern, curve) in zip(panels, curves.items(), strict=True):
        axes.plot(SMOOTHINGS, curve, label=[f"{frequency} mHz" for frequency in FREQUENCIES])
        axes.set_xscale("symlog", linthresh=250, linscale=0.3)
        axes.set(title=f"{pattern} gaps", xlabel="smoothing time (s)", xlim=(0, SMOOTHINGS[-1]), ylim=(0, 1.02))
    panels[0].set_ylabel("effective SNR / complete-data SNR")
    panels[0].legend()
    return figure


def posteriors(runs: Runs) -> Figure:
    figure, panels = _grid(3, 4, 7.5)
    for (row, frequency), (half, pattern) in itertools.product(enumerate(FREQUENCIES), enumerate(PATTERNS)):
        sky, line = panels[row, 2 * half : 2 * half + 2]
        for label, case in _treatments(pattern).items():
            (draws,) = runs[single_name(frequency, *case)].samples()
            _density(line, (draws["frequency"].ravel() - frequency / 1e3) * 1e9, label)
            points = np.array([draws["longitude"].ravel()[::3], draws["latitude"].ravel()[::3]])
            density = stats.gaussian_kde(points)
            grid = np.array(np.meshgrid(*(np.linspace(own.min(), own.max(), 50) for own in points)))
            heights = density(grid.reshape(2, -1)).reshape(50, 50)
            sky.contour(
                *grid, heights, [np.quantile(density(points), 0.1)], colors=_COLOURS[label], linestyles=_LINES[label]
            )
        sky.plot(FIRST["longitude"], FIRST["latitude"], "r+")
        sky.set(title=f"{frequency} mHz, {pattern} gaps", xlabel="longitude (90% region)", ylabel="latitude")
        line.axvline(0, color="red", linewidth=0.7)
        line.set_xlabel("frequency − truth (nHz)")
    figure.legend(*panels[0, 1].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def psds(runs: Runs) -> Figure:
    figure, panels = _grid(1, 2, 4, sharey=True)
    for axes, pattern in zip(panels, PATTERNS, strict=True):
        filled, windowed = (
            {k: v.values for k, v in datasets_of(runs[single_name(0.2, pattern, m)]).items()}
            for m in ("augment", "window")
        )
        grid = filled["noise/X/frequency"]
        axes.loglog(
            filled["noise/X/periodogram_frequency"],
            filled["noise/X/periodogram"],
            color="0.8",
            label="imputed periodogram",
        )
        axes.loglog(grid, instrument_psd(grid, "X", 1.5), color="black", linewidth=0.8, label="truth")
        axes.loglog(grid, filled["noise/X/psd"], "--", color=_COLOURS["augment"], label="augment")
        axes.loglog(grid, windowed["noise/X/windowed_psd"], ":", color=_COLOURS["window"], label="window")
        axes.set(title=f"{pattern} gaps", xlabel="frequency (Hz)", xlim=(3e-6, 0.05), ylim=(3e-43, 1e-35))
    panels[0].set_ylabel("PSD (1/Hz)")
    panels[0].legend()
    return figure


def imputed_gap(runs: Runs) -> Figure:
    figure, axes = _grid(1, 1, 3.5)
    arrays = datasets_of(runs[single_name(0.1, "five-day", "augment")])
    time, residual, mean, std = (arrays[f"data/X/gap/{name}"].values for name in ("time", "residual", "mean", "std"))
    minutes, inside = (time - time[0]) / 60, np.isfinite(mean)
    axes.fill_between(minutes, mean - _Z99 * std, mean + _Z99 * std, color="tab:orange", alpha=0.25, label="99% band")
    axes.plot(minutes, np.where(inside, np.nan, residual), color="black", linewidth=0.5, label="observed")
    axes.plot(minutes, np.where(inside, residual, np.nan), color="tab:blue", linewidth=0.5, label="one draw")
    axes.plot(minutes, mean, color="tab:orange", label="conditional mean")
    axes.set(xlabel="time (minutes)", ylabel="TDI X less the signal")
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def two_sources(runs: Runs) -> Figure:
    figure, panels = _grid(2, 4, 5)
    for axes, (pattern, separation) in zip(panels.flat, itertools.product(PATTERNS, SEPARATIONS), strict=True):
        for label, case in _treatments(pattern).items():
            for draws in runs[pair_name(separation, *case)].samples(sources=2):
                _density(axes, (draws["frequency"].ravel() - 2e-4) * 1e9, label)
        for truth in (0, separation):
            axes.axvline(truth, color="red", linewidth=0.7)
        axes.set(
            title=f"{separation} nHz, {pattern} gaps", xlabel="frequency − 0.2 mHz (nHz)", xlim=(-5, separation + 5)
        )
    handles, labels = panels[0, 0].get_legend_handles_labels()
    figure.legend(handles[::2], labels[::2], loc="outside upper center", ncols=4)
    return figure


def bayes_factors(runs: Runs) -> Figure:
    figure, panels = _grid(1, 2, 3.5, sharey=True)
    for axes, pattern in zip(panels, PATTERNS, strict=True):
        for place, (label, case) in enumerate(_treatments(pattern).items()):
            factors = [
                runs[pair_name(s, *case)].summary["bands"]["gb"]["log_bayes_factors"]["2/1"] for s in SEPARATIONS
            ]
            values, errors = ([factor[key] for factor in factors] for key in ("value", "error"))
            axes.bar(np.arange(4) + 0.2 * place - 0.3, values, 0.18, yerr=errors, color=_COLOURS[label], label=label)
        axes.axhline(np.log(20), color="red", linestyle="--", label="B = 20")
        axes.set(
            title=f"{pattern} gaps", xlabel="separation (nHz)", xticks=range(4), xticklabels=SEPARATIONS, yscale="log"
        )
    panels[0].set_ylabel("ln B, two sources against one")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure
