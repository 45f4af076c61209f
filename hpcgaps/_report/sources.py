"""Read sources from results for the report's tables and figures, and choose the bands that get figures."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcgaps._catalogue.results import Results, arrays, datasets_of, table_draws
from hpcgaps._instrument.source import PERIODS, SAME_SIGNAL_SHIFT
from hpcgaps._types import Floats

MOST_SOURCES = 8  # with figures of their own; each costs most of a second, and half a megabyte of the page
_MOST_PARAMETERS = 11  # in one figure; more would make its panels too small to read
_MOST_DRAWS = 8192  # in a figure, over all chains; more would smooth its contours, but slow the drawing
_FEWEST_DRAWS = 256  # to which a chain is thinned, so that its trace keeps some detail however many chains there are

Runs = dict[str, Results]
"""The runs of a report, by their labels. A report of several runs is called an overlay."""


@dataclass(frozen=True)
class Parameter:
    draws: Floats
    """The thinned draws, with the shape (chain, draw)."""
    statistics: dict[str, Any]
    """The median, and for a band's source the other statistics of summary.json."""
    unit: str
    period: float | None
    truth: float | None

    def near(self, value: float, centre: float) -> float:
        """Return `value`, moved by whole periods to lie closest to `centre`."""
        return value - round((value - centre) / self.period) * self.period if self.period else value


Source = dict[str, Parameter]


def run_label(runs: Runs, label: str, ending: str = "") -> str:
    """Return a run's label with the `ending` in an overlay, and nothing in the report of one run."""
    return label + ending if len(runs) > 1 else ""


def thinned(values: Any, chains: int) -> Any:
    """Thin the draws along the last axis to as many as a figure of so many chains needs."""
    return values[..., :: math.ceil(values.shape[-1] / max(_FEWEST_DRAWS, _MOST_DRAWS // chains))]


def read_entry(results: Results, key: str, row: int) -> Source:
    """Return the parameters of one entry of a table, as one chain of the draws that hold it."""
    source, columns = {}, arrays(results, f"{key}/catalogue")
    for name, values in table_draws(results, key).items():
        draws = np.asarray(values[row][np.isfinite(values[row])], float)
        if name != "snr" and len(draws):
            unit = datasets_of(results)[f"{key}/draws/{name}"].attributes["units"]
            median = float(columns[name][row] if name in columns else np.median(draws))
            period = PERIODS.get(name) if unit == "rad" else None
            source[name] = Parameter(thinned(draws[None], 1), {"median": median}, unit, period, None)
    return source


def matched_sources(runs: Runs, band: str, model: str) -> list[dict[str, Source]]:
    """For each source of a band's model, return its parameters by run, from the runs that have this model."""
    sources = {
        label: _read_sources(runs[label], band, model)
        for label, summary in band_by_run(runs, band).items()
        if model in summary["models"]
    }
    return [
        {label: _in_mode_of(versions[0], source) for label, source in zip(sources, versions, strict=True)}
        for versions in zip(*sources.values(), strict=True)
    ]


def parameter_names(by_run: dict[str, Source]) -> list[str]:
    return list(dict.fromkeys(name for source in by_run.values() for name in source))


def parameter_groups(sources: list[dict[str, Source]]) -> Iterator[tuple[str, list[str], dict[str, Source]]]:
    """Split each source's parameters into groups that fit one figure.

    Yield the start of the figure's caption, the end of its file name, and the group's parameters by run.
    """
    for number, by_run in enumerate(sources, 1):
        names = parameter_names(by_run)
        opening, suffix = (f"Source {number}. ", [f"source{number}"]) if len(sources) > 1 else ("", [])
        for start in range(0, len(names), _MOST_PARAMETERS):
            shown = names[start : start + _MOST_PARAMETERS]
            group = {label: {name: run[name] for name in shown if name in run} for label, run in by_run.items()}
            yield opening, [*suffix, f"from{start + 1}"] if start else suffix, group


def _read_sources(results: Results, band: str, model: str) -> list[Source]:
    sources = []
    for number, summary in enumerate(results.summary["bands"][band]["models"][model]["sources"], 1):
        source = {}
        for name, statistics in summary.items():
            dataset = datasets_of(results)[f"bands/{band}/{model}/source_{number}/{name}"]
            unit, period, truth = (dataset.attributes.get(key) for key in ("units", "period", "truth"))
            source[name] = Parameter(
                thinned(dataset.values, len(dataset.values)), statistics, unit or "", period, truth
            )
        sources.append(source)
    return sources


def _in_mode_of(reference: Source, source: Source) -> Source:
    """Return `source` in whichever of its two equivalent modes lies nearer to `reference`.

    Adding π/2 to the polarization and π to the phase leaves a signal as it is, and a run settles on either mode.
    """
    if not all(
        name in version and version[name].period for version in (reference, source) for name in SAME_SIGNAL_SHIFT
    ):
        return source
    pair = reference["polarization"], source["polarization"]
    truths = [angle.truth for angle in pair if angle.truth is not None]
    centre, value = truths if len(truths) == 2 else [angle.statistics["median"] for angle in pair]
    if abs(pair[1].near(value, centre) - centre) <= math.pi / 4:
        return source
    return source | {name: _shifted(source[name], half_period) for name, half_period in SAME_SIGNAL_SHIFT.items()}


def _shifted(angle: Parameter, half_period: float) -> Parameter:
    """Shift an angle by half its period, in the direction that keeps its median within one period."""
    step = half_period if angle.statistics["median"] < half_period else -half_period
    statistics = angle.statistics | {key: angle.statistics[key] + step for key in ("mean", "median", "q05", "q95")}
    truth = None if angle.truth is None else (angle.truth + step) % (2 * half_period)
    return replace(angle, draws=angle.draws + step, statistics=statistics, truth=truth)


def band_names(runs: Runs) -> list[str]:
    return list(dict.fromkeys(name for results in runs.values() for name in results.summary["bands"]))


def band_by_run(runs: Runs, name: str) -> dict[str, dict[str, Any]]:
    """Return a band's part of the summary from each run that has the band."""
    return {label: run.summary["bands"][name] for label, run in runs.items() if name in run.summary["bands"]}


def best_model(band: dict[str, Any]) -> dict[str, Any]:
    return band["models"][str(band["best"])]


def shown_models(runs: Runs, name: str) -> list[str]:
    """Return the models to show of a band, by their numbers of sources.

    One run shows all its models, the best first. An overlay shows each run's best, or that with one source if noise
    alone is best. The model without a source has nothing to show.
    """
    bands = list(band_by_run(runs, name).values())
    best = [str(band["best"]) for band in bands]
    shown = [*best, *bands[0]["models"]] if len(runs) == 1 else ["1" if model == "0" else model for model in best]
    return [model for model in dict.fromkeys(shown) if model != "0" and any(model in band["models"] for band in bands)]


def doubt(summary: dict[str, Any], name: str) -> str:
    """Return why a band needs a look: "not converged", "warning", or "" if it needs none."""
    if not all(model["converged"] for model in summary["bands"][name]["models"].values()):
        return "not converged"
    return "warning" if any(text.startswith(f"band {name}: ") for text in summary["warnings"]) else ""


def bands_by_priority(runs: Runs) -> list[str]:
    """Sort the bands by how many runs share them, then by the highest R-hat of those in doubt, and then by SNR."""

    def priority(name: str) -> tuple[float, ...]:
        bands = band_by_run(runs, name)
        doubtful = [band for label, band in bands.items() if doubt(runs[label].summary, name)]
        rhat = max((model["rhat"] or 1 for band in doubtful for model in band["models"].values()), default=0)
        return len(bands), rhat, max(best_model(band)["snr"] or 0 for band in bands.values())

    return sorted(band_names(runs), key=priority, reverse=True)


def bands_with_figures(runs: Runs) -> list[str]:
    """Return all bands in their order, or the first few by priority if all would hold over MOST_SOURCES sources."""
    chosen: list[str] = []
    sources = 0
    for name in bands_by_priority(runs):
        sources += sum(map(int, shown_models(runs, name)))
        if chosen and sources > MOST_SOURCES:
            return chosen
        chosen.append(name)
    return band_names(runs)
