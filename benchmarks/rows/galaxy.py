"""A search of the validation's whole Galaxy on 64 and 1024 ranks, modelled.

One iteration of it is recorded, and so is a whole search of a narrow slice. The slice tells how many iterations' worth
of work a search is, and gives the serial start and end. It is also run for real, to give the model's error.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomli_w
from command import NO_REPORT, ROOT, timed
from model import record_job
from table import Line, efficiency, share
from whole_galaxy import record_galaxy

from hpcgaps._parallel.layout import plan
from hpcgaps._parallel.process import tune_memory
from validation.search import GAPS, galaxy_simulation, make_year

SLICE = "search.frequency=[5e-3, 5.015e-3]"
TARGETS = {64: 0.85, 1024: 0.6}
YEAR = ROOT / "output" / "search" / "galaxy-daily-2035"


def whole_search() -> dict[str, Any]:
    """The configuration of a search of all that the data allow."""
    make_year({"seed": 2035, "simulation": galaxy_simulation(GAPS["daily"])}, YEAR)
    return {"data": {"file": str(YEAR / "year.h5"), "channels": ["A", "E"]}, "search": {}}


def measure(quick: bool) -> Iterator[Line]:
    tune_memory()
    with tempfile.TemporaryDirectory() as name:
        config, keys = Path(name, "search.toml"), [SLICE, NO_REPORT, *["search.draws=16"] * quick]
        config.write_text(tomli_w.dumps(whole_search()))
        layout = plan(5, 5, gap_ranks=2)
        real = timed(config, Path(name, "real"), *keys, "parallel.gap_ranks=2", ranks=5)
        narrow = record_job(config, layout, *keys)
        modelled = narrow.record.seconds(layout.chain_ranks)
        error = abs(modelled / real - 1)
        yield Line(
            "The model's error, a slice on two chain ranks", "the real run", share(0.2), error, modelled, real, "", True
        )
        whole = record_galaxy(config, ["search.frequency=[5e-3, 5.1e-3]"] * quick, YEAR / "binaries.npy", [1, *TARGETS])

    iterations = narrow.record.pool_work / narrow.work_per_iteration
    alone = iterations * whole.iteration[1].on_one_process + narrow.record.serial_work + whole.gathering
    for ranks, target in TARGETS.items():
        one, fixed = whole.iteration[ranks], narrow.record.serial + whole.gathering
        each = one.seconds(plan(ranks, ranks, None).chain_ranks)
        seconds = iterations * each + fixed
        yield Line(
            f"A whole Galaxy of {whole.sources} sources on {ranks} ranks, modelled",
            "one process",
            efficiency(target),
            alone / seconds / ranks,
            seconds,
            alone,
            f"{iterations:.0f} iterations of {each:.2f} s, in each of which the pool waits for {one.serial:.2f} s; "
            f"{fixed:.0f} s at the start and the end",
            True,
        )
