"""Which bands get figures of their own."""

from typing import Any

from hpcgaps._report.sources import Runs, shown_models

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
