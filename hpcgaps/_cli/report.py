"""`report`: the page of one run, or of several laid over each other."""

from argparse import Namespace
from pathlib import Path

from hpcgaps._catalogue.folder import REPORT
from hpcgaps._job.log import journal
from hpcgaps._job.reopen import load
from hpcgaps._parallel.world import World
from hpcgaps._report.page import write_report


def execute(arguments: Namespace, world: World) -> None:
    paths: list[Path] = list(dict.fromkeys(arguments.folders))
    labels = [path.resolve().name for path in paths]
    if len(set(labels)) < len(labels):
        labels = [str(path) for path in paths]
    beside = (paths[0] if paths[0].is_dir() else paths[0].parent) / REPORT
    target = arguments.output or (beside if len(paths) == 1 else Path("comparison.html"))
    target = target / REPORT if target.is_dir() else target
    with journal():
        write_report({label: load(path) for label, path in zip(labels, paths, strict=True)}, target)
    print(f"Wrote {target}.")
