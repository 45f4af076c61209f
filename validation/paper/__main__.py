"""Write the configurations into input/paper/ and run them, then make the tables and the figures of docs/paper.md.

Finished runs are left alone and unfinished ones resume, so the command can be repeated, also after
jobs/array.sbatch has done the runs.
"""

import argparse
import shlex
import subprocess
import sys
from pathlib import Path

import hpcgaps
from hpcgaps._catalogue.folder import read_json
from hpcgaps._cli.main import DONE, NOT_CONVERGED
from validation.paper import figures, leakage, tables
from validation.paper.inputs import write_all


def main() -> int:
    parser = argparse.ArgumentParser("python -m validation.paper", description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output/paper"), help="default: %(default)s")
    parser.add_argument("--launcher", default="", help='such as "mpirun -n 4"; default: one process')
    arguments = parser.parse_args()
    runs = {}
    for config in write_all():
        folder = arguments.output / config.stem
        if read_json(folder / "summary.json").get("status") != "converged":
            print(f"Running {config.stem}", file=sys.stderr, flush=True)
            command = [*shlex.split(arguments.launcher), sys.executable, "-m", "hpcgaps", config, "--output", folder]
            code = subprocess.run(command, stdout=subprocess.DEVNULL).returncode
            if code not in (DONE, NOT_CONVERGED):  # the tables say which runs converged
                return code
        runs[config.stem] = hpcgaps.load(folder)
    curves = leakage.curves()
    text = tables.render(runs, curves)
    (arguments.output / "tables.md").write_text(text)
    figures.draw_all(runs, curves, arguments.output / "figures")
    print(text)
    return 0


if __name__ == "__main__":
    sys.exit(main())
