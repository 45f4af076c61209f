"""`export`: a run's catalogue and draws, for lisacattools."""

from argparse import Namespace
from pathlib import Path

from hpcgaps._catalogue.export import CATALOGUE, export
from hpcgaps._cli.configuration import refuse_existing
from hpcgaps._job.log import journal
from hpcgaps._job.reopen import load
from hpcgaps._parallel.world import World


def execute(arguments: Namespace, world: World) -> None:
    with journal():
        results = load(arguments.folder)
    home: Path = arguments.folder if arguments.folder.is_dir() else arguments.folder.parent
    target = arguments.output or home / "lisacattools"
    refuse_existing([target / CATALOGUE, *target.glob("chains_*.h5")], arguments)
    print(f"Wrote {export(results, home.resolve().name, target):,} binaries to {target}.")
