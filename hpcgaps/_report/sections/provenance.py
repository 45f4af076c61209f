"""What a run cost, and what it takes to repeat it."""

from collections.abc import Iterator
from datetime import timedelta

from hpcgaps._report.markup import Html, folded, join, note, table, tag
from hpcgaps._report.sources import Runs


def time(runs: Runs) -> Iterator[Html]:
    rows = []
    for label, results in runs.items():
        timing = results.summary["timing"]
        seconds = timing["seconds"]
        elapsed = f"{seconds:.1f} s" if seconds < 120 else str(timedelta(seconds=round(seconds)))
        first = [label * (len(runs) > 1), elapsed, timing["ranks"]]
        for group, share in timing["busy"].items():
            rows.append([*first, group, join([f"{share:.0%}", tag("meter", value=f"{share:.3f}")])])
            first = [""] * len(first)
    yield table(["Run", "Wall time", "Ranks", "Group", "Busy"], rows, words=4)
    yield note("The wall time adds up all jobs of a run. The ranks and their busy shares are those of the last job.")


def setup(runs: Runs) -> Iterator[Html]:
    for label, results in runs.items():
        versions = tag("p", ", ".join(f"{name} {version}" for name, version in results.summary["versions"].items()))
        configuration = tag("pre", results.configuration)
        if len(runs) == 1:
            yield join([versions, folded("The resolved configuration", configuration)])
        else:
            yield folded(label, versions, configuration)
