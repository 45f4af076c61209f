"""All bands at a glance."""

from collections.abc import Iterator
from typing import Any

from hpcgaps._report import wording
from hpcgaps._report.markup import flagged, html, table
from hpcgaps._report.plots import Block, Plot
from hpcgaps._report.sections.bands import anchor
from hpcgaps._report.selection import amplitude_prior, band_names, best_model, by_priority, detailed_bands, doubt
from hpcgaps._report.sources import Runs

_FEWEST_POINTS = 5  # that are worth a figure


def blocks(runs: Runs) -> Iterator[Block]:
    names, detailed = band_names(runs), detailed_bands(runs)
    if len(names) < 2:
        return
    rows = []
    points: dict[str, list[tuple[float, float, bool]]] = {label: [] for label in runs}
    for name in by_priority(runs):
        title = html.link(name, anchor(detailed, name)) if name in detailed else name
        for label, results in runs.items():
            summary = results.summary
            if name not in summary["bands"]:
                continue
            band, reason = summary["bands"][name], doubt(summary, name)
            model, frequency = best_model(band), _frequency(band)
            if frequency and model["snr"]:
                points[label].append((frequency, model["snr"], bool(reason)))
            rows.append(
                [
                    title,
                    label * (len(runs) > 1),
                    flagged(reason or "converged", bool(reason)),
                    f"{frequency * 1e3:.6f}" if frequency else "",
                    str(band["best"]),
                    wording.number(model["snr"], ".1f"),
                    wording.with_error(model["log_evidence"], model["log_evidence_error"]),
                    *wording.diagnostics(model, summary["targets"]),
                ]
            )
    yield table(["Band", "Run", "State", "Frequency (mHz)", "Sources", "SNR", "ln Z", "ESS", "R-hat"], rows, words=3)
    yield html.note(f"The best models of all {len(names):,} bands, the doubtful first. Links lead to figures.")
    if any(len(own) >= _FEWEST_POINTS for own in points.values()):
        yield Plot("overview", (), "Each band's SNR. Crosses have a warning or have not converged.", (points,))


def _frequency(band: dict[str, Any]) -> float | None:
    """That of a binary's first source. A user's own model has no amplitude prior, and no known units."""
    if amplitude_prior(band) is None or not band["best"]:
        return None
    return band["fixed"].get("frequency") or best_model(band)["sources"][0]["frequency"]["median"]
