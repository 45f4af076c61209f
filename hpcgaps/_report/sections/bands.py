"""All bands at a glance.

The tables of estimates: one run's in full, or several runs' side by side.

The figures of each band: corner plots and sky maps, and for a single run its traces and ladders.

Evidences and Bayes factors.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from markupsafe import Markup

from hpcgaps._catalogue.results import arrays
from hpcgaps._report import markup
from hpcgaps._report.markup import count, flagged, formatted, html, table, with_error
from hpcgaps._report.plots import Part, Plot
from hpcgaps._report.sources import (
    Parameter,
    Runs,
    Source,
    amplitude_prior,
    band_names,
    best_model,
    by_priority,
    detailed_bands,
    doubt,
    matched_sources,
    parameter_names,
    shown_models,
    thinned,
)

_FEWEST_POINTS = 5  # that are worth a figure


def overview(runs: Runs) -> Iterator[Part]:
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
                    markup.formatted(model["snr"], ".1f"),
                    markup.with_error(model["log_evidence"], model["log_evidence_error"]),
                    *markup.diagnostics(model, summary["targets"]),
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


_FAR = 3  # standard deviations


def estimates(runs: Runs) -> Iterator[Markup]:
    detailed = detailed_bands(runs)
    for name in detailed:
        yield from _band(runs, name)
    if others := [name for name in band_names(runs) if name not in detailed]:
        tables = [block for name in others for block in _band(runs, name)]
        yield html.folded(f"The other {markup.count(len(others), 'band')}", tables)
    if detailed and len(runs) > 1:
        yield html.note(
            "Median ± standard deviation. Under it: that width over the first run's, and the median's distance "
            "from the truth, where known. Polarization + π/2 with phase + π is the same source, so all runs are "
            "shown in the same one of these two modes."
        )


def _band(runs: Runs, name: str) -> Iterator[Markup]:
    summaries = {label: results.summary for label, results in runs.items() if name in results.summary["bands"]}
    models = shown_models(runs, name)
    for model in models:
        sources = matched_sources(runs, name, model)
        title = f"{name}, {markup.count(model, 'source')}"
        if len(runs) == 1:
            ((label, summary),) = summaries.items()
            own, best = summary["bands"][name]["models"][model], str(summary["bands"][name]["best"])
            title += " (the best model)" * (len(models) > 1 and model == best and bool(own["log_evidence"]))
            yield html.heading(f"{title}: SNR {markup.formatted(own['snr'], '.1f')}")
            yield _in_full([found[label] for found in sources], summary["targets"])
        else:
            yield html.heading(title)
            yield _side_by_side(sources)
        for label, summary in summaries.items():
            yield from _modes(summary["bands"][name]["models"].get(model, {}), f"{label}: " * (len(runs) > 1))
        if any(own["bands"][name]["models"].get(model, {}).get("face_on") for own in summaries.values()):
            yield html.note(
                "The data allow a face-on orbit, to which the amplitudes' Gaussian prior gives almost no weight. "
                "The true orbit may be less tilted, and its amplitude lower, than these intervals say."
            )
    for remark in (_upper_limit, _prior, _fixed):
        texts = {label: remark(summary["bands"][name]) for label, summary in summaries.items()}
        for heading, text in filter(None, dict.fromkeys(texts.values())):
            where = [label for label in texts if texts[label] == (heading, text)]
            yield html.note(f"{heading}{'' if len(where) == len(texts) else ' in ' + ', '.join(where)}: {text}.")


def _modes(model: dict[str, Any], opening: str) -> Iterator[Markup]:
    for number, modes in enumerate(model.get("modes", []), 1):
        if modes:
            subject = f"Source {number}" if len(model["sources"]) > 1 else "The posterior"
            remark = f"{opening}{subject} has {len(modes)} separate modes."
            yield html.note(f"{remark} The estimates above are of the first.")
            header = ["Parameter", *(f"Mode {place}, weight {own['weight']:.1%}" for place, own in enumerate(modes, 1))]
            rows = [[name, *(_within(own["parameters"][name]) for own in modes)] for name in modes[0]["parameters"]]
            yield table(header, rows)


def _within(own: dict[str, float]) -> str:
    return f"{markup.measured(own['median'], own['std'], '')} ±\xa0{markup.width(own['std'], '')}"


def _upper_limit(band: dict[str, Any]) -> tuple[str, str] | None:
    limit = band["amplitude_upper_limit"]
    return ("No detection", f"the amplitude is below {limit:.2g}, at 95%") if limit else None


def _prior(band: dict[str, Any]) -> tuple[str, str] | None:
    words = amplitude_prior(band)
    return ("Amplitude prior", words) if words else None


def _fixed(band: dict[str, Any]) -> tuple[str, str] | None:
    words = ", ".join(f"{name} = {value:.12g}" for name, value in band["fixed"].items())
    return ("Fixed", words) if words else None


def _in_full(sources: list[Source], targets: dict[str, Any]) -> Markup:
    rows = [
        [
            _label(name, own, number, len(sources)),
            _value(own, own.statistics["median"]),
            markup.width(own.statistics["std"], own.unit),
            f"{_value(own, own.statistics['q05']).split()[0]} to {_value(own, own.statistics['q95'])}",
            _value(own, own.truth),
            _distance(own),
            *markup.diagnostics(own.statistics, targets),
        ]
        for number, source in enumerate(sources, 1)
        for name, own in source.items()
    ]
    return table(["Parameter", "Median", "Std", "90% interval", "Truth", "Median − truth", "ESS", "R-hat"], rows)


def _side_by_side(sources: list[dict[str, Source]]) -> Markup:
    rows = []
    for number, found in enumerate(sources, 1):
        for name in parameter_names(found):
            present = [source[name] for source in found.values() if name in source]
            first = present[0]
            truths = dict.fromkeys(_value(first, own.truth) for own in present if own.truth is not None)
            cells = [_compared(source[name], first) if name in source else markup.UNKNOWN for source in found.values()]
            rows.append([_label(name, first, number, len(sources)), " / ".join(truths), *cells])
    return table(["Parameter", "Truth", *sources[0]], rows)


def _compared(own: Parameter, first: Parameter) -> Markup:
    std, reference = own.statistics["std"], first.statistics["std"]
    remarks = [f"width × {std / reference:.2f}"] if reference and own is not first else []
    if distance := _distance(own):
        remarks.append(distance)
    estimate = f"{_value(own, own.statistics['median'])} ±\xa0{markup.width(std, own.unit)}"
    return html.remarked(estimate, remarks)


def _label(name: str, own: Parameter, number: int, sources: int) -> str:
    return name + f" {number}" * (sources > 1) + f" ({own.unit})" * (own.unit not in ("", "Hz"))


def _value(own: Parameter, value: float | None) -> str:
    return "" if value is None else markup.measured(value, own.statistics["std"], own.unit)


def _distance(own: Parameter) -> str:
    median, std = own.statistics["median"], own.statistics["std"]
    if own.truth is None or not std:
        return ""
    distance = (median - own.near(own.truth, median)) / std
    return flagged(f"{markup.formatted(distance, '+.1f')}\xa0σ", abs(distance) > _FAR)


_MOST_PARAMETERS = 10  # in one figure
_SKY = ("longitude", "latitude")


def anchor(detailed: list[str], name: str) -> str:
    return f"band-{detailed.index(name) + 1}"


def posteriors(runs: Runs) -> Iterator[Part]:
    names, detailed = band_names(runs), detailed_bands(runs)
    if len(detailed) < len(names):
        yield html.note(
            f"Only {len(detailed)} of the {len(names):,} bands have figures here: first those that have not "
            "converged or have a warning, then the loudest. hpcgaps.load gives the draws of all."
        )
    for name in detailed:
        for index, model in enumerate(shown_models(runs, name)):
            yield html.heading(f"{name}, {count(model, 'source')}", None if index else anchor(detailed, name))
            yield from _model_figures(runs, name, model, (f"{names.index(name) + 1:03}", name, f"n{model}"))


def _model_figures(runs: Runs, band: str, model: str, subject: tuple[str, ...]) -> Iterator[Part]:
    sources, labels = matched_sources(runs, band, model), list(runs)
    figures = list(pages(sources))
    for title, suffix, found in figures:
        caption = f"{title}Contours hold 68% and 95% of the smoothed posterior.{_truth_remark(found)}"
        yield Plot("corner", (*subject, *suffix), caption, (found, labels))
    if places := _places(runs, band, sources):
        caption = "Draws of the position in ecliptic coordinates, on the whole sky and close up."
        yield Plot("sky", subject, caption, (places, labels if len(runs) > 1 else list(places)))
    if len(runs) > 1:
        return
    chains = arrays(runs[labels[0]], f"chains/{band}/{model}")
    iterations = thinned(chains["iteration"], len(chains["beta"]))
    for title, suffix, found in figures:
        caption = (
            f"{title}Each ensemble's mean over its walkers (lines) and the range of 90% of all walkers (grey). "
            "The lines should mingle, without drift."
        )
        yield Plot("traces", (*subject, *suffix), caption, (found[labels[0]], iterations))
    if chains["beta"].shape[1] > 1:
        caption = (
            "Each ensemble's ladder, less its last rung at β = 0, and how often neighbouring rungs swap. "
            "A rate near zero cuts the ladder; raise sampler.temperatures then."
        )
        yield Plot("ladder", subject, caption, (chains["beta"], chains["swap_rate"]))
    else:
        yield html.note("With one temperature there is no ladder.")


def pages(sources: list[dict[str, Source]]) -> Iterator[tuple[str, list[str], dict[str, Source]]]:
    """A figure's worth of one source's parameters, with the start of its caption and the end of its file name."""
    for number, found in enumerate(sources, 1):
        names, several = parameter_names(found), len(sources) > 1
        for start in range(0, len(names), _MOST_PARAMETERS):
            shown = names[start : start + _MOST_PARAMETERS]
            part = {label: {name: own[name] for name in shown if name in own} for label, own in found.items()}
            suffix = [f"source{number}"] * several + [f"from{start + 1}"] * bool(start)
            yield f"Source {number}. " * several, suffix, part


def _truth_remark(found: dict[str, Source]) -> str:
    known = any(own.truth is not None for source in found.values() for own in source.values())
    return " Black lines mark the truth." * known


def _places(runs: Runs, band: str, sources: list[dict[str, Source]]) -> dict[str, list[tuple[Any, Any]]]:
    """Draws of (longitude, latitude) with their truth, by run in an overlay and otherwise by source."""
    places: dict[str, list[tuple[Any, Any]]] = {}
    for number, found in enumerate(sources, 1):
        for label, source in found.items():
            if not any(name in source and source[name].unit for name in _SKY):  # fixed, or a user's own model
                continue
            fixed = runs[label].summary["bands"][band]["fixed"]
            draws = [source[name].draws.ravel() if name in source else fixed[name] for name in _SKY]
            truth = [source[name].truth if name in source else fixed[name] for name in _SKY]
            place = np.array(np.broadcast_arrays(*draws)), None if None in truth else truth
            places.setdefault(label if len(runs) > 1 else f"source {number}", []).append(place)
    return places


_COLUMNS = ("Band", "Run", "Sources", "SNR", "ln Z", "Stepping-stone ln Z", "ln Bayes factor", "Kind")


def evidence(runs: Runs) -> Iterator[Markup]:
    found = [
        (name, label * (len(runs) > 1), sources, band)
        for name in band_names(runs)
        for label, results in runs.items()
        if (band := results.summary["bands"].get(name))
        for sources in band["models"]
    ]
    models = [band["models"][sources] for *_, sources, band in found]
    known = [model for model in models if model["log_evidence"] is not None]
    if known:
        yield table(_COLUMNS, ([*place, *_cells(place[-1], band)] for *place, band in found), words=2)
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


def _cells(sources: str, band: dict[str, Any]) -> list[str]:
    model = band["models"][sources]
    factors = (
        f"{with_error(own['value'], own['error'])} ({pair.replace('/', ' against ')})"
        for pair, own in band["log_bayes_factors"].items()
        if pair.startswith(f"{sources}/")
    )
    kind = "approximate" if model["log_evidence_approximate"] else "exact"
    return [
        formatted(model["snr"], ".1f"),
        with_error(model["log_evidence"], model["log_evidence_error"]),
        with_error(model["log_evidence_stepping_stone"], model["log_evidence_stepping_stone_error"]),
        next(factors, ""),
        "" if model["log_evidence"] is None else kind,
    ]
