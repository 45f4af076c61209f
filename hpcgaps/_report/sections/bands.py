"""The report's sections on bands: the overview, the estimates, the figures of the posteriors, and the evidences.

A band has models with fixed numbers of sources. Here `band` and `model` are their parts of summary.json, and
`source_count` is the key of a model, such as "1".
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from markupsafe import Markup

from hpcgaps._catalogue.results import arrays
from hpcgaps._report import markup
from hpcgaps._report.markup import count, flagged, formatted, html, table
from hpcgaps._report.plots import Part, Plot
from hpcgaps._report.sources import (
    Parameter,
    Runs,
    Source,
    band_by_run,
    band_names,
    bands_by_priority,
    bands_with_figures,
    best_model,
    doubt,
    matched_sources,
    parameter_groups,
    parameter_names,
    run_label,
    shown_models,
    thinned,
)

_FEWEST_POINTS = 5  # bands in the overview's figure; fewer are as easily read from its table
_FAR_FROM_TRUTH = 3  # standard deviations, which a Gaussian posterior exceeds in 0.3% of cases
_SKY = ("longitude", "latitude")


def overview(runs: Runs) -> Iterator[Part]:
    """Yield a table of every band's best model and a figure of their SNRs, if there are several bands."""
    names, with_figures = bands_by_priority(runs), bands_with_figures(runs)
    if len(names) < 2:
        return
    rows = []
    points: dict[str, list[tuple[float, float, bool]]] = {label: [] for label in runs}
    for name in names:
        for label, band in band_by_run(runs, name).items():
            model, frequency, reason = best_model(band), band["remarks"]["frequency"], doubt(runs[label].summary, name)
            if frequency and model["snr"]:
                points[label].append((frequency, model["snr"], bool(reason)))
            rows.append(
                [
                    html.link(name, _anchor(with_figures, name)) if name in with_figures else name,
                    run_label(runs, label),
                    flagged(reason or "converged", bool(reason)),
                    f"{frequency * 1e3:.6f}" if frequency else "",
                    str(band["best"]),
                    formatted(model["snr"], ".1f"),
                    _with_error(model["log_evidence"], model["log_evidence_error"]),
                    *_ess_and_rhat(model, runs[label].summary["targets"]),
                ]
            )
    header = ["Band", "Run", "State", "Frequency (mHz)", "Sources", "SNR", "ln Z", "ESS", "R-hat"]
    yield table(header, rows, text_columns=3)
    yield html.note(f"The best models of all {len(names):,} bands, the doubtful first. Links lead to figures.")
    if max(map(len, points.values())) >= _FEWEST_POINTS:
        yield Plot("overview", (), "Each band's SNR. Crosses have a warning or have not converged.", (points,))


def _anchor(with_figures: list[str], name: str) -> str:
    return f"band-{with_figures.index(name) + 1}"


def _with_error(value: float | None, error: float | None) -> str:
    return formatted(value, ".2f") + ("" if value is None or error is None else f" ± {error:.2f}")


def _ess_and_rhat(statistics: dict[str, Any], targets: dict[str, Any]) -> list[str]:
    """Return the cells for the ESS and R-hat of a model or a parameter, flagged where they miss their targets."""
    ess, rhat = statistics["ess"], statistics["rhat"]
    return [
        flagged(formatted(ess and math.floor(ess), ","), ess is not None and ess < targets["effective_samples"]),
        flagged(formatted(rhat or None, ".3f"), rhat is not None and rhat >= targets["rhat"]),
    ]


def estimates(runs: Runs) -> Iterator[Markup]:
    """Yield each band's tables of estimates. The tables of bands without figures are folded away."""
    with_figures = bands_with_figures(runs)
    for name in with_figures:
        yield from _band_estimates(runs, name)
    if others := [name for name in band_names(runs) if name not in with_figures]:
        parts = [part for name in others for part in _band_estimates(runs, name)]
        yield html.folded(f"The other {count(len(others), 'band')}", parts)
    if with_figures and len(runs) > 1:
        yield html.note(
            "Median ± standard deviation. Under it: that width over the first run's, and the median's distance "
            "from the truth, where known. Polarization + π/2 with phase + π is the same source, so all runs are "
            "shown in the same one of these two modes."
        )


def _band_estimates(runs: Runs, name: str) -> Iterator[Markup]:
    bands, shown = band_by_run(runs, name), shown_models(runs, name)
    for source_count in shown:
        sources, title = matched_sources(runs, name, source_count), f"{name}, {count(source_count, 'source')}"
        models = {label: bands[label]["models"][source_count] for label in sources[0]}
        if len(runs) == 1:
            ((label, model),) = models.items()
            if len(shown) > 1 and source_count == str(bands[label]["best"]) and model["log_evidence"]:
                title += " (the best model)"
            yield html.heading(f"{title}: SNR {formatted(model['snr'], '.1f')}")
            yield _full_table([by_run[label] for by_run in sources], runs[label].summary["targets"])
        else:
            yield html.heading(title)
            yield _comparison_table(sources)
        for label, model in models.items():
            yield from _mode_tables(model, run_label(runs, label, ": "))
    remarks = {label: _remarks(band) for label, band in bands.items()}
    for text in dict.fromkeys(text for texts in remarks.values() for text in texts):
        labels = [label for label in remarks if text in remarks[label]]
        yield html.note(text if len(labels) == len(bands) else f"In {', '.join(labels)}. {text}")


def _remarks(band: dict[str, Any]) -> list[str]:
    """Return the sentences that the band's block has worded, and one on its fixed parameters."""
    fixed = ", ".join(f"{name} = {value:.12g}" for name, value in band["fixed"].items())
    return [*band["remarks"]["findings"], *band["remarks"]["assumptions"], *([f"Fixed: {fixed}."] if fixed else [])]


def _mode_tables(model: dict[str, Any], opening: str) -> Iterator[Markup]:
    """Yield a note and a table for each source whose posterior has several modes."""
    for number, modes in enumerate(model["modes"], 1):
        if not modes:
            continue
        subject = f"Source {number}" if len(model["sources"]) > 1 else "The posterior"
        yield html.note(f"{opening}{subject} has {len(modes)} separate modes. The estimates above are of the first.")
        header = ["Parameter", *(f"Mode {rank}, weight {mode['weight']:.1%}" for rank, mode in enumerate(modes, 1))]
        columns = [mode["parameters"] for mode in modes]
        rows = [
            [name, *(markup.estimate(column[name]["median"], column[name]["std"], "") for column in columns)]
            for name in columns[0]
        ]
        yield table(header, rows)


def _full_table(sources: list[Source], targets: dict[str, Any]) -> Markup:
    rows = []
    for number, source in enumerate(sources, 1):
        for name, parameter in source.items():
            median, low, high = (_value(parameter, parameter.statistics[key]) for key in ("median", "q05", "q95"))
            rows.append(
                [
                    markup.with_unit(f"{name} {number}" if len(sources) > 1 else name, parameter.unit),
                    median,
                    markup.uncertainty(parameter.statistics["std"], parameter.unit),
                    f"{low.split()[0]} to {high}",  # with the unit once
                    _value(parameter, parameter.truth),
                    _distance_from_truth(parameter),
                    *_ess_and_rhat(parameter.statistics, targets),
                ]
            )
    return table(["Parameter", "Median", "Std", "90% interval", "Truth", "Median − truth", "ESS", "R-hat"], rows)


def _comparison_table(sources: list[dict[str, Source]]) -> Markup:
    """Return a table with a row for each parameter of each source, and a column for each run."""
    rows = []
    for number, by_run in enumerate(sources, 1):
        for name in parameter_names(by_run):
            versions = [source.get(name) for source in by_run.values()]
            present = [version for version in versions if version]
            first = present[0]
            truths = dict.fromkeys(_value(first, version.truth) for version in present if version.truth is not None)
            label = markup.with_unit(f"{name} {number}" if len(sources) > 1 else name, first.unit)
            cells = [_comparison_cell(version, first) if version else markup.UNKNOWN for version in versions]
            rows.append([label, " / ".join(truths), *cells])
    return table(["Parameter", "Truth", *sources[0]], rows)


def _comparison_cell(parameter: Parameter, first: Parameter) -> Markup:
    std, first_std = parameter.statistics["std"], first.statistics["std"]
    remarks = [f"width × {std / first_std:.2f}"] if first_std and parameter is not first else []
    if distance := _distance_from_truth(parameter):
        remarks.append(distance)
    return html.remarked(markup.estimate(parameter.statistics["median"], std, parameter.unit), remarks)


def _value(parameter: Parameter, value: float | None) -> str:
    """Format a value with the digits that the parameter's width warrants."""
    return "" if value is None else markup.measured(value, parameter.statistics["std"], parameter.unit)


def _distance_from_truth(parameter: Parameter) -> str:
    median, std = parameter.statistics["median"], parameter.statistics["std"]
    if parameter.truth is None or not std:
        return ""
    distance = (median - parameter.near(parameter.truth, median)) / std
    return flagged(f"{formatted(distance, '+.1f')}\xa0σ", abs(distance) > _FAR_FROM_TRUTH)


def posteriors(runs: Runs) -> Iterator[Part]:
    """Yield the corner plots and sky maps of each band, and for a single run its traces and temperature ladders."""
    names, with_figures = band_names(runs), bands_with_figures(runs)
    if len(with_figures) < len(names):
        yield html.note(
            f"Only {len(with_figures)} of the {len(names):,} bands have figures here: first those that have not "
            "converged or have a warning, then the loudest. hpcgaps.load gives the draws of all."
        )
    for name in with_figures:
        for index, source_count in enumerate(shown_models(runs, name)):
            anchor = None if index else _anchor(with_figures, name)
            yield html.heading(f"{name}, {count(source_count, 'source')}", anchor)
            subject = f"{names.index(name) + 1:03}", name, f"n{source_count}"
            yield from _model_figures(runs, name, source_count, subject)


def _model_figures(runs: Runs, name: str, source_count: str, subject: tuple[str, ...]) -> Iterator[Part]:
    sources, labels = matched_sources(runs, name, source_count), list(runs)
    groups = list(parameter_groups(sources))
    for opening, suffix, by_run in groups:
        caption = f"{opening}Contours hold 68% and 95% of the smoothed posterior."
        if any(parameter.truth is not None for source in by_run.values() for parameter in source.values()):
            caption += " Black lines mark the truth."
        yield Plot("corner", (*subject, *suffix), caption, (by_run, labels))
    if positions := _sky_positions(runs, name, sources):
        caption = "Draws of the position in ecliptic coordinates, on the whole sky and close up."
        yield Plot("sky", subject, caption, (positions, labels if len(runs) > 1 else list(positions)))
    if len(runs) > 1:
        return
    chains = arrays(runs[labels[0]], f"chains/{name}/{source_count}")
    iterations = thinned(chains["iteration"], len(chains["beta"]))
    for opening, suffix, by_run in groups:
        caption = (
            f"{opening}Each ensemble's mean over its walkers (lines) and the range of 90% of all walkers (grey). "
            "The lines should mingle, without drift."
        )
        yield Plot("traces", (*subject, *suffix), caption, (by_run[labels[0]], iterations))
    if chains["beta"].shape[1] > 1:
        caption = (
            "Each ensemble's ladder, less its last rung at β = 0, and how often neighbouring rungs swap. "
            "A rate near zero cuts the ladder; raise sampler.temperatures then."
        )
        yield Plot("ladder", subject, caption, (chains["beta"], chains["swap_rate"]))
    else:
        yield html.note("With one temperature there is no ladder.")


def _sky_positions(runs: Runs, name: str, sources: list[dict[str, Source]]) -> dict[str, list[tuple[Any, Any]]]:
    """Return draws of (longitude, latitude) with their truth or None: by run in an overlay, and otherwise by source."""
    positions: dict[str, list[tuple[Any, Any]]] = {}
    for number, by_run in enumerate(sources, 1):
        for label, source in by_run.items():
            if not any(angle in source and source[angle].unit for angle in _SKY):  # fixed, or of unknown meaning
                continue
            fixed = runs[label].summary["bands"][name]["fixed"]
            draws = [source[angle].draws.ravel() if angle in source else fixed[angle] for angle in _SKY]
            truth = [source[angle].truth if angle in source else fixed[angle] for angle in _SKY]
            position = np.array(np.broadcast_arrays(*draws)), None if None in truth else truth
            positions.setdefault(label if len(runs) > 1 else f"source {number}", []).append(position)
    return positions


def evidence(runs: Runs) -> Iterator[Markup]:
    """Yield a table of the evidence and Bayes factor of every model, with notes on how far they can be trusted."""
    rows, models = [], []
    for name in band_names(runs):
        for label, band in band_by_run(runs, name).items():
            for source_count, model in band["models"].items():
                rows.append([name, run_label(runs, label), source_count, *_evidence_cells(band, source_count)])
                models.append(model)
    known = [model for model in models if model["log_evidence"] is not None]
    if known:
        header = ["Band", "Run", "Sources", "SNR", "ln Z", "Stepping-stone ln Z", "ln Bayes factor", "Kind"]
        yield table(header, rows, text_columns=2)
        yield html.note(
            "ln Z is the log of the evidence over that of noise alone, by thermodynamic integration; the "
            "stepping-stone estimate should agree. Errors are those of the sampling and the ladder, and of the PSD "
            "and the other bands, which are held at their means."
        )
    if any(model["log_evidence_approximate"] for model in known):
        yield html.note(
            "Approximate values depend on windowed data, on a neighbouring band's signal, or, until a run is over, "
            "on imputed data, by more than their errors may show."
        )
    if len(known) < len(models):
        yield html.note("A run with one temperature gives no evidence. Leave out sampler.temperatures to get it.")


def _evidence_cells(band: dict[str, Any], source_count: str) -> list[str]:
    model = band["models"][source_count]
    factors = (
        f"{_with_error(factor['value'], factor['error'])} ({pair.replace('/', ' against ')})"
        for pair, factor in band["log_bayes_factors"].items()
        if pair.startswith(f"{source_count}/")
    )
    kind = "approximate" if model["log_evidence_approximate"] else "exact"
    return [
        formatted(model["snr"], ".1f"),
        _with_error(model["log_evidence"], model["log_evidence_error"]),
        _with_error(model["log_evidence_stepping_stone"], model["log_evidence_stepping_stone_error"]),
        next(factors, ""),
        "" if model["log_evidence"] is None else kind,
    ]
