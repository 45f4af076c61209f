"""Time hpcgaps beside its peers, and print the table of docs/performance.md.

The peers run in the Python that PEERS_PYTHON names, by default .venv-peers/bin/python, which needs
benchmarks/peers/requirements.txt. Use an idle machine with two cores or more.
"""

import argparse
import importlib
import sys
from pathlib import Path

from hpcgaps._parallel.process import limit_threads

ROWS = (
    "six",
    "twenty",
    "example",
    "sampling",
    "search",
    "likelihood",
    "mergers",
    "imputation",
    "exact",
    "galaxy",
    "prior",
    "gap_share",
    "noise",
    "ranks",
    "checkpoints",
    "reading",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; default: all")
    parser.add_argument("--quick", action="store_true", help="a short run that only shows that the rows work")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"there is no row {min(unknown)}; choose from {', '.join(ROWS)}")
    limit_threads()
    sys.path.append(str(Path(__file__).parents[1]))  # for validation/
    print("| Work | Against | Target | Measured | hpcgaps | Other | Accuracy | Verdict |")
    print("|---" * 8 + "|", flush=True)
    for name in arguments.rows or ROWS:
        for line in importlib.import_module(f"rows.{name}").measure(arguments.quick):
            print(line.markdown(), flush=True)
    if arguments.quick:
        print("\nThese runs were too short to judge by.")


if __name__ == "__main__":
    main()
