"""A model of 64 and 1024 ranks, from costs measured on one: python benchmarks/scaling.py. See recorder.py."""

import argparse
import contextlib
import io
import tempfile
import time
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any
from unittest import mock

from hpcgaps._parallel.memory import tune_memory
from hpcgaps._parallel.threads import limit_threads

limit_threads()

import numpy as np  # noqa: E402
from recorder import Recorder, Totals  # noqa: E402

from hpcgaps._config.load import EXAMPLE, load_config, validate  # noqa: E402
from hpcgaps._config.schema import Config  # noqa: E402
from hpcgaps._job.job import Job  # noqa: E402
from hpcgaps._job.log import journal  # noqa: E402
from hpcgaps._parallel.layout import plan  # noqa: E402
from hpcgaps._sampler.gibbs import Gibbs  # noqa: E402

ITERATIONS = 40


@dataclass(frozen=True)
class Span:
    """A part of a job."""

    own: float
    """The seconds of the coordinator's own work, apart from messages."""
    totals: Totals

    @property
    def alone(self) -> float:
        """The part of them in which no other rank works."""
        return self.own - self.totals.accompanied

    @property
    def seconds(self) -> float:
        return self.own + self.totals.waited

    @property
    def on_one_process(self) -> float:
        return self.own + self.totals.chain_work + self.totals.gap_work


def measured(team: Recorder, function: Any) -> Span:
    team.count_own_work()
    before, start = astuple(team.totals), time.perf_counter()
    function()
    team.count_own_work()
    seconds = time.perf_counter() - start
    totals = Totals(*np.subtract(astuple(team.totals), before))
    return Span(seconds - totals.played, totals)


def record(config: Config, ranks: int, stand_ins: dict | None = None) -> tuple[Span, list[Span]]:
    """The whole job, and each of its iterations."""
    team, iterations, iterate = Recorder(plan(ranks, ranks, None), stand_ins), [], Gibbs.iterate
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        journal() as log,
        mock.patch.object(Gibbs, "iterate", lambda gibbs: iterations.append(measured(team, lambda: iterate(gibbs)))),
    ):
        job = Job(config, Path(folder), team, log)
        return measured(team, lambda: job.run(job.prepare(overwrite=True), False)), iterations


def catalogue() -> Config:
    """1000 bands of 0.2 µHz, scattered evenly in log f from 0.3 to 10 mHz, in a year of A and E with daily gaps."""
    random = np.random.default_rng(0)
    centres = np.geomspace(3e-4, 1e-2, 1000) * (1 + 1.3e-3 * random.uniform(-1, 1, 1000))
    keys = {
        "simulation": {"gaps": "daily", "channels": ["A", "E"], "tdi": 2},
        "band": [{"frequency": [centre - 1e-7, centre + 1e-7], "fdot": 0} for centre in centres.tolist()],
        "sampler": {"iterations": ITERATIONS, "temperatures": 10, "ensembles": 2},
    }
    return validate(keys, Path("catalogue.toml"))


def many_bands(each: list[int]) -> None:
    columns = ["1000 bands on", "Job", "Efficiency", "Coordinator alone", "Messages"]
    columns += ["An iteration", "own work", "of it alone", "sending and receiving", "waiting for gap ranks", "messages"]
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")
    stand_ins: dict = {}
    for ranks in each:
        job, iterations = record(catalogue(), ranks, stand_ins)
        settled = [
            (span.seconds, span.own, span.alone, span.totals.messaging, span.totals.gap_waited, span.totals.size)
            for span in iterations[-ITERATIONS // 2 :]
        ]
        seconds, *parts, size = np.mean(settled, axis=0)
        cells = [f"{ranks} ranks", f"{job.seconds:.0f} s", f"{job.on_one_process / job.seconds / ranks:.0%}"]
        cells += [f"{job.alone:.1f} s", f"{job.totals.size / 1e9:.1f} GB", f"{seconds:.2f} s"]
        cells += [*(f"{1e3 * part:.0f} ms" for part in parts), f"{size / 1e6:.0f} MB"]
        print("| " + " | ".join(cells) + " |", flush=True)


def one_source() -> None:
    print("\n| One source on 64 ranks | Job | Speed-up |\n|---|---|---|")
    for method, target in (("augment", 1000), ("augment", 10_000), ("exact", 1000), ("exact", 100_000)):
        settings = [f"sampler.method={method}", f"sampler.effective_samples={target}"]
        alone = record(load_config(EXAMPLE, [*settings, "sampler.ensembles=2"]), 4)[0].on_one_process
        seconds = record(load_config(EXAMPLE, [*settings, "sampler.ensembles=16"]), 64)[0].seconds
        print(f"| `{method}`, ESS {target:,} | {seconds:.1f} s | {alone / seconds:.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", nargs="+", type=int, default=[64, 1024], help="for the 1000 bands")
    parser.add_argument("--bands-only", action="store_true", help="leave out the single source")
    arguments = parser.parse_args()
    tune_memory()
    record(load_config(EXAMPLE, ["sampler.iterations=1"]), 4)  # loads the kernels
    many_bands(arguments.ranks)
    if not arguments.bands_only:
        one_source()


if __name__ == "__main__":
    main()
