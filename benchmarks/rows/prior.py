"""Seconds per effective sample with the default, physical prior, over those with the Gaussian one.

Both run the same number of iterations in one process, in turn, on the same data and with three seeds of the sampler
(one for five sources, whose runs are long).
Times are those of the runs, without the interpreter's start.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tomli_w
from command import NO_REPORT, run, warm_up
from table import Line, cost

from hpcgaps._config.load import EXAMPLE

SOURCES = [
    {"frequency": 2e-4 + 2.5e-8 * offset, "latitude": latitude, "longitude": longitude, "snr": snr, "inclination": tilt}
    for offset, latitude, longitude, snr, tilt in (
        (0, 0.47, 4.19, 46, 0.18),
        (1, -1.0, 5.5, 40, 1.0),
        (-10, 0.2, 1.0, 50, 1.5),
        (11, 0.9, 2.5, 60, 2.2),
        (-20, -0.5, 3.0, 45, 2.9),
    )
]
SEEDS = (1, 2, 3)
CASES = {
    "the example": (1, ("sampler.iterations=200",)),
    "the example, exact": (1, ("sampler.iterations=200", "sampler.method=exact")),
    "the example, window": (1, ("sampler.iterations=200", "sampler.method=window")),
    "two sources, exact, 6 rungs": (2, ("sampler.iterations=40", "sampler.method=exact", "sampler.temperatures=6")),
    "five sources, 1 rung": (
        5,
        ("sampler.iterations=36", "sampler.temperatures=1", "sampler.burn_in=2", "sampler.ensembles=1"),
    ),
}


def measure(quick: bool) -> Iterator[Line]:
    warm_up()
    for name, (count, keys) in list(CASES.items())[: 1 if quick else None]:
        with tempfile.TemporaryDirectory() as folder:
            config = EXAMPLE if count == 1 else _crowd(Path(folder), count)
            keys = (*keys, NO_REPORT, *["sampler.iterations=40"] * quick)
            runs = [
                run(*keys, "simulation.seed=1", f"seed={seed}", f"band.amplitude_prior={prior}", config=config)
                for seed in SEEDS[: 1 if quick or count == 5 else None]
                for prior in ("physical", "gaussian")
            ]
        seconds = np.reshape([each.summary["timing"]["seconds"] for each in runs], (-1, 2)).mean(axis=0)
        ess = np.reshape([each.median_ess for each in runs], (-1, 2)).mean(axis=0)
        ours, other = seconds / ess
        yield Line(
            f"An effective sample, physical prior: {name}",
            "the Gaussian prior",
            cost(1.3),
            ours / other,
            ours,
            other,
            f"ESS {ess[0]:.0f} and {ess[1]:.0f}, in {seconds[0]:.0f} and {seconds[1]:.0f} s",
            all(each.model["converged"] for each in runs),
        )


def _crowd(folder: Path, count: int) -> Path:
    frequencies = [source["frequency"] for source in SOURCES[:count]]
    keys = {
        "seed": 1,
        "simulation": {"dt": 400, "gaps": "daily", "source": SOURCES[:count]},
        "band": [{"name": "gb", "frequency": [min(frequencies) - 5e-8, max(frequencies) + 5e-8], "sources": [count]}],
        "noise": {"model": "instrument"},
    }
    (folder / "crowd.toml").write_text(tomli_w.dumps(keys))
    return folder / "crowd.toml"
