"""The twenty sources of validation/consortium on four ranks. The release is stopped once it has missed the target."""

import subprocess
from collections.abc import Iterator

from command import ROOT, run, warm_up
from peer import peers_python
from release import ISOTROPIC, RELEASE, first_release
from table import Line, speed_up

TARGET = 10
_FOLDER = ROOT / "validation" / "consortium"


def measure(quick: bool) -> Iterator[Line]:
    if not (ROOT / "output" / "consortium" / "sources.csv").exists():
        subprocess.run([peers_python(), _FOLDER / "make_data.py"], check=True, capture_output=True)
    warm_up()
    ours = run(*["sampler.iterations=1"] * quick, ranks=4, config=_FOLDER / "consortium.toml")
    budget = 1 if quick else TARGET * ours.seconds
    keys = "sampler.method=exact", f"catalogue.inclination={ISOTROPIC}", f"checkpoint.wall_time={budget}"
    with first_release() as release:
        other = run(*keys, ranks=4, config=_FOLDER / "consortium.toml", package=release)
    yield Line(
        "The twenty Consortium sources",
        f"{RELEASE}, `exact` and isotropic inclination",
        speed_up(TARGET),
        other.seconds / ours.seconds,
        ours.seconds,
        other.seconds,
        f"lowest ESS {ours.lowest_ess:.0f}; the release got to iteration {other.summary['iterations']}",
        ours.summary["converged"],
        capped=other.summary["status"] == "stopped",
    )
