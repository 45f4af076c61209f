"""The tables of estimates: one run's in full, or several runs' side by side."""

from collections.abc import Iterator
from typing import Any

from markupsafe import Markup

from hpcgaps._report import wording
from hpcgaps._report.markup import flagged, html, table
from hpcgaps._report.selection import amplitude_prior, band_names, detailed_bands
from hpcgaps._report.sources import Parameter, Runs, Source, matched_sources, parameter_names, shown_models

_FAR = 3  # standard deviations


def blocks(runs: Runs) -> Iterator[Markup]:
    detailed = detailed_bands(runs)
    for name in detailed:
        yield from _band(runs, name)
    if others := [name for name in band_names(runs) if name not in detailed]:
        tables = [block for name in others for block in _band(runs, name)]
        yield html.folded(f"The other {wording.count(len(others), 'band')}", tables)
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
        title = f"{name}, {wording.count(model, 'source')}"
        if len(runs) == 1:
            ((label, summary),) = summaries.items()
            own, best = summary["bands"][name]["models"][model], str(summary["bands"][name]["best"])
            title += " (the best model)" * (len(models) > 1 and model == best and bool(own["log_evidence"]))
            yield html.heading(f"{title}: SNR {wording.number(own['snr'], '.1f')}")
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
    return f"{wording.measured(own['median'], own['std'], '')} ±\xa0{wording.width(own['std'], '')}"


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
            wording.width(own.statistics["std"], own.unit),
            f"{_value(own, own.statistics['q05']).split()[0]} to {_value(own, own.statistics['q95'])}",
            _value(own, own.truth),
            _distance(own),
            *wording.diagnostics(own.statistics, targets),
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
            cells = [_compared(source[name], first) if name in source else wording.UNKNOWN for source in found.values()]
            rows.append([_label(name, first, number, len(sources)), " / ".join(truths), *cells])
    return table(["Parameter", "Truth", *sources[0]], rows)


def _compared(own: Parameter, first: Parameter) -> Markup:
    std, reference = own.statistics["std"], first.statistics["std"]
    remarks = [f"width × {std / reference:.2f}"] if reference and own is not first else []
    if distance := _distance(own):
        remarks.append(distance)
    estimate = f"{_value(own, own.statistics['median'])} ±\xa0{wording.width(std, own.unit)}"
    return html.remarked(estimate, remarks)


def _label(name: str, own: Parameter, number: int, sources: int) -> str:
    return name + f" {number}" * (sources > 1) + f" ({own.unit})" * (own.unit not in ("", "Hz"))


def _value(own: Parameter, value: float | None) -> str:
    return "" if value is None else wording.measured(value, own.statistics["std"], own.unit)


def _distance(own: Parameter) -> str:
    median, std = own.statistics["median"], own.statistics["std"]
    if own.truth is None or not std:
        return ""
    distance = (median - own.near(own.truth, median)) / std
    return flagged(f"{wording.number(distance, '+.1f')}\xa0σ", abs(distance) > _FAR)
