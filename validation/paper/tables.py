"""The numbers of the paper's runs, as Markdown."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from hpcgaps import Results
from hpcgaps._catalogue.results import datasets_of
from hpcgaps._instrument.noise import instrument_psd
from validation.paper.inputs import CASES, FREQUENCIES, METHODS, PATTERNS, SEPARATIONS, pair_name, single_name
from validation.paper.leakage import SMOOTHINGS, Curves

Runs = dict[str, Results]
_NAMES = ("frequency", "latitude", "longitude")


def render(runs: Runs, curves: Curves) -> str:
    cases = [f"{gaps}, {method}" if gaps != "complete" else gaps for gaps, method in CASES]
    frequencies = [f"{frequency} mHz" for frequency in FREQUENCIES]
    separations = [f"{separation} nHz" for separation in SEPARATIONS]
    columns = {
        "Effective SNR over that of complete data: no taper; at its best (smoothing time)": (
            PATTERNS,
            frequencies,
            _snr(curves),
        ),
        "Width over that of complete data, averaged over frequency and sky (largest pull)": (
            cases,
            frequencies,
            _widths(runs),
        ),
        "Estimated PSD over the true one, at the source's frequency": (
            [f"{gaps}, {method}" for gaps, method in itertools.product(PATTERNS, METHODS[:2])],
            frequencies,
            _psds(runs),
        ),
        "Two sources: ln B of two against one": (cases, separations, _pairs(runs, _bayes_factor)),
        "Two sources: the frequencies' standard deviations (nHz)": (
            cases,
            separations,
            _pairs(runs, _frequency_widths),
        ),
    }
    converged = sum(run.summary["converged"] for run in runs.values())
    return "\n".join(
        [*(_table(title, *each) for title, each in columns.items()), f"{converged} of {len(runs)} runs converged.\n"]
    )


def model_of(run: Results, sources: int = 1) -> dict[str, Any]:
    return run.summary["bands"]["gb"]["models"][str(sources)]


def _table(title: str, labels: Iterable[str], header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [
        ["", *header],
        ["---"] * (len(header) + 1),
        *([label, *row] for label, row in zip(labels, rows, strict=True)),
    ]
    return f"{title}:\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _snr(curves: Curves) -> Iterator[list[str]]:
    for curve in curves.values():
        yield [f"{own[0]:.2f}; {own.max():.2f} ({SMOOTHINGS[own.argmax()]:,.0f} s)" for own in curve.T]


def _widths(runs: Runs) -> Iterator[list[str]]:
    for case in CASES:
        row = []
        for frequency in FREQUENCIES:
            run = runs[single_name(frequency, *case)]
            (own,), (whole,) = (model_of(each)["sources"] for each in (run, runs[single_name(frequency, *CASES[0])]))
            truths = {name: datasets_of(run)[f"bands/gb/1/source_1/{name}"].attributes["truth"] for name in _NAMES}
            ratio = np.mean([own[name]["std"] / whole[name]["std"] for name in _NAMES])
            pull = max(abs(own[name]["median"] - truths[name]) / own[name]["std"] for name in _NAMES)
            row.append(f"{ratio:.2f} ({pull:.1f}σ)")
        yield row


def _psds(runs: Runs) -> Iterator[list[str]]:
    for gaps, method in itertools.product(PATTERNS, METHODS[:2]):
        row = []
        for frequency in FREQUENCIES:
            arrays = datasets_of(runs[single_name(frequency, gaps, method)])
            grid, psd = (
                arrays[f"noise/X/{name}"].values
                for name in ("frequency", "windowed_psd" if method == "window" else "psd")
            )
            row.append(f"{np.interp(frequency / 1e3, grid, psd / instrument_psd(grid, 'X', 1.5)):.2f}")
        yield row


def _pairs(runs: Runs, cell: Any) -> list[list[str]]:
    return [[cell(runs[pair_name(separation, *case)]) for separation in SEPARATIONS] for case in CASES]


def _bayes_factor(run: Results) -> str:
    return "{value:.2f} ± {error:.2f}".format(**run.summary["bands"]["gb"]["log_bayes_factors"]["2/1"])


def _frequency_widths(run: Results) -> str:
    return ", ".join(f"{source['frequency']['std'] * 1e9:.2f}" for source in model_of(run, 2)["sources"])
