"""A model's sources as the report needs them: draws, statistics, units and truths together.

Which bands get figures of their own.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcgaps._catalogue.results import Results, arrays, datasets_of, table_draws
from hpcgaps._instrument.source import PERIODS, TWIN
from hpcgaps._types import Floats

Runs = dict[str, Results]

_MOST_DRAWS = 8192


@dataclass(frozen=True)
class Parameter:
    draws: Floats
    """(chain, draw), thinned."""
    statistics: dict[str, Any]
    unit: str
    period: float | None
    truth: float | None

    def near(self, value: float, centre: float) -> float:
        """The value that stands for the same angle and lies closest to `centre`."""
        return value - round((value - centre) / self.period) * self.period if self.period else value


Source = dict[str, Parameter]


def thinned(values: Any, chains: int) -> Any:
    """Every so many along the last axis, which leaves enough draws for a figure."""
    return values[..., :: math.ceil(values.shape[-1] / max(256, _MOST_DRAWS // chains))]


def read_sources(results: Results, band: str, model: str) -> list[Source]:
    sources = []
    for number, summary in enumerate(results.summary["bands"][band]["models"][model]["sources"], 1):
        source = {}
        for name, statistics in summary.items():
            own = datasets_of(results)[f"bands/{band}/{model}/source_{number}/{name}"]
            period, truth = (own.attributes.get(key) for key in ("period", "truth"))
            draws = thinned(own.values, len(own.values))
            source[name] = Parameter(draws, statistics, own.attributes["units"], period, truth)
        sources.append(source)
    return sources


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


def shown_models(runs: Runs, band: str) -> list[str]:
    """All of one run's models, the best first; or each model that is the best in one of several runs.

    Noise alone has nothing to show.
    """
    bands = [results.summary["bands"][band] for results in runs.values() if band in results.summary["bands"]]
    best = [str(own["best"]) for own in bands]
    shown = [*best, *bands[0]["models"]] if len(runs) == 1 else ["1" if count == "0" else count for count in best]
    return [count for count in dict.fromkeys(shown) if count != "0" and any(count in own["models"] for own in bands)]


def matched_sources(runs: Runs, band: str, model: str) -> list[dict[str, Source]]:
    """For each source of a model, what each run with that model found, all in the same one of two equal modes."""
    found = {
        label: read_sources(results, band, model)
        for label, results in runs.items()
        if model in results.summary["bands"].get(band, {}).get("models", {})
    }
    return [
        {label: _in_mode_of(own[0], source) for label, source in zip(found, own, strict=True)}
        for own in zip(*found.values(), strict=True)
    ]


def parameter_names(found: dict[str, Source]) -> list[str]:
    return list(dict.fromkeys(name for source in found.values() for name in source))


def _in_mode_of(first: Source, source: Source) -> Source:
    """Polarization + π/2 with phase + π is the same source, and each run settles on either."""
    if not all(name in own and own[name].period for own in (first, source) for name in TWIN):
        return source
    pair = first["polarization"], source["polarization"]
    truths = [own.truth for own in pair if own.truth is not None]
    centre, value = truths if len(truths) == 2 else [own.statistics["median"] for own in pair]
    if abs(pair[1].near(value, centre) - centre) <= math.pi / 4:
        return source
    return source | {name: _turned(source[name], angle) for name, angle in TWIN.items()}


def _turned(own: Parameter, angle: float) -> Parameter:
    """Half a period on, in the direction that keeps the median within one period."""
    step = angle if own.statistics["median"] < angle else -angle
    statistics = own.statistics | {key: own.statistics[key] + step for key in ("mean", "median", "q05", "q95")}
    truth = None if own.truth is None else (own.truth + step) % (2 * angle)
    return replace(own, draws=own.draws + step, statistics=statistics, truth=truth)


MOST_SOURCES = 8
"""Each costs most of a second, and half a megabyte of the page."""


def band_names(runs: Runs) -> list[str]:
    return list(dict.fromkeys(name for results in runs.values() for name in results.summary["bands"]))


def best_model(band: dict[str, Any]) -> dict[str, Any]:
    return band["models"][str(band["best"])]


def amplitude_prior(band: dict[str, Any]) -> str | None:
    """In words; None for a user's own model."""
    if band["amplitude_range"]:
        return "isotropic, and flat in ln A from {:g} to {:g}".format(*band["amplitude_range"])
    if band["amplitude_scale"]:
        return f"Gaussian in the linear amplitudes, of width {band['amplitude_scale']:g}"
    return "as the band gives it" if band["amplitude_prior"] else None


def doubt(summary: dict[str, Any], band: str) -> str:
    """Why a band needs a look, or nothing."""
    if not all(model["converged"] for model in summary["bands"][band]["models"].values()):
        return "not converged"
    return "warning" if any(text.startswith(f"band {band}: ") for text in summary["warnings"]) else ""


def by_priority(runs: Runs) -> list[str]:
    """Those that most runs share; of them the doubtful ones, by R-hat; then the loudest."""

    def priority(name: str) -> tuple[float, ...]:
        summaries = [results.summary for results in runs.values() if name in results.summary["bands"]]
        doubtful = [own["bands"][name] for own in summaries if doubt(own, name)]
        rhat = max((model["rhat"] or 1 for band in doubtful for model in band["models"].values()), default=0)
        return len(summaries), rhat, max(best_model(own["bands"][name])["snr"] or 0 for own in summaries)

    return sorted(band_names(runs), key=priority, reverse=True)


def detailed_bands(runs: Runs) -> list[str]:
    """All in their own order, or if they are too many, the first few by priority."""
    chosen: list[str] = []
    sources = 0
    for name in by_priority(runs):
        sources += sum(map(int, shown_models(runs, name)))
        if chosen and sources > MOST_SOURCES:
            return chosen
        chosen.append(name)
    return band_names(runs)
