"""Word what the results say of a band of galactic binaries, beyond what they say of any band.

A block of bands stores these words in the summary, and the migration adds them to older summaries. So the
catalogue, the closing table and the report only pass them on.
"""

from typing import Any

from hpcgaps._catalogue.rows import ENDINGS, NO_REMARKS, is_undetected

_FACE_ON = (
    "The data allow a face-on orbit, to which the amplitudes' Gaussian prior gives almost no weight. The true orbit "
    'may be less tilted, and its amplitude lower, than the intervals say. The default, amplitude_prior = "physical", '
    "has no such bias."
)


def binary_remarks(band: dict[str, Any]) -> dict[str, Any]:
    """Return the keys of NO_REMARKS for a `band`'s part of the summary. A user's model gets only empty cells."""
    if band["amplitude_prior"] is None:
        return NO_REMARKS | {"cells": {"amplitude_upper_limit": None}}
    limit, best = band["amplitude_upper_limit"], band["models"][str(band["best"])]
    findings = [f"No detection: the amplitude is below {limit:.2g}, at 95%."] if limit else []
    findings += [_FACE_ON] if any(model["face_on"] for model in band["models"].values()) else []
    cells = {"amplitude_upper_limit": limit}
    if band["amplitude_prior"] != "given" and is_undetected(band["models"]):
        cells |= dict.fromkeys(f"amplitude{ending}" for ending in ENDINGS)  # they would only reflect the prior
    frequency = None
    if band["best"]:
        frequency = band["fixed"].get("frequency") or best["sources"][0]["frequency"]["median"]
    return {"frequency": frequency, "findings": findings, "assumptions": [_prior_in_words(band)], "cells": cells}


def _prior_in_words(band: dict[str, Any]) -> str:
    if band["amplitude_range"]:
        return "Amplitude prior: isotropic, and flat in ln A from {:g} to {:g}.".format(*band["amplitude_range"])
    if band["amplitude_scale"]:
        return f"Amplitude prior: Gaussian in the linear amplitudes, of width {band['amplitude_scale']:g}."
    return "Amplitude prior: as the band gives it."
