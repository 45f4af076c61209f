"""The figures of each band: corner plots and sky maps, and for a single run its traces and ladders."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcgaps._catalogue.results import arrays
from hpcgaps._report.markup import html
from hpcgaps._report.plots import Block, Plot
from hpcgaps._report.selection import band_names, detailed_bands
from hpcgaps._report.sources import Runs, Source, matched_sources, parameter_names, shown_models, thinned
from hpcgaps._report.wording import count

_MOST_PARAMETERS = 10  # in one figure
_SKY = ("longitude", "latitude")


def anchor(detailed: list[str], name: str) -> str:
    return f"band-{detailed.index(name) + 1}"


def blocks(runs: Runs) -> Iterator[Block]:
    names, detailed = band_names(runs), detailed_bands(runs)
    if len(detailed) < len(names):
        yield html.note(
            f"Only {len(detailed)} of the {len(names):,} bands have figures here: first those that have not "
            "converged or have a warning, then the loudest. hpcgaps.load gives the draws of all."
        )
    for name in detailed:
        for index, model in enumerate(shown_models(runs, name)):
            yield html.heading(f"{name}, {count(model, 'source')}", None if index else anchor(detailed, name))
            yield from _model(runs, name, model, (f"{names.index(name) + 1:03}", name, f"n{model}"))


def _model(runs: Runs, band: str, model: str, subject: tuple[str, ...]) -> Iterator[Block]:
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
