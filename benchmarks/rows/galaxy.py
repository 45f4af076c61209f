"""A search of 10,000 sources on 64 and 1024 ranks, modelled from records of two slices of the validation's Galaxy.

The pool gets the wider slice's tasks as many times over as it takes. The work of the other ranks is taken to grow in a
straight line with the range. The narrow slice is also run for real, to give the model's error.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import tomli_w
from command import NO_REPORT, ROOT, timed
from model import RECORDED_RANKS, record
from table import Line, cost, efficiency, share

from hpcgaps._parallel.layout import plan
from validation.search import GAPS, galaxy_simulation, make_year

SOURCES = 10_000
LOWEST, NARROW, WIDER = 5e-3, 1.5e-5, 10
TARGETS = {64: 0.85, 1024: 0.6}


def measure(quick: bool) -> Iterator[Line]:
    year = ROOT / "output" / "search" / "galaxy-daily-2035"
    make_year({"seed": 2035, "simulation": galaxy_simulation(GAPS["daily"])}, year)
    with tempfile.TemporaryDirectory() as name:
        config, brief = Path(name, "search.toml"), ["search.draws=16"] * quick
        config.write_text(tomli_w.dumps({"data": {"file": str(year / "year.h5"), "channels": ["A", "E"]}}))
        keys = [[f"search.frequency=[{LOWEST}, {LOWEST + NARROW * factor}]", *brief] for factor in (1, WIDER)]
        gap_ranks = plan(RECORDED_RANKS, RECORDED_RANKS, None).gap_ranks
        real = {
            chain_ranks: timed(
                *(config, Path(name, str(chain_ranks)), *keys[0], NO_REPORT, f"parallel.gap_ranks={gap_ranks}"),
                ranks=1 + gap_ranks + chain_ranks,
            )
            for chain_ranks in (2, 1)
        }
        narrow, wide = (record(config, *own) for own in keys)

    for chain_ranks, seconds in real.items():
        work, modelled = f"The model's error, {chain_ranks} chain rank(s)", narrow.seconds(chain_ranks)
        yield Line(work, "the real run", share(0.2), abs(modelled / seconds - 1), modelled, seconds, "", True)
    ours, other = wide.on_one_process(), narrow.on_one_process()
    sizes = f"{wide.sources} and {narrow.sources} sources; {wide.megabytes:.0f} and {narrow.megabytes:.0f} MB"
    yield Line(
        f"A search of {WIDER} times the range", f"{NARROW:g} Hz", cost(WIDER), ours / other, ours, other, sizes, True
    )

    copies = round(SOURCES / wide.sources)
    beyond = (copies - 1) * WIDER / (WIDER - 1)
    whole = replace(
        wide,
        serial=wide.serial + beyond * max(wide.serial - narrow.serial, 0),
        serial_work=wide.serial_work + beyond * max(wide.serial_work - narrow.serial_work, 0),
    )
    alone = whole.on_one_process(copies)
    for ranks, target in TARGETS.items():
        seconds = whole.seconds(plan(ranks, ranks, None).chain_ranks, copies)
        idle = f"the pool waits for {whole.serial:.0f} s; {narrow.serial:.0f} and {wide.serial:.0f} s in the slices"
        work = f"A whole Galaxy on {ranks} ranks, modelled"
        yield Line(work, "one process", efficiency(target), alone / seconds / ranks, seconds, alone, idle, True)
