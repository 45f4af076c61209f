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
ROUNDS = 20  # since one pair's ratio scatters by more than the two differ
ROOT = Path(__file__).parents[2]


def measure(quick: bool) -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE, "hpcgaps"], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for own in (ROOT, Path(folder)):
            compileall.compile_dir(own / "hpcgaps", quiet=1)
        rounds = []
        for number in range(2 if quick else 1 + ROUNDS):
            order = (Path(folder), ROOT) if number % 2 else (ROOT, Path(folder))
            runs = {own: run(ranks=4, package=own) for own in order}
            rounds.append((runs[ROOT], runs[Path(folder)]))
    del rounds[0]  # it has compiled the kernels
    seconds = np.array([[each.seconds for each in pair] for pair in rounds])
    low, median, high = np.quantile(seconds[:, 0] / seconds[:, 1], [0.25, 0.5, 0.75])
    ours, other = rounds[0]
    yield Line(
        "The example on 4 ranks",
        f"release {RELEASE}",
        cost(1),
        float(median),
        *np.median(seconds, axis=0),
        f"ESS {ours.model['ess']:.0f} and {other.model['ess']:.0f}; quartiles {low:.2f} and {high:.2f}",
        ours.summary["converged"],
    )
