"""Six sources from 0.3 to 6 mHz in a file with a year of A and E at 10 s, to an ESS of 400 on four ranks.

Each has an SNR of 40 in complete data. We sample fdot where it would show, and the release holds it at zero.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import tomli_w
from command import Run, run, warm_up
from release import ISOTROPIC, RELEASE, first_release
from table import Line, cost, speed_up

from hpcgaps._config.simulation import Simulation
from hpcgaps._data.write import write_series
from hpcgaps._simulation.simulate import simulate
from validation.hazards import SIX

_SEED = 13


def measure(quick: bool) -> Iterator[Line]:
    warm_up()
    with tempfile.TemporaryDirectory() as name, first_release() as release:
        daily = _year(Path(name, "daily.h5"), quick, gaps="daily", gap_duration=5400)
        mission = _year(Path(name, "mission.h5"), quick, gaps="mission")
        ours = run(ranks=4, config=_analysis(daily))
        other = run("sampler.method=exact", ranks=4, config=_analysis(daily, inclination=ISOTROPIC), package=release)
        gapped, again = (run(ranks=4, config=_analysis(own)) for own in (mission, daily))
    work, against = "Six sources, 6% missing", f"{RELEASE}, `exact` and isotropic inclination"
    mean = (ours.seconds + again.seconds) / 2
    yield Line(work, against, speed_up(5), other.seconds / mean, mean, other.seconds, *_accuracy(ours, other))
    work, against = "Six sources, the mission's gaps", "the same with 6% missing"
    yield Line(work, against, cost(1.5), gapped.seconds / mean, gapped.seconds, mean, *_accuracy(gapped, ours))


def _accuracy(ours: Run, other: Run) -> tuple[str, bool]:
    converged = ours.summary["converged"] and other.summary["converged"]
    return f"lowest ESS {ours.lowest_ess:.0f} and {other.lowest_ess:.0f}", converged


def _year(path: Path, quick: bool, **gaps: Any) -> Path:
    sources = [asdict(source) | {"amplitude": None, "snr": 40} for source in SIX]
    settings = Simulation.model_validate({"dt": 50 if quick else 10, "channels": ["A", "E"], "source": sources} | gaps)
    write_series(path, simulate(settings, _SEED))
    return path


def _analysis(data: Path, **band: Any) -> Path:
    keys = {
        "seed": _SEED,
        "data": {"file": data.name, "channels": ["A", "E"]},
        "band": [{"frequency": [source.frequency - 1e-7, source.frequency + 1e-7]} | band for source in SIX],
        "sampler": {"effective_samples": 400},
    }
    data.with_suffix(".toml").write_text(tomli_w.dumps(keys))
    return data.with_suffix(".toml")
