"""This module words the warnings about one band: poor mixing or fit, no detection, tight priors, several modes."""

import math
from collections.abc import Iterator
from typing import Any

from hpcgaps._catalogue.rows import DETECTION
from hpcgaps._inference.summary import Description, shortest
from hpcgaps._inference.verdict import FEWEST_DESCENTS, FEWEST_ITERATIONS, MOST_MEMORY

_MISFIT_CHANCE = (
    1e-6  # the p-value of leftover power that draws a warning; low, since a run may test thousands of bands
)
_NOTABLE_MODES = 0.01  # the share of the posterior outside its heaviest mode from which the others are named
_NEAR_AN_END = 0.02  # the share of a range within which draws count as piled up at its end


def band_warnings(description: Description, band: dict[str, Any], misfit_chance: float, kept: int) -> Iterator[str]:
    """Yield the warnings for a `band`'s part of the summary, after `kept` iterations beyond the burn-in.

    `misfit_chance` is the chance that noise alone leaves as much power in the band as the fit does.
    """
    if misfit_chance < _MISFIT_CHANCE:
        yield (
            f"more power is left than noise explains (p = {misfit_chance:.0e}). Try more sources or a range of fdot, "
            "and check data.orbits, data.ae_convention and the noise model."
        )
    sampled = {count: model for count, model in band["models"].items() if count != "0"}
    if kept >= FEWEST_ITERATIONS:
        for count, model in sampled.items():
            yield from _poor_mixing(model, f"with {count} source{'s' * (count != '1')}, " * (len(sampled) > 1))
    if not band["best"]:  # noise alone was asked about, and is the answer
        return
    model = sampled[str(band["best"])]
    if model["log_evidence"] < DETECTION:
        yield _no_detection(model["log_evidence"], band["amplitude_upper_limit"])
        return
    sampling_error = math.sqrt(max(model["log_evidence_error"] ** 2 - model["log_evidence_frozen_error"] ** 2, 0))
    if abs(model["log_evidence"] - model["log_evidence_stepping_stone"]) > max(1, sampling_error):
        yield "the two estimates of the evidence disagree; raise sampler.temperatures."
    for number, (source, modes) in enumerate(zip(model["sources"], model["modes"], strict=True), 1):
        yield from _prior_edges(description, source)
        if modes and modes[0]["weight"] < 1 - _NOTABLE_MODES:
            yield _several_modes(
                description, f"source {number}" if len(model["sources"]) > 1 else "the posterior", modes
            )


def _poor_mixing(model: dict[str, Any], opening: str) -> Iterator[str]:
    if model["memory"] >= MOST_MEMORY:
        yield (
            f"{opening}walkers stay where they were (a correlation of {model['memory']:.2f} across the run), so "
            "separate modes may have the wrong weights. Run longer, or raise sampler.temperatures."
        )
    if model["descents"] is not None and model["descents"] < FEWEST_DESCENTS:
        yield (
            f"{opening}only {model['descents']} walkers came down the ladder from the prior, so a mode may be missed. "
            "Run longer, or raise sampler.temperatures."
        )


def _no_detection(log_evidence: float, upper_limit: float | None) -> str:
    text = "the evidence favours noise alone" if log_evidence < 0 else "the evidence is weak"
    limit = f" Any source's amplitude is below {upper_limit:.2g}, at 95%." if upper_limit else ""
    return f"{text} (ln Z = {log_evidence:.1f}), so this is no detection.{limit}"


def _prior_edges(description: Description, source: dict[str, Any]) -> Iterator[str]:
    """Yield a warning for each narrow posterior within 2σ of its prior's edge, or far out in a Gaussian prior."""
    for name, (low, high) in description.ranges.items():
        estimate = source[name]
        if (
            estimate["std"] < 0.05 * (high - low)
            and min(estimate["median"] - low, high - estimate["median"]) < 2 * estimate["std"]
        ):
            yield f"{name} presses against the edge of its range; widen the range."
    if description.amplitude_range:
        estimate, (low, high) = source["amplitude"], description.amplitude_range
        narrow = estimate["std"] < 0.1 * estimate["median"]
        if narrow and min(estimate["median"] - low, high - estimate["median"]) <= 2 * estimate["std"] + 1e-9 * high:
            yield f"the amplitude presses against the edge of its range, {low:g} to {high:g}; widen amplitude_range."
    scale = description.amplitude_scale
    if scale and source.get("amplitude", {}).get("median", 0) > 30 * scale:
        yield "the amplitude lies far out in its prior; raise amplitude_scale."


def _several_modes(description: Description, subject: str, modes: list[dict[str, Any]]) -> str:
    first, second = (mode["parameters"] for mode in modes[:2])
    apart = [name for name in first if _separated(first[name], second[name], description.period(name))]
    text = f"{subject} has {len(modes)} separate modes"
    text += f", apart in {', '.join(apart)}" * bool(apart)
    text += f"; their weights are {', '.join(format(mode['weight'], '.1%') for mode in modes)}. "
    text += "The estimates are those of the first; summary.json has all, under modes."
    for name, (low, high) in description.ranges.items():
        reach = _NEAR_AN_END * (high - low)
        lowest, highest = min(first[name]["q05"], second[name]["q05"]), max(first[name]["q95"], second[name]["q95"])
        if not description.binary and name in apart and lowest < low + reach and highest > high - reach:
            text += f' The draws of {name} pile up at both ends of its range; if those meet, set periodic = ["{name}"].'
    return text


def _separated(first: dict[str, float], second: dict[str, float], period: float | None) -> bool:
    """Return whether two modes' intervals of ±2σ in one parameter do not overlap."""
    offset = shortest(first["median"] - second["median"], period)
    return abs(offset) > 2 * (first["std"] + second["std"])
