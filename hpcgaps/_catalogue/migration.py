"""Turn the summary of a posterior.h5 of an earlier format into today's, so that no other code knows of formats.

Keys are only added. What an earlier format did not measure becomes None or is empty. The arrays need no change.
"""

from typing import Any

from hpcgaps._catalogue.binary_remarks import binary_remarks


def migrate(summary: dict[str, Any]) -> dict[str, Any]:
    """Return a summary of format 1 to 4 in format 5. Its `stored_format_version` says which it had."""
    stored = summary["format_version"]
    if stored < 4:
        summary = _in_format_4(summary)
    bands = {name: band | {"remarks": binary_remarks(band)} for name, band in summary["bands"].items()}
    return summary | {"format_version": 5, "stored_format_version": stored, "bands": bands}


def _in_format_4(summary: dict[str, Any]) -> dict[str, Any]:
    summary = summary | {
        "targets": dict.fromkeys(("draws", "memory", "descents")) | summary["targets"],
        "data": {"transients": [], "notches": {}} | summary["data"],
        "bands": {name: _band(band) for name, band in summary["bands"].items()},
        "entry_tables": ["search"] if "search" in summary else [],
    }
    if "search" in summary:
        summary["search"] = _search(summary)
    return summary


def _band(band: dict[str, Any]) -> dict[str, Any]:
    # Format 1 did not name the prior, since every binary had the Gaussian one.
    prior = "gaussian" if band["amplitude_scale"] else None
    missing = {"amplitude_prior": prior, "amplitude_range": None, "amplitude_upper_limit": None}
    return missing | band | {"models": {count: _model(model) for count, model in band["models"].items()}}


def _model(model: dict[str, Any]) -> dict[str, Any]:
    """Add what format 1 lacks, and the `snrs` and `best`, which format 2 lacked at first."""
    count = len(model["sources"])
    missing: dict[str, Any] = dict.fromkeys(("memory", "descents", "log_evidence_frozen_error"))
    missing |= {key: [None] * count for key in ("snrs", "best", "modes")}
    if count == 1:
        missing["snrs"] = [model["snr"]]
    return missing | model


def _search(summary: dict[str, Any]) -> dict[str, Any]:
    """Describe the search of formats 2 and 3 as a table of entries."""
    search, wanted = summary["search"], summary["targets"]["draws"]
    if search["converged"]:
        verdict = f"The search has {search['draws']:,} draws, over which its number of sources is steady."
    elif search["draws"] < wanted:
        verdict = f"The search has {search['draws']:,} of its {wanted:,} draws."
    else:
        verdict = "The search's number of sources still drifts."
    gave_up = any("raise search.draws" in warning for warning in summary["warnings"])
    advice = "Raise search.draws, and run the same command again." if gave_up else None
    return {"title": "Search", "verdict": verdict, "advice": advice, "modes": {}, "lines": []} | search
