"""The example as `make run` runs it, against the first release, which is taken from the repository's history."""

import compileall
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from command import run
from table import Line, cost

RELEASE = "5625d77"
ROOT = Path(__file__).parents[2]


def measure(quick: bool) -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE, "hpcgaps"], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for own in (ROOT, Path(folder)):
            compileall.compile_dir(own / "hpcgaps", quiet=1)
        # The first round compiles the kernels, and is not counted.
        rounds = [[run(ranks=4, package=own) for own in (ROOT, Path(folder))] for _ in range(2 if quick else 10)][1:]
    seconds = np.array([[each.seconds for each in pair] for pair in rounds])
    ours, other = rounds[0]
    yield Line(
        "The example on 4 ranks",
        f"release {RELEASE}",
        cost(1),
        float(np.median(seconds[:, 0] / seconds[:, 1])),
        *np.median(seconds, axis=0),
        f"ESS {ours.model['ess']:.0f} and {other.model['ess']:.0f}",
        ours.summary["converged"],
    )
