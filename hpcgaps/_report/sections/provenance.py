"""What a run cost, and what it takes to repeat it."""

from collections.abc import Iterator
from datetime import timedelta

from markupsafe import Markup

from hpcgaps._report.markup import html, table
from hpcgaps._report.sources import Runs


def time(runs: Runs) -> Iterator[Markup]:
    rows = []
    for label, results in runs.items():
        timing = results.summary["timing"]
        seconds = timing["seconds"]
        elapsed = f"{seconds:.1f} s" if seconds < 120 else str(timedelta(seconds=round(seconds)))
        first = [label * (len(runs) > 1), elapsed, timing["ranks"]]
        for group, share in timing["busy"].items():
            rows.append([*first, group, html.meter(share)])
            first = [""] * len(first)
    yield table(["Run", "Wall time", "Ranks", "Group", "Busy"], rows, words=4)
    yield html.note(
        "The wall time adds up all jobs of a run. The ranks and their busy shares are those of the last job."
    )


def setup(runs: Runs) -> Iterator[Markup]:
    for label, results in runs.items():
        versions = html.paragraph(
            ", ".join(f"{name} {version}" for name, version in results.summary["versions"].items())
        )
        configuration = html.listing(results.configuration)
        if len(runs) == 1:
            yield versions
            yield html.folded("The resolved configuration", [configuration])
        else:
            yield html.folded(label, [versions, configuration])
